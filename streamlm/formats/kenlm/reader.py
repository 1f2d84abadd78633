"""Keeps a view of a binary, and moves on to a new file that takes its name."""

import contextlib
from collections.abc import Iterator
from functools import partial
from time import monotonic

from streamlm.formats.kenlm.mapped_model import MappedModel, version_of
from streamlm.query.reader import REFRESH_SECONDS, Reader
from streamlm.query.single import SingleScorer
from streamlm.query.view import View
from streamlm.store.lexicon import WORDS_SHARE, Lexicon
from streamlm.store.snapshot import Snapshot


class BinaryReader(Reader):
    _snapshot: MappedModel | None

    @contextlib.contextmanager
    def latest(self) -> Iterator[tuple[Snapshot, View]]:
        with self.lock:
            with contextlib.suppress(FileNotFoundError):
                if self._snapshot and self._snapshot.version != version_of(self.path.stat()):
                    self.close()
            if not (self._snapshot and self._view):
                model = self._snapshot = MappedModel(self.path)
                lexicon = Lexicon if model.words.is_spelled else _UnspelledLexicon
                self._view = View(
                    self.settings_of(model),
                    lexicon(model.words, self.resources.memory // WORDS_SHARE),
                    partial(self._open_scorer, model),
                    self.resources,
                    model,
                )
            self.fresh_until = monotonic() + REFRESH_SECONDS
            try:
                yield self._snapshot, self._view
            finally:
                if self.single and not self.single.is_current():
                    self.single = None

    def prepare_single(self, view: View) -> None:
        view.lexicon.charge_for_a_call()
        if not (self.single and self.single.is_current()):
            self.single = SingleScorer(view.lexicon, view.scorer, view.settings)


class _UnspelledLexicon(Lexicon):
    def _load_if_due(self, cost: int) -> None:
        """There is no list of words to load; each is remembered once it has been met."""
