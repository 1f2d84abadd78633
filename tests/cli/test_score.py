import json
import os
import pty
import subprocess

import pytest

from streamlm import Model
from tests.support import COMMAND, run, run_json

LINES = ["the cat sat", "", "a zebra. Sat", "the dog"]


@pytest.fixture
def model(trained):
    return trained(["the cat sat", "the dog sat", "a cat ran"])


def numbers(result):
    return [float(line) for line in result.stdout.splitlines()]


def objects(result):
    return [json.loads(line) for line in result.stdout.splitlines()]


@pytest.mark.parametrize("tokenizer", ["whitespace", "words", "chars"])
def test_one_result_per_line(trained, tmp_path, tokenizer):
    model = trained(LINES, tokenizer=tokenizer)
    expected = pytest.approx(model.score_batch(["", *LINES]).tolist(), abs=1e-6)
    data = "\r\n".join(["", *LINES]).encode("utf-16")
    (tmp_path / "in").write_bytes(data)
    assert numbers(run("score", model.path, tmp_path / "in")) == expected
    results = objects(run("score", model.path, "--json", "--words", stdin=data))
    assert [each["log10_prob"] for each in results] == expected
    assert [sum(word["log10_prob"] for word in each["words"]) for each in results] == expected


def test_a_folder_is_scored_file_by_file(model, tmp_path):
    (folder := tmp_path / "in").mkdir()
    (folder / "a.txt").write_text("the cat")
    (folder / "b.csv").write_text("text\na dog\n")
    expected = [model.score("the cat"), model.score("a dog")]
    assert numbers(run("score", model.path, folder)) == pytest.approx(expected, abs=1e-6)


def test_words_keep_their_spelling(model):
    result = run_json("score", model.path, "--text", "the zebra", "--words")
    assert [(each["word"], each["order"], each["oov"]) for each in result["words"]] == [
        ("the", 2, False),
        ("zebra", 1, True),
        ("</s>", 1, False),
    ]
    assert (result["tokens"], result["oov"]) == (3, 1)


def test_records_pass_through(model):
    records = [{"url": "é", "text": "the cat\nthe dog"}, {"text": "", "tokens": 9}]
    data = "\n\n".join(map(json.dumps, records))
    expected = [model.score("the cat") + model.score("the dog"), model.score("")]
    assert numbers(run("score", model.path, stdin=data)) == pytest.approx(expected, abs=1e-6)
    result = run("score", model.path, "--json", "--keep-record", stdin=data)
    first, second = objects(result)
    assert first.items() >= records[0].items() and second["tokens"] == 1
    assert first["perplexity"] == pytest.approx(10 ** (-expected[0] / 6))
    assert "'tokens'" in result.stderr
    assert "plain text" in run("score", model.path, "--keep-record", stdin="a\n", code=2).stderr


def test_a_very_long_line_is_one_result(model, tmp_path):
    lines = ["the cat", "the dog sat " * 300_000, "a cat"]
    (tmp_path / "in").write_text("\n".join(lines))
    expected = pytest.approx(Model(model.path).score_batch(lines).tolist(), abs=1e-4)
    assert numbers(run("score", model.path, tmp_path / "in")) == expected
    results = objects(run("score", model.path, tmp_path / "in", "--json"))
    assert [each["log10_prob"] for each in results] == expected
    assert results[1]["tokens"] == 900_001


def test_a_pipe_is_answered_line_by_line(model):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([*COMMAND, "score", model.path], **pipes) as process:
        for line in ["a", *LINES]:
            print(line, file=process.stdin, flush=True)
            assert float(process.stdout.readline()) == pytest.approx(model.score(line), abs=1e-6)


def test_a_terminal_gets_a_table(model):
    ours, theirs = pty.openpty()
    arguments = ["score", model.path, "--words", "--text", "the \x1b[2J"]
    subprocess.run([*COMMAND, *arguments], stdout=theirs, check=True)
    heading, first, second, *_ = os.read(ours, 1 << 12).decode().splitlines()
    os.close(ours)
    os.close(theirs)
    assert "surprisal (bits)" in heading
    assert float(first.split()[3]) == pytest.approx(-model.logprob("the", "<s>") * 3.3219, abs=0.01)
    assert second.startswith("\\x1b[2J") and second.endswith("█ unknown")


def test_several_files_are_scored_in_turn(model, tmp_path):
    (tmp_path / "a.txt").write_text("the cat")
    (tmp_path / "b.jsonl").write_text('{"text": "a dog"}\n')
    result = run("score", model.path, tmp_path / "b.jsonl", "-", tmp_path / "a.txt", stdin="ran\n")
    assert numbers(result) == pytest.approx(
        model.score_batch(["a dog", "ran", "the cat"]), abs=1e-6
    )


def test_a_kept_record_is_as_it_was_written(model):
    untouched = [
        '{"n":1.50,"big":1e999,"id":12345678901234567890.0,"text":"\\u0061 \\/ é","n":-0',
        '{ "text" : "a", "deep": ' + "[" * 900 + "]" * 900 + " ",
    ]
    scored = '{"oov": [1, {"a": "},"}], "text":"a", "m": {"oov": 1.0},"\\u0074okens":2}'
    data = "\r\n\r\n".join([*(start + "}" for start in untouched), scored])
    lines = run("score", model.path, "--keep-record", stdin=data).stdout.splitlines()
    for line, start in zip(lines, [*untouched, '{ "text":"a", "m": {"oov": 1.0}'], strict=True):
        assert line.startswith(start + ", ")
        added = json.loads("{" + line.removeprefix(start + ", "))
        assert list(added) == ["log10_prob", "tokens", "oov", "perplexity"]
