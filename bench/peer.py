"""streamlm and KenLM side by side, at order 5: building, size, scoring, starting, learning on."""

import heapq
import json
import os
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

from bench import harness
from bench.harness import Corpus, Run, best_of, have_peer, lmplz, show, streamlm, timed
from bench.streaming import keep_learning
from streamlm import Model
from streamlm.compat import kenlm as compat

LONG_TEST_TOKENS = 50_000_000
SENTENCE = "it was the best of all the days that she could remember ."


def versus(label: str, ours: float, theirs: float | None, unit: str = "s") -> None:
    ratio = "" if theirs is None else f"  KenLM {theirs:.3g} {unit}  {theirs / ours:.2f}x as fast"
    show(label, f"{ours:.3g} {unit}{ratio}")


def build(text: Path, model: Path, binary: Path) -> Run | None:
    """Build both models, and report. Returns KenLM's cost, if it is there."""
    peer, memory = None, "1G"
    if have_peer("lmplz", "build_binary"):
        arpa = binary.with_suffix(".arpa")
        steps = lmplz(text, arpa), timed("build_binary", arpa, binary)
        arpa.unlink()
        peer = Run(sum(step.seconds for step in steps), max(step.peak_bytes for step in steps), "")
        memory = str(peer.peak_bytes)
    os.sync()
    ours = streamlm("ingest", model, text, "--memory", memory)
    info = Model(model).info()
    ngrams = sum(info["ngrams"])
    show("tokens, n-grams", f"{info['tokens']:,}  {ngrams:,}")
    versus("ingest, against lmplz + build_binary", ours.seconds, peer and peer.seconds)
    peaks = f"  KenLM {peer.peak_bytes / 1e6:,.0f} MB" if peer else ""
    show("  peak memory", f"{ours.peak_bytes / 1e6:,.0f} MB{peaks}")
    probing = f"  KenLM probing {binary.stat().st_size / ngrams:.1f}" if peer else ""
    show("bytes per n-gram", f"{model.stat().st_size / ngrams:.2f}{probing}")
    return peer


def whole_processes(corpus: Corpus, model: Path, binary: Path, memory: str) -> None:
    long_test, text = corpus.scratch / "long.txt", corpus.test.read_bytes()
    copies = -(-LONG_TEST_TOKENS // (len(text.split()) + text.count(b"\n")))
    long_test.write_bytes(text * copies)
    for label, test in (("the test text", corpus.test), (f"{copies} copies of it", long_test)):
        ours = streamlm("ppl", model, test, "--memory", memory, "--json")
        peer = None
        if binary.exists() and have_peer("query"):
            peer = timed("query", "-v", "summary", binary, stdin=test)
        versus(f"ppl of {label}, against query", ours.seconds, peer and peer.seconds)
        theirs = f"  KenLM {float(peer.output.split()[3]):.4f}" if peer else ""
        perplexity = json.loads(ours.output)["perplexity"]
        show(
            "  perplexity; peak memory",
            f"{perplexity:.4f}{theirs}; {ours.peak_bytes / 1e6:,.0f} MB",
        )
    long_test.unlink()


def from_python(corpus: Corpus, model: Path, binary: Path, memory: str) -> None:
    if not (binary.exists() and find_spec("kenlm")):
        print("The comparisons from Python need KenLM's programs and `pip install kenlm`")
        return
    import kenlm

    lines = corpus.test.read_text(encoding="utf-8").splitlines()
    ours, theirs = Model(model, memory=memory), kenlm.Model(str(binary))
    loop = best_of(3, lambda: [theirs.score(line) for line in lines])
    versus("warm score_batch, against a loop", best_of(4, lambda: ours.score_batch(lines)), loop)
    calls = best_of(3, lambda: [ours.score(line) for line in lines])
    versus("one score call", calls / len(lines) * 1e6, loop / len(lines) * 1e6, "µs")

    contexts, vocabulary = [line.split()[:4] for line in lines[::100]], ours.vocabulary()

    def predict_by_loop(context: list[str]) -> None:
        state, after = walk(kenlm, theirs, [context]), kenlm.State()
        heapq.nlargest(10, [theirs.BaseScore(state, word, after) for word in vocabulary])

    predicting = best_of(2, lambda: [ours.predict(["<s>", *each]) for each in contexts])
    looping = best_of(2, lambda: [predict_by_loop(each) for each in contexts[::20]])
    per_call = predicting / len(contexts) * 1e3, looping / len(contexts[::20]) * 1e3
    versus("predict top 10, against a loop over the vocabulary", *per_call, "ms")

    ours.close()
    sentences = [line.split() for line in lines]
    pairs = (compat, compat.Model(model, memory=memory)), (kenlm, theirs)
    seconds = (best_of(2, lambda pair=pair: walk(*pair, sentences)) for pair in pairs)
    words = sum(map(len, sentences))
    versus("one word through the state API", *(each / words * 1e6 for each in seconds), "µs")


def walk(module, model, sentences: list[list[str]]):
    """Score word by word, and return the last state."""
    state, after = module.State(), module.State()
    for words in sentences:
        model.BeginSentenceWrite(state)
        for word in words:
            model.BaseScore(state, word, after)
            state, after = after, state
    return state


def starting_up(model: Path) -> None:
    def quickest(*command: object) -> Run:
        return min(timed(*command) for _ in range(7))

    numpy = quickest(sys.executable, "-c", "import numpy").seconds
    show('python -c "import numpy"', f"{numpy:.3f} s")
    for arguments in (("score", model, "--text", SENTENCE), ("--help",)):
        run = quickest(*harness.STREAMLM, *arguments)
        figures = (
            f"{run.seconds:.3f} s  {run.seconds / numpy:.1f}x that  {run.peak_bytes / 1e6:.0f} MB"
        )
        show(f"streamlm {arguments[0]}, whole process", figures)


def compile_kernels(corpus: Corpus) -> None:
    """Into an empty cache, which the rest of the run uses."""
    os.environ["STREAMLM_CACHE_DIR"] = tempfile.mkdtemp(dir=corpus.scratch)
    model = corpus.scratch / "first.db"
    show("first ingest, compiling", f"{streamlm('ingest', model, corpus.test).seconds:.1f} s")
    show("first score, compiling", f"{streamlm('score', model, '--text', SENTENCE).seconds:.1f} s")
    streamlm("ingest", model, corpus.test, "--again", "--memory", "64M")
    streamlm("ppl", model, corpus.test)


def main() -> None:
    with harness.corpus_from_arguments(__doc__) as corpus:
        compile_kernels(corpus)
        for text in filter(None, (corpus.train, corpus.more and harness.all_training_text(corpus))):
            print(f"\n{text.name}")
            model, binary = corpus.scratch / f"{text.name}.db", corpus.scratch / f"{text.name}.bin"
            peer = build(text, model, binary)
            memory = str(max(binary.stat().st_size, 1 << 20)) if peer else "1G"
            whole_processes(corpus, model, binary, memory)
            from_python(corpus, model, binary, memory)
        print()
        starting_up(model)
        keep_learning(corpus, model, peer and peer.seconds)


if __name__ == "__main__":
    main()
