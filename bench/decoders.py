"""Subwords, `next_scores`, and a frozen model mixed with a live one."""

import json
import statistics
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

from bench import callers
from bench.harness import (
    Corpus,
    all_training_text,
    best_of,
    corpus_from_arguments,
    have_peer,
    lmplz,
    seconds_of,
    show,
    streamlm,
    timed,
)
from streamlm import Mixture, Model
from streamlm.compat import kenlm as compat
from streamlm.text.subwords import subwords_of

PIECES, BATCH, BATCHES, LIVE_LINES, TEST_LINES = 8000, 64, 21, 20_000, 20_000


def lines_of(path: Path) -> list[str]:
    return path.read_text(encoding="utf-8").splitlines()


def train_tokenizers(corpus: Corpus) -> list[str]:
    """A unigram SentencePiece model, and the same pieces as a tokenizer.json."""
    import sentencepiece

    prefix, sample = corpus.scratch / "pieces", iter(lines_of(corpus.train)[:40_000])
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=sample,
        model_prefix=str(prefix),
        vocab_size=PIECES,
        hard_vocab_limit=False,
        minloglevel=2,
    )
    rows = [line.split("\t") for line in lines_of(prefix.with_suffix(".vocab"))]
    spaces = {"type": "Metaspace", "replacement": "▁", "prepend_scheme": "always", "split": True}
    model = {"type": "Unigram", "unk_id": 0, "vocab": [[p, float(score)] for p, score in rows]}
    described = {"version": "1.0", "added_tokens": [], "pre_tokenizer": spaces, "decoder": spaces}
    prefix.with_suffix(".json").write_text(json.dumps(described | {"model": model}))
    return [f"sentencepiece:{prefix}.model", f"hf:{prefix}.json"]


def own_batch_call(spec: str):
    library, _, path = spec.partition(":")
    if library == "sentencepiece":
        import sentencepiece

        return sentencepiece.__version__, sentencepiece.SentencePieceProcessor(path).encode
    import tokenizers

    tokenizer = tokenizers.Tokenizer.from_file(path)
    tokenizer = tokenizer.compile() if hasattr(tokenizer, "compile") else tokenizer
    return tokenizers.__version__, tokenizer.encode_batch


def subword_ingest(corpus: Corpus, spec: str) -> Path:
    library, lines = spec.partition(":")[0], lines_of(corpus.train)
    (version, encode), path = own_batch_call(spec), corpus.scratch / f"{library}.db"
    own = seconds_of(lambda: encode(lines))
    with Model.create(path, tokenizer=spec) as model:
        ours = seconds_of(lambda: model.ingest_files(corpus.train))
    label = f"ingest; {library} {version}'s own batch"
    show(label, f"{ours:.2f} s; {own:.2f} s: {ours / own:.2f} times as long")
    return path


def next_scores(label: str, model: Model, binary: Path, test: Path) -> None:
    """Batches of contexts from the test text, no batch twice."""
    import kenlm

    subwords, random = subwords_of(model.settings), np.random.default_rng(0)
    lines = lines_of(test)
    lines = lines[:: min(len(lines) // (BATCHES * BATCH), 50) or 1][: BATCHES * BATCH]
    split = (
        (lambda line: list(map(bytes.decode, subwords.context(line)))) if subwords else str.split
    )
    contexts = [words[: random.integers(len(words) + 1)] for words in map(split, lines)]
    given = [subwords.ids_of(c).tolist() if subwords else ["<s>", *c] for c in contexts]
    model.score_batch(lines_of(test)[:TEST_LINES])
    batches = [given[start : start + BATCH] for start in range(0, len(given), BATCH)]
    times = [seconds_of(lambda b=b: model.next_scores(b)) for b in batches][1:]
    ours = statistics.mean(times)
    peer = kenlm.Model(str(binary))
    vocabulary = subwords.words_of(range(subwords.size)) if subwords else model.vocabulary()

    def loop(context: list[str]) -> list[float]:
        state, after = callers.by_states(kenlm, peer, [context]), kenlm.State()
        return [peer.BaseScore(state, word, after) for word in vocabulary]

    theirs = seconds_of(lambda: list(map(loop, contexts[:20]))) / 20
    figures = f"{ours / BATCH * 1e6:.0f} µs; {theirs * 1e6:.0f} µs: {theirs * BATCH / ours:.0f}×"
    show(f"next_scores, {label}, {len(vocabulary):,} columns; a loop", figures)
    show("  in the last five batches", f"{theirs * BATCH / statistics.mean(times[-5:]):.0f}×")


def mixed_speed(frozen: Path, live_text: Path, test: Path) -> None:
    """The frozen model's time alone over its time mixed with a model of `live_text`."""
    with tempfile.TemporaryDirectory() as folder, Model.create(Path(folder, "live.db")) as live:
        live.ingest(lines_of(live_text)[:LIVE_LINES])
        compare_with_mixture(frozen, live.path, test)


def compare_with_mixture(frozen: Path, live: Path, test: Path) -> None:
    lines = lines_of(test)[-TEST_LINES:]
    sentences, contexts = [line.split() for line in lines[:4000]], lines[::200]
    single = Model(frozen)
    mixture = Mixture([single, live], [0.8, 0.2])
    show(f"{frozen.name}: the union's vocabulary", f"{seconds_of(mixture.vocabulary):.3f} s")
    adapters = {each: compat.Model(each) for each in (single, mixture)}
    works = {
        "score_batch": lambda model: model.score_batch(lines),
        "score": lambda model: list(map(adapters[model].score, lines)),
        "BaseScore": lambda model: callers.by_states(compat, adapters[model], sentences),
        "predict": lambda model: list(map(model.predict, contexts)),
        "next_scores": lambda model: model.next_scores(contexts[:BATCH]),
    }
    times = {
        name: [best_of(3, partial(work, each)) for each in adapters] for name, work in works.items()
    }
    times["pyctcdecode"] = [callers.decode(language_of(each), test) for each in adapters]
    for name, (alone, mixed) in times.items():
        show(f"  {name}: mixed; alone", f"{mixed:.3f} s; {alone:.3f} s: speed {alone / mixed:.2f}")
    seconds = []
    for number in range(9):
        mixture.models[1].ingest([f"{lines[number]} new{time.time_ns()}"])
        seconds.append(seconds_of(lambda line=lines[number]: mixture.score(line)))
    show("  the first score after a commit of a new word", f"{np.median(seconds) * 1e3:.1f} ms")
    alone, mixed = (streamlm("ppl", frozen, test, *mix).seconds for mix in ([], ["--mix", live]))
    show("  ppl: mixed; alone", f"{mixed:.2f} s; {alone:.2f} s: speed {alone / mixed:.2f}")


def language_of(model):
    from streamlm.compat.pyctcdecode import LanguageModel

    return LanguageModel(model)


def binary_of(arpa: Path) -> Path:
    timed("build_binary", arpa, arpa.with_suffix(".bin"))
    return arpa.with_suffix(".bin")


def main() -> None:
    with corpus_from_arguments(__doc__) as corpus:
        pieces, _ = (subword_ingest(corpus, spec) for spec in train_tokenizers(corpus))
        if not have_peer("lmplz", "build_binary"):
            return
        Model(pieces).export(arpa := corpus.scratch / "pieces.arpa")
        next_scores("pieces", Model(pieces), binary_of(arpa), corpus.test)
        text, words = all_training_text(corpus), corpus.scratch / "words.db"
        streamlm("ingest", words, text)
        lmplz(text, arpa := corpus.scratch / "words.arpa")
        next_scores("words", Model(words), binary_of(arpa), corpus.test)
        lmplz(corpus.train, small := corpus.scratch / "small.arpa")
        imported = Model.import_files(corpus.scratch / "small.db", small)
        mixed_speed(imported.path, corpus.dev or corpus.test, corpus.test)


if __name__ == "__main__":
    main()
