"""Which inputs go to which outputs."""

import os
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import mmh3

from streamlm.base.errors import UsageError
from streamlm.formats.output import STDOUT, compressor_for, require_output
from streamlm.query.line_scores import is_stored
from streamlm.text.remote import is_url, without_secrets
from streamlm.text.sources import PathLike, display_name, list_files, path_names

_FILE_SUFFIX = re.compile(r"\.(txt|jsonl?|ndjson|csv|tsv|parquet|gz|bz2|xz|zstd?)$", re.IGNORECASE)


class Source(NamedTuple):
    path: str
    name: str  # for messages
    stamp: list[int] | None  # its size, and its time or version, as the work began

    @classmethod
    def of(cls, path: str) -> "Source":
        return cls(path, display_name(path), stamp_of(path))


class Task(NamedTuple):
    """The sources whose records go to one output, and the rejected ones to another."""

    sources: list[Source]
    output: Path
    rejected: Path | None
    member: str | None  # its path within the output, if that is a folder

    @property
    def outputs(self) -> list[Path]:
        return [self.output, *filter(None, [self.rejected])]


class Plan(NamedTuple):
    tasks: list[Task]
    folder: Path | None  # the output, if it is one


def stamp_of(path: str) -> list[int] | None:
    if is_url(path):
        from streamlm.text.remote.listing import entries_at

        entry = entries_at(path)[0]
        is_told = entry.size is not None and entry.version
        return [entry.size or 0, mmh3.hash64(entry.version)[0]] if is_told else None
    if not (is_stored(path) and os.path.isfile(path)):
        return None
    status = os.stat(path)
    return [status.st_size, status.st_mtime_ns]


def plan_of(
    paths: PathLike | Iterable[PathLike],
    output: PathLike,
    rejected: PathLike | None,
    models: list[Path],
    *,
    force: bool,
) -> Plan:
    """Refuses what could not be written, except for files that an output folder has already."""
    named = [(path, list_files(path)) for path in path_names(paths)]
    folders = [path for path, files in named if files != [path]]
    kept, dropped = Path(output), None if rejected is None else Path(rejected)
    outputs = [kept, *filter(None, [dropped])]
    if dropped and kept.resolve() == dropped.resolve() and kept != Path(os.devnull):
        raise UsageError(f"{kept} is both the output and --rejected; give two different places")
    if _is_folder(os.fspath(output), has_folders=bool(folders)):
        _require_apart(outputs, [Path(each) for each in folders])
        tasks = [
            Task([Source.of(file)], kept / member, dropped and dropped / member, member)
            for file, member in _members(named)
        ]
        plan = Plan(tasks, kept)
    else:
        sources = [Source.of(file) for _, files in named for file in files]
        plan = Plan([Task(sources, kept, dropped, None)], None)
    inputs = {Path(file).resolve() for _, files in named for file in files}
    for each in (each for task in plan.tasks for each in task.outputs):
        if each != STDOUT and each.is_file() and each.resolve() in inputs:
            raise UsageError(f"{each} is also an input; give another output")
        require_output(each, models, "a model", force=force or plan.folder is not None)
        compressor_for(each)
        if not (plan.folder or each.parent.is_dir()):
            raise UsageError(f"there is no folder {each.parent} for {each.name}; create it first")
    return plan


def _is_folder(output: str, *, has_folders: bool) -> bool:
    if os.path.isdir(output) and Path(output) != STDOUT or output.endswith(("/", os.sep)):
        return True
    is_file = Path(output) == STDOUT or os.path.exists(output) or _FILE_SUFFIX.search(output)
    return has_folders and not is_file


def _require_apart(outputs: list[Path], folders: list[Path]) -> None:
    """Else a rerun would read its own output."""
    for output in outputs:
        if output == STDOUT or (output.exists() and not output.is_dir()):
            raise UsageError(f"the output is a folder, so {output} must be one too; name a folder")
        for folder in [*folders, *(each for each in outputs if each != output)]:
            if output.resolve().is_relative_to(folder.resolve()):
                raise UsageError(f"{output} lies within {folder}; give a folder outside it")


def _members(named: list[tuple[str, list[str]]]) -> list[tuple[str, str]]:
    """Each file with its path in the output. Beside other inputs, a folder keeps its name."""
    members = []
    for path, files in named:
        if files == [path] and not is_stored(path):
            raise UsageError(
                f"{display_name(path)} has no name for a file in the output folder; "
                "give a file as the output"
            )
        whole, places = _place_of(path), list(map(_place_of, files))
        root = whole if len(named) == 1 and files != [path] else os.path.dirname(whole)
        root = os.path.commonpath([root, *places])  # a pattern is no folder
        members += [
            (file, Path(place).relative_to(root).as_posix())
            for file, place in zip(files, places, strict=True)
        ]
    for member, count in Counter(member for _, member in members).items():
        if count > 1:
            raise UsageError(
                f"two inputs would both be written as {member}; give the folder that holds both"
            )
    return members


def _place_of(path: str) -> str:
    """As an absolute path. A URL has neither its secrets in it, nor the rest of its chain."""
    if is_url(path):
        path = "/" + without_secrets(path).partition("://")[2].partition("::")[0].lstrip("/")
    return os.path.abspath(path)
