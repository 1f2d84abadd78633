"""How fast raw text and each format are ingested, against the same text plain and tokenised."""

import csv
import gzip
import html
import json
import re
import tarfile
import zipfile
from collections.abc import Callable, Iterable
from pathlib import Path

from bench.harness import corpus_from_arguments, show, streamlm

RAW = ("--tokenizer", "words", "--lowercase")
PLAIN = "tokenised text"
ROUNDS = 2
_SHEET_ROWS = 1_000_000

Writer = Callable[[list[str], Path], None]


def text_file(opening: str, each: Callable[[int, str], str], closing: str = "") -> Writer:
    def write(lines: list[str], path: Path) -> None:
        with path.open("w", encoding="utf-8") as out:
            out.write(opening)
            out.writelines(each(number, line) for number, line in enumerate(lines, 1))
            out.write(closing)

    return write


def prose_records(sentences_each: int) -> Writer:
    """Gzipped JSON Lines of prose, with capitals and with punctuation stuck to its words."""

    def write(lines: list[str], path: Path) -> None:
        with gzip.open(path, "wt", 1) as out:
            for at in range(0, len(lines), sentences_each):
                text = " ".join(line.capitalize() for line in lines[at : at + sentences_each])
                record = {"id": at, "text": re.sub(r" ([,.;:?!])", r"\1", text)}
                print(json.dumps(record), file=out)

    return write


def write_table(lines: list[str], path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as out:
        csv.writer(out).writerows(enumerate(lines))


def write_parquet(lines: list[str], path: Path) -> None:
    import pyarrow.parquet

    pyarrow.parquet.write_table(pyarrow.table({"text": lines}), path)


def write_workbook(lines: list[str], path: Path) -> None:
    import openpyxl

    book = openpyxl.Workbook(write_only=True)
    for start in range(0, len(lines), _SHEET_ROWS):
        sheet = book.create_sheet()
        for line in ["text", *lines[start : start + _SHEET_ROWS]]:
            sheet.append([f" {line}" if line.startswith("=") else line])  # no formula
    book.save(path)


def members_of(lines: list[str]) -> Iterable[tuple[str, bytes]]:
    for at in range(0, len(lines), 1000):
        yield f"{at}.txt", "\n".join(lines[at : at + 1000]).encode()


def write_zip(lines: list[str], path: Path) -> None:
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, data in members_of(lines):
            archive.writestr(name, data)


def write_tar(lines: list[str], path: Path) -> None:
    with gzip.open(path, "wb", 1) as out:
        for name, data in members_of(lines):
            header = tarfile.TarInfo(name)
            header.size = len(data)
            out.write(header.tobuf() + data + bytes(-len(data) % tarfile.BLOCKSIZE))
        out.write(bytes(2 * tarfile.BLOCKSIZE))


def _object(_: int, line: str) -> str:
    return json.dumps({"text": line})


def _chat(_: int, line: str) -> str:
    return json.dumps({"messages": [{"role": "user", "content": line}]}) + "\n"


def _paragraph(_: int, line: str) -> str:
    return f"<p>{html.escape(line, quote=False)}</p>\n"


def _cue(number: int, line: str) -> str:
    return f"{number}\n00:00:01.000 --> 00:00:02.000\n{html.escape(line, quote=False)}\n\n"


# By label: the file's name, what writes it, and the options that read it.
CASES: dict[str, tuple[str, Writer, tuple[str, ...]]] = {
    PLAIN: ("a.txt", text_file("", lambda _, line: f"{line}\n"), ()),
    "words, lowercase, .jsonl.gz, 20 sentences a record": ("20.gz", prose_records(20), RAW),
    "words, lowercase, .jsonl.gz, one sentence a record": ("1.gz", prose_records(1), RAW),
    "zip": ("a.zip", write_zip, ()),
    "tar.gz": ("a.tar.gz", write_tar, ()),
    "Parquet": ("a.parquet", write_parquet, ()),
    "CSV with no header": ("a.csv", write_table, ("--field", "2")),
    "JSON array": ("a.json", text_file("[", lambda *at: f"{_object(*at)},\n", "null]"), ()),
    "chats as JSON Lines": ("a.jsonl", text_file("", _chat), ()),
    "XML": ("a.xml", text_file("<text>\n", _paragraph, "</text>"), ("--field", "p")),
    "HTML": ("a.html", text_file("<html>\n", _paragraph), ()),
    "subtitles (WebVTT)": ("a.vtt", text_file("WEBVTT\n\n", _cue), ()),
    "Excel": ("a.xlsx", write_workbook, ()),
}


def main() -> None:
    with corpus_from_arguments(__doc__) as corpus:
        lines = corpus.train.read_text(encoding="utf-8").split("\n")[:-1]
        for name, write, _ in CASES.values():
            write(lines, corpus.scratch / name)
        measure(corpus.scratch, CASES)


def measure(folder: Path, labels: Iterable[str]) -> None:
    """Of files that are written already. PLAIN must be among the labels."""
    model, speeds, peaks = folder / "model.db", dict.fromkeys(labels, 0.0), {}
    for _ in range(ROUNDS):
        for label in speeds:
            name, _, options = CASES[label]
            run = streamlm("ingest", model, folder / name, *options, "--json")
            speeds[label] = max(speeds[label], json.loads(run.output)["tokens"] / run.seconds)
            peaks[label] = run.peak_bytes
            model.unlink()
    for label, speed in speeds.items():
        ratio = f"{speed / speeds[PLAIN]:.2f} of the tokenised speed"
        show(label, f"{speed / 1e6:.2f}M tokens/s, {ratio}, {peaks[label] >> 20} MB")


if __name__ == "__main__":
    main()
