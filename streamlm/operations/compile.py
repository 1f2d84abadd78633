"""`compile`: every kernel now, in several processes, so that no later command waits."""

import contextlib
import logging
import os
import subprocess
import sys
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import streamlm.base
from streamlm.base import VERSION, progress
from streamlm.base.errors import StreamlmError, warn
from streamlm.base.resources import Resources
from streamlm.native import cache
from streamlm.native.loader import require_executable_memory, toolchain

_MEMORY_PER_PROCESS = 400 << 20


def compile_kernels(threads: int | None = None) -> Path:
    """Gives the folder that keeps them."""
    require_executable_memory()
    if not (folder := cache.writable_folder()):
        raise StreamlmError(
            "there is no folder in which compiled code can be kept; set STREAMLM_CACHE_DIR to one "
            "that you, and no other user, can write"
        )
    processes = Resources.of(threads=threads).threads
    _rehearse(processes if threads else min(processes, _affordable_processes()))
    cache.write(_mark("all"), b"")
    return folder


def compile_all_on_second_wait() -> None:
    """For a command that lacks a kernel. The first such command compiles only what it needs, since
    it may be the only one, as in a container. The second makes sure that there is no third.
    """
    is_wanted = os.getenv("STREAMLM_COMPILE_AHEAD") != "0"
    if not (is_wanted and cache.writable_folder()) or cache.read(_mark("all")) is not None:
        return
    if cache.read(_mark("some")) is None:
        cache.write(_mark("some"), b"")
        return
    cache.write(_mark("all"), b"")  # first: whoever interrupts this is not asked again
    logging.getLogger("streamlm").info(
        "compiling all other features, once, so that no later command waits; if you interrupt "
        "this, each compiles on its first use"
    )
    try:
        with progress.aside():
            compile_kernels()
    except (StreamlmError, OSError) as error:
        warn(f"{error}; this command compiles what it needs")


def _mark(extent: str) -> str:
    return f"compiled-{extent}-{VERSION}-{toolchain()}"


def _affordable_processes() -> int:
    """Within half of the machine's memory, or of a container's."""
    memory = 4 * _MEMORY_PER_PROCESS
    with contextlib.suppress(AttributeError, OSError, ValueError):
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        memory = min(memory, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return max(memory // 2 // _MEMORY_PER_PROCESS, 1)


def _rehearse(count: int) -> None:
    # The processes run this very package, and keep their code where this one looks for it.
    paths = [str(Path(streamlm.base.__file__).parents[2]), *filter(None, [os.getenv("PYTHONPATH")])]
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(paths),
        "STREAMLM_CACHE_DIR": os.path.abspath(cache.writable_folder() or ""),
        "OPENBLAS_NUM_THREADS": "1",
    }
    has_begun = threading.Lock()

    def watch(process: subprocess.Popen[str]) -> str:
        """It prints the number of scenes, and `done` after each. Gives its failure, if any."""
        line = ""
        for line in process.stdout or ():
            if line.strip().isdigit() and has_begun.acquire(blocking=False):
                progress.begin("compiling", int(line), "parts")
            progress.advance(line == "done\n")
        code = process.wait()
        return f"exit code {code}: {line.strip()}".removesuffix(": ") if code else ""

    with (
        tempfile.TemporaryDirectory(prefix="streamlm-", ignore_cleanup_errors=True) as folder,
        ThreadPoolExecutor(count) as pool,
        contextlib.ExitStack() as stack,
    ):
        command = [sys.executable, "-P", "-m", "streamlm.cli.rehearsal", folder]
        processes = []
        for _ in range(count):
            process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                env=environment,
                errors="replace",
            )
            processes.append(stack.enter_context(process))
            stack.callback(process.kill)
        if failure := next(filter(None, pool.map(watch, processes)), ""):
            raise StreamlmError(f"not every kernel could be compiled ({failure})")
