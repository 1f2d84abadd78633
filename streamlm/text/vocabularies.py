"""The words of a `--vocab` file, in any of the layouts that word lists come in."""

import csv
import json
import logging
import re
from typing import Any

from streamlm.base.errors import InputError, warn
from streamlm.base.settings import Settings
from streamlm.text.charsets import UnsureEncoding
from streamlm.text.fields import find_field
from streamlm.text.headers import MOST_TITLE_LINES
from streamlm.text.pieces import ReadOptions
from streamlm.text.signatures import format_by_name
from streamlm.text.sources import display_name, read_file

_NUMBER = re.compile(r"[-+]?\d[\d.,]*(?:[eE][-+]?\d+)?")
_WORD = re.compile(r"[^\0 \t\n\v\f\r]+")
_JSON = re.compile(r'\s*(?:\[\s*(?:\{\s*|\[\s*)?|\{\s*)"(?:[^"\\\n]|\\.)*"\s*[,:\]]')
_WORD_LABELS = ("word", "words", "token", "tokens", "term", "text", "vocab")
_EPSILON = "<eps>"
_DISAMBIGUATOR = re.compile(r"#\d+")

Rows = list[list[str]]


def read_vocabulary(path: str) -> list[str]:
    name = display_name(path)
    pieces = read_file(path, Settings(), ReadOptions(field="", by_line=True))
    try:
        text = b"".join(piece.text for piece in pieces).decode()
    except UnsureEncoding:
        raise InputError(f"the vocabulary {name} is not UTF-8; save it as UTF-8") from None
    is_json = _JSON.match(text) or (format_by_name(name) == "json" and text.strip())
    entries = _of_json(text, name) if is_json else _of_lines(text, name)
    words = _without_fst_symbols(_WORD.findall(" ".join(entries)))
    if not words:
        raise InputError(f"the vocabulary {name} is empty; put a word on each line")
    return words


def warn_if_mostly_unknown(unknown: int, words: int) -> bool:
    """Of text that was read with a closed vocabulary. Returns whether it warned."""
    if 2 * unknown > words:
        warn(
            f"{unknown / words:.0%} of the words are not in the model's vocabulary, and count as "
            "<unk>; check that the vocabulary is cased and tokenised like the text"
        )
    return 2 * unknown > words


def _of_json(text: str, name: str) -> list[str]:
    """A list of words, of pairs or of objects; or an object whose keys are the words."""
    try:
        listed = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"the vocabulary {name} is not valid JSON ({error}); mend it") from None
    # As in {"words": [...]}, and in the {"model": {"vocab": {...}}} of a tokenizer.json.
    for key in ("model", *_WORD_LABELS):
        if isinstance(listed, dict) and isinstance(listed.get(key), list | dict):
            listed = listed[key]
    words: list = (
        [_json_word(entry) for entry in listed] if isinstance(listed, list | dict) else [None]
    )
    is_nested = isinstance(listed, dict) and any(isinstance(v, list) for v in listed.values())
    if (is_nested and len(listed) == 1) or not all(isinstance(word, str) for word in words):
        raise InputError(f'the vocabulary {name} is JSON, but not a list like ["red", "fox"]')
    return words


def _json_word(entry: Any) -> Any:
    if isinstance(entry, dict):
        return next((entry[label] for label in _WORD_LABELS if label in entry), None)
    return entry[0] if isinstance(entry, list) and entry else entry


def _of_lines(text: str, name: str) -> list[str]:
    lines = [line for line in text.split("\n") if _WORD.search(line) and line[:4] != ";;; "]
    rows = _as_table(lines, name) or [_WORD.findall(line) for line in lines]
    if len(rows) == 1 and not (len(rows[0]) == 2 and any(map(_NUMBER.fullmatch, rows[0]))):
        return rows[0]
    if len(rows) > 1 and (column := _labelled_column(rows, name)) is not None:
        return [row[column] for row in rows[1:] if len(row) > column]
    if _counts_come_first(rows, lines):
        return [row[1] for row in rows if len(row) > 1]
    if any(len(row) > 1 and not _NUMBER.fullmatch(row[1]) for row in rows):
        logging.getLogger("streamlm").info(
            f"the vocabulary {name} is read as a lexicon: only the first word of each line counts"
        )
        # A further pronunciation is listed as `read(2)`.
        return [re.sub(r"(?<=.)\(\d\)$", "", row[0]) for row in rows]
    return [row[0] for row in rows]


def _as_table(lines: list[str], name: str) -> Rows | None:
    """The rows from the header on, if it is one. A plain list may hold `,` and `1,000` as words."""
    is_named = _is_named_csv(name)
    for delimiter in ",;\t" if is_named else ",;":
        try:
            read = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            continue
        rows = [cells for row in read if any(cells := [cell.strip() for cell in row])]
        parted = sum(len(row) > 1 for row in rows)
        if is_named and 2 * parted > len(rows):
            firsts = enumerate(rows[:MOST_TITLE_LINES])
            start = next((at for at, row in firsts if len(row) > 1 and _label_in(row)), 0)
            return rows[start:] if start and not any(map(_NUMBER.fullmatch, rows[start])) else rows
        is_regular = len(read) == len(lines) and parted >= 0.9 * len(rows)
        if is_regular and not any("\t" in line or line[:2] == ", " for line in lines):
            return rows
    if is_named:
        return [[line[1:-1].replace('""', '"') if _is_quoted(line) else line] for line in lines]
    return None


def _label_in(row: list[str]) -> str | None:
    return next(filter(None, (find_field(label, row) for label in _WORD_LABELS)), None)


def _labelled_column(rows: Rows, name: str) -> int | None:
    """The column of words, if the first row is a header: it has a label above numbers."""
    header, below = rows[0], rows[1:]
    label = _label_in(header)
    if len(header) == 1:
        return 0 if label and _is_named_csv(name) else None
    are_numbers = [
        all(len(row) > at and _NUMBER.fullmatch(row[at]) for row in below)
        for at in range(len(header))
    ]
    if any(map(_NUMBER.fullmatch, header)) or all(are_numbers):
        return None
    if not (any(are_numbers) or (label and _is_named_csv(name))):
        return None
    return header.index(label) if label else are_numbers.index(False)


def _counts_come_first(rows: Rows, lines: list[str]) -> bool:
    """As `uniq -c` writes them. If the words are numbers too, its indentation tells."""
    if not all(row[0].isdigit() for row in rows) or all(len(row) == 1 for row in rows):
        return False
    return lines[0][0] == " " or not all(_NUMBER.fullmatch(row[-1]) for row in rows)


def _without_fst_symbols(words: list[str]) -> list[str]:
    """Kaldi's words.txt lists symbols of its graphs too. Elsewhere `#1` is a word."""
    if _EPSILON not in words and "#0" not in words:
        return words
    return [word for word in words if word != _EPSILON and not _DISAMBIGUATOR.fullmatch(word)]


def _is_named_csv(name: str) -> bool:
    return bool(re.search(r"\.csv(\.\w+)?$", name, re.IGNORECASE))


def _is_quoted(line: str) -> bool:
    return len(line) > 2 and line[0] == line[-1] == '"'
