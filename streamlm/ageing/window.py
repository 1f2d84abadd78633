"""Which of a window's passages, or parts of them, it still holds."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from streamlm.base.ids import BOS, EOS, GAP
from streamlm.store.features import Window
from streamlm.store.held_text import Passage, stored_passages
from streamlm.store.snapshot import Snapshot

_SURPLUS = 1 / 4  # the most that it holds beyond its length
_TICKS = 16  # in a window of time. A passage's time is rounded up to one
_MOST_JOINED = 1 << 18  # ids


def stamp(window: Window, now: float) -> float:
    if not window.seconds:
        return 0.0
    tick = window.seconds / _TICKS
    return math.ceil(now / tick) * tick


def is_overfull(window: Window, tokens: int, now: float) -> bool:
    if window.tokens:
        return tokens > window.tokens * (1 + _SURPLUS)
    # One tick is lost to rounding, and one is left for the writer to notice.
    longest = window.seconds * (1 + _SURPLUS - 2 / _TICKS)
    return window.passages > 0 and window.oldest < now - longest


def held(
    passages: Iterable[Passage], window: Window, tokens: int, now: float, order: int
) -> Iterator[Passage]:
    """Of passages with so many tokens in all, those in the window. No lead reaches out of it."""
    excess = tokens - window.tokens if window.tokens else 0
    tails: dict[tuple[int, ...], list[int]] = {}  # as they were, and what is held of them
    for passage in passages:
        ids, lead, size = passage.ids, passage.lead, tokens_of(passage)
        if excess >= size or (window.seconds and passage.time < now - window.seconds):
            excess -= size
            continue
        was = tuple(tail_of(passage, order))
        if excess > 0:
            passage, excess = _without_first(passage, excess), 0
        elif lead:
            context = tails.get(tuple(ids[:lead].tolist()), [GAP])
            ids = np.append(np.array(context, np.uint32), ids[lead:])
            passage = passage._replace(ids=ids, lead=len(context))
        if was:
            tails[was] = tail_of(passage, order)
        yield passage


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
