"""`compile` reaches every kernel, and few commands wait for them."""

import ast
import json
import os
import shutil
import subprocess
import sys

import pytest

from streamlm import Model, StreamlmError, StreamlmWarning
from streamlm.operations import compile
from tests.support import REPOSITORY, wait_until

REHEARSAL = """
import json, runpy, sys
from streamlm.native import Kernel, loader
from streamlm.native.function import NativeFunction

reached, link = set(), Kernel._link

def note(function):
    if (name := f"{function.__code__.co_filename}:{function.__name__}") not in reached:
        reached.add(name)
        for each in map(function.__globals__.get, function.__code__.co_names):
            if isinstance(each, NativeFunction):
                note(each.function)

Kernel._link = lambda kernel, signature: note(kernel.function) or link(kernel, signature)
runpy.run_module("streamlm.cli.rehearsal", run_name="__main__")
print(json.dumps(list(reached)))
"""


def test_the_rehearsal_reaches_every_kernel(tmp_path):
    pytest.importorskip("tokenizers")
    kernels = {
        f"{path}:{node.name}"
        for path in (REPOSITORY / "streamlm").rglob("*.py")
        if b"@kernel" in (source := path.read_bytes())
        for node in ast.parse(source).body
        if "kernel" in map(ast.unparse, getattr(node, "decorator_list", ()))
    }
    output = subprocess.check_output([sys.executable, "-c", REHEARSAL, tmp_path])
    missed = kernels - set(json.loads(output.splitlines()[-1]))
    assert kernels and not missed, "add a use of these to streamlm/cli/rehearsal/scenes.py"


@pytest.fixture
def empty_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("STREAMLM_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.delenv("STREAMLM_COMPILE_AHEAD")


def test_a_script_s_second_command_that_waits_compiles_the_rest(empty_cache, monkeypatch):
    rehearsals, counts = [], []
    monkeypatch.setattr(compile, "_rehearse", rehearsals.append)
    for _ in range(3):
        compile.compile_ahead(at_a_terminal=False)
        counts.append(len(rehearsals))
    assert counts == [0, 1, 1]


def test_a_terminal_s_commands_leave_the_rest_to_one_process(empty_cache, monkeypatch, tmp_path):
    starts, gate = tmp_path / "starts", tmp_path / "gate"
    os.mkfifo(gate)
    (python := tmp_path / "python").write_text(f'#!/bin/sh\necho "$@" >>{starts}; read _ <{gate}')
    python.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(python))
    try:
        for _ in range(3):
            compile.compile_ahead(at_a_terminal=True)  # it returns while the process runs
    finally:
        wait_until(starts.exists)
        gate.write_text("\n")
    assert starts.read_text() == "-P -m streamlm compile\n"


@pytest.mark.skipif(not shutil.which("false"), reason="needs a program that fails")
def test_a_failure_stops_compile_but_no_other_command(empty_cache, monkeypatch):
    monkeypatch.setattr(sys, "executable", shutil.which("false"))
    with pytest.raises(StreamlmError, match="exit code 1"):
        Model.compile(threads=2)
    compile.compile_ahead(at_a_terminal=False)
    with pytest.warns(StreamlmWarning, match="compiles what it needs"):
        compile.compile_ahead(at_a_terminal=False)
    monkeypatch.setenv("STREAMLM_CACHE_DIR", os.path.join(os.devnull, "cache"))
    with pytest.raises(StreamlmError, match="no folder"):
        Model.compile()
