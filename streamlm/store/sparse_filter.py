"""A Bloom filter with one hash function, which stores only the places of the bits that are set.

So room that it has not used yet costs next to nothing. A key's lowest bits may be a payload, which
is stored after its place. The numbers so made lie in a few sorted runs. A commit adds a run, and
merges the newest ones; a large merge is spread over many commits, some pages in each.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from streamlm.store.database import Database
from streamlm.store.features import KEY_BITS, RunInfo, SparseInfo
from streamlm.store.filter_runs import Run, bytes_to_cache
from streamlm.store.gap_codes import Coding

# A run is so many times all newer ones together. A key costs more bits in a smaller run.
_GROWTH, _LEAST_RUN_KEYS = 16, 1 << 11
# What one commit writes of a merge: so many times its own keys, and at least so many keys.
_MERGING_PACE, _LEAST_MERGED_KEYS = 8, 1 << 20


class SparseFilter:
    """Threads may look up together, but not while one adds. If `cached`, it keeps what it reads."""

    def __init__(self, database: Database, info: SparseInfo, *, cached: bool) -> None:
        self.info, self.cached, self._database = info, cached, database
        self._runs = [Run(database, run) for run in info.runs]

    @property
    def bytes_to_cache(self) -> int:
        return sum(map(bytes_to_cache, self.info.runs))

    def has(self, keys: np.ndarray, open_bits: int = 0) -> np.ndarray:
        """The lowest `open_bits` of the payload may be anything."""
        numbers, found = self._numbers(keys) >> open_bits << open_bits, np.zeros(len(keys), bool)
        for run in reversed(self._runs):
            asked = np.flatnonzero(~found)
            found[asked] = run.has(numbers[asked], 1 << open_bits, cached=self.cached)
        return found

    def add(self, parts: Iterable[np.ndarray], keys: int, run_numbers: Iterator[int]) -> None:
        """Write so many keys, given in ascending parts."""
        inputs, most = [], _most_merged(keys)
        for run in self._due(keys, closed=False):
            if keys + run.info.keys > most:
                break
            inputs.append(self._runs.pop())
            keys += run.info.keys
        self._runs.append(run := self._new_run(next(run_numbers), keys, absorbs=0))
        run.write(inputs, map(self._numbers, parts), run.info.pages)
        self.info.runs = [run.info for run in self._runs]

    def merge_some(self, new_keys: int, run_numbers: Iterator[int], *, closed: bool) -> None:
        """A commit's share of the large merges. A filter that is `closed` ends up as one run."""
        if len(due := list(self._due(0, closed=closed))) > 1:
            merged = self._new_run(next(run_numbers), sum(run.info.keys for run in due), len(due))
            self._runs.insert(-len(due), merged)
        for run in [run for run in self._runs if run.info.absorbs]:
            first = self._runs.index(run) + 1
            inputs = self._runs[first : first + run.info.absorbs]
            keys = sum(each.info.keys for each in inputs)
            run.write(inputs, iter(()), -(-run.info.pages * _most_merged(new_keys) // keys))
            if not run.info.unwritten:
                run.info = run.info._replace(keys=keys, absorbs=0)
                del self._runs[first : first + len(inputs)]
        self.info.runs = [run.info for run in self._runs]

    def set_cached(self, cached: bool) -> None:
        if self.cached and not cached:
            self._runs = [Run(self._database, run) for run in self.info.runs]
        self.cached = cached

    def delete(self) -> None:
        for run in self._runs:
            run.delete()

    def _due(self, keys: int, *, closed: bool) -> Iterator[Run]:
        """From the newest back, the runs that should become one with so many newer keys."""
        ends = (at + run.info.absorbs + 1 for at, run in enumerate(self._runs) if run.info.absorbs)
        for run in self._runs[max(ends, default=0) :][::-1]:
            if keys and not closed and run.info.keys > max(_GROWTH * keys, _LEAST_RUN_KEYS):
                return
            keys += run.info.keys
            yield run

    def _new_run(self, number: int, keys: int, absorbs: int) -> Run:
        """For so many keys. While it absorbs other runs, it is they that count them."""
        unit = 1 << self.info.payload_bits
        coding = Coding.best(keys, self.info.bits * unit, unit)
        info = RunInfo(number, 0 if absorbs else keys, 0, *coding, 0, coding.pages, absorbs)
        return Run(self._database, info)

    def _numbers(self, keys: np.ndarray) -> np.ndarray:
        places = (keys >> np.uint64(64 - KEY_BITS)).view(np.int64) // self.info.divisor
        bits = self.info.payload_bits
        return places << bits | keys.view(np.int64) & (1 << bits) - 1 if bits else places


def _most_merged(new_keys: int) -> int:
    return max(_MERGING_PACE * new_keys, _LEAST_MERGED_KEYS)
