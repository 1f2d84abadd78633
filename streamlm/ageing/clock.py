"""A fading model's clock, which counts tokens. It strikes at the same word however text is cut."""

from dataclasses import dataclass

import numpy as np

_STEPS_PER_HALF_LIFE = 4
_LEAST_PATIENCE = 1000  # tokens, for a line to end once a step is full
_IS_SEPARATOR = np.isin(np.arange(256), list(b"\0 \t\n\v\f\r"))
_NEWLINE = 10


class UnreadText:
    """Canonical text that is handed out some tokens at a time. A sentence's end is a token."""

    def __init__(self, text: bytes, *, unbroken: bool, inside_line: bool) -> None:
        data = np.frombuffer(text, np.uint8)
        is_token = ~_IS_SEPARATOR[data]
        is_token[1:] &= ~is_token[:-1]
        if not unbroken:
            is_token |= data == _NEWLINE
        starts = np.flatnonzero(is_token)
        is_end = data[starts] == _NEWLINE
        is_blank_line = is_end & np.append(not inside_line, is_end)[:-1]
        self._text, self._starts, self._is_end = (
            text,
            starts[~is_blank_line],
            is_end[~is_blank_line],
        )
        self._taken = self._offset = 0

    def __len__(self) -> int:
        return len(self._starts) - self._taken

    @property
    def rest(self) -> bytes:
        return self._text[self._offset :]

    @property
    def bytes_left(self) -> int:
        return len(self._text) - self._offset

    @property
    def ends_inside_line(self) -> bool:
        return not self._is_end[-1]

    def to_line_end(self, least: int, most: int) -> int:
        """The tokens up to the first end of a line that is at least so far, or else `most`."""
        ends = self._is_end[self._taken + least - 1 : self._taken + most]
        return least + int(ends.argmax()) if ends.any() else min(most, len(self))

    def take(self, tokens: int) -> tuple[bytes, bool]:
        """So many tokens, and whether they stop inside a line."""
        self._taken += tokens
        start, ends_line = self._offset, bool(self._is_end[self._taken - 1])
        if not len(self):
            self._offset = len(self._text)
        else:
            self._offset = int(self._starts[self._taken - ends_line]) + ends_line
        return self._text[start : self._offset], not ends_line


@dataclass
class Clock:
    """A step is a quarter of a half-life, and then the rest of the line."""

    half_life: int  # 0 stops it
    unbroken: bool
    tokens: int  # since the last step
    inside_line: bool
    is_held: bool = False  # it counts, but does not strike

    @property
    def has_struck(self) -> bool:
        waits_for_line_end = self.inside_line and self.tokens < self._longest_step
        return self._can_strike and self.tokens >= self._step and not waits_for_line_end

    def take(self, text: UnreadText) -> bytes:
        """What belongs to this step, of a text that has tokens left. The clock has not struck."""
        least, most = max(self._step - self.tokens, 1), self._longest_step - self.tokens
        tokens = text.to_line_end(least, most) if self._can_strike else len(text)
        taken, self.inside_line = text.take(tokens)
        self.tokens += tokens * bool(self.half_life)
        return taken

    @property
    def _can_strike(self) -> bool:
        return self.half_life > 0 and not self.is_held

    @property
    def _step(self) -> int:
        return max(self.half_life // _STEPS_PER_HALF_LIFE, 1)

    @property
    def _longest_step(self) -> int:
        return self._step + (0 if self.unbroken else max(self._step, _LEAST_PATIENCE))
