"""Arrays that start where a line of the processor's cache does. NumPy's own need not."""

import math

import numpy as np
from numpy.typing import DTypeLike

_LINE_BYTES = 64


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """A row of 32 or 64 bytes then takes one read of main memory, and not two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    room = np.zeros(size + _LINE_BYTES, np.uint8)
    start = -room.__array_interface__["data"][0] % _LINE_BYTES
    return room[start : start + size].view(dtype).reshape(shape)
