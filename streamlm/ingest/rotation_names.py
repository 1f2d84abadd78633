"""The names that rotation and compression give to a file."""

import os
import re

_COMPRESSED = (".gz", ".bz2", ".xz", ".zst", ".zstd")
_GENERATION = r"(?:\.\d+|[._-]\d{4}[-_]?\d\d[-\d._:T]*(?:backup)?)"  # a dot and a number, or a date
_ROTATED = re.compile(rf"(?<=[^/\\])(?:{_GENERATION}(?=(?:\.log)?$)|\.old$)")
_NUMBER = re.compile(r"\.\d{1,5}")
_BACKUPS = ("~", ".bak", ".orig")


def uncompressed(path: str) -> str:
    return path.rpartition(".")[0] if path.endswith(_COMPRESSED) else path


def live_name(path: str) -> str:
    """`app.log` for `app.log.2.gz`, `app.log-20240131`, `app.1.log` and `app.log` itself."""
    return _ROTATED.sub("", uncompressed(path), count=1)


def is_rotated(path: str) -> bool:
    """It has a generation's number or date, and so one file after another may have the name."""
    return live_name(path) != uncompressed(path)


def is_later_name(old: str, new: str) -> bool:
    """A live log may get any generation; after that a number only rises, and a date stays."""
    before, after = (_ROTATED.search(uncompressed(path)) for path in (old, new))
    if not after or os.path.basename(live_name(old)) != os.path.basename(live_name(new)):
        return False
    if not before or before[0] == after[0]:
        return True
    numbers = [int(each[0][1:]) for each in (before, after) if _NUMBER.fullmatch(each[0])]
    return len(numbers) == 2 and numbers[0] < numbers[1]


def is_backup(path: str) -> bool:
    """Editors give such a name to the version before an edit."""
    return path.endswith(_BACKUPS)
