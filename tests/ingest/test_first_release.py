"""Records as release 0.1.0 wrote them: a row each, with digests of a file's stored bytes."""

import gzip
import json

import mmh3
import pytest

from streamlm.base.resources import Resources
from streamlm.store.writer import write_model
from tests.ingest.support import append, compress, move_across_disks, numbered


def record_as_before(model, paths, **fields):
    def digest(data):
        return mmh3.mmh3_x64_128_digest(data).hex()

    rows = {}
    for key, path in enumerate(paths, 1):
        data, status = path.read_bytes(), path.stat()
        position = {"offset": len(data), "lines": 2, "format": "text"}
        if path.suffix == ".gz":
            position |= {"compression": "gzip", "inflated": 0}
        record = {"path": str(path), "inode": status.st_ino, "modified": status.st_mtime_ns}
        record |= {"size": len(data), "digest": digest(data), "head": digest(data[:256])}
        record |= {"position": position, "tail": [], "finished": True, "retired": False}
        rows[key] = json.dumps({**record, "passes": 1, **fields}).encode()
    with write_model(model.path, Resources.of("1G", 1)) as writer, writer.transaction() as change:
        change.set_sources(rows, [], len(rows))


@pytest.mark.parametrize("lines", [2, 40, 2000])
@pytest.mark.parametrize("name", ["a.txt", "a.txt.gz"])
def test_a_file_is_read_on_wherever_it_goes(model, tmp_path, log, lines, name):
    pack = gzip.compress if name.endswith("gz") else bytes
    (path := tmp_path / name).write_bytes(pack(numbered(0, lines).encode()))
    record_as_before(model, [path])
    for place in (log.with_name(name), path, None):
        append(path, pack(b"one more\n"))
        if place:
            move_across_disks(path, path := place)
        assert model.ingest_files(path).sentences == 1
    assert model.ingest_files(path).sentences == 0


def test_a_rotation_since_is_understood(model, log):
    record_as_before(model, [log])
    append(log, "missed line\n")
    compress(log.rename(log.with_name("app.log.1")))
    log.write_text("new file\n")
    assert model.ingest_files(log).sentences == 2


def test_one_change_keeps_all_records_and_their_passes(model, log):
    paths = [log.with_name(f"{number}.txt") for number in range(70)]
    for path in paths:
        path.write_text("a b\n")
    model.ingest(["a b"] * 5)
    record_as_before(model, paths, passes=2)
    assert [model.forget_files(paths[-1]).sentences for _ in range(2)] == [1, 1]
    model.check()
    assert [each["path"] for each in model.info()["sources"]] == list(map(str, paths[:-1]))
    assert model.ingest_files(paths).sentences == 1


@pytest.mark.parametrize("retired", [False, True])
def test_a_rotated_file_that_was_left_unfinished_is_read_on(model, log, retired):
    """Its record had the new name, or was retired under the old one."""
    log.write_text(numbered(0, 2))
    old = log if retired else log.rename(log.with_name("app.log.1"))
    record_as_before(model, [old], finished=False, retired=retired)
    append(old.rename(log.with_name("app.log.1")), "missed line\n")
    log.write_text("new file\n")
    assert model.ingest_files(log).sentences == 2
