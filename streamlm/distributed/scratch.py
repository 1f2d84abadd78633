"""The folder on shared storage through which the stages of one run hand on their work."""

import contextlib
import shutil
import socket
import uuid
from collections.abc import Iterator
from pathlib import Path

from streamlm.errors import ModelError


@contextlib.contextmanager
def scratch_folder(model_file: Path) -> Iterator[Path]:
    """For the holder of the writer's lock. It also removes what a killed run left."""
    parent = Path(f"{model_file.absolute()}-dask")
    shutil.rmtree(parent, ignore_errors=True)
    folder = parent / uuid.uuid4().hex  # which tasks that outlive an earlier run cannot reach
    try:
        folder.mkdir(parents=True)
        yield folder
    finally:
        shutil.rmtree(parent, ignore_errors=True)


def fresh_path(folder: Path, kind: str) -> Path:
    """A name that no other attempt at any task has. Only names that a task returns are used."""
    if not folder.is_dir():
        raise ModelError(
            f"the Dask worker on {socket.gethostname()} cannot see {folder}; "
            "keep the model on storage that every worker has at the same path"
        )
    return folder / f"{uuid.uuid4().hex}.{kind}"


def discard(folder: Path, kind: str) -> None:
    for path in folder.glob(f"*.{kind}"):
        path.unlink(missing_ok=True)
