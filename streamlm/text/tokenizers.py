"""Strings to canonical text, by a model's settings.

Canonical text is UTF-8. ASCII white space parts its words, a newline ends a line or record, and a
`</s>` inside a line ends a sentence.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

from streamlm.errors import InputError, UsageError
from streamlm.settings import Settings

Line = str | Sequence[str]  # text, or ready-made tokens
_LINES_PER_TEXT = 4096


def is_verbatim(settings: Settings) -> bool:
    """A string's UTF-8 is already its canonical text."""
    return settings.tokenizer == "whitespace" and not (settings.lowercase or settings.map_numbers)


def canonical_texts(
    lines: Iterable[Line], settings: Settings, *, one_line_each: bool
) -> Iterator[bytes]:
    """The lines, many to a text. With `one_line_each`, a newline inside an item is a space."""
    if isinstance(lines, str | bytes):
        raise UsageError("expected lines, but got one string; put it in a list")
    remaining = iter(lines)
    while group := list(islice(remaining, _LINES_PER_TEXT)):
        strings = [line if isinstance(line, str) else " ".join(line) for line in group]
        text = "\n".join([*strings, ""])
        if one_line_each and text.count("\n") != len(group):
            text = "\n".join([*(line.replace("\n", " ") for line in strings), ""])
        yield _encode(text)


def context_words(context: Line, settings: Settings) -> list[bytes]:
    """The words of a context or an n-gram. Markers stay as they are; no sentence is ended."""
    if isinstance(context, str):
        return _encode(context).replace(b"\0", b" ").split()
    return [_encode(word) for word in context]


def word_prefix(prefix: str, settings: Settings) -> str:
    """The start of a word, as the model would spell it."""
    return prefix


def join_words(words: Sequence[str], settings: Settings) -> str:
    """Generated words as text."""
    return " ".join(words)


def _encode(text: str) -> bytes:
    try:
        return text.encode()
    except UnicodeEncodeError as error:
        raise InputError(
            f"{text[error.start]!r} is not a character; decode the text again"
        ) from None
