"""streamlm and KenLM side by side, at order 5: building, size, scoring, starting, learning on."""

import os
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

from bench import callers, harness
from bench.harness import Corpus, Run, have_peer, lmplz, show, streamlm, timed
from bench.queries import Models, compare, measure_queries, warm_up
from bench.streaming import keep_learning
from streamlm import Model

LONG_TEST_TOKENS = 50_000_000
SENTENCE = "it was the best of all the days that she could remember ."


def versus(label: str, ours: float, theirs: float | None, unit: str = "s") -> None:
    ratio = "" if theirs is None else f"  KenLM {theirs:.3g} {unit}  {theirs / ours:.2f}x as fast"
    show(label, f"{ours:.3g} {unit}{ratio}")


def build(text: Path, model: Path, binary: Path) -> Run | None:
    """Build both models, and report. Returns KenLM's cost, if it is there."""
    peer = None
    if have_peer("lmplz", "build_binary"):
        arpa = binary.with_suffix(".arpa")
        steps = lmplz(text, arpa), timed("build_binary", arpa, binary)
        as_trie = timed("build_binary", "trie", arpa, trie := binary.with_suffix(".trie"))
        arpa.unlink()
        peak = max(steps[0].peak_bytes, as_trie.peak_bytes) / 1e6
        figures = f"{steps[0].seconds + as_trie.seconds:.0f} s  {peak:,.0f} MB"
        show("lmplz + build_binary trie", f"{figures}, a file of {trie.stat().st_size:,} bytes")
        peer = Run(sum(step.seconds for step in steps), max(step.peak_bytes for step in steps), "")
    os.sync()
    ours = streamlm("ingest", model, text)
    info = Model(model).info()
    ngrams = sum(info["ngrams"])
    show("tokens, n-grams", f"{info['tokens']:,}  {ngrams:,}")
    versus("ingest, against lmplz + build_binary", ours.seconds, peer and peer.seconds)
    peaks = f"  KenLM {peer.peak_bytes / 1e6:,.0f} MB" if peer else ""
    show("  peak memory", f"{ours.peak_bytes / 1e6:,.0f} MB{peaks}")
    probing = f"  KenLM probing {binary.stat().st_size / ngrams:.1f}" if peer else ""
    show("bytes per n-gram", f"{model.stat().st_size / ngrams:.2f}{probing}")
    return peer


def long_text(corpus: Corpus, models: Models) -> None:
    long_test, text = corpus.scratch / "long.txt", corpus.test.read_bytes()
    copies = -(-LONG_TEST_TOKENS // (len(text.split()) + text.count(b"\n")))
    long_test.write_bytes(text * copies)
    ours = streamlm("ppl", models.ours, long_test)
    peer = timed("query", "-v", "summary", models.probing, stdin=long_test)
    versus(f"ppl of {copies} copies of the test text, against query", ours.seconds, peer.seconds)
    show("  peak memory", f"{ours.peak_bytes / 1e6:,.0f} MB")
    long_test.unlink()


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
    streamlm("ingest", model, corpus.test, "--again", "--memory", "16M")
    Model(model).ingest([SENTENCE])
    streamlm("ppl", model, corpus.test)


def main() -> None:
    with harness.corpus_from_arguments(__doc__) as corpus:
        compile_kernels(corpus)
        texts = [corpus.train, *([harness.all_training_text(corpus)] if corpus.more else [])]
        for text in texts:
            print(f"\n{text.name}")
            model, binary = corpus.scratch / f"{text.name}.db", corpus.scratch / f"{text.name}.bin"
            peer = build(text, model, binary)
            if peer and have_peer("query") and find_spec("kenlm"):
                models = Models(model, binary, binary.with_suffix(".trie"))
                if text == texts[-1]:
                    measure_queries(models, corpus.test, corpus.dev or corpus.test)
                    long_text(corpus, models)
                else:
                    warm_up(models, corpus.test)
                    compare(models.subjects(), callers.warm_calls, corpus.test)
            else:
                print("The queries need KenLM's programs and `pip install kenlm`")
        print()
        starting_up(model)
        keep_learning(corpus, model, peer and peer.seconds)


if __name__ == "__main__":
    main()
