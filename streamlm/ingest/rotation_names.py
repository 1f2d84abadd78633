"""The names that rotation and compression give to a file."""

import re

_COMPRESSED = (".gz", ".bz2", ".xz", ".zst", ".zstd")
_GENERATION = r"(?:\.\d+|[._-]\d{4}[-_]?\d\d[-\d._:T]*)"  # a number after a dot, or a date
_ROTATED = re.compile(rf"(?<=[^/\\])(?:{_GENERATION}(?=(?:\.log)?$)|\.old$)")
_BACKUPS = ("~", ".bak", ".orig")


def uncompressed(path: str) -> str:
    return path.rpartition(".")[0] if path.endswith(_COMPRESSED) else path


def live_name(path: str) -> str:
    """`app.log` for `app.log.2.gz`, `app.log-20240131`, `app.1.log` and `app.log` itself."""
    return _ROTATED.sub("", uncompressed(path), count=1)


def is_rotated(path: str) -> bool:
    """It has a generation's number or date, and so one file after another may have the name."""
    return live_name(path) != uncompressed(path)


def is_backup(path: str) -> bool:
    """Editors give such a name to the version before an edit."""
    return path.endswith(_BACKUPS)
