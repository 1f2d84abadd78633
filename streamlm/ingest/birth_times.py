"""When a file was created. Inode numbers are reused at once, but not with the same birth time."""

import ctypes
import os
import struct
import sys
from functools import cache
from typing import Any

_AT_EMPTY_PATH, _STATX_BTIME = 0x1000, 0x800
_STATX_BYTES = 256
_MASK_AND_BIRTH = struct.Struct("=I76xqI")


def birth_time(descriptor: int) -> int:
    """In nanoseconds; 0 if the system or the file system does not keep it."""
    if sys.platform != "linux":
        status = os.fstat(descriptor)
        return int(1e9 * getattr(status, "st_birthtime", status.st_ctime * (os.name == "nt")))
    statx, answer = _statx(), ctypes.create_string_buffer(_STATX_BYTES)
    if not statx or statx(descriptor, b"", _AT_EMPTY_PATH, _STATX_BTIME, answer):
        return 0
    mask, seconds, nanoseconds = _MASK_AND_BIRTH.unpack_from(answer)
    return seconds * 10**9 + nanoseconds if mask & _STATX_BTIME else 0


@cache
def _statx() -> Any:
    return getattr(ctypes.CDLL(None), "statx", None)
