"""Whether some first bytes are text, hold text, or are something else."""

import logging
import re

from streamlm.base.errors import InputError
from streamlm.text.signatures import SNIFFED_BYTES

_CONTAINERS = {
    "parquet": rb"PAR1\x15",
    "zip": rb"PK\x03\x04|PK\x05\x06\0",
    # A header names its format, or in the oldest one has a name and then a mode in octal.
    "tar": rb"(?s)(?=.{0,256}\0).{257}ustar[\0 ]|[^\0].{98}\0[0-7 ]{6}[0-7 \0][ \0][0-7 ]{6}",
}
_NOT_TEXT = {
    rb"SQLite format 3\0": "an SQLite database (--table reads one; a model goes before the text)",
    rb"mmap lm http": "a KenLM binary model",
    rb"\x89PNG": "a PNG picture",
    rb"\xff\xd8\xff": "a JPEG picture",
    rb"GIF8[79]a.{0,8}[\0-\x08\x80-\xff]": "a GIF picture",
    rb"II\*\0|MM\0\*": "a TIFF picture",
    rb"BM.{4}\0{4}": "a BMP picture",
    rb"RIFF.{4}WEBP": "a WebP picture",
    rb"RIFF.{4}(?:WAVE|AVI )|ID3[\2-\4]\0|OggS\0|fLaC[\0\x80]|\0\0..ftyp": "sound or video",
    rb"%PDF-\d": "a PDF document",
    rb"PK\x03\x04": "a zip archive, or a Word or Excel file",
    rb"\xd0\xcf\x11\xe0": "an old Word or Excel file",
    rb"\{\\rtf1": "an RTF document",
    rb".{257}ustar[\0 ]": "a tar archive",
    rb"7z\xbc\xaf|Rar!\x1a|\x04\x22\x4d\x18": "a 7z, RAR or LZ4 archive",
    rb"\x1f\x8b|\xfd7zXZ": "compressed twice",
    rb"\x7fELF": "a program",
    rb"ARROW1\0": "an Arrow file",
    rb"\x93NUMPY|\x80[\4\5]\x95": "data that Python saved",
}
_ANY_NOT_TEXT = b"|".join(b"(%b)" % magic for magic in _NOT_TEXT)
_CONTROLS = bytes([*range(1, 8), *range(14, 26), *range(28, 32)])
_STUCK_PUNCTUATION = re.compile(rb"[a-z]{3}[,.;?!]")
_UNSPACED_SCRIPT = re.compile(rb"(?:[\xe3-\xe9]..){12}", re.DOTALL)

_looks_for_prose = 20  # that are left; each costs as much as reading a small file


class NotText(InputError):
    """In a folder or an archive, such a file is skipped."""

    kind = ""

    @classmethod
    def of(cls, name: str, kind: str) -> "NotText":
        error = cls(f"{name} is not text: it seems to be {kind}; give the text itself")
        error.kind = kind.partition(" (")[0]
        return error


def container_of(head: bytes) -> str | None:
    return next((kind for kind, magic in _CONTAINERS.items() if re.match(magic, head)), None)


def refuse_binary(head: bytes, name: str, *, wide: bool, following: bool) -> None:
    """In `wide` text, UTF-16 or UTF-32, any byte is usual. A rotated log may open with NULs."""
    if known := re.match(_ANY_NOT_TEXT, head, re.DOTALL):
        raise NotText.of(name, list(_NOT_TEXT.values())[(known.lastindex or 0) - 1])
    if not wide:
        controls = len(head) - len(head.translate(None, _CONTROLS))
        nuls = 0 if following else head.count(0)
        if controls > max(len(head) // 25, 8) or nuls > max(len(head) // 3, 32):
            raise NotText.of(name, "binary data")


def note_raw_prose(text: bytes, name: str) -> None:
    """Say, once in a process, that text split only at white space looks untokenised."""
    global _looks_for_prose
    sample = text[:SNIFFED_BYTES]
    if not _looks_for_prose:
        return
    _looks_for_prose -= 1
    stuck = len(_STUCK_PUNCTUATION.findall(sample))
    if stuck >= max(len(sample) // 200, 5) or len(_UNSPACED_SCRIPT.findall(sample)) >= 10:
        _looks_for_prose = 0
        logging.getLogger("streamlm").info(
            f"{name} looks like raw prose, but this model splits only at white space; "
            "a model created with --tokenizer words splits off punctuation and finds sentences"
        )
