"""`select` and `overlap` on gzipped JSON Lines, against a script around the `kenlm` module."""

import gzip
import json
import sys
from importlib.util import find_spec
from pathlib import Path

from bench import harness
from bench.harness import Corpus, Run, have_peer, lmplz, show, streamlm, timed
from streamlm import Model

LINES_PER_RECORD = 20
COPIES = 10
ORDER = 13

# It compresses at the level that streamlm does, which is faster than Python's default.
SCRIPT = """
import gzip, json, sys
import kenlm

model, most = kenlm.Model(sys.argv[1]), float(sys.argv[4])
with gzip.open(sys.argv[2], "rb") as source, gzip.open(sys.argv[3], "wb", 4) as target:
    for record in source:
        total = tokens = 0
        for line in json.loads(record)["text"].split("\\n"):
            total += model.score(line)
            tokens += len(line.split()) + 1
        if 10 ** (-total / tokens) <= most:
            target.write(record)
"""


def write_records(text: Path, folder: Path) -> tuple[Path, Path]:
    """The text as documents, once and many times over."""
    lines = text.read_text(encoding="utf-8").splitlines()
    documents = (lines[at : at + LINES_PER_RECORD] for at in range(0, len(lines), LINES_PER_RECORD))
    records = (json.dumps({"id": at, "text": "\n".join(each)}) for at, each in enumerate(documents))
    data = gzip.compress("".join(f"{record}\n" for record in records).encode(), 6)
    (once := folder / "once.jsonl.gz").write_bytes(data)
    (many := folder / "many.jsonl.gz").write_bytes(data * COPIES)
    return once, many


def figures(run: Run, peer: Run | None = None) -> str:
    own = f"{run.seconds:6.2f} s  {run.peak_bytes / 1e6:5,.0f} MB"
    if not peer:
        return own
    time, memory = run.seconds / peer.seconds, run.peak_bytes / peer.peak_bytes
    return f"{own}  time {time:.2f}x  memory {memory:.2f}x"


def measure_selection(model: Path, binary: Path | None, inputs: tuple[Path, Path]) -> None:
    """The bound is the median perplexity, so half of the records are written."""
    ours, theirs = (inputs[0].with_name(f"{name}.jsonl.gz") for name in ("ours", "theirs"))

    def select(records: Path, *criteria: object) -> Run:
        return streamlm("select", model, records, "-o", ours, "--force", "--json", *criteria)

    median = json.loads(select(inputs[0], "--keep", "50%").output)["cutoff"]
    for records in inputs:
        print(records.name)
        peer = binary and timed(sys.executable, "-c", SCRIPT, binary, records, theirs, median)
        if peer:
            show("  the script", figures(peer))
        show(
            "  select --max-perplexity", figures(select(records, "--max-perplexity", median), peer)
        )
        if peer:
            kept = [set(gzip.decompress(each.read_bytes()).splitlines()) for each in (ours, theirs)]
            show("    distinct records that only one of them kept", str(len(kept[0] ^ kept[1])))
        show("  select --keep 50%", figures(select(records, "--keep", "50%"), peer))


def measure_overlap(model: Path, inputs: tuple[Path, Path]) -> None:
    streamlm("overlap", model, "--text", "to compile its kernels")
    for records in inputs:
        print(records.name)
        show("  score", figures(score := streamlm("score", model, records)))
        show("  overlap", figures(streamlm("overlap", model, records), score))


def build_order_13(train: Path, folder: Path) -> list[Path]:
    """By the guide's recipe: an exact model, and those with filters."""
    recipe = "--order", ORDER, "--tokenizer", "words", "--lowercase", "--unbroken"
    models = [folder / f"{name}-13.db" for name in ("exact", "tiered", "frozen", "frozen-4-bits")]
    exact, tiered, frozen, coarse = models
    streamlm("ingest", exact, train, *recipe)
    streamlm("ingest", tiered, train, *recipe, "--bloom")
    streamlm("export", exact, "-o", frozen, "--format", "bloom")
    streamlm("export", exact, "-o", coarse, "--format", "bloom", "--bits", 4)
    return models


def measure_order_13(models: list[Path], train: Path, test: Path) -> None:
    """Their sizes, and what they get wrong on their own text and on other text."""
    exact = models[0]
    tokens, truth = Model(exact).info()["tokens"], Model(exact).overlap_files(test)
    print(f"Order {ORDER}: {tokens:,} tokens; {truth.ngrams.sum():,} n-grams are asked for")
    for path in models:
        found, own = Model(path).overlap_files(test), Model(path).overlap_files(train)
        seen = int(found.seen.sum())
        show(
            f"  {path.stem}",
            f"{path.stat().st_size / tokens:.1f} bytes a token  "
            f"seen {seen:,}  false {seen - truth.seen.sum():,} "
            f"(expected {found.expected_false_share * seen:.1f})  "
            f"missed of its own {(own.ngrams - own.seen).sum():,}",
        )


def build_models(corpus: Corpus) -> tuple[Path, Path | None]:
    text, model = harness.all_training_text(corpus), corpus.scratch / "model.db"
    streamlm("ingest", model, text)
    if not (have_peer("lmplz", "build_binary") and find_spec("kenlm")):
        return model, None
    lmplz(text, arpa := model.with_suffix(".arpa"))
    timed("build_binary", arpa, model.with_suffix(".bin"))
    arpa.unlink()
    return model, model.with_suffix(".bin")


def main() -> None:
    with harness.corpus_from_arguments(__doc__) as corpus:
        model, binary = build_models(corpus)
        inputs = write_records(corpus.test, corpus.scratch)
        measure_selection(model, binary, inputs)
        measure_overlap(model, inputs)
        measure_order_13(build_order_13(corpus.train, corpus.scratch), corpus.train, inputs[0])


if __name__ == "__main__":
    main()
