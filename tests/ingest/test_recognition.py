"""What happened to files between two runs."""

import gzip
import logging
import lzma
import os
import shutil

import pytest

from streamlm import InputError, Model, StreamlmWarning
from streamlm.ingest.learner import Learner
from streamlm.ingest.ledger import Ledger
from streamlm.ingest.rotation_names import live_name
from tests.ingest.support import append, compress, counts_of, move_across_disks, numbered
from tests.support import assert_same_model

SIZES = pytest.mark.parametrize("lines", [2, 200])


def once(stop):
    return dict.fromkeys(numbered(0, stop).split(), 1)


@pytest.fixture(params=["kept", "unknown"])
def birth_times(request, monkeypatch):
    """Some file systems keep none."""
    if request.param == "unknown":
        monkeypatch.setattr("streamlm.ingest.seen.birth_time", lambda _: 0)


def rename(log):
    log.rename(log.with_name("app.log.1"))


def copy(log):
    shutil.copy(log, log.with_name("app.log.1"))
    log.write_text("")


def rename_and_compress(log):
    rename(log)
    compress(log.with_name("app.log.1"))


def compress_with_a_date(log):
    log.with_name("app-2024-01-31.log.xz").write_bytes(lzma.compress(log.read_bytes()))
    log.unlink()


def rename_freely(log):
    log.rename(log.with_name("yesterday.txt"))


ROTATING = pytest.mark.parametrize(
    "rotate", [rename, copy, rename_and_compress, compress_with_a_date]
)


@ROTATING
@pytest.mark.parametrize("lines", [0, 2, 200])
@pytest.mark.parametrize("by_folder", [False, True])
def test_a_rotation_loses_no_unread_line(model, log, birth_times, rotate, lines, by_folder):
    path = log.parent if by_folder else log
    log.write_text(numbered(0, lines))
    model.ingest_files(path)
    append(log, numbered(lines, lines + 2))
    rotate(log)
    append(log, numbered(lines + 2, lines + 3))
    assert model.ingest_files(path).sentences == 3
    assert model.ingest_files(path).sentences == 0
    assert counts_of(model) == once(lines + 3)


@pytest.mark.parametrize("rotate", [rename, copy, rename_and_compress, rename_freely])
@pytest.mark.parametrize("banner", ["banner", "banner" * 150], ids=["short", "long"])
def test_a_banner_counts_for_each_log(model, log, rotate, banner):
    log.write_text(f"{banner}\n")
    model.ingest_files(log)
    rotate(log)
    append(log, f"{banner}\n")
    model.ingest_files(log)
    append(log, "more\n")
    model.ingest_files(log)
    assert counts_of(model) == {banner: 2, "more": 1}


@pytest.mark.parametrize("rotate", [rename, copy])
def test_a_banner_of_over_a_kilobyte(model, log, rotate):
    """Its copy is just like one whose log has yet to be truncated, so the user must say."""
    log.write_text(banner := numbered(0, 100))
    model.ingest_files(log.parent)
    rotate(log)
    append(log, f"{banner}more\n")
    if rotate is copy:
        with pytest.warns(StreamlmWarning, match="as a copy of.*alone with --again"):
            model.ingest_files(log.parent)
        model.ingest_files(log.with_name("app.log.1"), again=True)
    model.ingest_files(log.parent)
    assert model.info()["sentences"] == 201


def test_a_link_that_points_elsewhere(model, log):
    (link := log.with_name("current")).symlink_to(log)
    model.ingest_files(link)
    append(log, "missed line\n")
    (successor := log.parent.with_name("other.txt")).write_text("new file\n")
    link.unlink()
    link.symlink_to(successor)
    assert model.ingest_files(link).sentences == 2


def test_files_that_nobody_asked_for_stay_unread(model, log):
    log.with_name("app.log.1").write_text("an old archive\n")
    model.ingest_files(log)
    for name in ("app.log.bak", "app-2.log", "other.log"):
        log.with_name(name).write_text("a neighbour\n")
    log.with_name("app.log.1").rename(log.with_name("app.log.2"))
    rename(log)
    log.write_text("new file\n")
    assert model.ingest_files(log).sentences == 1


def test_a_reused_inode_proves_nothing(model, tmp_path, birth_times):
    for number in range(30):
        (note := tmp_path / f"note.{number}").write_text("thanks\n")
        model.ingest_files(note)
        note.unlink()
    assert model.count("thanks") == 30


@SIZES
def test_compressing_and_decompressing_change_nothing(model, log, lines):
    log.write_text(numbered(0, lines))
    model.ingest_files(log.parent)
    compress(log)
    assert model.ingest_files(log.parent).sentences == 0
    append(packed := log.with_name("app.log.gz"), gzip.compress(b"a second member\n"))
    assert model.ingest_files(log.parent).sentences == 1
    log.write_bytes(gzip.decompress(packed.read_bytes()) + b"unpacked again\n")
    packed.unlink()
    assert model.ingest_files(log.parent).sentences == 1


@SIZES
@pytest.mark.parametrize("name", ["app.log", "another name"])
def test_a_move_across_disks(model, log, tmp_path, lines, name):
    log.write_text(numbered(0, lines))
    model.ingest_files(log)
    move_across_disks(log, tmp_path / name)
    assert model.ingest_files(tmp_path / name).sentences == 0


@SIZES
@pytest.mark.parametrize("move", [os.rename, move_across_disks])
def test_two_files_of_which_one_opens_the_other_swap_names(model, log, lines, move):
    log.write_text(numbered(0, lines))
    (longer := log.with_name("z.log")).write_text(numbered(0, 2 * lines))
    model.ingest_files(log.parent)
    for old, new in ((log, aside := log.with_name("aside")), (longer, log), (aside, longer)):
        move(old, new)
    assert model.ingest_files(log.parent).sentences == 0


def test_many_files_with_one_header_are_told_apart(model, log):
    for number in range(12):
        log.with_name(f"{number}.txt").write_text(numbered(0, 100) + f"own-{number}\n" * 300)
    model.ingest_files(log.parent)
    for number in range(12):
        append(path := log.with_name(f"{number}.txt"), "more\n")
        move_across_disks(path, log.with_name(f"moved-{11 - number}"))
    assert model.ingest_files(log.parent).sentences == 12


def test_a_rotation_s_copy_waits_while_its_original_is_there(model, log):
    log.write_text(numbered(0, 200))
    model.ingest_files(log.parent)
    shutil.copy(log, copied := log.with_name("app.log.1"))
    with pytest.warns(StreamlmWarning, match="as a copy of.*--again"):
        assert model.ingest_files(log.parent).sentences == 0
    assert model.ingest_files(copied, again=True).sentences == 200
    assert model.ingest_files(log.parent).sentences == 0


def test_lines_read_between_the_copying_and_the_truncation(model, log):
    log.write_text(numbered(0, 200))
    copied = log.read_bytes()
    append(log, numbered(200, 203))
    model.ingest_files(log)
    log.with_name("app.log.1").write_bytes(copied)
    log.write_text(numbered(203, 204))
    with pytest.warns(StreamlmWarning, match="earlier copy.*--again"):
        model.ingest_files(log)
    model.ingest_files(log.parent)
    assert counts_of(model) == once(204)


def test_an_edit_that_leaves_a_backup_is_no_rotation(model, log):
    log.write_text(numbered(0, 200))
    model.ingest_files(log)
    backup = log.rename(log.with_name("app.log.bak"))
    log.write_text("edited\n" + numbered(1, 200))
    with pytest.raises(InputError, match="rewritten.*`forget`.*alone with --again"):
        model.ingest_files(log)
    model.forget_files(backup)
    model.ingest_files(log, again=True)
    assert counts_of(model) == dict.fromkeys(log.read_text().split(), 1)


def test_a_short_file_that_is_saved_anew_goes_on_and_says_so(model, log, caplog):
    model.ingest_files(log)
    (saved := log.with_name("saved")).write_text("first line\nsecond line\n")
    saved.replace(log)
    with caplog.at_level(logging.INFO, "streamlm"):
        assert model.ingest_files(log).sentences == 1
    assert "same name and start" in caplog.text and "--again" in caplog.text


def test_two_links_to_one_file_count_once(model, log):
    os.link(log, log.with_name("hard"))
    log.with_name("soft").symlink_to(log)
    assert model.ingest_files(log.parent).sentences == 1


@pytest.mark.parametrize("rotate", [rename, copy, rename_and_compress])
@pytest.mark.parametrize("other", ["a.txt", None])
def test_a_rotation_during_the_run(model, log, monkeypatch, rotate, other):
    """Before the log's turn, or in the middle of it."""
    log.write_text(numbered(0, 200))
    if other:
        log.with_name(other).write_text("\n")
    add, pending = Learner.add, [rotate]

    def add_and_rotate(*arguments):
        add(*arguments)
        if pending:
            pending.pop()(log)
            append(log, numbered(200, 500))

    monkeypatch.setattr("streamlm.text.compression.READ_BYTES", 500)
    monkeypatch.setattr(Learner, "add", add_and_rotate)
    for _ in range(2):
        model.ingest_files(log.parent)
    assert counts_of(model) == once(500)


def test_a_first_line_that_comes_during_the_scan(model, log, monkeypatch):
    log.write_text("")
    scan = Ledger.scan
    with monkeypatch.context() as patched:
        patched.setattr(Ledger, "scan", lambda *given: (scan(*given), append(log, "a b\n"))[0])
        model.ingest_files(log)
    model.ingest_files(log)
    assert model.count("a b") == 1


def test_a_sentence_that_goes_on_is_reported(new_path, log, recwarn):
    model = Model.create(new_path(), 3, tokenizer="words")
    log.write_text("It is late.\n")
    model.ingest_files(log)
    append(log, "The red\n")
    model.ingest_files(log)
    assert not recwarn
    append(log, "fox runs.\n")
    with pytest.warns(StreamlmWarning, match="last sentence.*before it was complete"):
        model.ingest_files(log)


@pytest.mark.parametrize("files, batch, limit", [(1500, 100, "300K"), (5000, 2500, "1M")])
def test_records_of_deleted_files_make_room(model, log, files, batch, limit):
    for start in range(0, files, batch):
        notes = [log.with_name(f"{number}.txt") for number in range(start, start + batch)]
        for number, note in enumerate(notes):
            note.write_text(f"w{number % 10}\n")
        assert model.ingest_files(notes, max_size=limit).sentences == batch
        for note in notes:
            note.unlink()
    assert model.info()["exact"] and len(model.info()["sources"]) < files


def test_an_unbroken_text_goes_on_after_a_merge(new_path, trained, log):
    models = [trained(["other words here"], unbroken=True), trained([], unbroken=True)]
    models[1].ingest_files(log)
    merged = Model.merge([each.path for each in models], new_path())
    append(log, "goes on\n")
    merged.ingest_files(log)
    assert merged.count("first line goes") == 1
    merged.forget_files(log)
    assert_same_model(merged.path, models[0].path)


def test_a_merge_takes_no_context_that_a_window_has_renumbered(new_path, trained, log):
    log.write_text(numbered(0, 45))
    (model := trained([], unbroken=True, window=50)).ingest_files(log)
    model.ingest(["a b c " * 100])
    merged = Model.merge([model.path, trained([], unbroken=True, window=50).path], new_path())
    append(log, "x y\n")
    merged.ingest_files(log)
    assert [ngram for ngram, _ in merged.top(2, 99) if "x" in ngram] == ["x y"]


@SIZES
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("rotated", [False, True])
def test_merged_models_that_read_one_log(new_path, trained, log, lines, order, rotated):
    log.write_text("")
    models = [trained([]), trained([])]
    for number, model in enumerate(models):
        append(log, numbered(number * lines, (number + 1) * lines))
        model.ingest_files(log)
    with pytest.warns(StreamlmWarning, match="counts twice"):
        merged = Model.merge([each.path for each in models[::order]], new_path())
    append(log, "more\n")
    if rotated:
        rename_and_compress(log)
    assert merged.ingest_files(log.parent).sentences == 1
    assert [merged.forget_files(log.parent).sentences for _ in models] == [2 * lines + 1, lines]


@pytest.mark.parametrize(
    "name", ["a.log.1", "a.log.12.gz", "a.log-20240131", "a.log.2024-01-31_07", "a.1.log.xz"]
)
def test_names_of_rotations(name):
    assert live_name(f"/var/{name}") == "/var/a.log"


@pytest.mark.parametrize("name", ["worker-1.log", "part-00001", "train.2.txt", "a.log.bak", ".1"])
def test_names_that_are_no_rotations(name):
    assert live_name(f"/var/{name}") == f"/var/{name}"
