"""Learning into a model whose counts fade."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from weakref import WeakSet

from streamlm.ageing.clock import Clock, UnreadText
from streamlm.ageing.thinning import Thinning
from streamlm.base.ids import GAP
from streamlm.bloom.tier.tiered_learner import TieredLearner
from streamlm.ingest.rewriting import Budget, RewritingLearner
from streamlm.store.features import Fading
from streamlm.store.held_text import stored_backlog
from streamlm.store.lexicon import TokenStream
from streamlm.store.transaction import Transaction
from streamlm.store.writer import Writer


class FadingLearner(RewritingLearner):
    """When the clock strikes, further text must wait until a step of fading is done, or begun.

    A source's position can lie beyond that word. So the text that waits, the backlog, is stored
    with the position, and the next commits work it off: in this process or, after a kill, the next.
    """

    def __init__(self, writer: Writer, budget: Budget | None) -> None:
        super().__init__(writer, budget)
        fading = self._fading
        self._clock = Clock(
            fading.half_life, self.settings.unbroken, fading.since_step, fading.inside_line
        )
        self._backlog: deque[tuple[UnreadText, TokenStream]] = deque()
        self._met: WeakSet[TokenStream] = WeakSet()
        self._inside_line = fading.inside_line  # after the backlog
        self._stored_bytes: int | None = None  # of the backlog's records, unless it has grown since
        if fading.backlog:
            self._recover_backlog()

    @property
    def has_changes(self) -> bool:
        return bool(self._backlog) or super().has_changes

    @property
    def commit_is_due(self) -> bool:
        return bool(self._backlog) or super().commit_is_due

    def add(self, text: bytes, stream: TokenStream) -> None:
        if stream not in self._met and (self._fading.steps or self._backlog):
            stream.tail = stream.tail[: self.settings.unbroken]  # its ids may be older than a step
        self._met.add(stream)
        self._queue(text, stream)
        self._stored_bytes = None
        self._take_step()

    def commit(self, write_records: Callable[[Transaction], None] = lambda _: None) -> None:
        def with_clock(transaction: Transaction) -> None:
            write_records(transaction)
            self._write_clock(transaction)

        super().commit(with_clock)
        self._work_off_backlog()

    def _work_off_backlog(self) -> None:
        while self._backlog:
            if self._clock.has_struck:
                self._fade()
            self._take_step()
            super().commit(self._write_clock)

    def tidy(self) -> None:
        """A backlog is gone in a moment, and should cost no n-gram its place."""
        if self._backlog:
            self.writer.merge_as_due()
        else:
            super().tidy()
            self._clock.is_held = bool(self.rewrite_under_way) and not self._unfaded_tokens

    @property
    def _fading(self) -> Fading:
        assert self.writer.state.fading
        return self.writer.state.fading

    @property
    def _unfaded_tokens(self) -> int:
        """Those of a step that is under way. After a kill, the next step makes up for them."""
        rewrite = self.rewrite_under_way
        return rewrite.tokens if isinstance(rewrite, Thinning) else 0

    def _queue(self, text: bytes, stream: TokenStream) -> None:
        unread = UnreadText(text, unbroken=self.settings.unbroken, inside_line=self._inside_line)
        if len(unread):
            self._backlog.append((unread, stream))
            self._inside_line = unread.ends_inside_line

    def _take_step(self) -> None:
        while self._backlog and not self._clock.has_struck:
            text, stream = self._backlog[0]
            super().add(self._clock.take(text), stream)
            if not len(text):
                self._backlog.popleft()

    def _write_clock(self, transaction: Transaction) -> None:
        fading, left = self._fading, sum(text.bytes_left for text, _ in self._backlog)
        if self._stored_bytes is None or not left:
            if self._backlog or fading.backlog:
                transaction.set_backlog([text.rest for text, _ in self._backlog])
            fading, self._stored_bytes = replace(fading, backlog=len(self._backlog)), left
        since_step = self._unfaded_tokens + self._clock.tokens
        fading = replace(fading, since_step=since_step, inside_line=self._clock.inside_line)
        transaction.set_fading(replace(fading, backlog_done=self._stored_bytes - left))

    def _recover_backlog(self) -> None:
        texts, done = stored_backlog(self.writer.database, self._fading.backlog), 0
        stream = self.new_stream()
        stream.tail = [GAP] if self._inside_line else []
        for text in texts:
            self._queue(text[max(self._fading.backlog_done - done, 0) :], stream)
            done += len(text)
        self._stored_bytes = done
        self._work_off_backlog()

    def _fade(self) -> None:
        self.finish_rewrite()
        tokens, self._clock.tokens = self._clock.tokens, 0
        if self.writer.state.tokens:
            self.rewrite(Thinning(self.writer, tokens))
            self.writer.give_back_space()


class FadingTieredLearner(FadingLearner, TieredLearner):
    """The tiered learner sees to the age of the filters."""
