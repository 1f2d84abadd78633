"""Sizes in bytes, as people write them."""

import re

from streamlm.base.errors import UsageError

_UNITS = "KMGT"
_SIZE = re.compile(r"(\d+(?:\.\d+)?) ?(?:([KMGT])i?)?B?", re.IGNORECASE)


def parse_size(size: str | int, what: str = "size") -> int:
    """Bytes in `512M`, `1.5G` or `4096`; the units are powers of 1,024."""
    match = _SIZE.fullmatch(str(size).strip())
    if not match or float(match[1]) == 0:
        raise UsageError(f"{what} {size!r} is not a size; write it like 512M or 2G")
    power = _UNITS.index(match[2].upper()) + 1 if match[2] else 0
    return int(float(match[1]) * 1024**power)


def format_size(size: float) -> str:
    power = min(max(int(size).bit_length() - 1, 0) // 10, len(_UNITS))
    return f"{size / 1024**power:.1f}{_UNITS[power - 1]}" if power else f"{size:.0f}B"
