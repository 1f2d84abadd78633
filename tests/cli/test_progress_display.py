import re

import pytest

from streamlm.base import progress
from streamlm.cli import progress_display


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
