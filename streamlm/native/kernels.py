"""The `kernel` decorator, and the calling convention of compiled kernels.

Importing Numba and waking its cache takes most of a second, which is longer than most commands.
So a kernel's machine code is kept on disk and called through ctypes, with its arguments in a
frame of int64: first the result, then each scalar, or each array's address and shape.

A kernel takes C-contiguous arrays, ints, floats and NamedTuples of those. It returns an int
or nothing, and neither allocates nor raises. With NUMBA_BOUNDSCHECK=1 or STREAMLM_PLAIN_NUMBA=1,
or once linking has failed, kernels are ordinary Numba functions instead. STREAMLM_PLAIN_NUMBA=0
keeps them linked and cached under bounds checks; a bad index then kills the process.
"""

import ctypes
import os
import struct
from collections.abc import Callable
from functools import cache, partial
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np

from streamlm.base.errors import StreamlmWarning, warn
from streamlm.native.function import NativeFunction, compiling
from streamlm.native.primitives import call_entry

_plain = (os.getenv("STREAMLM_PLAIN_NUMBA") or os.getenv("NUMBA_BOUNDSCHECK")) == "1"
_RELEASING_THE_GIL = ctypes.CFUNCTYPE(None, ctypes.c_void_p)
# NumPy's C interface puts an array's data pointer first; `.ctypes.data` is many times slower.
_DATA_FIELD, _pointer_at = object.__basicsize__, ctypes.c_int64.from_address


class Kernel(NativeFunction):
    """A function that is compiled on its first call with each combination of argument types."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._entries: dict[tuple, Any] = {}
        self._as_plain_numba: Any = None

    def __call__(self, *arguments: Any) -> int:
        entry, frame = self._prepare(arguments)
        if entry is None:
            return self._as_plain_numba(*arguments)
        entry(frame)
        return frame[0]

    def bind(self, *arguments: Any) -> "Bound":
        """A call for `in_turn`. Results go in the arrays."""
        return Bound(self, arguments, *self._prepare(arguments))

    @cache  # noqa: B019
    def using(self, **helpers: NativeFunction) -> "Kernel":
        """The same code, in which these names mean those helpers."""
        namespace = self.function.__globals__ | helpers
        return Kernel(FunctionType(self.function.__code__, namespace, self.function.__name__))

    def _prepare(self, arguments: tuple) -> tuple[Any, Any]:
        cells = [0]
        signature = tuple([_flatten(argument, cells) for argument in arguments])
        entry = self._entries.get(signature)
        if not (entry or self._as_plain_numba):
            entry = self._link(signature)
        return entry, (ctypes.c_int64 * len(cells))(*cells)

    def _link(self, signature: tuple) -> Any:
        global _plain
        with compiling:
            from streamlm.native.loader import entry_address, require_executable_memory

            require_executable_memory()
            try:
                if not (_plain or signature in self._entries):
                    self._entries[signature] = _RELEASING_THE_GIL(entry_address(self, signature))
            except StreamlmWarning:  # the caller has made warnings errors
                raise
            except Exception as error:  # Numba's internals can fail in any way
                _plain = True
                warn(
                    f"cannot link compiled kernels ({error}); plain Numba serves, and starts slower"
                )
            if _plain:
                from streamlm.native.compiler import plain

                self._as_plain_numba = plain(self)
        return self._entries.get(signature)


kernel = Kernel


class Bound(NamedTuple):
    kernel: Kernel
    arguments: tuple  # the frame holds only addresses; this keeps them valid
    entry: Any
    frame: Any


def in_turn(*calls: Bound, brief: bool = False) -> Callable[[], object]:
    """All the calls as one, which costs little to repeat.

    A kernel that returns n sends the sequence n calls back, itself included. A `brief` sequence
    keeps the GIL, which is quicker than giving it up.
    """
    if all(call.entry for call in calls):
        addresses = [(_address(call.entry), ctypes.addressof(call.frame)) for call in calls]
        each = _call_each.bind(np.array(addresses, np.int64))
        if each.entry:
            each.frame.calls = calls, each.arguments
            function = (ctypes.PYFUNCTYPE if brief else ctypes.CFUNCTYPE)(None)
            return partial(function(_address(each.entry)), ctypes.byref(each.frame))

    def interpreted() -> None:
        index = 0
        while index < len(calls):
            index += 1 - (calls[index].kernel(*calls[index].arguments) or 0)

    return interpreted


@kernel
def _call_each(calls: np.ndarray) -> None:
    """`calls` is int64[calls, 2]: the addresses of an entry and of its frame."""
    index = 0
    while index < len(calls):
        index += 1 - call_entry(calls[index, 0], calls[index, 1])


def _address(entry: Any) -> int:
    return ctypes.cast(entry, ctypes.c_void_p).value or 0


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
