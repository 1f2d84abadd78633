"""Shows long work: a bar on a terminal, and a log line now and then elsewhere."""

import contextlib
import sys
import threading
import time
from collections.abc import Iterator
from datetime import timedelta
from typing import Any, Self

from streamlm.base.sizes import format_size
from streamlm.cli.output import say

_QUIET_SECONDS = 1.0  # short work shows nothing
_LOG_SECONDS, _TICK_SECONDS = 25.0, 4.0  # so a line comes at least every 30 seconds


class ProgressDisplay:
    """A `progress.Watcher`."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._label: str | None = None
        self._total: int | None = None
        self._unit, self._done, self._started = "", 0, 0.0
        self._pace: float | None = None  # units a second, if the stage catches up; 0 until known
        self._ticker: threading.Thread | None = None
        self._ended = threading.Event()
        self._bar: Any = None
        self._on_terminal = sys.stderr.isatty()
        self._patience = _QUIET_SECONDS if self._on_terminal else _LOG_SECONDS
        self._next_show = time.monotonic() + self._patience

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._ended.set()
        with self._lock:
            self._label = None
            self.clear()

    def begin(self, label: str, total: int | None, unit: str) -> None:
        with self._lock:
            self._label, self._total, self._unit = label, total, unit
            self._done, self._started, self._pace = 0, time.monotonic(), None
            if not (self._ticker or self._on_terminal):
                self._ticker = threading.Thread(target=self._tick, daemon=True)
                self._ticker.start()

    @contextlib.contextmanager
    def aside(self) -> Iterator[None]:
        with self._lock:
            stage = self._label, self._total, self._unit, self._done, self._started
            pace = self._pace
            if self._label is None:  # such as a follower's commit, which shows only if it is long
                self._next_show = time.monotonic() + self._patience
        try:
            yield
        finally:
            with self._lock:
                self._label, self._total, self._unit, self._done, self._started = stage
                self._pace = pace
                if self._label is None:
                    self.clear()

    def note_pace(self, *, is_caught_up: bool) -> None:
        with self._lock:
            self._pace = self._done / self._seconds if is_caught_up else self._pace or 0.0

    def _tick(self) -> None:
        """A log gets its line even in a step that has nothing to count. Input may just be idle."""
        while not self._ended.wait(_TICK_SECONDS):
            if self._unit != "bytes":
                self.advance(0)

    def advance(self, amount: int, unit: str | None = None) -> None:
        with self._lock:
            if self._label is None:
                return
            self._done += amount if unit in (None, self._unit) else 0
            now = time.monotonic()
            if now < self._next_show:
                return
            self._next_show = now + (0.2 if self._on_terminal else _LOG_SECONDS)
            status = self._status()
            if self._on_terminal:
                self._draw(status)
            else:
                say(f"{self._label}: {status}")

    def clear(self) -> None:
        if self._bar:
            self._bar.stop()
            self._bar = None

    @property
    def _seconds(self) -> float:
        return max(time.monotonic() - self._started, 1e-3)

    def _status(self) -> str:
        rate = self._pace or self._done / self._seconds
        if self._unit == "bytes":
            status = f"{format_size(self._done)}, {format_size(rate)}/s"
        else:
            status = f"{self._done:,} {self._unit}, {rate:,.0f}/s"
        if self._total and rate and self._pace != 0:
            status += (
                f", {timedelta(seconds=round(max(self._total / rate - self._seconds, 0)))} left"
            )
        return status

    def _draw(self, status: str) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn

        if not self._bar:
            label, figures = (
                TextColumn(f"{{task.{name}}}", markup=False)
                for name in ("description", "fields[status]")
            )
            console = Console(stderr=True)
            self._bar = Progress(
                label, BarColumn(), figures, console=console, transient=True, redirect_stdout=False
            )
            self._bar.start()
        for task in self._bar.task_ids:
            self._bar.remove_task(task)
        self._bar.add_task(self._label, total=self._total, completed=self._done, status=status)
