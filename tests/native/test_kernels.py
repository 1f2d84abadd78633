"""The cache of machine code, through real processes."""

import os
import subprocess
import sys

import pytest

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
    def run_program(factor=2, cache=tmp_path / "cache", prelude=""):
        plain = ("NUMBA_BOUNDSCHECK", "STREAMLM_PLAIN_NUMBA")
        environment = {name: value for name, value in os.environ.items() if name not in plain}
        command = [sys.executable, "-c", prelude + PROGRAM.format(factor=factor)]
        output = subprocess.check_output(
            command, env=environment | {"STREAMLM_CACHE_DIR": str(cache)}
        )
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
