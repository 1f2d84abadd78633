"""Machine instructions that kernels use. Each body states the meaning; the compiler swaps it."""

import ctypes
from typing import SupportsInt

import numpy as np


def as_int(value: SupportsInt) -> int:
    """As an int64. Numba makes a float of a sum of signed and unsigned 64-bit integers."""
    return int(value)


def prefetch(array: np.ndarray, index: int) -> None:
    """Start bringing `array[index]` into the processor's cache. Any index is safe."""


def load_u64(data: np.ndarray, index: int) -> np.uint64:
    """The eight bytes from `data[index]` on, little-endian. All eight must exist."""
    return data[index : index + 8].view("<u8")[0]


def store_u64(data: np.ndarray, index: int, value: int) -> None:
    """Write eight bytes from `data[index]` on, little-endian. All eight must exist."""
    data[index : index + 8].view("<i8")[0] = value


def bit_length(value: int) -> int:
    """Of the value's 64 bits, taken as unsigned."""
    return (value % 2**64).bit_length()


def call_entry(entry: int, frame: int) -> int:
    """Run the linked kernel at this address, on the frame at that one, and give its result."""
    ctypes.PYFUNCTYPE(None, ctypes.c_void_p)(entry)(frame)
    return ctypes.c_int64.from_address(frame).value


def trailing_zeros(bits: np.uint64) -> int:
    """How many low bits are zero; 64 if all are."""
    return (int(bits) & -int(bits)).bit_length() - 1 if bits else 64
