"""Kernels: plain functions that Numba compiles once, and that later run without Numba."""

from streamlm.native.function import inline
from streamlm.native.kernels import kernel
from streamlm.native.primitives import as_int, load_u64, prefetch, trailing_zeros

__all__ = ["as_int", "inline", "kernel", "load_u64", "prefetch", "trailing_zeros"]
