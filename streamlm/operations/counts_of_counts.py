"""How many n-grams were seen once, twice and so on, and what Good-Turing makes of that."""

import math
from typing import Any

import numpy as np

from streamlm.estimators.contexts import Statistics
from streamlm.estimators.good_turing import (
    MOST_TALLIED,
    good_turing_counts,
    turing_counts,
    unseen_mass,
)
from streamlm.kinds import Need, require
from streamlm.store.snapshot import Snapshot


def counts_of_counts(snapshot: Snapshot) -> list[dict[str, Any]]:
    """An entry for each order that has n-grams, pruned ones included."""
    require(snapshot, Need.COUNTS, "tally")
    statistics = Statistics.of(snapshot.state)
    orders = range(1, statistics.top_order + 1)
    return [_of_order(statistics, n) for n in orders if statistics.counts_of_counts(n).any()]


def _of_order(statistics: Statistics, order: int) -> dict[str, Any]:
    n = statistics.counts_of_counts(order)
    turing, simple = turing_counts(n).tolist(), good_turing_counts(statistics, order).tolist()
    rows = [
        {
            "count": r,
            "ngrams": int(n[r]),
            "good_turing": None if math.isnan(turing[r]) else turing[r],
            "simple_good_turing": simple[r],
        }
        for r in np.flatnonzero(n[: MOST_TALLIED + 1]).tolist()
    ]
    return {
        "order": order,
        "unseen_mass": unseen_mass(statistics, order),
        "counts": rows,
        "higher": int(n[-1]),
    }
