"""A Python function that is meant for the compiler."""

from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])


class NativeFunction:
    def __init__(self, function: Callable[..., Any], *, inlined: bool = False) -> None:
        self.function, self.inlined = function, inlined


def inline(function: Function) -> Function:
    """A small helper of kernels. It may return any scalar or tuple; Python does not call it."""
    return NativeFunction(function, inlined=True)  # type: ignore[return-value]
