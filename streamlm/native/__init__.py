"""Kernels: plain functions that Numba compiles once, and that later run without Numba."""

from streamlm.native.function import Record, formula, inline
from streamlm.native.kernels import Bound, Kernel, in_turn, kernel
from streamlm.native.primitives import (
    as_int,
    bit_length,
    load_u64,
    prefetch,
    store_u64,
    trailing_zeros,
)

__all__ = ["Bound", "Kernel", "Record", "formula", "in_turn", "inline", "kernel"]
__all__ += ["as_int", "bit_length", "load_u64", "prefetch", "store_u64", "trailing_zeros"]
