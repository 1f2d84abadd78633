"""Finds a kernel's machine code, or has it compiled, and links it into the process."""

import ctypes
import logging
import os
import sys
from collections.abc import Iterator
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numpy as np

from streamlm.base import hooks
from streamlm.base.errors import StreamlmError
from streamlm.native import cache as code_cache
from streamlm.native.function import NativeFunction

ENTRY = "streamlm_entry"
# Numba's settings that leave a kernel's code as it is. Any other is part of the cache's key.
_IDLE_SETTINGS = ("CACHE_", "CUDA_", "DISABLE_JIT", "NUM_THREADS", "THREADING_LAYER")
_engines: list[Any] = []  # they own the linked code


def entry_address(kernel: NativeFunction, signature: tuple) -> int:
    """The address of the kernel's code for these argument types, compiled if need be.

    The caller holds `compiling`.
    """
    name = f"{kernel.function.__name__}-{_identity(kernel, signature)}.bin"
    code = code_cache.read(name)
    while code is None and hooks.before_compiling:
        hooks.before_compiling.pop()()
        code = code_cache.read(name)
    if code is None:
        code = _compiled(kernel, signature, name)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _engines.append(engine)
    return engine.get_function_address(ENTRY)


def _compiled(kernel: NativeFunction, signature: tuple, name: str) -> bytes:
    if kernel is not _scaled_sum:
        _test_linking()
    with code_cache.turn_to_write(name):
        if (code := code_cache.read(name)) is None:
            from streamlm.native.compiler import object_code

            code_cache.write(name, code := object_code(kernel, signature, ENTRY, _target_machine()))
    return code


@cache
def require_executable_memory() -> None:
    """Where the system forbids it, the first call of linked code would crash the process."""
    try:
        llvm.check_jit_execution()
    except OSError as error:
        raise StreamlmError(
            "this process may not make memory executable, and streamlm runs compiled code; "
            "lift that rule for it (systemd's MemoryDenyWriteExecute, or SELinux's execmem)"
        ) from error


@cache
def toolchain() -> str:
    """A digest of all that machine code depends on, apart from its kernel.

    Patch releases of Python share code, since a kernel is known by its bytecode.
    """
    numba = find_spec("numba")  # importing it would take longer than most commands
    files = [Path(__file__).with_name("compiler.py"), Path(".numba_config.yaml")]
    files += [Path(numba.origin).with_name("_version.py")] if numba and numba.origin else []
    settings = sorted(
        (name, value)
        for name, value in os.environ.items()
        if name.startswith("NUMBA_") and not name.removeprefix("NUMBA_").startswith(_IDLE_SETTINGS)
    )
    versions = sys.implementation.cache_tag, llvmlite.__version__, np.__version__
    sources = [file.read_bytes() for file in files if os.path.isfile(file)]
    facts = versions, llvm.get_process_triple(), _processor(), settings, sources
    return code_cache.digest(repr(facts).encode()).hex()


@NativeFunction
def _scaled_sum(values: np.ndarray, scale: int) -> int:
    return scale * (values[0] + values[len(values) - 1])


@cache
def _test_linking() -> None:
    """Before any kernel is compiled: a Numba whose internals have changed fails here."""
    folder = code_cache.writable_folder()
    logging.getLogger("streamlm").info(
        f"compiling for this machine, once; the result is kept in {folder}"
        if folder
        else "compiling for this process; to keep the result, set STREAMLM_CACHE_DIR to a folder"
    )
    values = np.array([2, 0, 5], np.int64)
    frame = (ctypes.c_int64 * 4)(0, values.ctypes.data, len(values), 3)
    address = entry_address(_scaled_sum, ((values.dtype, 1), "int"))
    ctypes.CFUNCTYPE(None, ctypes.c_void_p)(address)(frame)
    if frame[0] != 3 * (2 + 5):
        raise RuntimeError("the self-test gave a wrong sum")


@cache
def _processor() -> tuple[str, str]:
    """Its name and features: this machine's, unless Numba's variables name others."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    name = os.getenv("NUMBA_CPU_NAME")
    features = os.getenv("NUMBA_CPU_FEATURES", "" if name else features)
    return name or llvm.get_host_cpu_name(), features


def _target_machine() -> Any:
    cpu, features = _processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    # The relocation models that Numba's own JIT picks.
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(
        cpu=cpu, features=features, opt=3, reloc=relocation, codemodel="jitdefault", jit=True
    )


def _identity(kernel: NativeFunction, signature: tuple) -> str:
    """A digest of everything that the machine code depends on."""
    facts = [toolchain(), _describe(signature), *_ingredients(kernel.function, set())]
    return code_cache.digest(repr(facts).encode()).hex()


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
