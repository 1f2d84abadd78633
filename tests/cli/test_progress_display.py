import re
from types import SimpleNamespace

import pytest

from streamlm.base import progress
from streamlm.cli import progress_display
from tests.support import wait_until


@pytest.mark.parametrize("on_terminal", [False, True])
def test_long_work_shows_its_rate_and_time_left(monkeypatch, capsys, on_terminal):
    monkeypatch.setattr(progress_display, "_LOG_SECONDS", 0)
    monkeypatch.setattr(progress_display, "_QUIET_SECONDS", 0)
    monkeypatch.setattr("sys.stderr.isatty", lambda: on_terminal)
    monkeypatch.setenv("TERM", "xterm")
    with progress_display.ProgressDisplay() as display, progress.watched_by(display):
        progress.begin("reading", 4 << 20, "bytes")
        progress.advance(1 << 20)
    shown = capsys.readouterr()
    assert re.search(r"reading.* 1\.0M, [\d.]+\w/s, \d+:\d\d:\d\d left", shown.err)
    assert ("━" in shown.err) == on_terminal and not shown.out


def test_a_stage_within_another_shows_even_if_it_counts_nothing(monkeypatch):
    monkeypatch.setattr(progress_display, "_LOG_SECONDS", 0)
    monkeypatch.setattr(progress_display, "_TICK_SECONDS", 0.01)
    monkeypatch.setattr(progress_display, "say", (lines := []).append)
    with progress_display.ProgressDisplay() as display, progress.watched_by(display):
        progress.begin("reading", 100, "lines")
        progress.advance(10)
        with progress.aside():
            progress.begin("merging")
            wait_until(lambda: lines[-1].startswith("merging: 0 n-grams"))
            progress.advance(1000)
        progress.advance(10)
    assert lines[-1].startswith("reading: 20 lines")


def test_the_time_left_allows_for_work_that_was_put_off(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(progress_display, "time", SimpleNamespace(monotonic=lambda: now[0]))
    monkeypatch.setattr(progress_display, "say", (lines := []).append)
    with progress_display.ProgressDisplay() as display, progress.watched_by(display):
        progress.begin("reading", 400, "bytes")
        for _ in range(2):
            progress.advance(100)
            with progress.catching_up():
                now[0] += 30
                progress.advance(7, "n-grams")
                now[0] += 20
    assert lines == ["reading: 100B, 3B/s", "reading: 200B, 2B/s, 0:02:00 left"]
