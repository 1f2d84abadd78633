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
_BACKGROUND_NICENESS = 10

_logger = logging.getLogger("streamlm")


def compile_kernels(threads: int | None = None) -> Path:
    """Gives the folder that keeps them."""
    require_executable_memory()
    if not (folder := cache.writable_folder()):
        raise StreamlmError(
            "there is no folder in which compiled code can be kept; set STREAMLM_CACHE_DIR to one "
            "that you, and no other user, can write"
        )
    processes = Resources.of(threads=threads).threads
    _rehearse(processes if threads else min(processes, _affordable_processes() or 1))
    cache.write(_mark("all"), b"")
    return folder


def compile_ahead(*, at_a_terminal: bool) -> None:
    """For a command that lacks a kernel: see that few later ones do."""
    is_wanted = os.getenv("STREAMLM_COMPILE_AHEAD") != "0"
    if not (is_wanted and cache.writable_folder()) or cache.read(_mark("all")) is not None:
        return
    try:
        if at_a_terminal and sys.platform != "win32":
            _compile_in_background()
        else:
            _compile_all_on_second_wait()
    except (StreamlmError, OSError) as error:
        warn(f"{error}; this command compiles what it needs")


def _compile_in_background() -> None:
    """A person's pauses between commands give the time. The process outlives this one."""
    import fcntl

    if not _affordable_processes():
        return
    environment = _environment()
    folder = Path(environment["STREAMLM_CACHE_DIR"])
    with open(folder / "background", "wb") as lock, contextlib.suppress(BlockingIOError):
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)  # the process holds it until it ends
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", "streamlm", "compile"],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            cwd=folder,
            env=environment,
            pass_fds=[lock.fileno()],
            process_group=0,  # Ctrl-C is not meant for it
        )
        with contextlib.suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, process.pid, _BACKGROUND_NICENESS)
        _logger.info(
            f"process {process.pid} compiles the other features in the background, once, so that "
            "later commands need not wait"
        )


def _compile_all_on_second_wait() -> None:
    """A script has no pauses, and should leave no process behind. Its first command may be the only
    one, as in a container, and compiles only what it needs. The second sees that no third waits.
    """
    if cache.read(_mark("some")) is None:
        cache.write(_mark("some"), b"")
        return
    cache.write(_mark("all"), b"")  # first: whoever interrupts this is not asked again
    _logger.info(
        "compiling all other features, once, so that no later command waits; if you interrupt "
        "this, each compiles on its first use"
    )
    with progress.aside():
        compile_kernels()


def _mark(extent: str) -> str:
    return f"compiled-{extent}-{VERSION}-{toolchain()}"


def _affordable_processes() -> int:
    """Within half of the machine's memory, or of a container's."""
    memory = 4 * _MEMORY_PER_PROCESS
    with contextlib.suppress(AttributeError, OSError, ValueError):
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        memory = min(memory, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return memory // 2 // _MEMORY_PER_PROCESS


def _environment() -> dict[str, str]:
    """For processes that run this very package, and keep their code where this one looks for it."""
    paths = [str(Path(streamlm.base.__file__).parents[2]), *filter(None, [os.getenv("PYTHONPATH")])]
    return os.environ | {
        "PYTHONPATH": os.pathsep.join(paths),
        "STREAMLM_CACHE_DIR": os.path.abspath(cache.writable_folder() or ""),
        "OPENBLAS_NUM_THREADS": "1",
    }


def _rehearse(count: int) -> None:
    environment, has_begun = _environment(), threading.Lock()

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
