"""Where the text is in a record, whatever file or object the record came from."""

import reprlib
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

from streamlm.text.subwords.numbered import IdText

DEFAULT_FIELD = "text"
CHAT_FIELDS = ("messages", "conversations", "conversation")  # stand in for the default
_MESSAGE_FIELDS = ("content", "text", "value", "parts")
_TOKEN_FIELDS = ("tokens", "words")  # a list there is one line, and not several
_DEEPEST = 16  # lists and messages inside a field


class BadRecord(Exception):
    """Says what is wrong. Whoever catches it knows the place."""


def find_field(field: str, names: Iterable[str]) -> str | None:
    """The name that is `field`, if need be in other letter case or with spaces around it."""
    names = list(names)
    alike = (name for name in names if name.strip().casefold() == field.casefold())
    return field if field in names else next(alike, None)


def find_text_field(field: str, names: Iterable[str]) -> str | None:
    """Like `find_field`, among fields that may hold a chat."""
    names = list(names)
    wanted = (field, *CHAT_FIELDS) if field == DEFAULT_FIELD else (field,)
    return next((name for each in wanted if (name := find_field(each, names)) is not None), None)


def column_number(field: str) -> int | None:
    """The number, from 1, if the field is one."""
    is_number = field.isascii() and field.isdigit() and len(field) < 10
    return (int(field) or None) if is_number else None


def describe_missing(field: str, names: Iterable[str]) -> str:
    return (
        f"there is no field {field!r}; those present are {listed(names)}; choose one with --field"
    )


def listed(names: Iterable[str]) -> str:
    shown = [repr(name[:40]) for name in names]
    return ", ".join(shown[:30] + ["..."] * (len(shown) > 30)) or "none"


def text_of(record: Any, field: str) -> str:
    """A field's text. `meta.title` looks inside `meta`, and null is no text.

    The strings of a list, and the messages of a chat, are its lines.
    """
    if isinstance(record, list) and record:
        if 0 < (number := column_number(field) or 0) <= len(record):
            return text_in(record[number - 1], field)
        if all(isinstance(each, dict) for each in record):
            return _chat_or_fields(record, field)
    if not isinstance(record, dict):
        raise BadRecord(
            f'{reprlib.repr(record)} is not an object like {{"{field}": "..."}}'
            + "; --field 1 takes the first item of a list" * isinstance(record, list)
        )
    name = field if field in record else _name_among(field, *record)
    if name is not None:
        return text_in(record[name], name)
    outer, _, inner = field.partition(".")
    if inner and outer in record:
        return text_of(record[outer], inner) if record[outer] else ""
    raise BadRecord(describe_missing(field, map(str, record)))


def as_record(value: Any) -> dict[str, Any]:
    """A JSON value whose text was found, as an object."""
    return value if isinstance(value, dict) else {DEFAULT_FIELD: value}


def text_in(value: Any, name: str, depth: int = 0) -> str:
    """The text in the value of the field `name`."""
    if isinstance(value, str):
        return value
    if value is None or (isinstance(value, float) and value != value):
        return ""
    if isinstance(value, list | tuple) and depth < _DEEPEST:
        has_ids = not depth and name.lower().endswith(("ids", "tokens"))
        if has_ids and set(map(type, value)) == {int}:
            return IdText(" ".join(map(str, value)))
        with_content = [each.get("content") if type(each) is dict else None for each in value]
        if set(map(type, with_content)) == {str}:  # the usual chat, the quick way
            return "\n".join(filter(None, with_content))
        are_tokens = name.lower() in _TOKEN_FIELDS and all(isinstance(v, str) for v in value)
        texts = [text_in(each, name, depth + 1) for each in value]
        return (" " if are_tokens else "\n").join(filter(None, texts))
    if isinstance(value, dict) and 0 < depth < _DEEPEST:
        for key in _MESSAGE_FIELDS:
            if value.get(key) is not None:
                return text_in(value[key], name, depth + 1)
        # A call of a tool, or a picture.
        if not value.keys().isdisjoint(_MESSAGE_FIELDS) or "tool_calls" in value:
            return ""
        if depth > 1 and "type" in value:
            return ""
    inside = f", or a part of it as {name}.{next(iter(value))}" if _has_parts(value) else ""
    raise BadRecord(
        f"field {name!r} holds {reprlib.repr(value)}, not a string; "
        f"choose another with --field{inside}"
    )


def single_spaced(text: str) -> str:
    """Stripped text, with each run of white space of any kind as one space."""
    return text if text.isprintable() and "  " not in text else " ".join(text.split())


def _chat_or_fields(records: list[dict], field: str) -> str:
    if field == DEFAULT_FIELD and all("role" in each or "from" in each for each in records):
        return text_in(records, field)
    return "\n".join(filter(None, (text_of(each, field) for each in records)))


@lru_cache(64)
def _name_among(field: str, *keys: object) -> str | None:
    return find_text_field(field, [key for key in keys if isinstance(key, str)])


def _has_parts(value: object) -> bool:
    return isinstance(value, dict) and bool(value)
