"""Records as JSON with fields added, and with all else in them as it was written."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

from streamlm.base.errors import InputError, UsageError, warn
from streamlm.cli.output import to_json
from streamlm.text.pieces import Piece

_AROUND_A_RECORD = " \t\r\n\0\x1a\x1e\ufeff"
_STRING_OR_PUNCTUATION = re.compile(r'"[^"\\]*(?:\\.[^"\\]*)*"|[\[\]{},]', re.DOTALL)


class KeptRecords:
    """For one file. A field that a record has already is replaced, with one warning."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._replaced: set[str] = set()

    def lines(self, piece: Piece, results: list[dict[str, Any]]) -> Iterator[str]:
        if piece.records is None:
            raise UsageError(
                f"{self._name} is plain text, with no records to keep; leave out --keep-record"
            )
        is_json = getattr(piece.originals, "format", None) == "jsonl"
        written = piece.originals.decoded() if is_json else [""] * len(results)
        for record, text, result in zip(piece.records, written, results, strict=True):
            clashes = [field for field in result if field in record]
            if not self._replaced.issuperset(clashes):
                self._warn_of(clashes)
            text = text.strip(_AROUND_A_RECORD)
            if not text.startswith("{"):
                yield self._rewritten(record | result)
                continue
            members = _without(text, clashes) if clashes else text[1:-1]
            yield f"{{{members}{', ' if members.strip() else ''}{to_json(result)[1:]}"

    def _rewritten(self, record: dict[str, Any]) -> str:
        try:
            return to_json(record, ensure_ascii=False)
        except RecursionError:
            raise InputError(
                f"{self._name} has a record that is nested too deeply to write; "
                "give it as JSON Lines, whose records are copied"
            ) from None

    def _warn_of(self, fields: Iterable[str]) -> None:
        for field in fields:
            if field not in self._replaced:
                self._replaced.add(field)
                warn(f"{self._name} has a field {field!r} of its own, which the output replaces")


def _without(record: str, fields: list[str]) -> str:
    """What lies between a valid JSON object's braces, less the members with these names."""
    members, depth, start, name = [], 0, 1, None
    for token in _STRING_OR_PUNCTUATION.finditer(record, 1):
        mark = record[token.start()]
        if mark == '"':
            name = json.loads(token[0], strict=False) if name is None else name
        elif mark in "[{":
            depth += 1
        elif depth:
            depth -= mark != ","
        else:
            if name not in fields:
                members.append(record[start : token.start()])
            start, name = token.end(), None
    return ",".join(members)
