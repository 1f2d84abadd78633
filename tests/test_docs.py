"""The manual's examples run and print what it shows, its links resolve, and it misses no name."""

import dataclasses
import doctest
import inspect
import os
import re
import shutil
import signal
import subprocess
import sys
import sysconfig
import threading
import tomllib
import zlib
from importlib.metadata import entry_points
from importlib.util import find_spec
from pydoc_data.topics import topics
from typing import NamedTuple

import click
import pytest

import streamlm
from streamlm.cli.main import cli
from streamlm.estimators.registry import estimator_classes
from streamlm.store.state import State
from tests.support import REPOSITORY

DOCS = REPOSITORY / "docs"
PAGES = [REPOSITORY / "README.md", *sorted(DOCS.glob("*.md"))]
BLOCK = re.compile(r"^(?:<!-- ([^\n]*) -->\n)?```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
VERBS = cli.list_commands(click.Context(cli))
INSTALLED = {
    "pyctcdecode": find_spec("pyctcdecode") is not None,
    "the plugin": bool(entry_points(group="sqlite_utils", name="streamlm")),
}
# The sample text comes with Python, so another version of it gives other numbers.
HAS_THE_MANUALS_TEXT = zlib.crc32(" ".join(topics.values()).encode()) == 0x7851A4EE
PATIENCE = 600  # seconds; it only keeps a broken example from hanging


class Block(NamedTuple):
    mark: str  # "not run: why", "needs: what", or nothing
    language: str
    code: str


def read(page):
    return page.read_text(encoding="utf-8")


def blocks(page):
    return [Block(*found) for found in BLOCK.findall(read(page))]


def examples(page):
    runnable = [each for each in blocks(page) if each.language != "text"]
    return [each for each in runnable if not each.mark.startswith("not run: ")]


def prose(page):
    return BLOCK.sub("", read(page))


def missing(names, text):
    """The names that no `code` in the text has as a whole word."""
    code = " ".join(re.findall(r"`([^`]+)`", text))
    return [name for name in names if not re.search(rf"(?<![\w-]){name}(?![\w-])", code)]


class Shell:
    """One bash for a whole page, so that a job that one block starts is there for the next."""

    END = "the command has ended"

    def __init__(self, programs):
        for name, command in {"python": "", "streamlm": "-m streamlm"}.items():
            (programs / name).write_text(f'#!/bin/sh\nexec "{sys.executable}" {command} "$@"\n')
            (programs / name).chmod(0o755)
        path = os.pathsep.join([str(programs), sysconfig.get_path("scripts"), os.environ["PATH"]])
        self._bash = subprocess.Popen(
            ["bash", "-e"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PATH": path},
            encoding="utf-8",
            start_new_session=True,
        )
        self._watchdog = threading.Timer(PATIENCE, self._kill)
        self._watchdog.start()

    def run(self, code):
        """Gives the standard output."""
        print(f"{{ {code}\n}} </dev/null\necho {self.END}", file=self._bash.stdin, flush=True)
        output = ""
        for line in self._bash.stdout:
            if line == f"{self.END}\n":
                return output
            output += line
        pytest.fail(f"this example failed:\n{code}")

    def close(self):
        self._watchdog.cancel()
        self._kill()
        self._bash.communicate()

    def _kill(self):
        os.killpg(self._bash.pid, signal.SIGKILL)


@pytest.fixture
def shell(tmp_path, monkeypatch):
    """It works in an empty folder, which is this process's too."""
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    shell = Shell(tmp_path)
    yield shell
    shell.close()


def run_session(session, shell):
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    for step in re.split(r"^\$ ", session, flags=re.MULTILINE)[1:]:
        command, _, shown = step.partition("\n")
        printed = shell.run(command)
        if HAS_THE_MANUALS_TEXT:
            assert doctest.OutputChecker().check_output(shown, printed, flags), (command, printed)


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples_run(page, shell):
    if page.name not in ("README.md", "tutorial.md"):
        exec(examples(DOCS / "tutorial.md")[0].code, {})
        with streamlm.Model.create("lm.db") as model:
            model.ingest_files("corpus.txt")
    names, absent = {}, set()
    for mark, language, code in examples(page):
        if mark and not INSTALLED[needed := mark.removeprefix("needs: ")]:
            absent.add(needed)
        elif language == "python":
            exec(compile(code, f"an example in {page.name}", "exec"), names)
        elif language == "console":
            run_session(code, shell)
        else:
            shell.run(code)
    if absent:
        pytest.skip(f"the other examples ran, but not those that need {', '.join(absent)}")


def test_the_demo_learns(shell):
    """It uses the tests' environment, in place of making its own."""
    shutil.copy(REPOSITORY / "tools" / "demo", "demo")
    open("environment", "w").close()
    scores = re.findall(r'parrot raises an exception."\n(\S+)', shell.run("./demo"))
    before, after = map(float, scores)
    assert before < after < 0


def test_no_example_hides_from_the_tests():
    every = [block for page in PAGES for block in blocks(page)]
    assert sum(read(page).count("```") for page in PAGES) == 2 * len(every)
    assert {block.language for block in every} == {"sh", "console", "python", "text"}
    program = re.compile(r"^(\$ |streamlm |python |pip |import |from )", re.MULTILINE)
    assert [each for each in every if each.language == "text" and program.search(each.code)] == []
    assert sum(block.mark.startswith("not run: ") for block in every) <= 4


def anchors(page):
    """As GitHub makes them."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


def test_links_and_anchors_resolve():
    broken = []
    for page in PAGES:
        for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
            target = page.parent / file if file else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append((page.name, file, anchor))
    assert broken == []


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in read(PAGES[0])] == []


def test_the_code_and_the_manual_name_only_files_that_exist():
    code = [*(REPOSITORY / "streamlm").rglob("*.py"), *(REPOSITORY / "bench").glob("*.py")]
    named = {name for file in code for name in re.findall(r"docs/[\w-]+\.md", read(file))}
    for page in PAGES:
        named |= {*re.findall(r"`(\w+/[\w/]*(?:\.py|/))`", prose(page))}
        named |= {f"bench/{name}.py" for name in re.findall(r"\bbench\.(\w+)", prose(page))}
    homes = REPOSITORY, REPOSITORY / "streamlm"
    assert [name for name in named if not any((home / name).exists() for home in homes)] == []


def flags_of(verb):
    command = cli.get_command(click.Context(cli), verb)
    return [flag for each in command.params if isinstance(each, click.Option) for flag in each.opts]


@pytest.mark.parametrize("verb", VERBS)
def test_the_reference_has_a_verb_and_its_options(verb):
    page = prose(DOCS / "cli.md")
    row = re.search(rf"^\| `{verb}\b.*", page, re.MULTILINE)[0]
    shared = page.partition("## Options that many verbs share")[2].partition("## What")[0]
    assert missing(flags_of(verb), row + shared) == []
    assert f"streamlm {verb} " in cli.get_command(click.Context(cli), verb).help


def test_the_reference_has_no_other_options():
    real = {flag for verb in VERBS for flag in flags_of(verb)}
    assert {*re.findall(r"`(--[\w-]+)", prose(DOCS / "cli.md"))} - real == {"--help"}


def test_the_reference_has_every_public_name():
    names = {*streamlm.__all__}
    for home in (streamlm.Model, streamlm.Mixture):
        names |= {name for name in dir(home) if name[0] != "_"}
    for name in streamlm.__all__:
        value = getattr(streamlm, name)
        if dataclasses.is_dataclass(value) or hasattr(value, "_fields"):
            names |= {*value.__annotations__}
    calls = [streamlm.Model, streamlm.Mixture, streamlm.compare, streamlm.split]
    calls += [getattr(streamlm.Model, name) for name in dir(streamlm.Model) if name[0] != "_"]
    for call in filter(callable, calls):
        parameters = inspect.signature(call).parameters.values()
        names |= {each.name for each in parameters if each.kind is each.KEYWORD_ONLY}
    assert missing(sorted(names), prose(DOCS / "python.md")) == []


def test_the_reference_has_every_estimator_and_parameter():
    page = prose(DOCS / "estimators.md") + prose(DOCS / "shrinking.md")
    for name, estimator in estimator_classes().items():
        assert missing([name, *(each.name for each in dataclasses.fields(estimator))], page) == []


def test_the_reference_has_every_extra():
    extras = tomllib.loads(read(REPOSITORY / "pyproject.toml"))["project"]["optional-dependencies"]
    assert missing(extras, prose(DOCS / "deploying.md")) == []


def test_the_file_format_has_every_field_of_the_state():
    stored_as = {"tier": "bloom_tier", "frozen": "frozen_bloom"}
    fields = [stored_as.get(each.name, each.name) for each in dataclasses.fields(State)]
    assert missing(fields, prose(DOCS / "file-format.md")) == []
