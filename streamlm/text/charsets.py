"""Which encoding some bytes are in."""

import codecs
import logging
import re
from collections import Counter

from streamlm.base.errors import InputError, UsageError

_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_WIDE = tuple(_BOMS.values())[:4]
_LATIN = ("cp1252", "cp1250", "iso8859_2", "cp1254", "cp1257", "iso8859_15", "mac_roman", "cp850")
_OTHERS = [
    *("cp1251", "koi8_r", "cp866", "iso8859_5", "mac_cyrillic", "cp1253", "iso8859_7"),
    *("cp1255", "cp1256", "cp874", "gb18030", "cp950", "cp932", "euc_jp", "cp949"),
]
# Latin code pages all yield plausible letters, but only the right one keeps to one language's.
_WESTERN = (
    *("äöüßé", "àâçéèêëîïôùûüœ", "áéíñóúü¿¡ªº", "áàâãçéêíóôõúªº", "àèéìòù", "àçèéíïòóúü·"),
    *("åäöé", "æøåé", "áðéíóúýþæö", "äöõüšž", "éèëïó"),
)
_EASTERN = (
    *("ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "áéíóöőúüű", "čćđšž", "ăâîşţ"),
    *("âçğıİîöşü", "ąčęėįšųūž", "āčēģīķļņšūž"),
)
_PUNCTUATION = "‘’‚“”„«»–—…•€£°§©®™±×½¼¾²µ´\xa0\xad"
_DECLARATION = rb"(?i)<(?:\?xml[^<>]*encoding|meta[^<>]*charset)\s*=\s*[\"']?([\w.:-]+)"
# What pages that name the one are written in, and browsers read them as.
_SUPERSETS = {"iso8859-1": "cp1252", "iso8859-9": "cp1254", "gb2312": "gb18030", "gbk": "gb18030"}
_SUPERSETS |= {"shift_jis": "cp932", "euc_kr": "cp949", "big5": "cp950"}
_SAMPLE_BYTES = 1 << 15
_LEAST_EVIDENCE = 10  # lines, or bytes, that are not ASCII
_LEAST_EVIDENCE_OF_OTHERS = 128  # bytes, since any two may make a character
_ASCII = bytes(range(128))
_LEAST_FIT = 0.95


class UnsureEncoding(InputError):
    pass


def checked_encoding(name: str) -> str:
    """The usual name of an encoding that a user gave."""
    try:
        encoding = codecs.lookup(name).name
        newline = "\n".encode(encoding)
    except (LookupError, ValueError):
        raise UsageError(
            f"encoding {name!r} is unknown; give a name such as utf-8, cp1252 or gbk"
        ) from None
    if newline != b"\n" and not encoding.startswith("utf-"):
        raise UsageError(f"text in {name} cannot be read as it comes; convert it to UTF-8 first")
    return encoding.removesuffix("-sig")


def opening_encoding(head: bytes, given: str | None) -> str | None:
    """The encoding, if the first bytes or the user say it. A byte-order mark outranks the user."""
    for mark, encoding in _BOMS.items():
        if head.startswith(mark):
            return encoding
    if given in ("utf-16", "utf-32"):
        return f"{given}-be" if _unmarked_wide(head) == f"{given}-be" else f"{given}-le"
    return given or _unmarked_wide(head)


def declared_encoding(head: bytes) -> str | None:
    """The legacy encoding that HTML or XML names for itself."""
    if not (head.lstrip()[:1] == b"<" and (found := re.search(_DECLARATION, head))):
        return None
    name = found[1].decode().lower().removeprefix("x-")
    try:
        encoding = checked_encoding(name.replace("windows-874", "cp874"))
    except UsageError:
        return None
    return None if encoding.startswith(("utf", "ascii")) else _SUPERSETS.get(encoding, encoding)


def _unmarked_wide(head: bytes) -> str | None:
    if b"\0" not in head:
        return None
    for encoding in _WIDE:
        try:
            text = codecs.getincrementaldecoder(encoding)().decode(head)
        except UnicodeError:
            continue
        # Read with the wrong width or byte order, white space turns into other characters.
        spaces = text.count(" ") + text.count("\n")
        ends_lines = "\n" in text or "\r" in text or b"\n" not in head
        if spaces and ends_lines and "\0" not in text:
            narrow = head.decode("utf-8", "replace")
            if "\ufffd" in narrow or 2 * spaces > head.count(b" ") + head.count(b"\n"):
                return encoding
    return None


def reads_as_utf8(data: bytes) -> bool | None:
    """Of lines that are not all ASCII. None if a few stray bytes are all there is to go by."""
    text = data.decode("utf-8", "ignore")
    bad = len(data) - len(text.encode())
    if len(text) - len(text.encode("ascii", "ignore")) > bad:
        return True
    lines = [line for line in data.splitlines() if line]
    affected = sum(not line.isascii() for line in lines)
    if bad < 4 or bad < len(data) / 5000:
        return None
    legacy = affected >= _LEAST_EVIDENCE or 2 * affected > len(lines) or _fitting_latin(data)
    return False if legacy else None


def detect_encoding(data: bytes, place: str, following: bool) -> str | None:
    """The encoding of lines that are not all ASCII; None if it must stay open."""
    verdict = reads_as_utf8(data)
    if verdict is not False:
        return "utf-8" if verdict else None
    affected = [line for line in data.splitlines() if not line.isascii()]
    # One garbled line must not settle how the rest of a growing file is read.
    if following and len(affected) < _LEAST_EVIDENCE:
        return None
    sample = b"\n".join(affected)[:_SAMPLE_BYTES]
    guesses = _guesses(sample)
    needed = _LEAST_EVIDENCE if guesses[0] in _LATIN else _LEAST_EVIDENCE_OF_OTHERS
    if len(guesses) == 1 and len(sample.translate(None, _ASCII)) >= needed:
        logging.getLogger("streamlm").warning(
            f"{place} is not UTF-8; reading it as {guesses[0]} (--encoding overrides this)"
        )
        return guesses[0]
    if following:
        return None
    choices = " or ".join(f"--encoding {guess}" for guess in guesses[:3])
    raise UnsureEncoding(
        f"{place} is not UTF-8, and its encoding is unsure; try {choices}, "
        "or --encoding utf-8 to replace the bytes that do not decode"
    )


def _guesses(sample: bytes) -> list[str]:
    """Encodings that give different texts, all about as likely, the likeliest first."""
    sample = sample[: sample.rfind(b"\n") + 1] or sample
    is_latin = _has_latin_shape(sample)
    if is_latin and (fitting := _fitting_latin(sample)):
        return fitting
    from charset_normalizer import from_bytes

    matches = list(
        from_bytes(
            sample, steps=32, threshold=0.5, cp_isolation=_OTHERS, preemptive_behaviour=False
        )
    )
    if not matches:
        return list(_LATIN)
    chaos, coherence = matches[0].chaos, matches[0].coherence
    close = [
        match.encoding
        for match in matches
        if match.chaos < chaos + 0.01 and match.coherence > coherence - 0.05
    ]
    if is_latin:
        return [*_LATIN[:2], *close]
    convincing = chaos < 0.2 and (coherence > 0 or len(sample) > _SAMPLE_BYTES / 8)
    return close if convincing else [*close, _LATIN[0]]


def _has_latin_shape(sample: bytes) -> bool:
    """Bytes beyond ASCII come singly or so. In other scripts they make up whole words."""
    runs = re.findall(rb"[\x80-\xff]+", sample)
    return 2 * len(runs) > sum(map(len, runs)) < len(sample) / 3


def _fitting_latin(sample: bytes) -> list[str]:
    """The Latin code pages under which the text keeps best to one alphabet, if any does."""
    foreign = sample.translate(None, _ASCII)
    readings: dict[str, str] = {}
    for encoding in _LATIN:
        readings.setdefault(foreign.decode(encoding, "replace"), encoding)
    counts = {encoding: Counter(text) for text, encoding in readings.items()}
    fits = {
        encoding: max(_share_in(alphabet, counted) for alphabet in _WESTERN + _EASTERN)
        for encoding, counted in counts.items()
    }
    best = [encoding for encoding, fit in fits.items() if fit == max(fits.values()) >= _LEAST_FIT]
    # English borrows a few letters from each of its neighbours.
    letters = sum(count for each, count in counts["cp1252"].items() if each not in _PUNCTUATION)
    if letters > len(sample) / 25 or _share_in("".join(_WESTERN), counts["cp1252"]) < _LEAST_FIT:
        return best
    hardly_any = letters < min(len(sample) / 300, len(foreign) / 2)
    return ["cp1252"] if hardly_any else list(dict.fromkeys(["cp1252", *best]))


def _share_in(alphabet: str, counts: Counter[str]) -> float:
    expected = set(alphabet + alphabet.upper() + _PUNCTUATION)
    return sum(counts[each] for each in expected) / counts.total()
