"""Of an n-gram that a file repeats, KenLM keeps the first line; of `<unk>`, the last."""

from collections.abc import Iterable, Iterator

import numpy as np

from streamlm.base.ids import UNK
from streamlm.formats.arpa.entries import Rows


def overruled(listed: Iterable[Rows], repeated: dict[int, list[np.ndarray]]) -> Iterator[Rows]:
    """The rows that do not count. `repeated` has, by order, the ids of such n-grams."""
    wanted = {order: np.sort(_as_strings(np.concatenate(ids))) for order, ids in repeated.items()}
    found: dict[int, list[Rows]] = {order: [] for order in wanted}
    for rows in listed:
        if (order := rows.ids.shape[1]) in wanted:
            strings = _as_strings(rows.ids)
            nearest = wanted[order].take(np.searchsorted(wanted[order], strings), mode="clip")
            found[order].append(Rows(*(column[nearest == strings] for column in rows)))
    for order, parts in found.items():
        rows = Rows(*map(np.concatenate, zip(*parts, strict=True)))
        loses = np.ones(len(rows.ids), bool)
        loses[np.unique(_as_strings(rows.ids), return_index=True)[1]] = False
        if order == 1 and len(unknown := np.flatnonzero(rows.ids == UNK)):
            loses[unknown] = unknown != unknown[-1]
        yield Rows(*(column[loses] for column in rows))


def _as_strings(ids: np.ndarray) -> np.ndarray:
    """Each row as one value, which NumPy can sort and compare."""
    return np.ascontiguousarray(ids).view(f"S{4 * ids.shape[1]}")[:, 0]
