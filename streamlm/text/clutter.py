"""Files that lie among text, in a folder or an archive, but are not part of it."""

import re
from collections.abc import Sequence

from streamlm.base.errors import warn
from streamlm.text.pieces import MOST_NAMED

_BOOKKEEPING = "a data set's bookkeeping"
_BY_NAME = {
    r"(?:eh)?thumbs\.db|desktop\.ini|icon\r|~\$.*": "a file of the desktop or an editor",
    r"_(?:common_)?metadata|_SUCCESS|_(?:started|committed)_\d+|.*\.crc": _BOOKKEEPING,
    r".*\.(?:svgz?|png|jpe?g|gif|webp|bmp|ico|tiff?|heic)": "a picture",
}
_ANY_NAME = "|".join(f"({name})" for name in _BY_NAME)
_FOLDERS = ("_delta_log", "_temporary")
# Zip files of these kinds, by a member that each has.
_PACKAGES = {
    "word/document.xml": "a Word document",
    "ppt/presentation.xml": "a PowerPoint presentation",
    "xl/workbook.bin": "a binary Excel workbook",
    "META-INF/manifest.xml": "an OpenDocument file",
    "META-INF/MANIFEST.MF": "a Java archive",
}


def is_hidden(parts: Sequence[str]) -> bool:
    """`parts` is the path from the folder or archive down."""
    return any((p[:1] == "." and p not in (".", "..")) or p == "__MACOSX" for p in parts)


def kind_by_name(parts: Sequence[str]) -> str | None:
    if any(part in _FOLDERS for part in parts[:-1]):
        return _BOOKKEEPING
    match = re.fullmatch(_ANY_NAME, parts[-1], re.IGNORECASE)
    return match and list(_BY_NAME.values())[(match.lastindex or 0) - 1]


def kind_of_package(members: list[str]) -> str | None:
    return next((kind for member, kind in _PACKAGES.items() if member in members), None)


class Skipping:
    """Names the files that are skipped in one folder or archive."""

    def __init__(self, place: str) -> None:
        self._place, self.count = place, 0

    def add(self, name: str, kind: str) -> None:
        self.count += 1
        if self.count <= MOST_NAMED:
            warn(f"skipped {name}: it seems to be {kind}")

    def finish(self) -> None:
        if self.count > MOST_NAMED:
            warn(f"skipped {self.count:,} files in {self._place} that are not text")
