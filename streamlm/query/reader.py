"""Keeps a view of a model's latest commit, for any number of threads."""

import contextlib
import os
import threading
import weakref
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from time import monotonic

from streamlm.base.resources import Resources
from streamlm.base.settings import Settings
from streamlm.query.scorer import Scorer
from streamlm.query.single import SingleScorer
from streamlm.query.tree_scorer import TreeScorer
from streamlm.query.view import View
from streamlm.store.database import Database
from streamlm.store.lexicon import WORDS_SHARE, Lexicon
from streamlm.store.side_files import inode_of
from streamlm.store.snapshot import Snapshot, main_file
from streamlm.store.spellings import Spellings

REFRESH_SECONDS = 0.5


class Reader:
    """Until `fresh_until`, calls may take the short ways that are set; `single` needs `lock`."""

    def __init__(
        self, path: Path, open_scorer: Callable[[Snapshot], Scorer], resources: Resources
    ) -> None:
        self.path, self._open_scorer, self.resources = path, open_scorer, resources
        self.tokenizer: str | None = None  # for a model that records none
        self.last_settings = Settings()
        self._settings_from: tuple[Path, int | None] = path, None  # a file, and its inode
        self._start_afresh()
        _readers.add(self)

    def _start_afresh(self) -> None:
        self.lock = threading.RLock()
        self._close_short_ways()
        self.fresh_until = 0.0
        self._snapshot: Snapshot | None = None
        self._view: View | None = None
        self._commit: tuple | None = None
        self._inode: int | None = None
        self._depth = 0

    def _close_short_ways(self) -> None:
        self.epoch = object()  # tells those who keep short ways of their own
        self.single: SingleScorer | None = None
        self.known_words: set[str] | None = None
        self.spellings: Spellings | None = None

    @contextlib.contextmanager
    def latest(self) -> Iterator[tuple[Snapshot, View]]:
        """No transaction outlasts the block, so the write-ahead log can always be emptied."""
        with self.lock, contextlib.ExitStack() as transaction:
            if not self._depth:
                snapshot = self._open()
                transaction.enter_context(snapshot.database.reading())
                self._catch_up(snapshot)
            assert self._snapshot and self._view
            outer, self._depth = self._depth, self._depth + 1
            try:
                yield self._snapshot, self._view
            finally:
                self._depth = outer
                if self.single and not self.single.is_current():
                    self.single = None

    def settings_of(self, snapshot: Snapshot) -> Settings:
        settings = snapshot.state.settings
        settings = replace(settings, tokenizer=self.tokenizer) if self.tokenizer else settings
        file = main_file(self.path)
        self.last_settings, self._settings_from = settings, (file, self._inode or inode_of(file))
        return settings

    def current_settings(self) -> Settings:
        """They change only if the file is replaced."""
        file, inode = self._settings_from
        if inode_of(file) in (None, inode):
            return self.last_settings
        with self.latest() as (_, view):
            return view.settings

    def prepare_single(self, view: View) -> None:
        view.lexicon.charge_for_a_call()
        usable = type(view.scorer) is TreeScorer and not view.settings.unbroken
        if usable and not (self.single and self.single.is_current()):
            self.single = SingleScorer(view.lexicon, view.scorer, view.settings)

    def prepare_known_words(self, view: View) -> None:
        view.lexicon.charge_for_a_call()
        if view.lexicon.complete:
            self.known_words = view.lexicon.spellings.known

    def close(self) -> None:
        with self.lock:
            if self._snapshot:
                self._snapshot.close()
            self._snapshot = self._view = self._commit = None
            self._close_short_ways()

    def _open(self) -> Snapshot:
        file = main_file(self.path)
        inode = inode_of(file) or self._inode
        if inode != self._inode:
            self.close()
        self._snapshot, self._inode = self._snapshot or Snapshot(Database(file)), inode
        return self._snapshot

    def _catch_up(self, snapshot: Snapshot) -> None:
        snapshot.refresh()
        state = snapshot.state
        if self._commit != (commit := (state.identity, state.revision, state.segments)):
            self._close_short_ways()
            earlier, self._view, self._commit = self._view, None, None
            added = earlier and snapshot.words.added_since(earlier.lexicon.source)
            if earlier and added:
                (lexicon := earlier.lexicon).extend(snapshot.words, *added)
            else:
                lexicon = Lexicon(snapshot.words, self.resources.memory // WORDS_SHARE)
            scorer = partial(self._open_scorer, snapshot)
            self._view = View(self.settings_of(snapshot), lexicon, scorer, self.resources, snapshot)
            self._commit = commit
        self.fresh_until = monotonic() + REFRESH_SECONDS


_readers: "weakref.WeakSet[Reader]" = weakref.WeakSet()


def _recover_from_fork() -> None:
    """A call that was under way left its work half done, and its transaction with the parent."""
    for reader in list(_readers):
        if free := reader.lock.acquire(blocking=False):
            reader.lock.release()
        if reader._depth or not free:
            reader._start_afresh()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_recover_from_fork)
