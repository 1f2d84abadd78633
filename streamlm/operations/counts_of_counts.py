"""How many n-grams were seen once, twice and so on, and what Good-Turing makes of that."""

import math
from collections.abc import Iterable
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
from streamlm.operations.held_out_table import held_out_rows, occurrences_by_count
from streamlm.query.view import View
from streamlm.store.snapshot import Snapshot
from streamlm.text.pieces import ReadOptions
from streamlm.text.sources import PathLike, read_documents


def counts_of_counts(
    snapshot: Snapshot,
    view: View,
    held_out: PathLike | Iterable[PathLike] | None,
    reading: ReadOptions,
) -> list[dict[str, Any]]:
    """An entry for each order that has n-grams, pruned ones included."""
    require(snapshot, Need.COUNTS, "tally")
    statistics = Statistics.of(snapshot.state)
    orders = range(1, statistics.top_order + 1)
    entries = [_of_order(statistics, n) for n in orders if statistics.counts_of_counts(n).any()]
    if held_out is not None:
        met = occurrences_by_count(snapshot, view, read_documents(held_out, view.settings, reading))
        for entry in entries:
            rows = held_out_rows(statistics, entry["order"], met[entry["order"] - 1])
            entry["counts"] = rows + [row for row in entry["counts"] if row["count"] >= len(rows)]
    return entries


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
