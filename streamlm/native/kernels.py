"""The `kernel` decorator, and the calling convention of compiled kernels.

Importing Numba and waking its cache takes most of a second, which is longer than most commands.
So a kernel's machine code is kept on disk and called through ctypes, with its arguments in a
frame of int64: first the result, then each scalar, or each array's address and shape.

A kernel takes C-contiguous numeric arrays, ints, floats and NamedTuples of those. It returns an int
or nothing, and neither allocates nor raises. With NUMBA_BOUNDSCHECK=1 or STREAMLM_PLAIN_NUMBA=1,
or once linking has failed, kernels are ordinary Numba functions instead.
"""

import ctypes
import os
import struct
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from streamlm.base.errors import warn
from streamlm.native.function import NativeFunction

_plain = "1" in (os.getenv("NUMBA_BOUNDSCHECK"), os.getenv("STREAMLM_PLAIN_NUMBA"))
_RELEASING_THE_GIL = ctypes.CFUNCTYPE(None, ctypes.c_void_p)
# NumPy's C interface puts an array's data pointer first; `.ctypes.data` is many times slower.
_DATA_FIELD, _pointer_at = object.__basicsize__, ctypes.c_int64.from_address


class Kernel(NativeFunction):
    """A function that is compiled on its first call with each combination of argument types."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._entries: dict[tuple, Any] = {}

    def __call__(self, *arguments: Any) -> int:
        entry, frame = self._prepare(arguments)
        if entry is None:
            from streamlm.native.compiler import jitted

            return jitted(self, linked=False)(*arguments)
        entry(frame)
        return frame[0]

    def bind(self, *arguments: Any) -> Callable[[], object]:
        """A call with these arguments that costs little to repeat. Results go in the arrays."""
        entry, frame = self._prepare(arguments)
        if entry is None:
            return partial(self, *arguments)
        frame.arguments = arguments  # the frame holds only addresses; this keeps them valid
        holding_the_gil = ctypes.PYFUNCTYPE(None)(ctypes.cast(entry, ctypes.c_void_p).value or 0)
        return partial(holding_the_gil, frame)

    def _prepare(self, arguments: tuple) -> tuple[Any, Any]:
        cells = [0]
        signature = tuple([_flatten(argument, cells) for argument in arguments])
        entry = self._entries.get(signature) or self._link(signature)
        return entry, (ctypes.c_int64 * len(cells))(*cells)

    def _link(self, signature: tuple) -> Any:
        global _plain
        try:
            if not _plain:
                from streamlm.native.loader import entry_address

                self._entries[signature] = _RELEASING_THE_GIL(entry_address(self, signature))
        except Exception as error:  # Numba's internals can fail in any way
            _plain = True
            warn(f"cannot link compiled kernels ({error}); plain Numba serves, and starts slower")
        return self._entries.get(signature)


kernel = Kernel


def _flatten(value: Any, cells: list[int]) -> Any:
    """Append the value's cells to a frame, and describe its type."""
    if isinstance(value, np.ndarray):
        if not value.flags.c_contiguous:
            raise TypeError("a kernel's arrays must be C-contiguous")
        cells.append(_pointer_at(id(value) + _DATA_FIELD).value)
        cells.extend(value.shape)
        return value.dtype, value.ndim
    if isinstance(value, tuple):
        return type(value), tuple([_flatten(field, cells) for field in value])
    if isinstance(value, float):
        cells.append(struct.unpack("q", struct.pack("d", value))[0])
        return "float"
    cells.append(int(value))
    return "int"
