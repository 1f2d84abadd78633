"""What the user may ask of a compact export, and what `info` says of it."""

from numbers import Real

from streamlm.base.errors import UsageError
from streamlm.store.state import State

KEY_BITS = range(1, 25)


def checked_quantize(quantize: object) -> int:
    return _whole("quantize", quantize, 2, 16, 8)


def checked_key_bits(bits: object) -> int:
    return _whole("bits", bits, KEY_BITS[0], KEY_BITS[-1], 12)


def describe_compact(state: State) -> dict[str, int]:
    return dict(state.compact)


def _whole(name: str, value: object, least: int, most: int, usual: int) -> int:
    value = usual if value is None else value
    if not isinstance(value, Real) or value not in range(least, most + 1):
        raise UsageError(
            f"{name} is {value!r}; give a whole number of bits from {least} to {most}, "
            f"such as {usual}"
        )
    return int(float(value))
