"""Printing: results to stdout, all else to stderr."""

import json
import math
import sys
from collections.abc import Iterable, Mapping
from typing import Any

from streamlm.base import progress
from streamlm.base.terminal import harmless


def say(message: str) -> None:
    print(f"streamlm: {harmless(message)}", file=sys.stderr, flush=True)


def print_lines(lines: Iterable[str]) -> None:
    text = "".join([f"{line}\n" for line in lines])
    if sys.stdout.isatty():
        progress.clear()
        text = harmless(text)
    sys.stdout.write(text)
    sys.stdout.flush()


def to_json(value: Any, *, ensure_ascii: bool = True) -> str:
    """Strict JSON, in which a number that is not finite is null."""
    try:
        return json.dumps(value, allow_nan=False, default=str, ensure_ascii=ensure_ascii)
    except ValueError:
        return json.dumps(_finite(value), default=str, ensure_ascii=ensure_ascii)


def report(fields: Mapping[str, Any], as_json: bool, *, aside: bool = False) -> None:
    """One JSON object, or a line per field that has a value. `aside` sends it to stderr."""
    lines = [to_json(fields)] if as_json else _field_lines(fields)
    if aside:
        progress.clear()
        print(harmless("\n".join(lines)), file=sys.stderr, flush=True)
    else:
        print_lines(lines)


def _field_lines(fields: Mapping[str, Any]) -> list[str]:
    shown = {name: value for name, value in fields.items() if value not in (None, [], {})}
    width = max(map(len, shown)) + 2
    lines = []
    for name, value in shown.items():
        rows = value if isinstance(value, list) and isinstance(value[0], dict) else [value]
        labels = [name.replace("_", " ")] + [""] * (len(rows) - 1)
        lines += [f"{label:<{width}}{_plain(row)}" for label, row in zip(labels, rows, strict=True)]
    return lines


def _plain(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        return f"{value:.4f}" if abs(value) >= 0.01 else f"{value:.3g}"
    if isinstance(value, list | tuple):
        return "  ".join(map(_plain, value))
    if isinstance(value, dict):
        return "; ".join(f"{key.replace('_', ' ')} {_plain(each)}" for key, each in value.items())
    return str(value)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
