"""Scores one text again and again, under different estimators."""

from collections.abc import Iterable
from functools import partial

from streamlm.errors import InputError
from streamlm.query.results import Evaluation, ScoredText, tally
from streamlm.query.view import View
from streamlm.resources import Resources
from streamlm.scorers import open_scorer
from streamlm.store.lexicon import Lexicon
from streamlm.store.snapshot import Snapshot

_WORDS_SHARE = 8  # of the memory, one part in so many may hold words


class Rescorer:
    """It holds the documents in memory, since standard input can be read only once."""

    def __init__(
        self, snapshot: Snapshot, documents: Iterable[Iterable[bytes]], resources: Resources
    ) -> None:
        self.documents = [list(texts) for texts in documents]
        self._snapshot, self._resources = snapshot, resources
        self._lexicon = Lexicon(snapshot.words, resources.memory // _WORDS_SHARE)

    def score(self, spec: str) -> tuple[Evaluation, list[ScoredText]]:
        settings = self._snapshot.state.settings
        scorer = partial(open_scorer, self._snapshot, spec, self._resources)
        view = View(settings, self._lexicon, scorer, self._resources)
        total = Evaluation(matched_orders=[0] * settings.order, caveat=view.scorer.caveat)
        texts = [scored for texts in self.documents for scored in view.score_document(texts)]
        for scored in texts:
            tally(total, scored)
        if not total.tokens:
            raise InputError("the text to score has no words; give at least one sentence")
        return total, texts
