"""Whether a run that stopped at a file's end cut something short that the file now continues."""

from streamlm.base.settings import Settings
from streamlm.ingest.seen import Proof
from streamlm.store.sources import Source
from streamlm.text.canonical import Tokenizer

LINE_FORMATS = ("text", "jsonl", "csv")  # their positions are offsets between lines
_LINE_ENDS = ("\n", "\r", "\0")


def cut_short(record: Source, proof: Proof, settings: Settings) -> str | None:
    """ "line" or "sentence", if reading on gives other counts than one pass would."""
    position = record.position or {}
    if position.get("offset") != record.content.size or position.get("format") not in LINE_FORMATS:
        return None
    if "compression" in position:
        return None
    encoding = position.get("encoding") or "utf-8"
    before, after = (
        data.decode(encoding, "ignore") for data in (proof.digester.last, proof.beyond)
    )
    if not (before.endswith(_LINE_ENDS) or after.startswith(_LINE_ENDS)):
        return "line"
    tokenizer = Tokenizer(settings, by_line=False)
    if position["format"] == "text" and tokenizer.joins_lines:
        last_line = (before.splitlines() or [""])[-1]
        if tokenizer.lines(f"{last_line}\n".encode(), final=False)[1]:
            return "sentence"
    return None
