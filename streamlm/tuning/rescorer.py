"""Scores one text again and again, under different estimators."""

from collections.abc import Iterable, Mapping
from functools import partial

from streamlm.base.errors import InputError
from streamlm.base.resources import Resources
from streamlm.kinds import open_scorer
from streamlm.query.results import Evaluation, ScoredText, evaluation_of
from streamlm.query.view import View
from streamlm.store.lexicon import WORDS_SHARE, Lexicon
from streamlm.store.snapshot import Snapshot


class Rescorer:
    """It holds the documents in memory, since standard input can be read only once."""

    def __init__(
        self, snapshot: Snapshot, documents: Iterable[Iterable[bytes]], resources: Resources
    ) -> None:
        self.documents = [list(texts) for texts in documents]
        self._snapshot, self._resources = snapshot, resources
        self._lexicon = Lexicon(snapshot.words, resources.memory // WORDS_SHARE)

    def score(self, spec: str, tuned: Mapping | None = None) -> tuple[Evaluation, list[ScoredText]]:
        settings = self._snapshot.state.settings
        scorer = partial(open_scorer, self._snapshot, spec, self._resources, tuned)
        view = View(settings, self._lexicon, scorer, self._resources)
        texts = [scored for texts in self.documents for scored in view.score_document(texts)]
        total = evaluation_of(texts, settings.order, view.scorer.caveat)
        if not total.tokens:
            raise InputError("the text to score has no words; give at least one sentence")
        return total, texts
