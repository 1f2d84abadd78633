"""One commit of a model, ready to be asked."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import chain

import numpy as np

from streamlm.base.ids import BOS, EOS, GAP
from streamlm.base.resources import Resources
from streamlm.base.settings import Settings
from streamlm.counting.word_table import Marking, Tokens
from streamlm.query.results import Evaluation, ScoredText, evaluation_of
from streamlm.query.scorer import Scorer
from streamlm.store.lexicon import Lexicon, TokenStream
from streamlm.store.snapshot import Snapshot
from streamlm.text.subwords.numbered import is_id_list
from streamlm.text.tokenizers import Line, context_words

_MEMORY_PER_COLD_BYTE = 96
_SHORT_END_SHARE = 4
_BYTES_PER_TOKEN = 5
_LEAST_BYTES = 1 << 16  # to score at once


class View:
    def __init__(
        self,
        settings: Settings,
        lexicon: Lexicon,
        open_scorer: Callable[[], Scorer],
        resources: Resources,
        snapshot: Snapshot | None = None,
    ) -> None:
        self.snapshot = snapshot  # a mixture has none
        self.settings, self.lexicon, self.resources = settings, lexicon, resources
        self._open_scorer = open_scorer
        self.columns: dict = {}  # what `next_scores` keeps until the next commit

    @cached_property
    def scorer(self) -> Scorer:
        return self._open_scorer()

    def score_lines(self, texts: Iterable[bytes], bos: bool, eos: bool) -> Iterator[ScoredText]:
        """Canonical texts of whole lines, each line on its own. The results may join texts."""
        marked = not self.settings.unbroken
        marking = Marking(bos and marked, eos and marked, keep_blank=True)
        return self._score(texts, marking, self.scorer.score)

    def score_document(self, texts: Iterable[bytes]) -> Iterator[ScoredText]:
        """Successive canonical texts of one source, read as `ingest` would read them."""
        marking = Marking.of_document(self.settings.unbroken)
        return self._score(texts, marking, self.scorer.document_scorer())

    def evaluate(self, documents: Iterable[Iterable[bytes]]) -> Evaluation:
        scored = (each for texts in documents for each in self.score_document(texts))
        return evaluation_of(scored, self.settings.order, self.scorer.caveat)

    def context_ids(self, context: Line) -> np.ndarray:
        """The end of a context, as a scorer takes it.

        Its first sentence starts only at a marker, or with a list of the tokeniser's ids.
        """
        ids = self.lexicon.ids_of(context_words(context, self.settings, marked=True))
        if is_id_list(context) and not self.settings.unbroken:
            ids.insert(0, BOS)
        return np.array([GAP, *(BOS if id_ == EOS else id_ for id_ in ids)], np.uint32)

    def _score(
        self, texts: Iterable[bytes], marking: Marking, score: Callable
    ) -> Iterator[ScoredText]:
        stream, texts = TokenStream(self.lexicon, self.settings.order, marking), _not_small(texts)

        def work(encoded: tuple[Tokens, int]) -> ScoredText:
            return ScoredText(encoded[0], score(encoded[0].ids, encoded[1]))

        # From the file, the larger a batch, the more of its tokens share each page.
        size = self.resources.memory // _MEMORY_PER_COLD_BYTE
        ahead: list[bytes] = []
        while not self.scorer.warm:
            if not (gathered := ahead + _gather(texts, size - _bytes_in(ahead))):
                return
            ahead = _gather(texts, size // _SHORT_END_SHARE)
            if _bytes_in(ahead) < size // _SHORT_END_SHARE:  # a short end joins the last batch
                gathered, ahead = gathered + ahead, []
            self.scorer.expect(_bytes_in(gathered) // _BYTES_PER_TOKEN)
            if self.scorer.warm:
                ahead = gathered + ahead
            else:
                yield work(stream.encode(b"".join(gathered)))
        encoded = map(stream.encode, chain(ahead, texts))
        opening = [each for each in (next(encoded, None), next(encoded, None)) if each]
        yield from self.resources.map(work, chain(opening, encoded) if opening[1:] else opening)


def _bytes_in(texts: list[bytes]) -> int:
    return sum(len(text) for text in texts)


def _not_small(texts: Iterable[bytes]) -> Iterator[bytes]:
    texts = iter(texts)
    while gathered := _gather(texts, _LEAST_BYTES):
        yield b"".join(gathered)


def _gather(texts: Iterator[bytes], size: int) -> list[bytes]:
    gathered = []
    while size > 0 and (text := next(texts, None)) is not None:
        gathered.append(text)
        size -= len(text)
    return list(filter(None, gathered))
