"""Tables as sources: each row is counted once, and reading resumes after the last rowid.

SQLite may give a deleted row's rowid to a new one, and VACUUM may renumber them all. So a position
also has *anchors*, digests of the last rows, which show whether the rowids still mean the same.
"""

import contextlib
import logging
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import mmh3

from streamlm.base import progress
from streamlm.base.errors import InputError, warn
from streamlm.base.settings import Settings
from streamlm.ingest.feeds import Feed
from streamlm.ingest.ingestion import Ingestion
from streamlm.ingest.learner import Ingested
from streamlm.ingest.ledger import Ledger
from streamlm.store.sources import Source
from streamlm.text.pieces import Piece, Position, ReadOptions
from streamlm.text.sql_table import Batch, SqlTable

_ANCHORS = 32
_POLL_SECONDS = 0.5
_START: Position = {"offset": 0, "lines": 0, "rowid": None, "anchors": [], "sum": 0, "stored": 0}


def take_tables(ingestion: Ingestion, paths: list[str]) -> Ingested:
    """The table that the options name, in each of these databases."""
    options = ingestion.options
    with contextlib.ExitStack() as stack:
        feeds = []
        for path in {os.path.realpath(path): path for path in paths}.values():
            table = stack.enter_context(contextlib.closing(SqlTable(path, options.reading)))
            feeds.append(_TableFeed(table, ingestion))
        progress.begin("reading", None, "bytes")
        while True:
            for feed in feeds:
                while not options.stop.is_set() and ingestion.take_piece(feed) is not None:
                    pass
            if not options.reading.following or options.stop.wait(_POLL_SECONDS):
                break
            ingestion.commit_if_due()
            for feed in feeds:
                feed.resume(counting=False)
    for feed in feeds:
        if feed.start and feed.start["lines"] == (feed.record.position or _START)["lines"]:
            logging.getLogger("streamlm").info(f"{feed.name} has no new rows")
    return ingestion.commit()


def texts_given(
    path: str, ledger: Ledger, settings: Settings, reading: ReadOptions
) -> Iterator[bytes]:
    """For `forget`: what the table gave in its last pass, which then leaves its record."""
    with contextlib.closing(SqlTable(path, reading)) as table:
        record = _record_of(table, ledger) if table.rowid else None
        if record and (record.forgotten or record.deduped):
            why = "is forgotten already" if record.forgotten else "was read under --dedupe"
            raise InputError(f"{table.name} {why}. Nothing was changed")
        given, read = record and record.position, _START
        for batch in table.batches():
            if given and not (batch := _up_to(batch, given["rowid"])).rows:
                break
            read = _advanced(read, batch)
            yield table.piece(batch, settings, reading).text
        if record and given:
            if (read["lines"], read["sum"]) != (given["lines"], given["sum"]):
                raise InputError(
                    f"{table.name} no longer holds just the rows that were ingested. Nothing was "
                    "changed. To subtract some rows, send their text through standard input"
                )
            ledger.uncount(record)


class _TableFeed(Feed):
    def __init__(self, table: SqlTable, ingestion: Ingestion) -> None:
        if not table.rowid:
            raise InputError(
                f"{table.name} has no rowids, so a later run could not tell which rows are new; "
                "copy them into an ordinary table, or pipe them in with `sqlite-utils rows --nl`"
            )
        super().__init__(table.name, iter(()), ingestion.learner.new_stream())
        self._table, self._ledger = table, ingestion.ledger
        self._settings, self._reading = ingestion.learner.settings, ingestion.options.reading
        key = _key(table)
        self.record = record = _record_of(table, self._ledger) or self._ledger.new_record(key)
        if ingestion.options.again and record.position:
            record.earlier = [*record.earlier, replace(record, earlier=[])]
            record.position, record.tail, record.deduped = None, [], False
        if record.path != key or record.forgotten:
            record.path, record.origin, record.forgotten = key, key, False
            self._ledger.touch(record)
        self.start, self.tokens.tail = record.position, self._ledger.tail_of(record)
        self.resume(counting=True)

    def resume(self, *, counting: bool) -> None:
        """`counting` also looks for rows that came in among the old ones, which takes a scan."""
        if position := self.record.position:
            self.note(_checked(self._table, position, counting=counting), deduped=False)
        self.pieces = self._pieces(self.record.position or _START)

    def note(self, position: Position | None, *, deduped: bool) -> None:
        if position and position != self.record.position:
            self.record.position, self.record.tail = position, self.tokens.tail
            self.record.deduped |= deduped
            self._ledger.touch(self.record)

    def _pieces(self, position: Position) -> Iterator[Piece]:
        for batch in self._table.batches(position["rowid"]):
            position = _advanced(position, batch)
            yield self._table.piece(batch, self._settings, self._reading)._replace(
                position=position
            )


def _checked(table: SqlTable, position: Position, *, counting: bool) -> Position:
    """Where to go on, now that rows may have been deleted or changed."""
    if not (anchors := position["anchors"]):
        return position
    found = _anchors_in(table, position)
    same = [anchor for anchor in anchors if anchor in found]
    last = position["rowid"]
    if not (2 * len(same) >= len(found) > 0 or (table.never_reuses_rowids and (same or not found))):
        if not table.rows_up_to(last):  # it was emptied, so any row is new
            return {**position, "rowid": None, "anchors": [], "stored": 0}
        if len(anchors) > 1 or not table.never_reuses_rowids:
            raise InputError(
                f"{table.name} no longer has the last rows that were read, up to rowid {last}, so "
                "it cannot be told which rows are new. If all are, give --again. Otherwise send "
                "the new ones through standard input. An AUTOINCREMENT key avoids this"
            )
    if not table.never_reuses_rowids:
        if changed := [
            rowid for rowid, digest in found if [rowid, digest] not in same and rowid > same[-1][0]
        ]:
            warn(
                f"{table.name}: {len(changed)} row(s) from rowid {changed[0]} on were edited, or "
                "are new and took the rowids of deleted ones; they are not counted again"
            )
        last = found[-1][0]  # the rowids of deleted rows after it will be given again
    stored = table.rows_up_to(last) if counting else position["stored"]
    if stored > position["stored"]:
        warn(
            f"{table.name} has {stored - position['stored']:,} new row(s) below rowid {last}, "
            "where reading resumes; they are not counted, so send them through standard input"
        )
    return {**position, "rowid": last, "anchors": found or anchors, "stored": stored}


def _record_of(table: SqlTable, ledger: Ledger) -> Source | None:
    """By its name, or else by its anchors if its database has moved. Merged models have several."""
    key, place = _key(table), _key(table, "")
    kin = [each for each in ledger.records if each.path.startswith(place)]
    matches = [each for each in kin if each.path == key] or [
        each
        for each in kin
        if each.position
        and not os.path.exists(each.path.removeprefix(place))
        and any(anchor in each.position["anchors"] for anchor in _anchors_in(table, each.position))
    ]
    return max(matches, key=lambda each: each.lines, default=None)


def _key(table: SqlTable, file: str | None = None) -> str:
    """No path starts so, and so no scan of files takes it for one."""
    file = os.path.realpath(table.path) if file is None else file
    return f"table {table.table}.{table.column} of {file}"


def _anchors_in(table: SqlTable, position: Position) -> list[list[int]]:
    """As those of the position's anchors that still exist are now."""
    cells = table.cells_at([rowid for rowid, _ in position["anchors"]])
    return [[rowid, _sum([cell])] for rowid, cell in sorted(cells.items())]


def _advanced(position: Position, batch: Batch) -> Position:
    anchors = [[row[0], _sum([row[1]])] for row in batch.rows[-_ANCHORS:]]
    return {
        **position,
        "lines": position["lines"] + len(batch.rows),
        "stored": position["stored"] + len(batch.rows),  # how many rows the table has up to here
        "rowid": batch.rowids[-1],
        "anchors": [*position["anchors"], *anchors][-_ANCHORS:],
        "sum": position["sum"] + _sum(batch.cells),
    }


def _sum(cells: Sequence[Any]) -> int:
    """Of the digests of those that are text."""
    return sum(map(mmh3.hash, filter(bytes.__instancecheck__, cells)))


def _up_to(batch: Batch, rowid: int | None) -> Batch:
    count = 0 if rowid is None else sum(map(rowid.__ge__, batch.rowids))
    return Batch(*(part[:count] for part in batch))  # type: ignore[arg-type]
