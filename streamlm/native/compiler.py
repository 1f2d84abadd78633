"""Turns kernels into object code with Numba. Imported only when the cache lacks one."""

import contextlib
import itertools
from collections.abc import Iterator
from functools import cache
from types import FunctionType
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from streamlm.native import primitives
from streamlm.native.function import NativeFunction, compiling

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}
_BYTE_POINTER = ir.IntType(8).as_pointer()
# What the C library supplies. Numba's other imports serve only raising, which kernels never do.
_C_LIBRARY = {"exp", "exp2", "exp10", "log", "log2", "log10", "log1p", "expm1", "pow", "sqrt"}
_C_LIBRARY |= {"tanh", "memcpy", "memmove", "memset"}


@contextlib.contextmanager
def _at_work() -> Iterator[None]:
    """NUMBA_DISABLE_JIT is for debugging one's own functions; kernels cannot run uncompiled."""
    config: Any = numba.config
    with compiling:
        config.reload_config()
        disabled, config.DISABLE_JIT = config.DISABLE_JIT, False
        try:
            yield
        finally:
            config.DISABLE_JIT = disabled


@cache
@_at_work()
def plain(kernel: NativeFunction) -> Any:
    """The kernel as a Numba function that Python calls."""
    function = _jitted(kernel, linked=False)
    function.compile = _at_work()(function.compile)
    return function


@cache
def _jitted(kernel: NativeFunction, *, linked: bool) -> Any:
    """The kernel as a Numba function, which calls the Numba forms of the kernels it names.

    Only code that is to be `linked` leans on Numba's internals.
    """
    function = kernel.function
    namespace = dict(function.__globals__)
    for name in function.__code__.co_names:
        value = namespace.get(name)
        if isinstance(value, NativeFunction):
            namespace[name] = _jitted(value, linked=linked)
        elif isinstance(value, FunctionType):
            namespace[name] = _INTRINSICS.get(value, value)
    copy = FunctionType(function.__code__, namespace, function.__name__)
    unwrapped = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    options: dict[str, Any] = _OPTIONS | unwrapped if linked else {"error_model": "numpy"}
    compiled: Any = numba.njit(copy, nogil=True, forceinline=kernel.inlined, **options)
    # Numba would compile it again for each constant that it is ever called with.
    if for_types := getattr(compiled, "get_call_template", None):
        compiled.get_call_template = lambda kinds, named: for_types(
            tuple(map(types.unliteral, kinds)), named
        )
    return compiled


@_at_work()
def object_code(kernel: NativeFunction, signature: tuple, symbol: str, machine: Any) -> bytes:
    """An object file whose function `symbol` unpacks a frame and runs the kernel."""
    namespace: dict[str, Any] = {"kernel": _jitted(kernel, linked=True), "array_at": _array_at}
    namespace |= {"as_float": _as_float, "as_result": _as_result}
    cells = itertools.count(1)
    arguments = ", ".join(_unpacking(kind, cells, namespace) for kind in signature)
    exec(f"def entry(frame): frame[0] = as_result(kernel({arguments}))", namespace)
    entry = numba.cfunc(types.void(types.CPointer(types.int64)), **_OPTIONS)(namespace["entry"])

    module = llvm.parse_assembly(entry.inspect_llvm())
    module.get_function(entry.native_name).name = symbol
    module.link_in(_traps_for_imports(module))
    return machine.emit_object(module)


def _unpacking(kind: Any, cells: Iterator[int], namespace: dict[str, Any]) -> str:
    """The expression that rebuilds one argument from the next cells of a frame."""
    if isinstance(kind, str):
        cell = f"frame[{next(cells)}]"
        return f"as_float({cell})" if kind == "float" else cell
    name = f"type_{len(namespace)}"
    namespace[name], detail = kind
    if isinstance(detail, tuple):
        return f"{name}({', '.join(_unpacking(field, cells, namespace) for field in detail)})"
    address, *shape = (f"frame[{next(cells)}]" for _ in range(1 + detail))
    return f"array_at({address}, ({', '.join(shape)},), {name})"


def _traps_for_imports(module: Any) -> Any:
    """Definitions of the Python and Numba symbols that the module names, so that it links."""
    traps = ir.Module()
    traps.triple, traps.data_layout = module.triple, module.data_layout
    for function in module.functions:
        name = function.name
        if function.is_declaration and not name.startswith("llvm.") and name not in _C_LIBRARY:
            if not name.startswith(("Py", "_Py", "numba_", "NRT_")):
                raise TypeError(f"a kernel calls {name}, which it cannot be linked with")
            trap = ir.Function(traps, ir.FunctionType(ir.VoidType(), []), name)
            builder = ir.IRBuilder(trap.append_basic_block())
            builder.call(traps.declare_intrinsic("llvm.trap", fnty=trap.function_type), [])
            builder.unreachable()
    return llvm.parse_assembly(str(traps))


def _item_address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(array.data, [arguments[1]])


def _eight_bytes(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    if context.enable_boundscheck:
        size = context.make_array(signature.args[0])(context, builder, arguments[0]).nitems
        for index in (arguments[1], builder.add(arguments[1], ir.IntType(64)(7))):
            cgutils.do_boundscheck(context, builder, index, size)
    address = _item_address(context, builder, signature, arguments)
    return builder.bitcast(address, ir.IntType(64).as_pointer())


@intrinsic
def _array_at(typing: Any, address: Any, shape: Any, dtype: Any) -> Any:
    kind = types.Array(dtype.dtype, len(shape), "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(kind)(context, builder)
        extents = cgutils.unpack_tuple(builder, arguments[1])
        strides = [ir.IntType(64)(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
        for extent in reversed(extents[1:]):
            strides.insert(0, builder.mul(strides[0], extent))
        data = builder.inttoptr(arguments[0], array.data.type)
        context.populate_array(
            array, data=data, shape=extents, strides=strides, itemsize=strides[-1], meminfo=None
        )
        return array._getvalue()

    return kind(address, shape, dtype), generate


@intrinsic
def _as_float(typing: Any, bits: Any) -> Any:
    return types.float64(types.int64), lambda _c, builder, _s, values: builder.bitcast(
        values[0], ir.DoubleType()
    )


@intrinsic
def _as_result(typing: Any, result: Any) -> Any:
    if isinstance(result, types.NoneType):
        return types.int64(result), lambda *_: ir.IntType(64)(0)
    return types.int64(types.int64), lambda _c, _b, _s, values: values[0]


@intrinsic
def _prefetch(typing: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _item_address(context, builder, signature, arguments)
        flag = ir.IntType(32)
        shape = ir.FunctionType(ir.VoidType(), [_BYTE_POINTER, flag, flag, flag])
        instruction = builder.module.declare_intrinsic("llvm.prefetch", [_BYTE_POINTER], shape)
        for_reading, keep_close, of_data = flag(0), flag(3), flag(1)
        builder.call(
            instruction, [builder.bitcast(address, _BYTE_POINTER), for_reading, keep_close, of_data]
        )
        return context.get_dummy_value()

    return types.none(array, types.int64), generate


@intrinsic
def _load_u64(typing: Any, data: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_eight_bytes(context, builder, signature, arguments), align=1)

    return types.uint64(data, types.int64), generate


@intrinsic
def _store_u64(typing: Any, data: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _eight_bytes(context, builder, signature, arguments), align=1)
        return context.get_dummy_value()

    return types.none(data, types.int64, types.int64), generate


@intrinsic
def _bit_length(typing: Any, value: Any) -> Any:
    return types.int64(types.int64), lambda _c, builder, _s, values: builder.sub(
        ir.IntType(64)(64), builder.ctlz(values[0], ir.IntType(1)(0))
    )


@intrinsic
def _call_entry(typing: Any, entry: Any, frame: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        shape = ir.FunctionType(ir.VoidType(), [ir.IntType(64)])
        builder.call(builder.inttoptr(arguments[0], ir.PointerType(shape)), [arguments[1]])
        return builder.load(builder.inttoptr(arguments[1], ir.IntType(64).as_pointer()))

    return types.int64(types.int64, types.int64), generate


@intrinsic
def _trailing_zeros(typing: Any, bits: Any) -> Any:
    return types.int64(types.uint64), lambda _c, builder, _s, values: builder.cttz(
        values[0], ir.IntType(1)(0)
    )


_INTRINSICS: dict[Any, Any] = {
    primitives.as_int: np.int64,
    primitives.prefetch: _prefetch,
    primitives.load_u64: _load_u64,
    primitives.store_u64: _store_u64,
    primitives.bit_length: _bit_length,
    primitives.call_entry: _call_entry,
    primitives.trailing_zeros: _trailing_zeros,
}
