"""What a search finds for one token at one depth: its n-gram's values, and its context's totals."""

import numpy as np

from streamlm.counting.profiles import profile_of
from streamlm.native import Record, inline
from streamlm.store.tree.nodes import HAS_TOTALS, HIDES, follower_values, open_node, stored_totals
from streamlm.store.tree.pages import Trees, has_bytes

# The totals have the names and meanings that `estimators.contexts.Contexts` gives them.
FINDING = np.dtype(
    [
        *((name, np.int64) for name in ("count", "adjusted", "hidden_count", "hidden_adjusted")),
        *((name, np.float64) for name in ("total", "adjusted_total")),
        *((name, np.int32) for name in ("types", "hidden_types", "stored_types")),
        *((name, np.int32) for name in ("singletons", "ones", "twos", "more")),
        # An estimator fills these.
        *((name, np.float64) for name in ("kept", "all_kept", "whole", "weight")),
    ],
    align=True,
)


@inline
def clear(found: Record) -> None:
    found["count"] = found["adjusted"] = found["hidden_count"] = found["hidden_adjusted"] = 0
    found["total"] = found["adjusted_total"] = 0.0
    found["types"] = found["hidden_types"] = found["stored_types"] = found["singletons"] = 0
    found["ones"] = found["twos"] = found["more"] = 0


@inline
def is_empty(found: Record) -> bool:
    """What the segments hold of the context cancels out, or only leads to longer ones."""
    return not found["types"] | found["hidden_count"] | found["hidden_adjusted"]


@inline
def add_chain(found: Record, is_follower: int) -> None:
    """A context that was seen once."""
    _add_totals(found, (1, 1, 1, 1, 1, 0, 0))
    found["count"] += is_follower
    found["adjusted"] += is_follower


@inline
def add_node(trees: Trees, node: int, followers: Record, found: Record) -> tuple:
    """Add its totals, and set a LIST to its followers. The node's first byte must be present.

    Returns that byte, the number of followers, and the address of its links, or -1 if absent.
    """
    data = trees.data
    head, size, count, adjusted, types, totals, links = open_node(data, node, followers)
    if not has_bytes(trees, node, links):
        return head, size, -1
    if head & HIDES:
        found["hidden_count"] += count
        found["hidden_adjusted"] += adjusted
        found["hidden_types"] += types
        found["total"] += count
        found["adjusted_total"] += adjusted
        found["types"] += types
    if head & HAS_TOTALS:
        sums = stored_totals(data, totals)
    else:
        sums, record = (0, 0, 0, 0, 0, 0, 0), followers["at"]
        for _ in range(0 if followers["is_table"] else followers["size"]):
            count, adjusted = follower_values(data, record, followers["shape"])
            stored, singletons, ones, twos, more = profile_of(count, adjusted)
            record += followers["stride"]
            sums = (
                sums[0] + count,
                sums[1] + adjusted,
                sums[2] + stored,
                sums[3] + singletons,
                sums[4] + ones,
                sums[5] + twos,
                sums[6] + more,
            )
    _add_totals(found, sums)
    return head, size, links


@inline
def _add_totals(found: Record, sums: tuple) -> None:
    found["total"] += sums[0]
    found["adjusted_total"] += sums[1]
    found["types"] += sums[2]
    found["stored_types"] += sums[2]
    found["singletons"] += sums[3]
    found["ones"] += sums[4]
    found["twos"] += sums[5]
    found["more"] += sums[6]
