"""The one reading path: a stream of bytes to pieces of canonical text."""

from collections.abc import Generator, Iterable, Iterator
from importlib import import_module
from itertools import chain
from typing import TYPE_CHECKING

from streamlm.base.errors import InputError, warn
from streamlm.base.settings import Settings
from streamlm.text import detection, signatures
from streamlm.text.canonical import SEPARATORS, without_bad_words
from streamlm.text.charsets import checked_encoding, declared_encoding, opening_encoding
from streamlm.text.compression import Content
from streamlm.text.decoder import Decoder, unix_line_ends
from streamlm.text.layouts import Layout
from streamlm.text.originals import Originals
from streamlm.text.pieces import START, ByteStream, Piece, Position, ReadOptions
from streamlm.text.signatures import SNIFFED_BYTES

if TYPE_CHECKING:
    from streamlm.text.containers.archives import Enclosure
    from streamlm.text.containers.opened import Opened

# By format, each layout's module and class. They are imported when a source needs them.
LAYOUTS = {
    "text": "layouts.PlainText",
    "jsonl": "json_lines.JsonLines",
    "csv": "tables.Table",
    "subtitles": "subtitles.Cues",
    "substation": "subtitles.Dialogue",
    "json": "documents.json_documents.JsonDocument",
    "html": "documents.html_pages.HtmlPage",
    "xml": "documents.xml_elements.XmlElements",
}
_DOCUMENTS = ("json", "html", "xml")
# These resume by reading again from the start, and passing over what was counted.
_REPLAYED = (*_DOCUMENTS, "parquet", "xlsx", "zip", "tar")

Chunks = Iterator[bytes | None]


def read_pieces(
    stream: ByteStream,
    name: str,
    settings: Settings,
    options: ReadOptions,
    position: Position | None = None,
) -> Iterator[Piece]:
    """Read a stream from its start, or from a position that an earlier piece of it gave."""
    before, has_text = options.skipped.count, position not in (None, START)
    for piece in _read(stream, name, settings, options, position or dict(START), None):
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
    position: Position,
    around: "Enclosure | None",
) -> Iterator[Piece]:
    given = checked_encoding(options.encoding) if options.encoding else None
    start = START if position.get("format") in _REPLAYED else position
    content = Content(stream, name, start, options.following)
    chunks, declared = content.chunks(), None
    if around:
        chunks = around.expansion.inflated(chunks, content)
    if not (start["lines"] or "encoding" in start):
        head, chunks = yield from _head(chunks, name, options, position)
        if container := detection.container_of(head):
            from streamlm.text.containers.opened import Opened

            source = Opened(stream, content, chunks, name, settings, options, position)
            yield from _read_container(container, source, around)
            return
        encoding = opening_encoding(head, given)
        wide = str(encoding).startswith(("utf-16", "utf-32"))
        detection.refuse_binary(head, name, wide=wide, following=options.following)
        start, declared = {**start, "encoding": encoding}, declared_encoding(head)
        if "format" not in position and (format := _opening_format(head, name, options)):
            position = {**position, "format": format}
        if position.get("format") not in _REPLAYED:
            position = {**position, "encoding": encoding}
    elif given and given not in ("utf-16", "utf-32"):
        start = position = {"encoding": given, **position}
    decoder = Decoder(content, name, options, start, declared)
    yield from _pieces(decoder.blocks(chunks), decoder, name, settings, options, position)


def _head(
    chunks: Chunks, name: str, options: ReadOptions, position: Position
) -> Generator[Piece, None, tuple[bytes, Chunks]]:
    """Enough bytes to tell what the stream holds, and all of its chunks again.

    One short line must do if more may never come: the stream is idle, or its writer may be
    waiting for an answer.
    """
    head, may_wait = b"", not (options.by_line or options.following)
    for data in chunks:
        head += data or b""
        has_line = b"\n" in head or b"\r" in head
        if data is None:
            if has_line or (head and _opening_format(head, name, options) in _DOCUMENTS):
                return head, chain([head, None], chunks)
            yield Piece(b"", position)
            continue
        is_clear = has_line and not (may_wait and signatures.may_open_a_document(head))
        if is_clear or len(head) >= SNIFFED_BYTES or detection.container_of(head):
            break
    return head[:SNIFFED_BYTES], chain([head] if head else [], chunks)


def _opening_format(head: bytes, name: str, options: ReadOptions) -> str | None:
    text = head.decode(opening_encoding(head, None) or "utf-8", "ignore").lstrip("\ufeff")
    return signatures.format_by_opening(unix_line_ends(text.encode()).decode(), name, options.field)


def _read_container(kind: str, source: "Opened", around: "Enclosure | None") -> Iterator[Piece]:
    def read_member(
        stream: ByteStream, name: str, position: Position | None, enclosure: "Enclosure"
    ) -> Iterator[Piece]:
        start = position or dict(START)
        return _read(stream, name, source.settings, source.options, start, enclosure)

    if kind == "parquet":
        from streamlm.text.containers.parquet import read_parquet

        return read_parquet(source)
    from streamlm.text.containers.archives import outermost

    if kind == "tar":
        from streamlm.text.containers.tar_files import read_tar

        return read_tar(source, around or outermost(source), read_member)
    from streamlm.text.containers.zip_files import read_zip

    return read_zip(source, around or outermost(source), read_member)


def _pieces(
    blocks: Iterable[bytes],
    decoder: Decoder,
    name: str,
    settings: Settings,
    options: ReadOptions,
    saved: Position,
) -> Iterator[Piece]:
    def new_layout(format: str) -> Layout:
        module, _, layout = f"streamlm.text.{LAYOUTS[format]}".rpartition(".")
        return getattr(import_module(module), layout)(name, settings, options, decoder, saved)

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
            layout = new_layout(signatures.format_of(block, name, options.field))
        last = position
        if layout:
            text, records = layout.take(block or b"", final=block is None)
            position = layout.position()
        else:  # blank lines tell nothing of what is to come
            has_records = options.field or (
                options.field is None and signatures.format_by_name(name)
            )
            text = b"" if has_records else b"\n" * (decoder.lines - lines_before)
            records, position = None, decoder.position(0)
        if may_be_prose and text:
            detection.note_raw_prose(text, name)
            may_be_prose = False
        if text or position != last:
            kept = (
                _originals(decoder, layout, text, lines_before) if options.keep_originals else None
            )
            piece = Piece(text, position, records, kept)
            yield without_bad_words(piece, settings, reject, continues=last is None)
        lines_before = decoder.lines
    decoder.report_replaced()


def _originals(
    decoder: Decoder, layout: Layout | None, text: bytes, lines_before: int
) -> Originals | None:
    if layout:
        return layout.originals(text, lines_before)
    spans = range(lines_before + 1, decoder.lines + 1) if text else ()
    return decoder.transcript.take(spans, None, decoder.encoding) if decoder.transcript else None
