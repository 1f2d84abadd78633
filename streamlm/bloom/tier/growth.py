"""The size of an order's next filter.

A filter that has no room for a commit's keys is closed, and a new one joins the order's chain. A
chain's false-positive rate is at most the sum of its filters', so each takes only a part of what
the order's bound has left.
"""

import math

from streamlm.store.features import KEY_BITS, SparseInfo, Tier

_LEAST_KEYS = 1 << 13
_HEADROOM = 1.02  # so that the commit after a bulk load need not open a filter
# A new filter's least capacity, over its chain's keys. A key takes a bit more for each halving of
# its filter's part of the bound, and for each halving of its fill; the two balance at about this.
_GROWTH, _HINTED_GROWTH = 7, 0.1
_HINTED_PART, _LIMITED_PART = 0.8, 0.25


def error_bound(order: int) -> float:
    """A longer n-gram is asked for less often, and a mistake about it moves a score less.

    Bigrams are stored exactly, so their filter only tells whether one has been a context before.
    """
    return {2: 0.03, 3: 0.0015, 4: 0.005}.get(order, 0.02)


def next_filter(tier: Tier, order: int, waiting: int, tokens: int, most_keys: float) -> SparseInfo:
    """A filter for `waiting` more keys, in a model that with them has read `tokens`.

    Where filters retire, they should have `most_keys` at most, and the chain stays short.
    """
    chain = tier.chain(order)
    held = sum(info.keys for info in chain)
    if tier.expected_tokens and (tokens <= tier.expected_tokens or not chain):
        expected = _extrapolated(held + waiting, order, max(tier.expected_tokens / tokens, 1))
        capacity, part = max(expected * _HEADROOM - held, held * _HINTED_GROWTH), _HINTED_PART
    else:
        capacity = max(waiting * _HEADROOM, held * _GROWTH, _LEAST_KEYS)
        part = 1 - _unspent(held + capacity) / _unspent(held)
    if capacity > most_keys:
        capacity, part = most_keys, _LIMITED_PART
    capacity = max(int(capacity), waiting)
    left = error_bound(order) - sum(info.false_positive_rate() for info in chain)
    divisor = max(int(part * left * 2**KEY_BITS / capacity), 1)
    return SparseInfo(order, capacity, divisor, opened=tokens)


def _extrapolated(keys: int, order: int, more_text: float) -> float:
    """Heaps' law, with exponents fitted to English books: 0.83 for bigrams, 0.97 for 5-grams."""
    return keys * more_text ** (1 - 0.7 / order**2)


def _unspent(keys: float) -> float:
    """The part of the bound that a chain of this capacity leaves for later filters.

    It falls fastest around ten million keys, since small filters can be strict at little cost,
    and then so slowly that no later filter needs many more bits a key.
    """
    return 0.5 - math.atan(math.log(keys / 1e7) / 2) / math.pi if keys else 1
