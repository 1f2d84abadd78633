"""The text that a recorded file gave, read once more just as it was then."""

from collections.abc import Iterator

from streamlm.base.errors import InputError
from streamlm.base.settings import Settings
from streamlm.ingest import notices
from streamlm.ingest.seams import LINE_FORMATS
from streamlm.ingest.seen import Moved, Seen
from streamlm.store.sources import Source
from streamlm.text.content_stream import ContentStream
from streamlm.text.pieces import Position, ReadOptions
from streamlm.text.pipeline import read_pieces


def counted_end(record: Source) -> int | None:
    """The offset up to which the file was counted; None if its position is no such thing."""
    position = record.position or {"offset": 0}
    if record.finished or position["offset"] == record.content.size:
        return record.content.size
    is_by_line = position.get("format", "text") in LINE_FORMATS and "compression" not in position
    return position["offset"] if is_by_line else None


def last_pass(
    file: Seen, record: Source, end: int, settings: Settings, reading: ReadOptions
) -> Iterator[bytes]:
    """Canonical texts. Reading ends at each seam, as the run did that left it."""
    try:
        opened, proof = file.open_at(record.content)
    except Moved:
        raise notices.restless([file.name]) from None
    except OSError as error:
        raise InputError(f"cannot read {file.name}: {error.strerror}") from error
    position: Position | None = None
    if record.position and record.position.get("format") == "text":  # whatever it looks like now
        position = {"offset": 0, "lines": 0, "format": "text"}
    with opened:
        for stop in (*(seam for seam in record.seams if seam < end), end):
            stream = ContentStream(opened, file.name, proof.digester, inflate=proof.inflate)
            stream.stop = stop
            for piece in read_pieces(stream, file.name, settings, reading, position):
                if stream.stored.truncated:
                    raise notices.restless([file.name])
                position = piece.position or position
                yield piece.text
