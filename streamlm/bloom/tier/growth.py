"""The size of an order's next filter.

A filter that has no room for a commit's keys is closed, and a new one joins the order's chain. A
chain's false-positive rate is at most the sum of its filters', so each takes only a part of what
the order's bound has left. Where an order can be carried, its fingerprints have their part first.
"""

import math
from collections.abc import Mapping

from streamlm.bloom.tier.carrying import fingerprint_bits, new_payload_bits
from streamlm.store.features import KEY_BITS, SparseInfo, Tier

_LEAST_KEYS = 1 << 13
_HEADROOM = 1.02  # so that the commit after a bulk load need not open a filter
# A new filter's least capacity, over its chain's keys. A key takes a bit more for each halving of
# its filter's part of the bound, and for each halving of its fill; the two balance at about this.
_GROWTH, _HINTED_GROWTH = 7, 0.1
_HINTED_PART, _CORRECTING_PART, _LIMITED_PART = 0.8, 0.5, 0.25
_CARRYING_SHARE = 0.85  # of new n-grams: those that carry a longer one


def error_bound(order: int) -> float:
    """A longer n-gram is asked for less often, and a mistake about it moves a score less.

    Bigrams are stored exactly, so their filter only tells whether one has been a context before.
    """
    return {2: 0.03, 3: 0.0015, 4: 0.005}.get(order, 0.02)


def false_positive_rate(tier: Tier, order: int) -> float:
    """The chance that the filters report an n-gram that is new, though its parts are not."""
    own = 1.0 - math.prod(1 - info.false_positive_rate() for info in tier.chain(order))
    if not fingerprint_bits(tier, order):
        return own
    return own + _fingerprint_rate(tier, order, false_positive_rate(tier, order - 1))


def next_filter(
    tier: Tier, order: int, waiting: Mapping[int, int], tokens: int, most_keys: float
) -> SparseInfo:
    """A filter for the keys that are `waiting`, which is by order and has all of the model's
    orders from 2. With them the model has read `tokens`.

    Where filters retire, they should have `most_keys` at most, and the chain stays short.
    """
    chain, keys = tier.chain(order), waiting[order]
    held = sum(info.keys for info in chain)
    if tier.expected_tokens and (tokens <= tier.expected_tokens or not chain):
        to_come = _keys_to_come(tier, order, waiting, max(tier.expected_tokens / tokens, 1))
        capacity = max((held + keys + to_come) * _HEADROOM - held, held * _HINTED_GROWTH)
        part = _CORRECTING_PART if chain else _HINTED_PART
    else:
        capacity = max(keys * _HEADROOM, held * _GROWTH, _LEAST_KEYS)
        part = 1 - _unspent(held + capacity) / _unspent(held)
    if capacity > most_keys:
        capacity, part = most_keys, _LIMITED_PART
    capacity = max(int(capacity), keys)
    left = error_bound(order) - _fingerprint_rate(tier, order, error_bound(order - 1))
    left -= sum(info.false_positive_rate() for info in chain)
    payload = new_payload_bits(tier, order, max(waiting))
    divisor = max(int(part * left * 2**KEY_BITS / capacity) >> payload, 1) << payload
    return SparseInfo(order, capacity, divisor, opened=tokens, payload_bits=payload)


def needs_whole_hashes(info: SparseInfo) -> bool:
    """A payload takes bits from the hash, and billions of keys leave none to spare."""
    return info.payload_bits > 0 and info.divisor == 1 << info.payload_bits


def _fingerprint_rate(tier: Tier, order: int, suffix_rate: float) -> float:
    """It is compared with its suffix's own entry, and with any that passes for that."""
    bits = fingerprint_bits(tier, order)
    return (1 + suffix_rate) / 2**bits if bits else 0.0


def _keys_to_come(tier: Tier, order: int, waiting: Mapping[int, int], more_text: float) -> float:
    """Heaps' law, with exponents fitted to English books: 0.83 for bigrams, 0.97 for 5-grams."""

    def ngrams(n: int) -> int:
        carried = ngrams(n - 1) if fingerprint_bits(tier, n) else 0
        return carried + waiting[n] + sum(info.keys for info in tier.chain(n))

    def to_come(n: int) -> float:
        return ngrams(n) * (more_text ** (1 - 0.7 / n**2) - 1)

    carried = _CARRYING_SHARE * to_come(order - 1) if fingerprint_bits(tier, order) else 0
    return to_come(order) - carried


def _unspent(keys: float) -> float:
    """The part of the bound that a chain of this capacity leaves for later filters.

    It falls fastest around ten million keys, since small filters can be strict at little cost,
    and then so slowly that no later filter needs many more bits a key.
    """
    return 0.5 - math.atan(math.log(keys / 1e7) / 2) / math.pi if keys else 1
