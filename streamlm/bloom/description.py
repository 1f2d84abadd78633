"""What `info` says of a model's filters."""

import math
from typing import Any

from streamlm.bloom.tier.growth import error_bound
from streamlm.store.features import PAGE_BYTES, FilterInfo, Tier
from streamlm.store.state import State


def describe_frozen(state: State) -> dict[str, Any]:
    frozen = state.frozen
    assert frozen
    return {"bits": frozen.bits, "filters": [_row(i.order, [i]) for i in frozen.filters]}


def describe_tier(state: State) -> dict[str, Any]:
    tier = state.tier or Tier()
    return {
        "bloom_capacity": tier.expected_tokens,
        "filters": [
            _row(order, tier.chain(order)) | {"bound": error_bound(order)}
            for order in range(2, state.settings.order + 1)
        ],
        "retired_keys": tier.retired_keys,
    }


def _row(order: int, chain: list[FilterInfo]) -> dict[str, Any]:
    pages = sum(info.pages for info in chain)
    return {
        "order": order,
        "filters": len(chain),
        "keys": sum(info.keys for info in chain),
        "capacity": sum(info.capacity for info in chain),
        "bytes": PAGE_BYTES * sum(info.stored_pages for info in chain),
        "fill": sum(info.fill() * info.pages for info in chain) / max(pages, 1),
        "false_positive_rate": 1.0 - math.prod(1 - info.false_positive_rate() for info in chain),
    }
