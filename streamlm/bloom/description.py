"""What `info` says of a model's filters."""

from typing import Any

from streamlm.bloom.tier.growth import error_bound, false_positive_rate
from streamlm.store.features import FilterInfo, SparseInfo, Tier
from streamlm.store.state import State


def describe_frozen(state: State) -> dict[str, Any]:
    frozen = state.frozen
    assert frozen
    rows = [_row(info.order, [info], info.false_positive_rate()) for info in frozen.filters]
    return {"bits": frozen.bits, "filters": rows}


def describe_tier(state: State) -> dict[str, Any]:
    tier = state.tier or Tier()
    return {
        "bloom_capacity": tier.expected_tokens,
        "filters": [
            _row(order, tier.chain(order), false_positive_rate(tier, order))
            | {"bound": error_bound(order)}
            for order in range(2, state.settings.order + 1)
        ],
        "retired_keys": tier.retired_keys,
    }


def _row(order: int, chain: list[FilterInfo | SparseInfo], rate: float) -> dict[str, Any]:
    size = sum(info.stored_bytes for info in chain)
    return {
        "order": order,
        "filters": len(chain),
        "keys": sum(info.keys for info in chain),
        "capacity": sum(info.capacity for info in chain),
        "bytes": size,
        "fill": sum(info.fill() * info.stored_bytes for info in chain) / max(size, 1),
        "false_positive_rate": rate,
    }
