"""What a newcomer meets: help, hints, and locales."""

import os
import pty
import re
import subprocess

import click
import pytest
from click.testing import CliRunner

from streamlm.cli.jobs import Job
from streamlm.cli.main import cli
from tests.support import COMMAND, run

ASCII_LOCALE = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}


def test_help_lists_each_verb_once_under_its_job():
    sections = CliRunner().invoke(cli, ["--help"]).output.split("\n\n")
    verbs = {
        job: re.findall(r"^  (\w+) ", section, re.MULTILINE)
        for job in Job
        for section in sections
        if section.startswith(f"{job}:")
    }
    assert sorted(sum(verbs.values(), [])) == cli.list_commands(click.Context(cli))
    assert "ingest" in verbs[Job.LEARN] and "score" in verbs[Job.ASK]


@pytest.mark.parametrize(
    "arguments, hint",
    [
        (["scroe"], "Did you mean 'score'"),
        (["INJEST", "m.db"], "Did you mean 'ingest'"),
        (["train"], "Did you mean 'ingest'"),
        (["perplexity"], "'ppl'"),
        ([__file__, "score"], f"streamlm score {__file__}"),
        (["zzzz"], "No such command 'zzzz'.\n"),
    ],
)
def test_a_wrong_verb_gets_a_suggestion(arguments, hint):
    result = CliRunner().invoke(cli, arguments)
    assert result.exit_code == 2 and hint in result.output


@pytest.mark.parametrize("verb", ["score", "ingest"])
def test_waiting_for_a_terminal_is_announced(trained, verb):
    keyboard, terminal = pty.openpty()
    pipes = {"stdin": terminal, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*COMMAND, verb, trained(["a b"]).path], **pipes) as process:
        hint = process.stderr.readline()
        os.write(keyboard, b"a b\n\x04\x04\x04")
        assert b"Ctrl-D" in hint and process.stdout.read() and process.wait() == 0
    os.close(keyboard)
    os.close(terminal)


def test_arguments_are_utf8_in_an_ascii_locale(trained, tmp_path):
    model, options = trained(["żółw śpi"]), {"env": os.environ | ASCII_LOCALE}
    assert run("count", model.path, "żółw", **options).stdout == "1\n"
    (file := tmp_path / "żółw.csv").write_text("id,treść\n1,żółw śpi\n", encoding="utf-8")
    score = run("score", model.path, file, "--field", "treść", **options).stdout
    assert float(score) == pytest.approx(model.score("żółw śpi"), abs=1e-6)
