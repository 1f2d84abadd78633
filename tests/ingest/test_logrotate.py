"""Under the real logrotate."""

import contextlib

import pytest

from tests.ingest.support import (
    LOGROTATE,
    ROTATIONS,
    append,
    counts_of,
    following,
    logrotate,
    numbered,
)

pytestmark = pytest.mark.skipif(not LOGROTATE, reason="logrotate is not installed")


@pytest.mark.parametrize("directives", ROTATIONS)
@pytest.mark.parametrize("by_folder", [False, True])
def test_each_line_counts_once(model, log, directives, by_folder):
    path, written, rotations = log.parent if by_folder else log, 0, 0

    def write(lines):
        nonlocal written
        append(log, numbered(written, written := written + lines))

    log.write_text("")
    model.ingest_files(path)
    for is_followed, batches in [(0, [2]), (1, [150, 3, 0, 1]), (0, [2, 0, 150]), (1, [3])]:
        with following(model, path) if is_followed else contextlib.nullcontext() as reaches:
            for lines in batches:
                write(lines)
                logrotate(log, directives, rotations := rotations + 1)
                write(lines % 2)
            if reaches:
                reaches(written)
        model.ingest_files(path)
        assert counts_of(model) == dict.fromkeys(numbered(0, written).split(), 1)
