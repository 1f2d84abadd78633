"""What kind of file some first bytes, and a name, belong to."""

import logging
import re

from streamlm.base.errors import InputError
from streamlm.text.json_lines import JsonLines
from streamlm.text.layouts import PlainText
from streamlm.text.tables import Table

LAYOUTS = {layout.format: layout for layout in (PlainText, JsonLines, Table)}
_NOT_TEXT = {
    rb"SQLite format 3\0": "an SQLite database (a model goes before the text, not in its place)",
    rb"mmap lm http": "a KenLM binary model",
    rb"\x89PNG": "a PNG picture",
    rb"\xff\xd8\xff": "a JPEG picture",
    rb"GIF8[79]a.{0,8}[\0-\x08\x80-\xff]": "a GIF picture",
    rb"II\*\0|MM\0\*": "a TIFF picture",
    rb"BM.{4}\0{4}": "a BMP picture",
    rb"RIFF.{4}WEBP": "a WebP picture",
    rb"%PDF-\d": "a PDF document",
    rb"PK\x03\x04": "a zip archive, or a Word or Excel file",
    rb"\xd0\xcf\x11\xe0": "an old Word or Excel file",
    rb"\{\\rtf1": "an RTF document",
    rb".{257}ustar[\0 ]": "a tar archive",
    rb"7z\xbc\xaf|Rar!\x1a|\x04\x22\x4d\x18": "a 7z, RAR or LZ4 archive",
    rb"\x1f\x8b|\xfd7zXZ": "compressed twice",
    rb"\x7fELF": "a program",
    rb"ARROW1\0": "an Arrow file",
}
_CONTROLS = bytes([*range(1, 8), *range(14, 26), *range(28, 32)])
_ARPA = re.compile(rb"^\\data\\\s*\n\s*ngram\s+1\s*=", re.MULTILINE)
_SUFFIX = re.compile(r"\.(jsonl?|ndjson|csv|tsv)(?:\.(?:gz|bz2|xz|zstd?))?$", re.IGNORECASE)
_JSON_RECORD = re.compile(
    rb'\s*\{\s*"(?:[^"\\]|\\.)*"\s*:\s*["\d\[{tfn-]|\s*\["[^"]*", ?".*"\]\s*$'
)
_JSON_DOCUMENT = re.compile(rb'\s*(?:\[\s*\{\s*|\{ *\n\s*)"[^"\n]*"\s*:')
_CELL = rb'(?:"[\w .-]*"|\w(?:[\w .-]{0,40}\w)?|)'
_HEADER = re.compile(rb"%b(?:[,;\t|]%b)+|\w+(?:[,;] \w+)+" % (_CELL, _CELL))
_TEXT_COLUMN = re.compile(rb'(?:^|[,;\t|]) ?"?text"?(?:$|[,;\t|])', re.IGNORECASE)
_STUCK_PUNCTUATION = re.compile(rb"[a-z]{3}[,.;?!]")
_UNSPACED_SCRIPT = re.compile(rb"(?:[\xe3-\xe9]..){12}", re.DOTALL)
SNIFFED_BYTES = 1 << 14

_prose_was_noted = False


def is_parquet(head: bytes) -> bool:
    return head.startswith(b"PAR1\x15")


def refuse_binary(head: bytes, name: str, *, wide: bool, following: bool) -> None:
    """In `wide` text, UTF-16 or UTF-32, any byte is usual. A rotated log may open with NULs."""
    kinds = (kind for magic, kind in _NOT_TEXT.items() if re.match(magic, head, re.DOTALL))
    kind = next(kinds, None)
    if not kind and not wide:
        controls = len(head) - len(head.translate(None, _CONTROLS))
        nuls = 0 if following else head.count(0)
        if controls > max(len(head) // 25, 8) or nuls > max(len(head) // 3, 32):
            kind = "binary data"
    if kind:
        raise InputError(f"{name} is not text: it seems to be {kind}; give the text itself")


def format_by_name(name: str) -> str | None:
    match = _SUFFIX.search(name)
    return match and ("csv" if match[1].lower().endswith("sv") else "jsonl")


def format_of(text: bytes, name: str, field: str | None) -> str:
    """A key of LAYOUTS, from the first decoded lines."""
    if field == "":
        return "text"
    text = text.lstrip(b"\0")[:SNIFFED_BYTES]
    if _ARPA.search(text):
        raise InputError(f"{name} is not text: it seems to be an ARPA model; use `streamlm import`")
    if _JSON_DOCUMENT.match(text):
        raise InputError(
            f"{name} seems to be one JSON document, not JSON Lines; "
            "write it with a record on each line, as `jq -c '.[]'` does for an array"
        )
    lines = [line for line in text.split(b"\n") if line.strip()][:10]
    records = [bool(_JSON_RECORD.match(line)) for line in lines]
    if any(records[:1]) or 2 * sum(records) >= len(records) > 0:
        return "jsonl"
    if named := format_by_name(name):
        return named
    has_header = any(_TEXT_COLUMN.search(line) and _HEADER.fullmatch(line) for line in lines[:3])
    return "csv" if field or has_header else "text"


def note_raw_prose(text: bytes, name: str) -> None:
    """Say, once in a process, that text split only at white space looks untokenised."""
    global _prose_was_noted
    sample = text[:SNIFFED_BYTES]
    if _prose_was_noted:
        return
    stuck = len(_STUCK_PUNCTUATION.findall(sample))
    if stuck >= max(len(sample) // 200, 5) or len(_UNSPACED_SCRIPT.findall(sample)) >= 10:
        _prose_was_noted = True
        logging.getLogger("streamlm").info(
            f"{name} looks like raw prose, but this model splits only at white space; "
            "a model created with --tokenizer words splits off punctuation and finds sentences"
        )
