"""What an export is written as, how large it is, and how it shows."""

import gzip
import os
from pathlib import Path

import pytest

from streamlm import Model, StreamlmWarning, UsageError
from streamlm.formats.output import new_file
from tests.formats.arpa.oracle import assert_scores_as_listed, read_arpa
from tests.support import run_json, zipf_lines


def test_the_suffix_picks_the_format_unless_one_is_given(trained, tmp_path):
    model = trained(["a b"])
    formats = {"x.counts": "counts", "x.COUNTS.gz": "counts", "x.sqlite": "sqlite"}
    formats |= {"x.bloom": "bloom", "x.lm": "arpa", "counts": "arpa"}
    assert {name: model.export(tmp_path / name)["format"] for name in formats} == formats
    assert b"a b\t1\n" in gzip.decompress((tmp_path / "x.COUNTS.gz").read_bytes())
    assert model.export(tmp_path / "y.counts", "arpa")["format"] == "arpa"
    assert model.export(tmp_path / "y.db", bits=8)["format"] == "bloom"
    assert run_json("export", model.path, "-o", tmp_path / "z.counts", "--order", 1)["ngrams"] == [
        4
    ]
    with pytest.raises(UsageError, match="cannot be compressed"):
        model.export(tmp_path / "x.sqlite.gz")
    with pytest.warns(StreamlmWarning, match="will be ARPA text"):
        model.export(tmp_path / "x.klm")


@pytest.mark.parametrize(
    ("name", "limit"),
    [("x.arpa", 100_000), ("x.arpa.gz", 50_000), ("x.counts", 50_000), ("x.sqlite", 200_000)],
)
def test_the_written_file_fits_a_target_size(trained, tmp_path, name, limit):
    (folder := tmp_path / "out").mkdir()
    trained(zipf_lines(2000, words=300), order=4).export(folder / name, target_size=limit)
    assert 0.9 * limit < (folder / name).stat().st_size <= limit
    assert os.listdir(folder) == [name]


def test_a_file_reaches_the_disk_before_it_takes_a_name_and_its_rights(tmp_path, monkeypatch):
    (output := tmp_path / "out").write_text("old")
    output.chmod(0o600)
    synced, fsync = [], os.fsync

    def watched(descriptor):
        synced.append((os.fstat(descriptor).st_ino, output.read_text()))
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", watched)
    with new_file(output, force=True) as path:
        path.write_text("new")
    assert synced == [(output.stat().st_ino, "old"), (tmp_path.stat().st_ino, "new")]
    assert output.stat().st_mode & 0o777 == 0o600


def test_a_file_that_fits_loses_nothing(trained, new_path):
    model = trained(zipf_lines(100))
    whole = model.export(new_path(".arpa"))
    assert model.export(new_path(".arpa"), target_size=whole["bytes"]) == whole


@pytest.mark.parametrize(("pruning", "header"), [({}, [6, 6, 3]), ({"min_count": "1,9"}, [6, 1])])
def test_no_top_order_is_empty(trained, new_path, pruning, header):
    model = trained(["yes", "no", "stop"], order=5)
    assert model.export(output := new_path(".arpa"), **pruning)["ngrams"] == header
    assert "=0" not in output.read_text()
    if pruning:
        model.prune(in_place=True, **pruning)
    assert_scores_as_listed(model, read_arpa(output), ["yes", "no no no no stop", ""])


def test_an_empty_order_stays_if_back_offs_lead_to_it(new_path):
    (source := new_path(".arpa")).write_text(
        "\\data\\\nngram 1=4\nngram 2=1\nngram 3=0\n\\1-grams:\n-1 <unk>\n-1 <s>\n-1 </s>\n-1 a\n"
        "\\2-grams:\n-0.5 <s> a -2\n\\3-grams:\n\\end\\\n"
    )
    Model(source).export(output := new_path(".arpa"))
    assert Model(output).score("a") == pytest.approx(-3.5)


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="there are no terminals to open here")
@pytest.mark.parametrize("format", ["arpa", "counts"])
def test_a_terminal_gets_no_commands(trained, format):
    screen, terminal = os.openpty()
    try:
        trained(["é\x1b[2J \x9b"], order=2).export(Path(os.ttyname(terminal)), format)
        os.write(terminal, b"done")
        shown = b""
        while not shown.endswith(b"done"):
            shown += os.read(screen, 4096)
    finally:
        os.close(screen)
        os.close(terminal)
    assert "é\\x1b[2J \\x9b" in shown.decode() and b"\x1b" not in shown
