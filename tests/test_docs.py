"""The examples in the docs run, and the docs miss no command or option."""

import os
import re
import shutil
import subprocess
import sys
from pydoc_data.topics import topics

import click
import pytest

from streamlm import Model
from streamlm.cli.main import cli
from tests.support import REPOSITORY

PAGES = [REPOSITORY / "README.md", *sorted((REPOSITORY / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^```(sh|python)\n(.*?)^```", re.DOTALL | re.MULTILINE)
VERBS = cli.list_commands(click.Context(cli))


def read(page):
    return page.read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    """The files that examples may take for granted, made from Python's own documentation."""
    folder = tmp_path_factory.mktemp("docs")
    prose = re.split(r"(?<=[.:])\s", " ".join(topics.values()).lower())
    lines = [" ".join(re.findall(r"[a-z]+|[.,]", sentence)) + "\n" for sentence in prose]
    parts = {
        "dev": lines[:300],
        "test": lines[300:600],
        "more": lines[600:900],
        "corpus": lines[900:],
    }
    for name, part in parts.items():
        (folder / f"{name}.txt").write_text("".join(part))
    with Model.create(folder / "news.db") as model:
        model.ingest(parts["corpus"])
    return folder


@pytest.mark.parametrize(
    "page", [p for p in PAGES if EXAMPLE.search(read(p))], ids=lambda p: p.name
)
def test_examples_run(page, workspace, tmp_path):
    if page.name == "speech.md":
        pytest.importorskip("pyctcdecode")
    folder, program = shutil.copytree(workspace, tmp_path / "work"), tmp_path / "streamlm"
    program.write_text(f'#!/bin/sh\nexec "{sys.executable}" -m streamlm "$@"\n')
    program.chmod(0o755)
    # One Python program for the page, so that a block can use the names of those before it.
    steps = ["import subprocess"]
    for language, code in EXAMPLE.findall(read(page)):
        steps.append(
            code
            if language == "python"
            else f"subprocess.run(['bash', '-ec', {code!r}], check=True)"
        )
    environment = os.environ | {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
    command = [sys.executable, "-c", "\n".join(steps)]
    result = subprocess.run(command, cwd=folder, env=environment, input=b"", capture_output=True)
    assert result.returncode == 0, result.stderr.decode()


@pytest.mark.parametrize("verb", VERBS)
def test_a_command_is_documented_and_its_help_has_an_example(verb):
    command, manual = (
        cli.get_command(click.Context(cli), verb),
        read(REPOSITORY / "docs" / "cli.md"),
    )
    assert f"streamlm {verb} " in command.help and f"`{verb} " in manual
    flags = [each.opts[0] for each in command.params if isinstance(each, click.Option)]
    assert [flag for flag in flags if not re.search(rf"{flag}\b", manual)] == []


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http|#)([^)#]+)", read(page)):
            assert (page.parent / target).exists(), (page.name, target)
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in read(PAGES[0])] == []
