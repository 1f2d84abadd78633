"""A half-life or a window, as people write them, and how a model gains one."""

import re
from dataclasses import replace
from datetime import timedelta
from decimal import Decimal

from streamlm.base.errors import UsageError
from streamlm.store.features import Fading, Window
from streamlm.store.transaction import Transaction

Span = str | int | float | timedelta

_SPAN = re.compile(r"([0-9]{1,20}(?:\.[0-9]{1,20})?) ?([a-zA-Z]*)")
_TOKENS = {"": 1, "k": 10**3, "K": 10**3, "M": 10**6, "g": 10**9, "G": 10**9}
_SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}
_MOST = 10**18


def parse_half_life(given: Span) -> int:
    """Tokens, or 0 for `off`."""
    tokens = 0 if given == "off" else _amount(given, _TOKENS)
    if tokens is None or tokens % 1:
        raise UsageError(
            f"half-life is {given!r}; give a whole number of tokens, like 500K or 1M, or `off`"
        )
    return int(tokens)


def parse_window(given: Span) -> Window:
    written = f"{given.total_seconds():f}s" if isinstance(given, timedelta) else given
    if seconds := _amount(written, _SECONDS):
        return Window(seconds=float(seconds))
    if (tokens := _amount(written, _TOKENS)) and not tokens % 1:
        return Window(tokens=int(tokens))
    raise UsageError(
        f"window is {given!r}; give a whole number of tokens, like 500K or 2M, "
        "or a time, like 90s, 15min, 12h, 30d or 2w"
    )


def set_half_life(transaction: Transaction, given: Span) -> None:
    state, tokens = transaction.state, parse_half_life(given)
    if tokens and (state.window or state.shards):
        having = "a window" if state.window else "shards"
        raise UsageError(f"a model with {having} cannot have a half-life; leave one of them out")
    if tokens or state.fading:
        fading = state.fading or Fading()
        transaction.set_fading(replace(fading, half_life=tokens))


def set_window(transaction: Transaction, given: Span) -> None:
    if transaction.state.tier:
        raise UsageError("a model with a Bloom tier cannot have a window; leave one of them out")
    transaction.set_window(parse_window(given))


def _amount(given: Span, units: dict[str, int]) -> Decimal | None:
    match = _SPAN.fullmatch(str(given).strip())
    if not match or match[2] not in units:
        return None
    amount = Decimal(match[1]) * units[match[2]]
    return amount if 0 < amount <= _MOST else None
