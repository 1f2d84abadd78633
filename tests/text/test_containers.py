"""Archives, workbooks, Parquet's odd columns, and folders with more than text in them."""

import bz2
import contextlib
import gzip
import io
import os
import sys
import tarfile
import zipfile

import openpyxl
import pyarrow
import pyarrow.parquet
import pytest
import zstandard

from streamlm import Model, StreamlmError
from streamlm.base.errors import InputError, StreamlmWarning
from streamlm.text.containers import archives
from streamlm.text.pieces import ReadOptions
from streamlm.text.sources import list_files, read_file
from tests.support import assert_same_model
from tests.text.streams import (
    PLAIN,
    WORDS,
    assert_resumes_anywhere,
    lines_of,
    read,
    records_of,
    sentences_in,
)

PNG = b"\x89PNG\r\n\x1a\n" + bytes(20)


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return file.getvalue()


def tarred(members, mode="w", format=tarfile.PAX_FORMAT):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode=mode, format=format) as archive:
        for name, data in members.items():
            info = tarfile.TarInfo(name)
            info.size, info.type = len(data), tarfile.DIRTYPE if name[-1] == "/" else info.type
            archive.addfile(info, io.BytesIO(data))
    return file.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def parquet(*columns):
    names, arrays = [name for name, _ in columns], [cells for _, cells in columns]
    pyarrow.parquet.write_table(pyarrow.table(arrays, names), file := io.BytesIO())
    return file.getvalue()


MEMBERS = {
    "./d/": b"",
    "./d/a.txt": b"one\ntwo",
    "d/.hidden": b"no\n",
    "__MACOSX/d/a.txt": b"no\n",
    "d/empty": b"",
    f"{'é' * 120}.csv": "id;text\n1;três\n".encode("utf-16"),
    "b.jsonl.gz": gzip.compress(b'{"text": "four"}\n'),
    "inner.zip": zipped({"c.html": "<p>five</p><p>six</p>", "d.tar": tarred({"e": b"seven\n"})}),
    "f.parquet": parquet(("text", ["eight"])),
}
TEXT = ["one", "two", "três", "four", "five", "six", "seven", "eight"]
PACKERS = {
    "zip": zipped,
    "zip, stored": lambda members: zipped(members, zipfile.ZIP_STORED),
    "zip, bzip2": lambda members: zipped(members, zipfile.ZIP_BZIP2),
    "zip, lzma": lambda members: zipped(members, zipfile.ZIP_LZMA),
    "tar": tarred,
    "tar, GNU": lambda members: tarred(members, format=tarfile.GNU_FORMAT),
    "tar.gz": lambda members: tarred(members, "w:gz"),
    "tar.bz2": lambda members: bz2.compress(tarred(members)),
    "tar.xz": lambda members: tarred(members, "w:xz"),
    "tar.zst": lambda members: zstandard.compress(tarred(members)),
}


@pytest.mark.parametrize("kind", PACKERS)
def test_an_archive_gives_its_members_text_and_resumes(kind, tmp_path):
    (path := tmp_path / "in").write_bytes(data := PACKERS[kind](MEMBERS))
    assert assert_resumes_anywhere(data, steps=[300]) == TEXT
    pieces = list(read_file(str(path), PLAIN, ReadOptions()))
    assert sentences_in(pieces) == TEXT and pieces[-1].position["offset"] == len(data)
    assert os.listdir(tmp_path) == ["in"]


@pytest.mark.parametrize("pack", [zipped, tarred])
def test_an_archive_is_read_as_a_folder_is(pack):
    members = {"a": b"No stop", "x.dat": PNG, "Thumbs.db": b"no", "b": b"Next"}
    with pytest.warns(StreamlmWarning) as warnings:
        assert read(pack(members), WORDS) == ["No stop", "Next"]
    assert [str(each.message).split(":")[0] for each in warnings] == [
        "skipped in/x.dat",
        "skipped in/Thumbs.db",
    ]
    assert read(pack({"a.html": b"<p>a</p>"}), field="") == ["<p>a</p>"]
    with pytest.raises(InputError, match="in/a.jsonl, line 2"):
        read(pack({"a.jsonl": b'{"text": "a"}\nx\n'}))
    with pytest.raises(InputError, match="no text in it"), pytest.warns(StreamlmWarning):
        read(pack({"x.png": PNG}))


def test_a_data_set_may_come_with_notes():
    with pytest.warns(StreamlmWarning, match="skipped in/readme"):
        assert read(zipped({"readme": "A set.", "rows": "x\tone\ny\ttwo"}), field="2") == [
            "one",
            "two",
        ]


def test_a_long_member_resumes_in_its_middle():
    text = b"".join(b"%d %b\n" % (n, b"x" * 999) for n in range(2500))
    for pack in ("zip", "tar"):
        assert len(assert_resumes_anywhere(PACKERS[pack]({"a": text}), steps=[1 << 20])) == 2500


def test_joined_tar_files_and_an_ebook():
    assert read(tarred({"a": b"one\n"}) + tarred({"b": b"two\n"})) == ["one", "two"]
    book = {"mimetype": "no", "META-INF/container.xml": "<a/>", "1.xhtml": "<p>a</p>", "a.css": "p"}
    assert read(zipped(book)) == ["a"]


def changed(data, at):
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


def nested(depth):
    return zipped({"z": nested(depth - 1)}) if depth else b"deep\n"


TWO = {"a": b"one\n" * 99, "b": b"two\n" * 99}


@pytest.mark.parametrize(
    "data, message",
    [
        (zipped(TWO)[:-30], "not a whole, valid zip"),
        (changed(zipped(TWO, zipfile.ZIP_STORED), 50), "in/a is not a whole, valid zip.*CRC"),
        (changed(zipped(TWO), zipped(TWO).index(b"PK\1\2") + 8), "encrypted"),
        (changed(zipped(TWO), zipped(TWO).index(b"PK\1\2") + 33), "index runs into the next"),
        (tarred(TWO)[:700], "cut short"),
        (tarred(TWO)[:1100], "cut short"),
        (changed(tarred(TWO), 1030), "damaged tar header"),
        (zipped({"word/document.xml": "<a/>"}), "Word document"),
        (zipped({"xl/workbook.xml": "<a/>"}), "not a valid Excel"),
        (nested(5), "inside 4 other archives"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_errors(data, message):
    with pytest.raises(InputError, match=message):
        read(data)


def test_a_tar_file_that_stops_between_members_is_reported():
    with pytest.warns(StreamlmWarning, match="may be cut short"):
        assert read(tarred(TWO)[:1024]) == ["one"] * 99


def test_a_member_without_a_name():
    assert read(zipped({"nameless": b"one\n"}).replace(b"nameless", b"\0ameless")) == ["one"]


def test_the_checksums_of_parquet_are_checked():
    table, plain = pyarrow.table({"text": ["red fox"]}), {"compression": "none"}
    pyarrow.parquet.write_table(table, file := io.BytesIO(), write_page_checksum=True, **plain)
    with pytest.raises(InputError, match="not a whole, valid Parquet"):
        read(file.getvalue().replace(b"fox", b"box"))


def test_a_damaged_index_of_parquet_hides_no_rows():
    data = parquet(("text", ["one", "two", "three"]))
    counts = [at for at in range(len(data)) if data[at : at + 2] == b"\x16\x06"]  # of 3 rows
    assert len(counts) >= 3
    for at in counts:
        with contextlib.suppress(InputError):
            assert len(read(data[: at + 1] + b"\0" + data[at + 2 :])) == 3


def test_the_limits_leave_room():
    assert read(nested(4)) == ["deep"]


@pytest.mark.parametrize("kind", ["zip", "zip, bzip2", "tar.gz", "gzip in tar"])
def test_expansion_is_limited(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(archives, "FREE_BYTES", 1 << 18)
    text = b"a\n" * (1 << 19)
    data = PACKERS[kind]({"a": text}) if kind in PACKERS else None
    (path := tmp_path / "in").write_bytes(data or tarred({"a.gz": gzip.compress(text)}, "w:gz"))
    with pytest.raises(InputError, match="250 times its size.*unpack it"):
        read(path.read_bytes())
    given = []
    with pytest.raises(InputError, match="250 times its size"):
        given.extend(read_file(str(path), PLAIN, ReadOptions()))
    assert not any(piece.text for piece in given)  # a stated size is refused before any is read


@pytest.mark.parametrize("compress", [gzip.compress, zstandard.compress], ids=["gzip", "zstd"])
def test_a_compressed_member_is_held_to_its_own_size(tmp_path, monkeypatch, compress):
    """Else the larger a bomb, the more of it would be counted before the refusal."""
    monkeypatch.setattr(archives, "FREE_UNANNOUNCED_BYTES", 1 << 20)
    members = {"a": compress(b"a\n" * (1 << 21)) * 4, ".padding": bytes(1 << 20)}
    (path := tmp_path / "in").write_bytes(zipped(members, zipfile.ZIP_STORED))
    with pytest.raises(InputError, match="holds something that expands"):
        list(read_file(str(path), PLAIN, ReadOptions()))


SHEETS = {
    "first": [["A title"], [], ["id", "Text"], [1, "red fox\nruns"], [2, None], [3, 42]],
    "second": [["text"], ["owl_x000D_\nsleeps"]],
}


def test_workbooks():
    data = workbook(**SHEETS)
    assert assert_resumes_anywhere(data, steps=[999]) == ["red fox", "runs", "42", "owl", "sleeps"]
    assert len(lines_of(data)) == 4 and records_of(data)[1] == {"id": 2, "Text": None}
    assert read(workbook(a=[[1, "one"], [2, "two"]]), field="2") == ["one", "two"]
    with pytest.warns(StreamlmWarning, match="skipped in, sheet 'second'"):
        assert read(data, field="id") == ["1", "2", "3"]
    with pytest.raises(InputError, match="sheet 'first'.*no field 'body'.*'id', 'Text'"):
        read(data, field="body")


def test_a_missing_extra_is_named(monkeypatch):
    data = workbook(**SHEETS)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(StreamlmError, match=r"needs openpyxl.*\[excel\]"):
        read(data)


@pytest.mark.parametrize(
    "columns, field",
    [
        ([("text", pyarrow.array([b"a b", None], pyarrow.binary_view()))], None),
        ([("text", pyarrow.array(["a b", None], pyarrow.string_view()))], None),
        ([("n", [1, 2]), ("text", ["a b", None]), ("text", ["no", "no"]), ("n", [3, 4])], None),
        ([("text", ["no", "no"]), ("text", ["a b", None])], "2"),
        ([("meta", [{"title": "a b", "n": 1}, None])], "meta.title"),
        ([("text", [["a b"], []])], None),
        ([("messages", [[{"role": "user", "content": "a b"}], None])], None),
    ],
)
def test_parquet_columns(columns, field):
    data = parquet(*columns)
    assert lines_of(data, field=field) == ["a b", ""]
    assert lines_of(data, field=field, keep_originals=True) == ["a b", ""]
    assert len(records_of(data, field=field)[0]) == len(columns)


def test_parquet_keeps_nanoseconds_and_skips_bad_rows():
    time = pyarrow.timestamp("ns")
    data = parquet(
        ("at", pyarrow.array([1, 2], time)),
        ("all", pyarrow.array([[{"at": 1}], []], pyarrow.list_(pyarrow.struct([("at", time)])))),
        ("text", [b"a", b"\xff"]),
    )
    with pytest.raises(InputError, match="row 2: .*not UTF-8"):
        read(data)
    with pytest.warns(StreamlmWarning):
        (record,) = records_of(data, skip_bad=True)
    assert record["at"] == record["all"][0]["at"] == "1970-01-01 00:00:00.000000001"


def test_a_system_without_pread(tmp_path, monkeypatch):
    monkeypatch.delattr(os, "pread")
    (path := tmp_path / "in").write_bytes(parquet(("text", ["a"])))
    assert sentences_in(read_file(str(path), PLAIN, ReadOptions())) == ["a"]


def test_a_folder_skips_and_names_what_is_not_text(tmp_path):
    clutter = {
        "Thumbs.db": b"\xd0\xcf\x11\xe0",
        "_SUCCESS": b"",
        "_metadata": parquet(("text", ["no"])),
        "desktop.ini": "[.ShellClassInfo]\n".encode("utf-16"),
        "letter.docx": zipped({"word/document.xml": "<a/>"}),
        "noise.gz": gzip.compress(bytes(range(256))),
        "photo": PNG,
        "photos.zip": zipped({"a": PNG}),
    }
    texts = {"a.txt": "a\n".encode("utf-16"), "b.zip": zipped({"b": "b"}), "c.gz": b"\x1f\x8b\0cut"}
    for name, data in (clutter | texts).items():
        (tmp_path / name).write_bytes(data)
    with pytest.warns(StreamlmWarning) as warnings:
        assert list_files(tmp_path) == [str(tmp_path / name) for name in texts]
    named = [str(each.message).partition(": it seems")[0] for each in warnings]
    assert named == [f"skipped {tmp_path / name}" for name in clutter]
    assert list_files(tmp_path / "photo") == [str(tmp_path / "photo")]
    for name in texts:
        (tmp_path / name).unlink()
    with pytest.raises(InputError, match="holds no text"), pytest.warns(StreamlmWarning):
        list_files(tmp_path)


@pytest.mark.parametrize("verb", ["ingest_files", "evaluate_files"])
def test_what_a_folder_has_out_of_reach_is_named(tmp_path, trained, monkeypatch, verb):
    folder, scandir = tmp_path / "in", os.scandir
    for each in ("closed", "lost+found", "open"):
        (folder / each).mkdir(parents=True)
        (folder / each / "a.txt").write_text("a\n")
    for name, target in {"broken": "absent", "inner": "open", "outer": tmp_path}.items():
        (folder / name).symlink_to(target)

    def scandir_without_rights(path):
        if str(path).endswith(("closed", "lost+found")):
            raise PermissionError(13, "Permission denied")
        return scandir(path)

    model = trained(["a"])
    monkeypatch.setattr(os, "scandir", scandir_without_rights)
    with pytest.warns(StreamlmWarning) as warnings:
        assert getattr(model, verb)(folder).sentences == 1
    named = [str(each.message).partition(": it seems")[0] for each in warnings]
    assert named == [f"skipped {folder / name}" for name in ("broken", "closed", "outer")]


@pytest.mark.filterwarnings("ignore:skipped")
def test_every_verb_reads_them_and_nothing_counts_twice(tmp_path, trained):
    (folder := tmp_path / "in").mkdir()
    (folder / "a.tar.gz").write_bytes(tarred(MEMBERS, "w:gz"))
    (folder / "b.xlsx").write_bytes(workbook(a=[["text"], ["nine"]]))
    (folder / "c.json").write_text('["ten"]')
    (folder / "d.zip").write_bytes(zipped({"d": "eleven"}))
    (folder / "photo.png").write_bytes(PNG)
    model, expected = Model.create(folder / "m.db", 3), [*TEXT, "nine", "ten", "eleven"]
    model.ingest(["kept"])
    assert [model.ingest_files(folder).sentences for _ in range(2)] == [11, 0]
    assert_same_model(model.path, trained(["kept", *expected]).path)
    assert model.evaluate_files(folder).log10_prob == pytest.approx(
        sum(model.score_batch(expected))
    )
    assert model.forget_files(folder).sentences == 11
    assert_same_model(model.path, trained(["kept"]).path)
