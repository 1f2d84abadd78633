import gzip
import json
import lzma
import math
import os
import pty
import subprocess
import zipfile

import numpy as np
import pytest

from streamlm import InputError, Model, ModelError, StreamlmWarning, UsageError
from streamlm.filtering.passes import Passes
from tests.support import COMMAND, run, zipf_lines

LINES = zipf_lines(400, seed=5, words=60)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    model = Model.create(tmp_path_factory.mktemp("select") / "m.db", 3)
    model.ingest(zipf_lines(500, words=50))
    return model


@pytest.fixture(autouse=True)
def small_parts(monkeypatch, tmp_path):
    """So that little text takes many pieces, rounds of reading ahead, and chunks of verdicts."""
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    monkeypatch.setattr("streamlm.text.compression.READ_BYTES", 1000)
    monkeypatch.setattr("streamlm.filtering.measuring._MOST_AHEAD_BYTES", 6000)
    monkeypatch.setattr("streamlm.filtering.ranking._RECORDS_PER_READ", 160)


def write(path, data):
    os.makedirs(os.path.dirname(path) or ".", exist_ok=True)
    data = data if isinstance(data, bytes) else "".join(f"{each}\n" for each in data).encode()
    with open(path, "wb") as file:
        file.write(gzip.compress(data) if path.endswith(".gz") else data)
    return path


def read(path):
    with {".gz": gzip.open, ".xz": lzma.open}.get(path[-3:], open)(path, "rb") as file:
        return file.read()


def lines_of(path):
    return read(path).decode().splitlines()


def best(values, count):
    return sorted(np.argsort(values, kind="stable")[:count].tolist())


def test_bounds_are_inclusive_and_are_those_of_score(model):
    printed = run("score", model.path, write("in.txt", LINES), "--json").stdout.splitlines()
    values = [json.loads(line)["perplexity"] for line in printed]
    least, most = sorted(values)[100], sorted(values)[300]
    result = model.select(
        "in.txt", "out.xz", rejected="rest", min_perplexity=least, max_perplexity=most
    )
    within = [least <= value <= most for value in values]
    assert lines_of("out.xz") == [line for line, ok in zip(LINES, within, strict=True) if ok]
    assert lines_of("rest") == [line for line, ok in zip(LINES, within, strict=True) if not ok]
    assert (result.kept, result.dropped, result.cutoff) == (sum(within), 400 - sum(within), most)


@pytest.mark.parametrize("keep, count", [("0%", 0), ("7%", 84), (0.333, 400), ("100%", 1200)])
def test_a_share_is_exact_and_ties_go_to_the_earlier(model, keep, count):
    records = [json.dumps({"id": at, "text": line}) for at, line in enumerate(LINES * 3)]
    files = write("a.jsonl.gz", records[:500]), write("b.jsonl", records[500:])
    result, values = (
        model.select(files, "out.gz", keep=keep),
        list(map(model.perplexity, LINES)) * 3,
    )
    assert lines_of("out.gz") == [records[at] for at in best(values, count)]
    assert (result.kept, result.dropped) == (count, 1200 - count)
    assert result.cutoff == (pytest.approx(sorted(values)[count - 1]) if count else None)
    assert sorted(os.listdir()) == ["a.jsonl.gz", "b.jsonl", "out.gz"]


def test_the_difference_in_cross_entropy_ranks(model, trained):
    general = trained(zipf_lines(500, seed=9, words=500), order=2)
    tokens = np.array([len(line.split()) + 1 for line in LINES])
    bits = (general.score_batch(LINES) - model.score_batch(LINES)) / tokens * math.log2(10)
    result = model.select(write("in", LINES), "a", against=general.path, keep="25%")
    assert lines_of("a") == [LINES[at] for at in best(bits, 100)]
    assert result.cutoff == pytest.approx(np.sort(bits)[99]) and result.cutoff < 0
    assert model.select("in", "b", against=general, max_difference=0).kept == (bits <= 0).sum()
    with pytest.raises(UsageError, match="lowercase"):
        model.select("in", "c", against=trained(["a"], lowercase=True), keep=0.5)


def test_overlap_drops_and_a_share_is_of_what_is_left(trained):
    model, lines = trained(["a b c d"]), ["a b c d", "a b c x y z", "a b", "d c b a", "x y z"]
    write("in", lines)
    assert model.select("in", "a", max_overlap=0).measure == "overlap"
    model.select("in", "b", max_overlap="25%")
    model.select("in", "c", max_overlap=0, n=2, keep=0.5)
    assert (lines_of("a"), lines_of("b"), lines_of("c")) == (lines[2:], lines[1:], ["d c b a"])


GOOD, BAD = "w1 w1", "zz yy"
FILES = {
    "a.txt": ("", f"{GOOD}\t \r\n", f"{BAD}\r", GOOD),
    "a.jsonl": ("", '{"n": 1.50,"text":"\\u00771 w1"} \r\n', f'{{"text": "{BAD} é"}}\n', ""),
    "a.csv": ("Title\r\nid,text\r\n", f'é,"{GOOD}\r\n{GOOD}"\r\n', f"2,{BAD}\r\n", f"3,{GOOD}"),
}


@pytest.mark.parametrize("criterion", [{"max_perplexity": 30}, {"keep": 1, "max_perplexity": 30}])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", FILES)
def test_records_are_copied_byte_for_byte(model, name, encoding, criterion):
    header, good, bad, last = FILES[name]
    write(name, (header + (bad + good) * 50 + last).encode(encoding))
    model.select([name, name], "kept", rejected="rest", **criterion)
    once = good * 50 + last
    assert read("kept") == (header + once + "\n" * bool(last) + once).encode(encoding)
    assert read("rest") == (header + bad * 100).encode(encoding)


def test_a_json_array_stays_one_if_its_name_says_so(model):
    write(
        "in.json",
        ['[{"n": 1.50,', f' "text": "{GOOD}"}}, {{"text": "{BAD}"}}, {{"text":"{GOOD}"}}]'],
    )
    model.select("in.json", "a.json", rejected="b.jsonl", max_perplexity=30)
    assert read("a.json") == b'[\n{"n": 1.50, "text": "w1 w1"},\n{"text":"w1 w1"}\n]\n'
    assert lines_of("b.jsonl") == ['{"text": "zz yy"}']
    model.select("in.json", "c.json.gz", keep=0)
    assert json.loads(read("c.json.gz")) == []


def test_an_archive_gives_its_members_records(model):
    with zipfile.ZipFile("in.zip", "w") as archive:
        archive.writestr("a.csv", f"id,text\n1,{BAD}\n2,{GOOD}")
        archive.writestr("b.csv", f"id,text\n3,{GOOD}\n")
    model.select("in.zip", "out.csv", keep="67%")
    assert lines_of("out.csv") == ["id,text", f"2,{GOOD}", f"3,{GOOD}"]


@pytest.mark.parametrize("criterion", [{"keep": 1}, {"max_perplexity": 30}])
@pytest.mark.parametrize(
    "name, text",
    [("a.html", "<html><p>w1</p></html>"), ("a.srt", "1\n00:00:01,000 --> 00:00:02,000\nw1")],
)
def test_records_that_cannot_stand_alone_are_refused(model, name, text, criterion):
    with pytest.raises(InputError, match="cannot be copied one by one"):
        model.select(write(name, [text]), "out", **criterion)
    assert os.listdir() == [name]


@pytest.mark.parametrize("criterion", [{"keep": "50%"}, {"max_perplexity": 5}])
def test_a_line_that_the_tokenizer_refuses_moves_no_other(trained, criterion):
    model = trained([[1, 2]] * 3, tokenizer="ids")
    with pytest.warns(StreamlmWarning, match="skipped"):
        model.select(write("in", ["7 8", "x", "1 2", "1  2"]), "out", skip_bad=True, **criterion)
    assert lines_of("out") == ["1 2", "1  2"]


@pytest.mark.parametrize("name", ["in.txt", "in.jsonl", "in.csv", "in.parquet"])
@pytest.mark.parametrize("criterion", [{"keep": "100%"}, {"max_perplexity": math.inf}])
def test_a_refused_record_goes_to_neither_output(trained, name, criterion):
    model, texts = trained([[1, 2]] * 3, tokenizer="ids"), ["x", "7 8", "1 y", "1 2", "z"]
    if name == "in.parquet":
        pyarrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
        parquet.write_table(pyarrow.table({"text": texts}), name)
    elif name == "in.jsonl":
        write(name, [json.dumps({"text": text}) for text in texts])
    else:
        write(name, ["text"] * (name == "in.csv") + texts)
    with pytest.warns(StreamlmWarning, match="skipped"):
        done = model.select(
            name, f"kept-{name}", rejected=f"not-{name}", skip_bad=True, **criterion
        )
    assert (done.kept, done.dropped) == (2, 0)
    assert model.evaluate_files(f"kept-{name}") == model.evaluate(["7 8", "1 2"])


def test_only_the_documented_options_reach_the_reader(model):
    with pytest.raises(TypeError, match=r"'following'.*skip_bad"):
        model.select(write("in", LINES), "out", keep="50%", following=True)


def test_a_share_of_records_that_are_lists_of_ids(trained):
    records = [json.dumps({"input_ids": ids}) for ids in ([7, 8], [1, 2])]
    model = trained([[1, 2]] * 3, tokenizer="ids")
    model.select(write("in.jsonl", records), "out", keep="50%", field="input_ids")
    assert lines_of("out") == records[1:]


def test_parquet_keeps_its_schema(model):
    pa, pq = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    columns = {
        "text": [GOOD, BAD, GOOD],
        "when": pa.array([1, 2, 3], pa.timestamp("ns", "UTC")),
        "tags": [[{"a": 1}], None, []],
        "kind": pa.array(["x", "y", "x"]).dictionary_encode(),
    }
    pq.write_table(pa.table(columns, metadata={"origin": "test"}), "a.parquet", row_group_size=2)
    table = pq.read_table("a.parquet")
    pq.write_table(table.slice(0, 0), "empty.parquet")
    model.select("a.parquet", "out.parquet", keep="67%")
    model.select("empty.parquet", "none.parquet", max_perplexity=30)
    for name in ("out.parquet", "none.parquet"):
        assert pq.read_schema(name).equals(table.schema, check_metadata=True)
    kept = pq.read_table("out.parquet")
    assert kept.drop("when").to_pylist() == table.drop("when").to_pylist()[::2]
    assert kept["when"].cast("int64").to_pylist() == [1, 3]
    with pytest.raises(UsageError, match="does not convert"):
        model.select("a.parquet", "out.jsonl", keep=1)


@pytest.mark.parametrize("criterion", [{"max_perplexity": 15}, {"keep": "40%"}])
def test_a_folder_goes_to_a_folder_and_a_rerun_does_what_is_left(model, criterion):
    names = ["a.txt.gz", "b/c.txt", "b/empty.txt", "d.txt"]
    for name, lines in zip(names, [LINES[:150], LINES[150:300], [], LINES[300:]], strict=True):
        write(f"in/{name}", lines)
    whole = model.select("in", "whole.txt", **criterion)
    assert model.select("in", "out", rejected="rest", **criterion) == whole
    first = os.stat("out/a.txt.gz").st_ino
    os.remove("out/b/c.txt")
    again = model.select("in", "out", rejected="rest", **criterion)
    assert (again.kept, again.cutoff, again.skipped_files) == (whole.kept, whole.cutoff, 3)
    assert b"".join(read(f"out/{name}") for name in names) == read("whole.txt")
    assert sum(len(lines_of(f"rest/{name}")) for name in names) == whole.dropped
    assert os.stat("out/a.txt.gz").st_ino == first
    assert model.select("in", "out", rejected="rest", **criterion).cutoff == whole.cutoff
    with pytest.raises(ModelError, match="other options"):
        model.select("in", "out", max_perplexity=1)
    assert (
        model.select("in", "out", max_perplexity=1, force=True).kept == 0 == len(read("out/d.txt"))
    )


def test_a_rerun_notices_a_changed_source_or_model_and_a_stranger(trained):
    model = trained([GOOD])
    write("in/a.jsonl", [json.dumps({"text": GOOD})])
    write("in/b.jsonl", [json.dumps({"text": GOOD}), "{broken"])
    with pytest.raises(InputError, match="b.jsonl, line 2"):
        model.select("in", "out", max_perplexity=9)
    assert sorted(os.listdir("out")) == [".streamlm-select", "a.jsonl"]
    with pytest.warns(StreamlmWarning, match="skipped"):
        assert model.select("in", "out", max_perplexity=9, skip_bad=True).skipped_files == 1
    write("in/a.jsonl", [json.dumps({"text": GOOD})] * 2)
    assert model.select("in", "out", max_perplexity=9).kept == 3
    write("in/c.txt", [GOOD])
    write("out/c.txt", ["mine"])
    with pytest.raises(ModelError, match="c.txt already exists"):
        model.select("in", "out", max_perplexity=9)
    model.ingest([BAD])
    with pytest.raises(ModelError, match="another model"):
        model.select("in", "out", max_perplexity=9)


def test_a_file_that_changes_between_the_passes_is_an_error(model, monkeypatch):
    def copy(*arguments, real=Passes.copy):
        write("in", LINES[::-1] + ["more"])
        return real(*arguments)

    monkeypatch.setattr(Passes, "copy", copy)
    with pytest.raises(InputError, match="changed while"):
        model.select(write("in", LINES), "out", keep=0.5)
    assert os.listdir() == ["in"]


@pytest.mark.parametrize(
    "paths, output, options, message",
    [
        ("a.txt", "out", {"keep": None}, "nothing says"),
        ("a.txt", "out", {"keep": 25}, "0.25 or 25%"),
        ("a.txt", "out", {"keep": "nan"}, "0.25 or 25%"),
        ("a.txt", "out", {"max_perplexity": math.nan}, "give a perplexity"),
        ("a.txt", "out", {"min_perplexity": 9, "max_perplexity": 3}, "swap"),
        ("a.txt", "out", {"max_difference": 0}, "--against"),
        ("a.txt", "out", {"plot": "p.doc"}, ".png"),
        ("a.txt", "out", {"rejected": "./out"}, "both"),
        ("a.txt", "a.txt", {"force": True}, "also an input"),
        ("a.txt", ".", {"force": True}, "also an input"),
        ("a.txt", "b.csv", {}, "already exists"),
        ("a.txt", "nowhere/out", {}, "no folder"),
        ("a.txt", "out.zip", {}, "does not convert"),
        (".", "out", {}, "lies within"),
        (["a.txt", "./a.txt"], "out/", {}, "both be written"),
        (["a.txt", "b.csv"], "out", {}, "earlier input is plain text"),
        (["b.csv", "c.csv"], "out", {}, "another header"),
        (["a.txt", "d.txt"], "out", {}, "utf-16"),
    ],
)
def test_mistakes_get_a_message_and_write_nothing(model, paths, output, options, message):
    files = {"a.txt": ["a"], "b.csv": ["text,id", "a,1"], "c.csv": ["id,text", "1,a"]}
    files["d.txt"] = "a\n".encode("utf-16")
    for name, data in files.items():
        write(name, data)
    with pytest.raises((UsageError, InputError, ModelError), match=message):
        model.select(paths, output, **{"keep": 0.5} | options)
    assert sorted(os.listdir()) == list(files) and read("a.txt") == b"a\n"


def test_a_plot_has_every_record(model):
    pytest.importorskip("matplotlib")
    result = model.select(write("in", LINES), "out", keep=0.25, plot="p.svg")
    picture = read("p.svg").decode()
    assert all(each in picture for each in ("kept: 100", "dropped: 300", f"{result.cutoff:.5g}"))


def test_the_command_takes_a_share_of_a_pipe(model):
    data = gzip.compress("".join(f"{line}\n" for line in LINES).encode())
    result = run("select", model.path, "--keep", "10%", "--json", stdin=data)
    assert result.stdout.splitlines() == [
        LINES[at] for at in best(list(map(model.perplexity, LINES)), 40)
    ]
    assert json.loads(result.stderr).items() >= {"kept": 40, "dropped": 360}.items()


def test_a_record_cannot_command_the_terminal(model):
    screen, terminal = pty.openpty()
    command = [*COMMAND, "select", model.path, write("in", ["\x1b[2J"]), "--keep", "1"]
    subprocess.run(command, stdout=terminal, check=True)
    assert os.read(screen, 4096).strip() == b"\\x1b[2J"
    os.close(screen)
    os.close(terminal)


def test_a_pipe_is_filtered_as_its_lines_come(model):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [*COMMAND, "select", model.path, "--max-perplexity", "30"], **pipes
    ) as process:
        for _ in range(2):
            print(BAD, GOOD, sep="\n", file=process.stdin, flush=True)
            assert process.stdout.readline() == f"{GOOD}\n"
