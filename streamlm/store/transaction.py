"""One commit: every change to a model's state is a method here."""

import copy
import logging
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from streamlm.base.resources import Resources
from streamlm.counting.adjuster import Findings
from streamlm.counting.counts import Counts, CountSource
from streamlm.store.class_trees import CLASS_RECORDS, IDS_PER_RECORD, Classes, ClassTree
from streamlm.store.database import FORMAT_VERSION, Database
from streamlm.store.features import Fading, FilterInfo, Frozen, Shards, Tier, Window
from streamlm.store.held_text import BACKLOG_RECORDS, WINDOW_RECORDS, backlog_records, time_of
from streamlm.store.loose import Loose, join_loose
from streamlm.store.paged_filter import PAGE_RECORD
from streamlm.store.segment_writer import Rows, write_tree
from streamlm.store.segments import SegmentInfo
from streamlm.store.snapshot import OWNER_RECORD, STATE_RECORD, Snapshot
from streamlm.store.sources import SOURCE_RECORDS
from streamlm.store.state import FROZEN, PRUNED, QUANTISED, TIERED, Content, State
from streamlm.store.vocabulary import StoredWords


class Transaction:
    """Nothing shows until `commit`, and then all of it at once.

    Write segments before any record: a segment's rows go in over several of SQLite's transactions.
    """

    def __init__(self, model: Snapshot, resources: Resources, reserved: Sequence[int] = ()) -> None:
        """`reserved` are the streams that another thread is writing."""
        self._reserved = reserved
        self._model, self._database, self._resources = model, model.database, resources
        self._rows: Rows = model.database
        self.state = model.state  # as it will be
        self._answers_change = self._outdates_classes = False
        self._note(next_stream=max(self.state.next_stream, max(reserved, default=0) + 1))

    def write(self, source: CountSource) -> SegmentInfo:
        """A segment in the model's file. It counts once `list_segments` has it."""
        return write_tree(self._rows, self._new_stream(), source, self._resources)

    def copy_in(self, parts: list[Loose], root: Counts) -> SegmentInfo:
        """The same, from families that follow each other in key order."""
        return join_loose(self._database, self._new_stream(), parts, root)

    def list_segments(self, *new: SegmentInfo, replacing: Collection[SegmentInfo] = ()) -> None:
        kept = (info for info in self.state.segments if info not in replacing)
        self._note(segments=tuple(info for info in (*kept, *new) if info.ngrams))

    def list_merged(self, merged: SegmentInfo, inputs: list[SegmentInfo]) -> None:
        """It takes their place, before any that are newer."""
        listed = (merged if info == inputs[0] else info for info in self.state.segments)
        self._note(segments=tuple(info for info in listed if info not in inputs and info.ngrams))

    def add_totals(self, found: Findings, sentences: int, tokens: int) -> None:
        """What the new segments change; all of it is negative for text that is forgotten."""
        self._change(
            tallies=np.maximum(self.state.tallies + found.tallies, 0),
            ngrams=tuple((self.state.ngrams + found.ngrams).tolist()),
            sentences=self.state.sentences + sentences,
            tokens=self.state.tokens + tokens,
        )

    def rewind(self, earlier: State) -> None:
        """Back to the counts of a commit whose segments are all still listed."""
        counts = ("segments", "tallies", "ngrams", "sentences", "tokens")
        self._change(**{name: getattr(earlier, name) for name in counts})

    def show_to_writer(self) -> None:
        """The writer reads the model as it is so far, and can build on that before the commit."""
        self._rows = _UncommittedRows(self._database)
        self._delete_unlisted_rows()
        self._model.adopt(self.state, b"")

    def clear_counts(self) -> None:
        nothing = {"tallies": self.state.tallies * 0, "ngrams": (0,) * len(self.state.ngrams)}
        self._change(segments=(), sentences=0, tokens=0, **nothing)
        self._outdates_classes = True

    def prune_to(self, ngrams: np.ndarray, estimator: str | None = None) -> None:
        """So many n-grams are left, by order. An estimator that chose them becomes the default."""
        if ngrams.sum() < sum(self.state.ngrams):
            self.approximate(PRUNED)
        default = estimator or self.state.default_estimator
        self._change(ngrams=tuple(ngrams.tolist()), default_estimator=default)
        self._outdates_classes = True

    def shorten(self, tallies: np.ndarray) -> None:
        """The order falls to that of these tallies. What was made for the old one is dropped."""
        order = tallies.shape[1]
        settings, ngrams = replace(self.state.settings, order=order), self.state.ngrams[:order]
        self._change(settings=settings, ngrams=ngrams, tallies=tallies, tuned={})
        if self.state.tier:
            self.drop_tier()

    def set_default_estimator(self, estimator: str) -> None:
        self._change(default_estimator=estimator)

    def approximate(self, reason: str) -> None:
        self._note(approximations=tuple(dict.fromkeys([*self.state.approximations, reason])))

    def update_words(
        self, added: dict[bytes, int], removed: Sequence[bytes] = (), *, in_order: bool = True
    ) -> None:
        words = StoredWords(self._database, self.state)
        self.state = words.update(added, removed, in_order=in_order)

    def replace_words(self, words: dict[bytes, int]) -> None:
        self.state = StoredWords(self._database, self.state).clear()
        self.update_words(words)
        self._outdates_classes = True

    def set_tuned(self, tuned: Mapping[str, dict[str, Any]]) -> None:
        self._change(tuned=tuned)

    def set_classes(self, trees: Sequence[ClassTree], maps: np.ndarray, first: int) -> None:
        """They agree with the counts as those now are. `maps` is [tree, id], new from `first`."""
        limit, step = maps.shape[1], IDS_PER_RECORD
        starts = range(first - first % step, limit, step) if first < limit else ()
        records = ((at // step, maps[:, at : at + step].T.astype("<u2").tobytes()) for at in starts)
        self._database.put_many(CLASS_RECORDS, records)
        self._change(classes=Classes(tuple(trees), limit, self.state.tokens))

    def drop_classes(self) -> None:
        self._database.delete(CLASS_RECORDS)
        self._change(classes=None)

    def set_tier(self, tier: Tier) -> None:
        self.approximate(TIERED)
        self._note(tier=copy.deepcopy(tier))

    def drop_tier(self) -> None:
        self._database.delete(PAGE_RECORD)
        self._change(tier=None)

    def set_fading(self, fading: Fading) -> None:
        self._note(fading=fading)

    def set_backlog(self, texts: list[bytes]) -> None:
        self._database.delete(BACKLOG_RECORDS)
        self._database.put_many(BACKLOG_RECORDS, backlog_records(texts))

    def set_window(self, window: Window) -> None:
        self._note(window=window)

    def put_passages(self, records: Iterable[bytes], first: int) -> None:
        """They replace the window's passages from that number on."""
        window, number = self.state.window, first
        assert window
        for record in records:
            self._database.put_many(WINDOW_RECORDS, [(number, record)])
            window = window if number else replace(window, oldest=time_of(record))
            number += 1
        self._database.delete(WINDOW_RECORDS, range(number, window.passages))
        self._note(window=replace(window, passages=number))

    def note_as_told(self, notice: str) -> None:
        self._note(notices=(*self.state.notices, notice))

    def set_shards(self, shards: Shards) -> None:
        self._note(shards=shards)

    def set_sources(self, pages: Mapping[int, bytes], removed: list[int], total: int) -> None:
        self._database.put_many(SOURCE_RECORDS, pages.items())
        self._database.delete(SOURCE_RECORDS, removed)
        self._note(sources=total)

    def set_seen_lines(self, filters: list[FilterInfo]) -> None:
        self._note(seen_lines=tuple(copy.deepcopy(filters)))

    def hold_arpa(self, ngrams: np.ndarray, estimator: str) -> None:
        self._change(kind=Content.ARPA, ngrams=tuple(ngrams.tolist()), default_estimator=estimator)

    def put_records(self, kind: str, records: Iterable[tuple[int, bytes]]) -> None:
        self._database.put_many(kind, records)

    def hold_compact(
        self, ngrams: list[int], source: Snapshot, estimator: str, quantize: int, bits: int | None
    ) -> None:
        """With `bits`, it is Golomb-coded."""
        options = {"quantize": quantize} | ({"bits": bits} if bits else {})
        self._note(ngrams=tuple(ngrams), id_limit=source.state.id_limit, compact=options)
        kind = Content.GOLOMB if bits else Content.QUANTISED
        self._change(kind=kind, default_estimator=estimator)
        self.approximate(QUANTISED)

    def hold_frozen(self, frozen: Frozen, source: Snapshot) -> None:
        kept = ("sentences", "tokens", "ngrams", "id_limit", "approximations")
        self._note(**{name: getattr(source.state, name) for name in kept})
        self._change(kind=Content.FROZEN_BLOOM, frozen=frozen, default_estimator="stupid")
        self.approximate(FROZEN)

    def inherit(self, source: Snapshot) -> None:
        """Take all that another model has, apart from its segments and its window."""
        for kind, key in source.database.record_keys():
            if kind not in (STATE_RECORD, OWNER_RECORD, WINDOW_RECORDS):
                self._database.put_many(kind, source.database.get_many(kind, [key]).items())
        identity, self.state = self.state.identity, source.state
        self._change(identity=identity, segments=(), next_stream=1, shards=None, window=None)
        self._note(format=FORMAT_VERSION)
        self._outdates_classes = True

    def mark_as_upgraded(self) -> None:
        self._note(format=FORMAT_VERSION)

    def commit(self) -> None:
        assert self.state.format == FORMAT_VERSION, "a writer upgrades before it changes anything"
        if loses_classes := self._classes_lag():
            self.drop_classes()
        self._note(revision=self.state.revision + self._answers_change)
        stored = self.state.to_bytes()
        self._database.put_many(STATE_RECORD, [(0, stored)])
        if self._model.state.format != FORMAT_VERSION:
            self._database.mark_as_current()
        self._delete_unlisted_rows()
        self._database.commit()
        self._model.adopt(self.state, stored)
        if loses_classes:
            logging.getLogger("streamlm").warning(
                "the word classes cannot follow this change, and were dropped; "
                "`tune` can learn them again if the model is still exact"
            )

    def _delete_unlisted_rows(self) -> None:
        listed = (info.stream for info in self.state.own_segments)
        self._database.delete_streams_except({*listed, *self._reserved})

    def _classes_lag(self) -> bool:
        state, classes = self.state, self.state.classes
        return classes is not None and (
            self._outdates_classes
            or not state.exact
            or (classes.tokens, classes.id_limit) != (state.tokens, state.id_limit)
        )

    def _new_stream(self) -> int:
        self._note(next_stream=self.state.next_stream + 1)
        return self.state.next_stream - 1

    def _note(self, **fields: Any) -> None:
        self.state = replace(self.state, **fields)

    def _change(self, **fields: Any) -> None:
        """As `_note`, for fields that can change an answer."""
        self._note(**fields)
        self._answers_change = True


class _UncommittedRows:
    """For a segment that follows records, which must not be committed without the state."""

    def __init__(self, database: Database) -> None:
        self.append_rows = database.append_rows

    def commit(self) -> None:
        pass
