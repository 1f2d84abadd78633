"""Which layout some first lines, and a name, belong to."""

import json
import re

from streamlm.base.errors import InputError
from streamlm.text.tags import BLOCKS, INLINE

SNIFFED_BYTES = 1 << 14
TIME = r"(?:\d+:)?\d+:\d+"
TIMING = rf"[ \t]*({TIME}(?:[,.:]\d+)?)(?:[ \t]*-+ ?>[ \t]*|,(?={TIME}\.))({TIME}(?:[,.:]\d+)?)"

# Patterns, left for `re` to compile on first use: they would slow every start-up.
_SUFFIXES = {
    "jsonl": "jsonl ndjson",
    "json": "json",
    "csv": "csv tsv",
    "html": "html htm xhtml shtml",
    "xml": "xml",
    "subtitles": "srt vtt sbv",
}
_SUFFIX = r"(?i)\.(\w+?)(?:\.(?:gz|bz2|xz|zstd?))?$"
_ARPA = r"(?m)^\\data\\\s*\n\s*ngram\s+1\s*="
_JSON_RECORD = r'\s*\{\s*"(?:[^"\\]|\\.)*"\s*:\s*["\d\[{tfn-]|\s*\["[^"]*", ?".*"\]\s*$'
_JSON_OBJECTS = r'(?:\[\s*\{\s*|\{ *\n\s*)"[^"\n]*"\s*:'
_JSON_ARRAY = r'\[\s*(?:"\S|\[\s*["{\d]|null|\{|[-\d.]+\s*,\s*")'
_LONGEST_CUT_TOKEN = 12  # an escaped surrogate pair
_CELL = r'(?:"[\w .-]*"|\w(?:[\w .-]{0,40}\w)?|)'
_HEADER = rf"(?a){_CELL}(?:[,;\t|]{_CELL})+|\w+(?:[,;] \w+)+"
_TEXT_COLUMN = r'(?i)(?:^|[,;\t|]) ?"?text"?(?:$|[,;\t|])'
_PROLOG = r"(?s)(?:<\?xml.*?>\s*|<!--.*?-->\s*)*"
_FIRST_TAG = r"<([A-Za-z_][\w:.-]*)(\s+[\w:.-]+\s*=[^<>]*|\s*/?)>"
_MARKERS = ("s", "unk", "num")
_FIRST_CUE = rf"WEBVTT(?:[ \t].*)?(?:\n|$)|(?:\d+[ \t]*\n\s*{TIMING}|{TIMING}[ \t]*\n)"


def format_by_name(name: str) -> str | None:
    suffix = match[1].lower() if (match := re.search(_SUFFIX, name)) else ""
    return next((format for format, listed in _SUFFIXES.items() if suffix in listed.split()), None)


def format_of(block: bytes, name: str, field: str | None) -> str:
    """The `format` of a layout, from the first decoded lines."""
    if field == "":
        return "text"
    text = block.lstrip(b"\0")[:SNIFFED_BYTES].decode(errors="ignore")
    if "\\data\\" in text and re.search(_ARPA, text):
        raise InputError(f"{name} is not text: it seems to be an ARPA model; use `streamlm import`")
    if format := format_by_opening(text, name, field):
        return format
    lines = [line for line in text.lstrip().split("\n", 100)[:100] if line.strip()][:10]
    records = [bool(re.match(_JSON_RECORD, line)) for line in lines]
    named = format_by_name(name)
    if any(records[:1]) or 2 * sum(records) >= len(records) > 0 or named in ("json", "jsonl"):
        return "jsonl"
    headers = (line for line in lines[:3] if re.search(_TEXT_COLUMN, line))
    has_header = any(re.fullmatch(_HEADER, line) for line in headers)
    return "csv" if named == "csv" or field or has_header else "text"


def format_by_opening(text: str, name: str, field: str | None) -> str | None:
    """The formats that show at the very start, where a line need not have ended."""
    named, text = format_by_name(name), text.lstrip()
    if field == "" or named == "csv" or not text:
        return None
    if text.startswith("[Script Info]"):
        return "substation"
    if text[0] in "[{" and (format := _json_format(text, named)):
        return format
    if text[0] == "<" and (format := _markup_format(text, named, field)):
        return format
    if named == "html" and re.search("<[A-Za-z!]", text):
        return "html"
    if named == "subtitles" and (text.count("\n") < 4 or re.search(f"(?m)^{TIMING}", text)):
        return "subtitles"
    return "subtitles" if text[0] in "W0123456789" and re.match(_FIRST_CUE, text) else None


def may_open_a_document(head: bytes) -> bool:
    """Its first line or two would not tell."""
    start = head.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")[:1]
    return start in b"<[{" or start.isdigit()


def is_cut_short(error: json.JSONDecodeError) -> bool:
    """More text might mend it."""
    rest = error.doc[error.pos : error.pos + _LONGEST_CUT_TOKEN + 1]
    at_the_end = len(rest) <= _LONGEST_CUT_TOKEN and "\n" not in rest
    return at_the_end or error.msg.startswith("Unterminated")


def _json_format(text: str, named: str | None) -> str | None:
    first_line, _, later = text.partition("\n")
    try:
        end = json.JSONDecoder().raw_decode(text)[1]
        is_valid, in_one_line = text[end:].lstrip()[:1] in "[{", end <= len(first_line)
    except json.JSONDecodeError as error:
        is_valid = is_cut_short(error) and "control" not in error.msg
        in_one_line = not later.strip() and len(first_line.strip()) > 1
    except (ValueError, RecursionError):
        is_valid, in_one_line = False, True
    if text[0] == "{":
        spans_lines = is_valid and not in_one_line and named != "jsonl"
        spans_lines &= text[1:2] == '"' or named == "json"
        return "json" if spans_lines or re.match(_JSON_OBJECTS, text) else None
    is_array = re.match(_JSON_OBJECTS, text) or (is_valid and re.match(_JSON_ARRAY, text))
    if not (is_array or named == "json"):
        return None
    return "jsonl" if in_one_line and (named == "jsonl" or later.lstrip()[:1] == "[") else "json"


def _markup_format(text: str, named: str | None, field: str | None) -> str | None:
    """Plain text may open with a tag too: `<s>`, an `<i>title</i>`, or a `<nickname>` in a chat."""
    body = text[re.match(_PROLOG, text).end() :]  # type: ignore[union-attr]
    if re.match(r"(?i)<(?:!doctype\s+html|html[\s>]|head>|body[\s>])", body) or named == "html":
        return "html"
    if named == "xml" or text.startswith("<?xml") or body.startswith("<!DOCTYPE"):
        return "xml"
    if not (first := re.match(_FIRST_TAG, body)) or (field or "").isdigit():
        return None
    tag, has_attributes = first[1].lower(), "=" in first[2]
    if tag in _MARKERS and not (has_attributes or field):
        return None
    lines = [line for line in body.split("\n") if line.strip()]
    is_dense = 3 * sum("<" in line for line in lines) >= len(lines)
    closed = {name.lower() for name in re.findall(r"</([\w:.-]+)>", body)} - {"s"}
    html = BLOCKS | INLINE - {"s"} | {"meta", "link", "script", "style"}
    if tag in html and 2 * len(closed & html) >= len(closed) and not (field and tag in INLINE):
        return "html" if closed & BLOCKS and is_dense else None
    holds_tags = is_dense and body[first.end() :].lstrip()[:1] == "<"
    is_closed = tag in closed and (is_dense or has_attributes or field)
    return "xml" if is_closed or (holds_tags and closed) or has_attributes or field else None
