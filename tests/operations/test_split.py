import json
from collections import Counter

import pytest

from streamlm import InputError, ModelError, UsageError, split
from streamlm.operations import split as splitting
from tests.support import reference_data, run_json

LINES = [f"line {number} é" for number in range(2345)]


@pytest.fixture
def corpus(tmp_path):
    (path := tmp_path / "corpus.txt").write_text("\n \n".join(LINES), encoding="utf-8")
    return path


def parts_in(folder):
    assert sorted(each.name for each in folder.iterdir()) == ["dev.txt", "test.txt", "train.txt"]
    return [(folder / f"{p}.txt").read_text("utf-8").splitlines() for p in ("train", "dev", "test")]


def numbers(part):
    return [int(line.split()[1]) for line in part]


def test_blocks_are_cut_in_order(corpus, tmp_path):
    assert split(corpus, tmp_path / "out") == {"train": 1877, "dev": 234, "test": 234}
    assert parts_in(tmp_path / "out") == [LINES[:1877], LINES[1877:2111], LINES[2111:]]


def test_persuasion(tmp_path):
    sizes = split(reference_data("austen/persuasion.txt.xz"), tmp_path / "out")
    assert list(sizes.values()) == [3355, 419, 419]


@pytest.mark.parametrize("by", ["sentence", "stripe"])
def test_a_draw_keeps_the_order_and_follows_the_seed(corpus, tmp_path, monkeypatch, by):
    monkeypatch.setattr(splitting, "_DRAWN_AT_ONCE", 10)
    draws = []
    for seed in (1, 1, 2):
        sizes = split(corpus, tmp_path / "out", "70.5,20,9.5", by=by, seed=seed, force=True)
        draws.append([numbers(part) for part in parts_in(tmp_path / "out")])
    assert draws[0] == draws[1] != draws[2] and list(sizes.values()) == [*map(len, draws[2])]
    assert sorted(sum(draws[2], [])) == list(range(len(LINES)))
    assert all(part == sorted(part) for part in draws[2])
    runs = [Counter(number // 100 for number in part) for part in draws[2]]
    if by == "sentence":
        assert (sizes["dev"], sizes["test"]) == (469, 222) and len(runs[1]) == 24
    else:
        assert [len(each) for each in runs] == [18, 4, 2]


def test_files_and_records_are_read_as_ingest_reads_them(tmp_path):
    (tmp_path / "a.txt").write_bytes("a b\r\nc".encode("utf-16"))
    (tmp_path / "b.jsonl").write_text(json.dumps({"body": "d"}) + "\n" + json.dumps({"body": "e"}))
    (tmp_path / "c.txt").write_text("f")
    files = [tmp_path / name for name in ("c.txt", "a.txt")]
    split(files, tmp_path / "text", (32, 34, 34))
    assert parts_in(tmp_path / "text") == [["f"], ["a b"], ["c"]]
    split([tmp_path / "b.jsonl"] * 2, tmp_path / "records", (50, 25, 25), field="body")
    assert parts_in(tmp_path / "records") == [["d", "e"], ["d"], ["e"]]


def test_the_command_reads_standard_input(tmp_path):
    arguments = "split", "-o", tmp_path / "out", "--ratios", "50,30,20", "--by", "sentence"
    assert run_json(*arguments, stdin="\n".join(LINES[:10])) == {"train": 5, "dev": 3, "test": 2}


@pytest.mark.parametrize("ratios", ["80,20", "80,10,5", "90,10,0", "110,-5,-5", "nan,1,1", "a", 5])
def test_bad_ratios(corpus, tmp_path, ratios):
    with pytest.raises(UsageError, match="three percentages"):
        split(corpus, tmp_path / "out", ratios)


def test_a_refusal_changes_nothing(corpus, tmp_path):
    out = tmp_path / "out"
    with pytest.raises(InputError, match="2,345 sentences leave nothing for test.txt"):
        split(corpus, out, (90, 9, 1), by="stripe")
    with pytest.raises(ModelError, match="cannot write in the folder"):
        split(corpus, corpus)
    assert list(tmp_path.iterdir()) == [corpus]
    split(corpus, out)
    before = parts_in(out)
    with pytest.raises(ModelError, match="already exists"):
        split(corpus, out, by="sentence")
    with pytest.raises(UsageError, match="train.txt is one of the files to split"):
        split(out, out, force=True)
    assert parts_in(out) == before
