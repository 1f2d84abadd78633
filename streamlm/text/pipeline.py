"""The one reading path: a stream of bytes to pieces of canonical text."""

import os
import stat
from collections.abc import Iterable, Iterator
from itertools import chain

from streamlm.base.errors import InputError, warn
from streamlm.base.settings import Settings
from streamlm.text import detection
from streamlm.text.canonical import SEPARATORS, without_overlong_words
from streamlm.text.charsets import checked_encoding, opening_encoding
from streamlm.text.compression import Content
from streamlm.text.decoder import Decoder
from streamlm.text.layouts import Layout
from streamlm.text.originals import Originals, Spans
from streamlm.text.pieces import ByteStream, Piece, Position, ReadOptions
from streamlm.text.subwords import only_tokens


def read_pieces(
    stream: ByteStream,
    name: str,
    settings: Settings,
    options: ReadOptions,
    position: Position | None = None,
) -> Iterator[Piece]:
    """Read a stream from its start, or from a position that an earlier piece of it gave."""
    before, has_text = options.skipped.count, bool(position and position["offset"])
    for piece in _read(stream, name, settings, options, position):
        has_text = has_text or bool(piece.text.strip())
        yield piece
    if (skipped := options.skipped.count - before) and not options.following:
        if skipped > 1 and not has_text:  # more likely a wrong option than bad luck
            raise InputError(f"every record is bad, such as {options.skipped.last_problem}")
        warn(f"{name}: skipped {skipped:,} bad record{'s' * (skipped > 1)}")


def _read(
    stream: ByteStream,
    name: str,
    settings: Settings,
    options: ReadOptions,
    position: Position | None,
) -> Iterator[Piece]:
    position = position or {"offset": 0, "lines": 0}
    given = checked_encoding(options.encoding) if options.encoding else None
    is_parquet = position.get("format") == "parquet"
    start = {"offset": 0} if is_parquet else position
    content = Content(stream, name, start, options.following)
    chunks: Iterator[bytes | None] = content.chunks()
    if is_parquet or not (position["lines"] or "encoding" in position):
        head = b""
        for data in chunks:
            if data is None:
                yield Piece(b"", position)
            elif _is_enough(head := head + data):
                break
        chunks, head = chain([head] if head else [], chunks), head[: detection.SNIFFED_BYTES]
        if detection.is_parquet(head):
            from streamlm.text.parquet import read_parquet

            spooled = chunks if content.compression or not _has_file(stream) else None
            yield from read_parquet(stream, spooled, name, settings, options, position)
            return
        encoding = opening_encoding(head, given)
        wide = str(encoding).startswith(("utf-16", "utf-32"))
        detection.refuse_binary(head, name, wide=wide, following=options.following)
        position = {**position, "encoding": encoding}
    elif given and given not in ("utf-16", "utf-32"):
        position = {"encoding": given, **position}
    decoder = Decoder(content, name, options, position)
    yield from _pieces(decoder.blocks(chunks), decoder, name, settings, options, position)


def _is_enough(head: bytes) -> bool:
    """To tell what the stream holds. One short line must do, since more may never come."""
    if len(head) >= detection.SNIFFED_BYTES or detection.is_parquet(head):
        return True
    return b"\n" in head or b"\r" in head


def _has_file(stream: ByteStream) -> bool:
    file = getattr(stream, "file", None)
    return file is not None and stat.S_ISREG(os.fstat(file.fileno()).st_mode)


def _pieces(
    blocks: Iterable[bytes],
    decoder: Decoder,
    name: str,
    settings: Settings,
    options: ReadOptions,
    saved: Position,
) -> Iterator[Piece]:
    def new_layout(format: str) -> Layout:
        return detection.LAYOUTS[format](name, settings, options, decoder, saved)

    def reject(problem: str, line: int) -> None:
        options.reject(f"{name}, near line {lines_before + line + 1}: {problem}")

    layout = new_layout(saved["format"]) if "format" in saved else None
    position: Position | None = {key: value for key, value in saved.items() if value is not None}
    lines_before = decoder.lines
    may_be_prose = settings.tokenizer == "whitespace" and not (options.by_line or lines_before)
    for block in chain(blocks, [None]):
        if block == b"":
            decoder.report_replaced()
            if layout:
                layout.pause()
            yield Piece(b"", position)
            continue
        if layout is None and block and block.strip(SEPARATORS):
            layout = new_layout(detection.format_of(block, name, options.field))
        last = position
        if layout:
            text, records = layout.take(block or b"", final=block is None)
            text = only_tokens(text, settings, reject)
            text, position = without_overlong_words(text, reject), layout.position()
        else:  # blank lines tell nothing of what is to come
            has_records = options.field or (
                options.field is None and detection.format_by_name(name)
            )
            text = b"" if has_records else b"\n" * (decoder.lines - lines_before)
            records, position = None, decoder.position(0)
        if may_be_prose and text:
            detection.note_raw_prose(text, name)
            may_be_prose = False
        if text or position != last:
            yield Piece(text, position, records, _originals(decoder, layout, text, lines_before))
        lines_before = decoder.lines
    decoder.report_replaced()


def _originals(
    decoder: Decoder, layout: Layout | None, text: bytes, lines_before: int
) -> Originals | None:
    if not decoder.transcript:
        return None
    spans: Spans = range(lines_before + 1, decoder.lines + 1) if text else ()
    if not layout:
        return decoder.transcript.take(spans, None, decoder.encoding)
    return decoder.transcript.take(
        layout.spans if text and layout.format != "text" else spans,
        layout.format,
        decoder.encoding,
        header_lines=layout.header_lines,
        held_lines=layout.held.count(b"\n"),
    )
