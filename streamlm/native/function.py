"""A Python function that is meant for the compiler."""

import logging  # noqa: F401  Compiling logs, so our hook below must run before its own.
import os
import threading
from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])
Record = Any  # one item of a structured array; assigning to its fields changes the array

# Held while anything is compiled or linked. A fork waits for it: a child would inherit the
# compilers' own locks without the thread that holds them.
compiling = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=compiling.acquire,
        after_in_parent=compiling.release,
        after_in_child=compiling.release,
    )


class NativeFunction:
    def __init__(self, function: Callable[..., Any], *, inlined: bool = False) -> None:
        self.function, self.inlined = function, inlined


class _Formula(NativeFunction):
    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)


def formula(function: Callable[..., Any]) -> Any:
    """Arithmetic that kernels do on numbers, and NumPy on arrays."""
    return _Formula(function, inlined=True)


def inline(function: Function) -> Function:
    """A small helper of kernels. It may return any scalar or tuple; Python does not call it."""
    return NativeFunction(function, inlined=True)  # type: ignore[return-value]
