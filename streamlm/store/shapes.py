"""Checks what was decoded from JSON against its annotations, since a checksum proves only that the
bytes are those that somebody wrote.
"""

from types import UnionType
from typing import Any

_LIMIT = 1 << 63  # kernels take every number as an int64


def require_shape(record: Any) -> None:
    """Of a dataclass or a named tuple. Raises ValueError, naming the field."""
    for name, annotation in type(record).__annotations__.items():
        if not _fits(getattr(record, name), annotation):
            raise ValueError(f"its field {name!r} is impossible")


def _fits(value: Any, annotation: Any) -> bool:
    if annotation is int:
        return type(value) is int and -1 <= value < _LIMIT  # -1 stands for none
    if annotation is float:
        return type(value) in (int, float) and 0 <= value < _LIMIT
    parts = getattr(annotation, "__args__", ())
    if isinstance(annotation, UnionType):
        return any(_fits(value, part) for part in parts)
    if parts and annotation.__origin__ in (list, tuple):
        return isinstance(value, list | tuple) and all(_fits(each, parts[0]) for each in value)
    if parts:
        return isinstance(value, dict) and all(_fits(each, parts[1]) for each in value.values())
    if annotation is Any:
        return True
    if hasattr(value, "_fields") or hasattr(value, "__dataclass_fields__"):
        require_shape(value)
    return isinstance(value, annotation)
