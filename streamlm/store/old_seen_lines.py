"""The pybloom-live filters in which release 0.1.0 remembered lines. They are only read."""

import mmh3
import numpy as np
from pybloom_live import BloomFilter

from streamlm.store.snapshot import Snapshot

_RECORDS, _PAGE_BYTES = "dedupe", 4000


class OldSeenLines:
    def __init__(self, model: Snapshot) -> None:
        self._filters = [BloomFilter(link.capacity, link.error_rate) for link in model.state.dedupe]
        for number, link in enumerate(self._filters):
            bits = np.frombuffer(link.bitarray, np.uint8)
            for page, start in enumerate(range(0, len(bits), _PAGE_BYTES)):
                data = model.database.get(_RECORDS, number << 32 | page) or b""
                if len(data) != min(_PAGE_BYTES, len(bits) - start):
                    raise model.database.damaged("part of its filter of seen lines is missing")
                bits[start : start + _PAGE_BYTES] = np.frombuffer(data, np.uint8)

    def __contains__(self, line: bytes) -> bool:
        key = mmh3.mmh3_x64_128_digest(b" ".join(line.split())).hex()
        return any(key in link for link in self._filters)
