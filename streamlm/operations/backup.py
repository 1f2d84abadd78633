"""`backup`: a copy of a model's latest commit, made while others read and write it."""

import contextlib
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from streamlm.base import progress
from streamlm.base.errors import (
    DamagedModelError,
    DiskError,
    ModelError,
    NotAModelError,
    UsageError,
)
from streamlm.store import side_files
from streamlm.store.classes import class_models
from streamlm.store.database import Database
from streamlm.store.lock import writer_lock
from streamlm.store.replacement import put_in_place, replacing
from streamlm.store.scratch import remove
from streamlm.store.shards import remove_shards_except
from streamlm.store.snapshot import MANIFEST, Snapshot, read_model


def back_up(path: Path, output: Path, *, force: bool = False) -> int:
    """Gives the copy's bytes. It appears whole or not at all, and only if its checksums hold."""
    if output == Path("-") or output.suffix.lower() in (".gz", ".bz2", ".xz", ".zst", ".zip"):
        raise UsageError(
            f"the output is {output}, but a backup is a model that is ready to use; "
            "give a plain name, and compress or send that file afterwards"
        )
    try:
        with read_model(path) as model:
            if output.exists() and any(map(output.samefile, [model.path, *model.files])):
                raise UsageError(f"{output} is the model itself; give another output")
            progress.begin("copying", size := model.size, "bytes")
            if not model.state.shards:
                with replacing(output, force=force) as partial:
                    _copy(model.database, partial)
                    _verify(partial, model)
            else:
                with _replacing_folder(output, force=force) as folder:
                    _copy(model.database, folder / MANIFEST)
                    for shard in model.databases - {model.database}:
                        _copy(shard, folder / shard.path.name)
                    _verify(folder, model)
            return size
    except NotAModelError as error:
        raise NotAModelError(
            f"{path} is not a model that streamlm writes to; copy it as you would any file"
        ) from error
    except OSError as error:
        raise DiskError(
            f"cannot write {output}: {error.strerror}; check its folder, your rights there, "
            "and the free space"
        ) from error


def _copy(database: Database, path: Path) -> None:
    # The copy of a private model is private too.
    path.touch(database.file.stat().st_mode & 0o777 | 0o600, exist_ok=False)
    with contextlib.closing(Database(path, writable=True, unshared=True)) as copy:
        database.copy_to(copy)


def _verify(copy: Path, original: Snapshot) -> None:
    """A damaged model must not take the place of a good backup."""
    progress.begin("verifying")
    try:
        with read_model(copy) as model:
            for database in model.databases:
                database.verify()
            trees = model, *class_models(model)
            for segment in (each for tree in trees for each in tree.counts.segments):
                for _ in segment.pieces(segment.info.stream_size(segment.width)):
                    pass
    except DamagedModelError as error:
        raise original.database.damaged("its copy fails the checksums, and was removed") from error


@contextlib.contextmanager
def _replacing_folder(output: Path, *, force: bool) -> Iterator[Path]:
    """As `replacing`. In an existing folder the manifest comes last, and is the one step."""
    folder = Path(os.path.realpath(output))
    manifest, existed = folder / MANIFEST, folder.exists()
    if existed and not (manifest.exists() or (folder.is_dir() and not any(folder.iterdir()))):
        raise ModelError(
            f"{output} already exists, and is no sharded model; give a new or empty folder"
        )
    if manifest.exists() and not force:
        raise ModelError(
            f"{output} already exists; choose another name, or replace it with --force"
        )
    place = manifest if existed else folder
    with writer_lock(place):
        remove(partial := Path(f"{place}{side_files.PARTIAL}"))
        partial.mkdir()
        try:
            yield partial
            shards = [each for each in partial.iterdir() if each.name != MANIFEST]
            for each in (*shards, partial / MANIFEST, partial):
                side_files.sync(each)
            if existed:
                for shard in shards:
                    shard.replace(folder / shard.name)
                side_files.sync(folder)
                put_in_place(partial / MANIFEST, manifest)
                remove_shards_except(folder, {shard.name for shard in shards})
            else:
                partial.rename(folder)
                side_files.sync(folder.parent)
        finally:
            shutil.rmtree(partial, ignore_errors=True)
