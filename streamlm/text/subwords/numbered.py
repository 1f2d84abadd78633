"""What tokenisers with ids of their own have in common."""

import reprlib
from collections.abc import Callable, Sequence

import numpy as np

from streamlm.base.errors import UsageError

NO_ID = -1
_SEQUENCES = list, tuple, np.ndarray


class IdText(str):
    """A record's list of ids, written out. To any tokeniser but `ids` it would be mere digits."""


def refuse_id_texts(texts: list[str]) -> None:
    if IdText in set(map(type, texts)):
        raise UsageError(
            "the field holds lists of ids, which only a model with --tokenizer ids reads from "
            "records; choose the text with --field"
        )


class NumberedTokens:
    """A *word* is a token as the model spells it. An *id* is the tokeniser's, not the model's."""

    size: int | None = None  # every id is below it
    eos_id: int | None = None

    def lines(self, text: bytes, *, marked: bool, continues: bool) -> bytes:
        """Canonical text of items that each end in NUL; only the last may be unfinished.

        With `marked`, a newline inside an item ends a sentence. With `continues`, the first item
        is the rest of an unfinished one.
        """
        raise NotImplementedError

    def refused_lines(self, text: bytes, reject: Callable[[str, int], None]) -> list[int]:
        """Their numbers in canonical text, from 0. `reject` gets each one's problem and number."""
        return []

    def context(self, text: str) -> list[bytes]:
        """Its words. Markers stay as they are."""
        raise NotImplementedError

    def words_of(self, ids: Sequence[int]) -> list[str]:
        raise NotImplementedError

    def ids_of(self, words: Sequence[str]) -> np.ndarray:
        """int64: each word's id, or NO_ID. A marker has the id that stands for it, if one does."""
        raise NotImplementedError

    def text_of(self, words: Sequence[str]) -> str:
        """Successive words as readable text."""
        return " ".join(words)

    def readable(self, word: str) -> str:
        """What a word adds to the text before it."""
        return word

    def spelled(self, tokens: list) -> list:
        """A list of tokens, with any ids among them turned into words."""
        numbers = [token for token in tokens if is_id(token)]
        if not numbers:
            return tokens
        if min(numbers) < 0 or (self.size is not None and max(numbers) >= self.size):
            bad = min(numbers) if min(numbers) < 0 else max(numbers)
            limit = "of 0 or more" if self.size is None else f"from 0 to {self.size - 1}"
            raise UsageError(
                f"{bad} in {reprlib.repr(tokens)} is no id of the tokenizer; give ids {limit}"
            )
        words = iter(self.words_of(numbers))
        return [next(words) if is_id(token) else token for token in tokens]


def is_id(token: object) -> bool:
    return type(token) is int or isinstance(token, np.integer)


def is_id_list(line: object) -> bool:
    return isinstance(line, _SEQUENCES) and len(line) > 0 and is_id(line[0])
