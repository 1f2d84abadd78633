"""Python strings and token lists to canonical text or words, by a model's settings."""

import reprlib
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, groupby, islice

from streamlm.base.errors import InputError, UsageError
from streamlm.base.settings import Settings
from streamlm.text.canonical import SEPARATORS, Tokenizer, respelled, screened
from streamlm.text.characters import normalized
from streamlm.text.decoder import unix_line_ends
from streamlm.text.objects import as_line, items_of
from streamlm.text.segmenter import SPACE_TOKEN
from streamlm.text.subwords import subwords_of

Line = str | Sequence[str]  # text, or ready-made tokens
_LINES_PER_TEXT = 4096
_SENTENCE_MARKS = (b"<s>", b"</s>")


def is_verbatim(settings: Settings) -> bool:
    """A string's UTF-8 is already its canonical text."""
    return settings.tokenizer == "whitespace" and not (settings.lowercase or settings.map_numbers)


def canonical_texts(
    lines: Iterable[Line], settings: Settings, *, one_line_each: bool
) -> Iterator[bytes]:
    """The lines, many to a text. With `one_line_each`, an item never gives more than one line."""
    remaining = items_of(lines)
    while group := list(islice(remaining, _LINES_PER_TEXT)):
        try:
            text = _canonical(group, settings, one_line_each)
        except UnicodeEncodeError as error:
            raise _not_a_character(error) from None
        yield screened(text, settings, _refuse)[0]


def context_words(context: Line, settings: Settings, *, marked: bool = False) -> list[bytes]:
    """The words of a context or an n-gram. Markers stay as they are.

    Only if it is `marked` does a `</s>` part the sentences of a string, as it does in training.
    """
    try:
        if not isinstance(context := as_line(context), str):
            return _ready_made([context], settings).split()
        if settings.tokenizer == "whitespace":
            return respelled(context.encode(), settings).replace(b"\0", b" ").split()
        if subwords := subwords_of(settings):
            return subwords.context(context)
        words = Tokenizer(settings, by_line=True).items([context], marked=marked).split()
    except UnicodeEncodeError as error:
        raise _not_a_character(error) from None
    if settings.tokenizer == "chars":
        # A line's outer spaces are dropped, but a context's tell what comes next.
        space, edges = SPACE_TOKEN.encode(), context.replace(SPACE_TOKEN, " ")
        if edges[:1].isspace() and words and words[0] not in _SENTENCE_MARKS:
            words.insert(0, space)
        if edges[-1:].isspace() and not (words and words[-1] in _SENTENCE_MARKS):
            words.append(space)
    return words


def word_prefix(prefix: str, settings: Settings) -> str:
    """The start of a word, as the model would spell it."""
    if settings.tokenizer != "whitespace":
        prefix = normalized(prefix)
    if settings.rules >= 2 and prefix:  # a sign at its end is inside the word
        spelled = respelled(f"{prefix}_".encode(errors="replace"), settings)
        return spelled.decode()[:-1]
    return prefix.lower() if settings.lowercase else prefix


def join_words(words: Sequence[str], settings: Settings) -> str:
    """Generated words as text."""
    if subwords := subwords_of(settings):
        return subwords.text_of(words)
    if settings.tokenizer == "chars":
        return "".join(words).replace(SPACE_TOKEN, " ")
    return " ".join(words)


def _canonical(group: list, settings: Settings, one_line_each: bool) -> bytes:
    try:
        return _strings(group, settings, one_line_each)
    except TypeError:
        runs = groupby(map(as_line, group), lambda line: isinstance(line, str))
    return b"".join(
        _strings(list(run), settings, one_line_each) if is_text else _ready_made(run, settings)
        for is_text, run in runs
    )


def _strings(strings: list[str], settings: Settings, one_line_each: bool) -> bytes:
    if settings.tokenizer != "whitespace":
        return Tokenizer(settings, one_line_each).items(strings)
    text = "\n".join([*strings, ""])
    if not one_line_each:
        return respelled(unix_line_ends(text.encode()), settings)
    if text.count("\n") != len(strings):
        text = "\n".join([*(line.replace("\n", " ") for line in strings), ""])
    return respelled(text.encode(), settings)


def _ready_made(lines: Iterable[list], settings: Settings) -> bytes:
    """Token lists. They are spelled as the model spells words, but never split."""
    lists = list(lines)
    if subwords := subwords_of(settings):
        lists, settings = list(map(subwords.spelled, lists)), Settings()  # nothing is respelled
    if settings.tokenizer == "chars":
        lists = [[SPACE_TOKEN if token == " " else token for token in line] for line in lists]
    tokens = list(chain.from_iterable(lists))
    try:
        letters = "".join(tokens).encode()
        valid = all(tokens) and len(letters.translate(None, SEPARATORS)) == len(letters)
    except TypeError:
        valid = False
    if not valid:
        _refuse_token(lists)
    text = "\n".join([*map(" ".join, lists), ""])
    if settings.tokenizer != "whitespace" and not text.isascii():
        text = unicodedata.normalize("NFC", text)
    return respelled(text.encode(), settings)


def _refuse_token(lists: list[list]) -> None:
    for tokens in lists:
        for token in tokens:
            place = f"token {reprlib.repr(token)} of {reprlib.repr(tokens)}"
            if not isinstance(token, str):
                raise UsageError(f"{place} is not a string; convert it with str()")
            if not token or not set(token).isdisjoint(SEPARATORS.decode()):
                raise UsageError(
                    f"{place} is empty or holds white space; drop it, or write _ there"
                )


def _refuse(problem: str, _line: int) -> None:
    raise InputError(problem)


def _not_a_character(error: UnicodeEncodeError) -> InputError:
    return InputError(f"{error.object[error.start]!r} is not a character; decode the text again")
