"""Which encoding some bytes are in."""

import codecs
import logging
from collections import Counter

from streamlm.errors import InputError, UsageError

_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_WIDE = tuple(_BOMS.values())[:4]
_LATIN = ("cp1252", "cp1250", "iso8859_2", "cp1254", "cp1257", "iso8859_15", "mac_roman", "cp850")
_OTHERS = (
    *("cp1251", "koi8_r", "cp866", "iso8859_5", "mac_cyrillic", "cp1253", "iso8859_7"),
    *("cp1255", "cp1256", "cp874", "gb18030", "cp950", "cp932", "euc_jp", "cp949"),
)
# Latin code pages all yield plausible letters, but only the right one keeps to one language's.
_ALPHABETS = (
    *("äöüßé", "àâçéèêëîïôùûüœ", "áéíñóúü¿¡ªº", "áàâãçéêíóôõúªº", "àèéìòù", "àçèéíïòóúü·"),
    *("åäöé", "æøåé", "áðéíóúýþæö", "äöõüšž", "éèëïó", "ąćęłńóśźż", "áčďéěíňóřšťúůýž"),
    *("áäčďéíĺľňóôŕšťúýž", "áéíóöőúüű", "čćđšž", "ăâîşţ", "âçğıİîöşü", "ąčęėįšųūž", "āčēģīķļņšūž"),
)
_PUNCTUATION = "‘’‚“”„«»–—…•€£°§©®™\xa0\xad"
_SAMPLE_BYTES = 1 << 15
_LEAST_EVIDENCE = 10  # lines, or bytes, that are not ASCII
_ASCII = bytes(range(128))
_LEAST_FIT = 0.95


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
    widespread = affected >= _LEAST_EVIDENCE and bad * 5000 > len(data)
    return False if widespread or (bad >= 4 and 2 * affected > len(lines)) else None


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
    if len(guesses) == 1 and len(sample.translate(None, _ASCII)) >= _LEAST_EVIDENCE:
        logging.getLogger("streamlm").warning(
            f"{place} is not UTF-8; reading it as {guesses[0]} (--encoding overrides this)"
        )
        return guesses[0]
    if following:
        return None
    choices = " or ".join(f"--encoding {guess}" for guess in guesses[:3] or ["cp1252"])
    raise InputError(
        f"{place} is not UTF-8, and its encoding is unsure; try {choices}, "
        "or --encoding utf-8 to replace the bytes that do not decode"
    )


def _guesses(sample: bytes) -> list[str]:
    """Encodings that give different texts, all about as likely, the likeliest first."""
    from charset_normalizer import from_bytes

    sample = sample[: sample.rfind(b"\n") + 1] or sample
    latin = _fitting_latin(sample)
    if latin:
        return latin
    matches = list(from_bytes(sample, cp_isolation=[*_LATIN, *_OTHERS], preemptive_behaviour=False))
    if not matches:
        return []
    best = matches[0]
    close = [
        m for m in matches if m.chaos < best.chaos + 0.01 and m.coherence > best.coherence - 0.05
    ]
    names = [match.encoding for match in close]
    convincing = best.encoding in _OTHERS and best.coherence > 0 and best.chaos < 0.1
    return names if convincing else list(dict.fromkeys([*names, *_LATIN[:2]]))


def _fitting_latin(sample: bytes) -> list[str]:
    """The Latin code pages under which the text keeps best to one alphabet, if any does."""
    foreign = sample.translate(None, _ASCII)
    if len(foreign) > len(sample) // 3:
        return []
    readings: dict[str, str] = {}
    for encoding in _LATIN:
        readings.setdefault(foreign.decode(encoding, "replace"), encoding)
    fits = {encoding: _fit(text) for text, encoding in readings.items()}
    best = max(fits.values())
    return [encoding for encoding, fit in fits.items() if fit == best >= _LEAST_FIT]


def _fit(characters: str) -> float:
    counts = Counter(characters)
    alphabets = (set(each + each.upper() + _PUNCTUATION) for each in _ALPHABETS)
    return max(sum(counts[each] for each in alphabet) for alphabet in alphabets) / len(characters)
