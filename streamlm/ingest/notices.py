"""What the user is told about sources. Each doubt names the way to decide it otherwise."""

import logging
from collections.abc import Sequence

from streamlm.base.errors import InputError, warn
from streamlm.ingest.seen import UNMISTAKABLE_BYTES, Seen
from streamlm.ingest.verdict import Verdict
from streamlm.store.sources import Source

_MOST_NAMED = 5
_log = logging.getLogger("streamlm")


def tell(verdict: Verdict, *, again: bool) -> None:
    """Before the verdict is accepted, while the records are as they were."""
    for file in verdict.rewritten:
        if not (again and file.stamp.size):
            warn(f"{file.name} was rotated, truncated or rewritten; reading it from its start")
    for record in verdict.lost:
        if not (record.finished or record.forgotten):
            warn(
                f"{record.path} is gone, and only {record.lines:,} lines of it were read; "
                "if it was moved, ingest it where it is now, and the rest will be counted"
            )
    for file in verdict.shorter:
        warn(
            f"{file.name} is taken for an earlier copy of {verdict.known[file].path}, whose "
            "text is counted; if it is another text, ingest that file alone with --again"
        )
    for file in verdict.new:
        if not file.wanted:
            _log.info(f"also reading {file.name}, which was rotated out since the last look")
    if again:
        return
    if copies := [file for file in verdict.copies if file.wanted and file.opening.content.size]:
        warn(
            f"not counted, as a copy of {verdict.copies[copies[0]].name}, which is still there: "
            f"{_some([file.name for file in copies])}. If it is a text of its own, "
            "ingest that file alone with --again"
        )
    if twins := list(verdict.twins):
        _log.info(
            f"counted as a second text, as its original {verdict.twins[twins[0]].name} is still "
            f"there: {_some([file.name for file in twins])}. "
            "To undo that, `forget` the copy and remove it"
        )
    if namesakes := [
        file.name for file, record in verdict.stirred.items() if _is_namesake(file, record)
    ]:
        _log.info(
            f"taken to go on from an earlier file with the same name and start: {_some(namesakes)}."
            " If it is a new text, ingest that file alone with --again"
        )


def tell_of_nothing_new(names: Sequence[str]) -> None:
    if len(names) > _MOST_NAMED:
        _log.info(f"{len(names):,} files are already ingested, and have nothing new")
        return
    for name in names:
        _log.info(f"{name} is already ingested, and has nothing new; --again counts it again")


def tell_of_seam(file: Seen, what: str) -> None:
    warn(
        f"the last {what} of {file.name} was counted before it was complete, and its rest now "
        f"counts as a {what} of its own; --follow waits for whole {what}s"
    )


def tell_of_unended(names: Sequence[str]) -> None:
    if names:
        warn(
            f"not counted yet, as more of it may come: the last line or sentence of {_some(names)}"
            ". It counts once it is ended or its file is replaced, or in a run without --follow"
        )


def tell_of_shared(paths: Sequence[str]) -> None:
    if paths:
        warn(f"the merged model counts twice what two models have both read of {_some(paths)}")


def rewritten(file: Seen, record: Source) -> InputError:
    return InputError(
        f"{file.name} was rewritten since it was ingested: it no longer starts with the "
        f"{record.content.size:,} bytes that were read. Nothing was added. If they were rotated "
        "to another folder, name that folder too. If the file was edited, first `forget` a copy "
        "of its old version. After that, or if all its text is new, ingest that file alone "
        "with --again"
    )


def restless(paths: Sequence[str]) -> InputError:
    return InputError(
        f"files were moved or emptied while they were read from {_some(paths)}; "
        "the last commit stands, so run the same command again"
    )


def _is_namesake(file: Seen, record: Source) -> bool:
    """Another file than the record's, with little more than its name to vouch for it."""
    if file.stamp == record.stamp or not 0 < record.content.size < UNMISTAKABLE_BYTES:
        return False
    if file.path != record.path or file.stamp.modified == record.stamp.modified:
        return False
    return file.stamp.inode != record.stamp.inode or record.born not in (0, file.opening.born)


def _some(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more:,} more" if more > 0 else "")
