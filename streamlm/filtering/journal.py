"""The hidden file in an output folder that tells a rerun which files are finished, and how."""

import hashlib
import json
from pathlib import Path
from typing import Any, NamedTuple

from streamlm.base.errors import ModelError
from streamlm.filtering.plan import Task
from streamlm.store.replacement import require_vacant

NAME = ".streamlm-select"


class Outcome(NamedTuple):
    kept: int
    dropped: int
    cutoff: float | None = None


class Journal:
    """A line of JSON claims a file before it is written, and another gives its outcome after.

    A claimed file is this selection's own, and may be written again without `force`.
    """

    def __init__(self, folder: Path, recipe: str, *, force: bool) -> None:
        """`recipe` is all that decides the output, apart from a file's own content."""
        self._path, self._force = folder / NAME, force
        self._recipe = hashlib.sha256(recipe.encode(errors="replace")).hexdigest()[:16]
        self._entries = {} if force else {entry["file"]: entry for entry in self._read()}

    def outcome_of(self, task: Task) -> Outcome | None:
        """If the task is finished, and its source is known not to have changed since."""
        entry = self._entries.get(task.member, {})
        is_current = entry.items() >= self._claim_of(task).items() and "outcome" in entry
        is_there = (
            is_current and task.sources[0].stamp and all(each.is_file() for each in task.outputs)
        )
        return Outcome(*entry["outcome"]) if is_there else None

    def claim(self, tasks: list[Task]) -> None:
        for task in tasks:
            recipe = self._entries.get(task.member, {}).get("recipe")
            for output in task.outputs if recipe != self._recipe else ():
                if recipe and output.exists():
                    raise ModelError(
                        f"{output} was selected with another model, other options, or for --keep "
                        "among other files; choose another folder, or replace it with --force"
                    )
                require_vacant(output, force=self._force)
        for folder in {self._path.parent, *(each.parent for t in tasks for each in t.outputs)}:
            try:
                folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise ModelError(
                    f"cannot make the folder {folder}: {error.strerror}; give another output"
                ) from error
        self._append([self._claim_of(task) for task in tasks])

    def finish(self, task: Task, outcome: Outcome) -> None:
        self._append([self._claim_of(task) | {"outcome": list(outcome)}])

    def _claim_of(self, task: Task) -> dict[str, Any]:
        return {"file": task.member, "recipe": self._recipe, "source": task.sources[0].stamp}

    def _append(self, entries: list[dict[str, Any]]) -> None:
        """Each starts with a newline, which closes a line that a crash cut short."""
        with open(self._path, "a", encoding="ascii") as file:
            file.writelines(f"\n{json.dumps(entry)}" for entry in entries)

    def _read(self) -> list[dict[str, Any]]:
        entries = []
        for line in self._path.read_bytes().splitlines() if self._path.is_file() else ():
            try:
                entries.append(json.loads(line))
            except ValueError:
                continue
        return [entry for entry in entries if isinstance(entry, dict) and "file" in entry]
