"""The cache of machine code, through real processes."""

import os
import signal
import subprocess
import sys

import pytest

from streamlm.native import loader

PROGRAM = """
import sys
from typing import NamedTuple
import numpy as np
from streamlm.native import inline, kernel, load_u64, trailing_zeros

FACTOR = {factor}

class Pair(NamedTuple):
    rows: np.ndarray
    scale: float

@inline
def scaled(value):
    return value * FACTOR

@kernel
def total(pair, data, out):
    for row in range(len(pair.rows)):
        out[0] += scaled(pair.rows[row, 1]) * pair.scale
    return trailing_zeros(load_u64(data, 1))

out, data = np.zeros(1), np.frombuffer(bytes([9, 0, 1, 0, 0, 0, 0, 0, 0]), np.uint8)
zeros = total(Pair(np.arange(6, dtype=np.uint32).reshape(3, 2), 0.5), data, out)
print(out[0], zeros, "compiled" if "numba" in sys.modules else "cached")
"""


@pytest.fixture
def outcome(tmp_path):
    def run_program(factor=2, cache=tmp_path / "cache", prelude="", **variables):
        plain = ("NUMBA_BOUNDSCHECK", "STREAMLM_PLAIN_NUMBA")
        environment = {name: value for name, value in os.environ.items() if name not in plain}
        command = [sys.executable, "-c", prelude + PROGRAM.format(factor=factor)]
        variables["STREAMLM_CACHE_DIR"] = str(cache)
        output = subprocess.check_output(command, env=environment | variables, timeout=120)
        return output.decode().split()

    return run_program


def test_code_is_reused_until_what_it_depends_on_changes(outcome, tmp_path):
    assert outcome() == ["9.0", "8", "compiled"]
    assert outcome() == ["9.0", "8", "cached"]
    assert outcome(factor=4) == ["18.0", "8", "compiled"]
    for file in (tmp_path / "cache").iterdir():
        file.write_bytes(file.read_bytes()[:-9])
    assert outcome() == ["9.0", "8", "compiled"]


def test_a_cache_that_cannot_be_written_only_costs_time(outcome, tmp_path):
    (tmp_path / "file").touch()
    assert outcome(cache=tmp_path / "file" / "cache") == ["9.0", "8", "compiled"]


@pytest.mark.parametrize(
    "fault",
    [
        "del numba.core.ccallback.CFunc.inspect_llvm",
        "compiler._as_result = numba.njit(lambda result: 0)",
    ],
)
def test_plain_numba_takes_over_when_linking_fails(outcome, capfd, tmp_path, fault):
    prelude = f"import numba.core.ccallback; from streamlm.native import compiler; {fault}"
    assert outcome(prelude=prelude) == ["9.0", "8", "compiled"]
    assert "plain Numba serves" in capfd.readouterr().err
    assert not list(tmp_path.glob("cache/total-*"))


@pytest.mark.parametrize("plain", ["0", "1"])
def test_kernels_run_though_numba_is_told_not_to_compile(outcome, capfd, plain):
    assert outcome(NUMBA_DISABLE_JIT="1", STREAMLM_PLAIN_NUMBA=plain)[:2] == ["9.0", "8"]
    assert capfd.readouterr().err == ""


def test_linked_kernels_can_check_bounds(outcome):
    checked = {"NUMBA_BOUNDSCHECK": "1", "STREAMLM_PLAIN_NUMBA": "0"}
    assert outcome(**checked) == ["9.0", "8", "compiled"]
    assert outcome(**checked) == ["9.0", "8", "cached"]
    one_byte_short = (
        "import numpy, resource; resource.setrlimit(resource.RLIMIT_CORE, (0, 0));"
        "numpy.frombuffer = lambda data, kind: numpy.array(list(data[:-1]), kind)"
    )
    with pytest.raises(subprocess.CalledProcessError) as failure:
        outcome(prelude=one_byte_short, **checked)
    assert -failure.value.returncode in (signal.SIGILL, signal.SIGTRAP)


def test_the_key_follows_the_toolchain_but_not_a_patch_release(monkeypatch, tmp_path):
    def key(**variables):
        with monkeypatch.context() as patch:
            for name, value in variables.items():
                patch.setenv(name, value)
            return loader.toolchain.__wrapped__()

    keys = [key(), key(NUMBA_OPT="1"), key(NUMBA_OPT="2"), key(NUMBA_CPU_NAME="generic")]
    monkeypatch.setattr(sys, "version", "3.11.99")
    assert key(NUMBA_NUM_THREADS="1", NUMBA_DISABLE_JIT="1") == keys[0]
    monkeypatch.setattr(loader.llvm, "get_process_triple", lambda: "x86_64-unknown-linux-musl")
    keys.append(key())
    (tmp_path / "numba").mkdir()
    (tmp_path / "numba" / "__init__.py").touch()
    (tmp_path / "numba" / "_version.py").write_text("version = '0.1'")
    monkeypatch.delitem(sys.modules, "numba", raising=False)
    monkeypatch.syspath_prepend(tmp_path)
    assert len({*keys, key()}) == 6


FORKING = """
import os, threading
from streamlm.native import kernel, loader

@kernel
def doubled(value):
    return 2 * value

busy, identity = threading.Event(), loader._identity
loader._identity = lambda *arguments: busy.set() or identity(*arguments)
threading.Thread(target=doubled, args=[1]).start()
busy.wait()
if os.fork():
    raise SystemExit(os.wait()[1])
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_child_that_is_forked_while_a_kernel_compiles_can_compile(outcome):
    assert outcome(prelude=FORKING) == ["9.0", "8", "compiled"]


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's prctl")
def test_memory_that_may_not_be_executable_gives_a_clear_error():
    deny_write_execute = "import ctypes; ctypes.CDLL(None).prctl(65, 1, 0, 0, 0) and exit(77)"
    command = [sys.executable, "-c", deny_write_execute + PROGRAM.format(factor=2)]
    result = subprocess.run(command, capture_output=True, text=True)
    if result.returncode == 77:
        pytest.skip("needs Linux 6.3")
    assert result.returncode == 1 and "may not make memory executable" in result.stderr
