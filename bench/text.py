"""How fast raw text is ingested, against the same text already tokenised."""

import gzip
import json
import re
from itertools import islice
from pathlib import Path

from bench.harness import corpus_from_arguments, show, streamlm

RAW = ("--tokenizer", "words", "--lowercase")
ROUNDS = 3


def write_records(tokenised: Path, records: Path, sentences_each: int) -> None:
    """Gzipped JSON Lines of prose, with capitals and with punctuation stuck to its words."""
    with tokenised.open(encoding="utf-8") as lines, gzip.open(records, "wt", 1) as out:
        number = 0
        while sentences := [line.strip().capitalize() for line in islice(lines, sentences_each)]:
            number += 1
            text = re.sub(r" ([,.;:?!])", r"\1", " ".join(sentences))
            print(json.dumps({"id": number, "text": text}), file=out)


def main() -> None:
    with corpus_from_arguments(__doc__) as corpus:
        cases = {"tokenised text": (corpus.train,)}
        for sentences_each, label in ((20, "20 sentences"), (1, "one sentence")):
            records = corpus.scratch / f"{sentences_each}.jsonl.gz"
            write_records(corpus.train, records, sentences_each)
            cases[f"words, lowercase, .jsonl.gz, {label} a record"] = (records, *RAW)
        model, speeds = corpus.scratch / "model.db", dict.fromkeys(cases, 0.0)
        for _ in range(ROUNDS):
            for label, arguments in cases.items():
                run = streamlm("ingest", model, *arguments, "--json")
                speeds[label] = max(speeds[label], json.loads(run.output)["tokens"] / run.seconds)
                model.unlink()
        for label, speed in speeds.items():
            ratio = speed / speeds["tokenised text"]
            show(label, f"{speed / 1e6:.2f}M tokens/s, {ratio:.2f} of the tokenised speed")


if __name__ == "__main__":
    main()
