import json
import os
import pty
import subprocess
import sys

import pytest

import streamlm
from tests.support import COMMAND, run, run_json, zipf_lines


@pytest.mark.parametrize("order", [1, 20])
def test_every_query_at_extreme_orders(tmp_path, order):
    model = tmp_path / "m.db"
    assert run_json("ingest", model, "--order", order, stdin="a b c\n")["tokens"] == 4
    assert run_json("score", model, "--text", "a z")["oov"] == 1
    assert run_json("ppl", model, stdin="a b\n")["tokens"] == 3
    assert len(run_json("predict", model, "<s> a", "-k", 3)["predictions"]) == 3
    assert len(run("generate", model, "-n", 4, "--seed", 1).stdout.splitlines()) == 4
    assert run_json("count", model, "b") == {"count": 1}
    assert run_json("compact", model)["segments"] == 1
    info = run_json("info", model)
    assert info["ngrams"] == ([6, 4, 3, 2, 1] + [0] * 15)[:order] and info["exact"]
    assert info["bytes"] == model.stat().st_size and os.listdir(tmp_path) == ["m.db"]


def test_ppl_warns_of_many_unknown_words_and_of_scores(trained):
    model = trained(["red fox"]).path
    assert "OOV rate" in run("ppl", model, stdin="Red Fox.\n").stderr
    assert "not a true perplexity" in run("ppl", model, "-e", "stupid", stdin="red fox\n").stderr


@pytest.mark.parametrize(
    "arguments, code, message",
    [
        (["ingest", "MODEL", "--order", "4"], 2, "created with order=3"),
        (["ingest", "MODEL", "--lowercase"], 2, "lowercase"),
        (["ingest", "MODEL", "--bloom"], 2, "Bloom"),
        (["ingest", "new.db", "--order", "0"], 2, "1 to 32"),
        (["ingest", "new.db", "--memory", "much"], 2, "not a size"),
        (["ingest", "new.db", "absent.txt"], 1, "absent.txt"),
        (["ingest", "nowhere/new.db"], 1, "nowhere"),
        (["score", "absent.db", "--text", "a"], 1, "no model at"),
        (["score", "MODEL", "-e", "mkn:x=1", "--text", "a"], 2, "no parameter 'x'"),
        (["score", "MODEL", "the cat sat"], 1, "give it as --text"),
        (["overlap", "MODEL", "the cat sat"], 1, "give it as --text"),
        (["ingest", "new.db", "-o", "3"], 2, "--order"),
        (["nonsense"], 2, "No such command"),
    ],
)
def test_mistakes_get_a_message_and_create_nothing(trained, tmp_path, arguments, code, message):
    with trained(["a b"]) as model:
        arguments = [model.path if each == "MODEL" else each for each in arguments]
    assert message in run(*arguments, code=code, cwd=tmp_path).stderr
    assert os.listdir(tmp_path) == [model.path.name]


def test_a_closed_pipe_ends_quietly(trained, tmp_path):
    (tmp_path / "many.txt").write_text("\n".join(zipf_lines(60_000)))
    command = [*COMMAND, "score", trained(["w1"]).path, tmp_path / "many.txt"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        process.stdout.close()
        assert b"rror" not in process.stderr.read() and process.wait() == 0


def test_json_has_no_infinities(trained):
    output = run("ppl", trained(["a b"]).path, "-e", "mle", "--json", stdin="b a\n").stdout
    assert json.loads(output, parse_constant=pytest.fail)["perplexity"] is None


def test_a_word_cannot_command_the_terminal(trained):
    model = trained(["\x1b[2Jwiped"] * 3).path
    screen, terminal = pty.openpty()
    subprocess.run([*COMMAND, "predict", model, "<s>"], stdout=terminal, check=True)
    shown = os.read(screen, 4096)
    assert b"\\x1b[2Jwiped" in shown and b"\x1b" not in shown


def test_help_imports_nothing_heavy_and_a_query_no_compiler(trained):
    def imported(*arguments):
        run(*arguments)
        command = [sys.executable, "-X", "importtime", *COMMAND[1:], *map(str, arguments)]
        lines = subprocess.run(command, capture_output=True, text=True).stderr.splitlines()
        return {line.rpartition("|")[2].strip() for line in lines}

    assert "click" in (modules := imported("--help")) and "numpy" not in modules
    modules = imported("score", trained(["a b"]).path, "--text", "a")
    assert "numpy" in modules and not modules & {"numba", "scipy", "rich", "dask", "sqlite_utils"}


def test_version_and_completion():
    assert streamlm.__version__ in run("--version").stdout
    asking = {
        "_STREAMLM_COMPLETE": "bash_complete",
        "COMP_WORDS": "streamlm pre",
        "COMP_CWORD": "1",
    }
    assert run(env=os.environ | asking).stdout.split() == ["plain,predict"]


def test_an_arpa_file_takes_no_text(trained, tmp_path):
    arpa = tmp_path / "model.arpa"
    trained(["a b"]).export(arpa)
    assert "mixture" in run("ingest", arpa, stdin="a\n", code=1).stderr
    with pytest.raises(streamlm.ModelError, match="mixture"):
        streamlm.Model(arpa).ingest(["a"])
