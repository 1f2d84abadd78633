"""Keeps kernels' machine code on disk, and links it into the process."""

import contextlib
import ctypes
import hashlib
import logging
import os
import sys
import threading
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numpy as np

from streamlm.native.function import NativeFunction

ENTRY = "streamlm_entry"
_DIGEST_BYTES = 16
_lock = threading.RLock()
_engines: list[Any] = []  # they own the linked code


def entry_address(kernel: NativeFunction, signature: tuple) -> int:
    """The address of the kernel's code for these argument types, compiled if need be."""
    with _lock:
        path = cache_folder() / f"{kernel.function.__name__}-{_identity(kernel, signature)}.bin"
        code = _read(path)
        if code is None:
            if kernel is not _scaled_sum:
                _test_linking()
            from streamlm.native.compiler import object_code

            code = object_code(kernel, signature, ENTRY, _target_machine())
            _write(path, code)
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        _engines.append(engine)
        return engine.get_function_address(ENTRY)


def cache_folder() -> Path:
    if chosen := os.getenv("STREAMLM_CACHE_DIR"):
        return Path(chosen)
    caches = os.getenv("XDG_CACHE_HOME") or os.getenv("LOCALAPPDATA")
    return Path(caches or os.path.expanduser("~/.cache")) / "streamlm"


@NativeFunction
def _scaled_sum(values: np.ndarray, scale: int) -> int:
    return scale * (values[0] + values[len(values) - 1])


@cache
def _test_linking() -> None:
    """Before any kernel is compiled: a Numba whose internals have changed fails here."""
    logging.getLogger("streamlm").info(
        "compiling for this machine, once; the result is kept in %s", cache_folder()
    )
    values = np.array([2, 0, 5], np.int64)
    frame = (ctypes.c_int64 * 4)(0, values.ctypes.data, len(values), 3)
    address = entry_address(_scaled_sum, ((values.dtype, 1), "int"))
    ctypes.CFUNCTYPE(None, ctypes.c_void_p)(address)(frame)
    if frame[0] != 3 * (2 + 5):
        raise RuntimeError("the self-test gave a wrong sum")


@cache
def _host() -> tuple[str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return llvm.get_host_cpu_name(), features


def _target_machine() -> Any:
    cpu, features = _host()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    # The relocation models that Numba's own JIT picks.
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(
        cpu=cpu, features=features, opt=3, reloc=relocation, codemodel="jitdefault", jit=True
    )


def _identity(kernel: NativeFunction, signature: tuple) -> str:
    """A digest of everything that the machine code depends on."""
    facts = [sys.version, llvmlite.__version__, _host(), _compiler_source(), _describe(signature)]
    facts.extend(_ingredients(kernel.function, set()))
    return hashlib.blake2b(repr(facts).encode(), digest_size=_DIGEST_BYTES).hexdigest()


@cache
def _compiler_source() -> bytes:
    return Path(__file__).with_name("compiler.py").read_bytes()


def _describe(signature: Any) -> Any:
    if isinstance(signature, tuple):
        return [_describe(part) for part in signature]
    return getattr(signature, "_fields", signature)


def _ingredients(function: Any, met: set[Any]) -> Iterator[Any]:
    """A function's bytecode, with the constants and the other kernels that it names."""
    code, namespace = function.__code__, function.__globals__
    yield code.co_code, code.co_names, code.co_consts
    for name in () if function in met else code.co_names:
        met.add(function)
        value: Any = namespace.get(name)
        if isinstance(value, NativeFunction):
            yield from _ingredients(value.function, met)
        elif hasattr(value, "dtype") and not callable(value) and hasattr(value, "tobytes"):
            yield value.dtype, value.tobytes()
        elif isinstance(value, int | float | bytes | tuple):
            yield value


def _digest(code: bytes) -> bytes:
    return hashlib.blake2b(code, digest_size=_DIGEST_BYTES).digest()


def _read(path: Path) -> bytes | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    code = stored[_DIGEST_BYTES:]
    return code if stored[:_DIGEST_BYTES] == _digest(code) else None


def _write(path: Path, code: bytes) -> None:
    # Without a writable folder every process compiles for itself, which is only slower.
    with contextlib.suppress(OSError):
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        unfinished = path.with_suffix(f".{os.getpid()}")
        unfinished.write_bytes(_digest(code) + code)
        unfinished.replace(path)
