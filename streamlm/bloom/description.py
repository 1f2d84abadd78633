"""What `info` says of a model's filters."""

import math
from typing import Any

from streamlm.bloom.filter import PAGE_BYTES, FilterInfo
from streamlm.bloom.frozen import Frozen
from streamlm.bloom.growth import error_bound
from streamlm.bloom.tier import Tier
from streamlm.store.snapshot import Snapshot
from streamlm.store.state import FROZEN_BLOOM


def describe_filters(snapshot: Snapshot) -> dict[str, Any]:
    state = snapshot.state
    if state.kind == FROZEN_BLOOM:
        frozen = Frozen.of(state)
        return {"bits": frozen.bits, "filters": [_row(i.order, [i]) for i in frozen.filters]}
    tier = Tier.of(state)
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
