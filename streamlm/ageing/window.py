"""Which of a window's passages, or parts of them, it still holds."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from streamlm.base import progress
from streamlm.base.ids import BOS, EOS, GAP
from streamlm.ingest.gatherer import Gatherer
from streamlm.store.features import Window
from streamlm.store.held_text import Passage, stored_passages
from streamlm.store.snapshot import Snapshot

_SURPLUS = 1 / 4  # the most that it holds beyond its length
_HEAD_START = 1 / 16  # of its length, for a recount in the background
_TICKS = 16  # in a window of time. A passage's time is rounded up to one
_MOST_JOINED = 1 << 18  # ids


def stamp(window: Window, now: float) -> float:
    if not window.seconds:
        return 0.0
    tick = window.seconds / _TICKS
    return math.ceil(now / tick) * tick


def is_overfull(window: Window, tokens: int, now: float, surplus: float = _SURPLUS) -> bool:
    if window.tokens:
        return tokens > window.tokens * (1 + surplus)
    # One tick is lost to rounding, and one is left for the writer to notice.
    longest = window.seconds * (1 + surplus - 2 / _TICKS)
    return window.passages > 0 and window.oldest < now - longest


def is_nearly_overfull(window: Window, tokens: int, now: float) -> bool:
    return is_overfull(window, tokens, now, _SURPLUS - _HEAD_START)


class Sieve:
    """Give it all passages, oldest first. Those of the first call have `tokens` in all."""

    def __init__(self, window: Window, tokens: int, now: float, order: int) -> None:
        self._excess, self._order = tokens - window.tokens if window.tokens else 0, order
        self._earliest = now - window.seconds if window.seconds else -math.inf
        self._tails: dict[tuple[int, ...], list[int]] = {}  # as they were, and what is held of them

    def held(self, passages: Iterable[Passage]) -> Iterator[Passage]:
        """Those in the window. No lead reaches out of it."""
        for passage in passages:
            ids, lead, size = passage.ids, passage.lead, tokens_of(passage)
            if self._excess >= size or passage.time < self._earliest:
                self._excess -= size
                continue
            was = tuple(tail_of(passage, self._order))
            if self._excess > 0:
                passage, self._excess = _without_first(passage, self._excess), 0
            elif lead:
                context = self._tails.get(tuple(ids[:lead].tolist()), [GAP])
                ids = np.append(np.array(context, np.uint32), ids[lead:])
                passage = passage._replace(ids=ids, lead=len(context))
            if was:
                self._tails[was] = tail_of(passage, self._order)
            yield passage


def gather(
    gatherer: Gatherer, passages: Iterable[Passage], order: int, id_limit: int
) -> tuple[int, int]:
    """Returns their sentences and tokens."""
    sentences = tokens = 0
    last = None
    for passage in passages:
        follows = not passage.lead or (last is not None and carries_on(last, passage, order))
        gatherer.add(passage.ids, passage.lead, carries_on=follows, id_limit=id_limit)
        sentences += sentences_of(passage)
        tokens, last = tokens + tokens_of(passage), passage
        progress.advance(len(passage.ids), "tokens")
    return sentences, tokens


def verify(model: Snapshot) -> None:
    """That a model with a window has the text of its counts."""
    if window := model.state.window:
        stored = stored_passages(model.database, range(window.passages))
        if sum(map(tokens_of, stored)) != model.state.tokens:
            raise model.database.damaged("its window has other text than its counts")


def joined(passages: Iterable[Passage], order: int) -> Iterator[Passage]:
    """The same text in fewer passages."""
    run: list[Passage] = []
    size = 0
    for passage in passages:
        fits = run and passage.time == run[-1].time and size < _MOST_JOINED
        if run and not (fits and carries_on(run[-1], passage, order)):
            yield _as_one(run)
            run, size = [], 0
        run.append(passage)
        size += len(passage.ids)
    if run:
        yield _as_one(run)


def carries_on(earlier: Passage, later: Passage, order: int) -> bool:
    return later.ids[: later.lead].tolist() == tail_of(earlier, order)


def tail_of(passage: Passage, order: int) -> list[int]:
    """The lead of a passage that carries this one on, in today's ids."""
    return [GAP, *passage.ids[-max(order - 1, 1) :].tolist()] if passage.tail else []


def tokens_of(passage: Passage) -> int:
    return int(np.count_nonzero(_is_token(passage)))


def sentences_of(passage: Passage) -> int:
    return int(np.count_nonzero(passage.ids[passage.lead :] == EOS))


def _is_token(passage: Passage) -> np.ndarray:
    own = passage.ids[passage.lead :]
    return (own != BOS) & (own != GAP)


def _without_first(passage: Passage, tokens: int) -> Passage:
    """A sentence that this would cut stays whole, if it starts in this passage."""
    own, first = passage.ids[passage.lead :], np.flatnonzero(_is_token(passage))[tokens]
    if len(openers := np.flatnonzero(own[:first] == BOS)):
        return passage._replace(ids=own[openers[-1] :], lead=0)
    return passage._replace(ids=np.append(np.uint32(GAP), own[first:]), lead=1)


def _as_one(run: list[Passage]) -> Passage:
    ids = np.concatenate([run[0].ids, *(each.ids[each.lead :] for each in run[1:])])
    return run[-1]._replace(ids=ids, lead=run[0].lead)
