"""A Python function that is meant for the compiler."""

from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])
Record = Any  # one item of a structured array; assigning to its fields changes the array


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
