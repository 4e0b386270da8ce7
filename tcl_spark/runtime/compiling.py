"""Call a sequential loop as machine code, which Numba compiles once for each machine.

A loop takes numbers, flat arrays and named tuples of those, and returns a whole number or nothing. It cannot allocate,
so its caller makes the arrays that it fills. Floats meet only +, -, *, / and sqrt, which every processor rounds alike.

Numba's own cache would miss a change in another file, is lost with each copy of the zip, and costs a process half a
second and 0.1 GiB to open. So the machine code is kept in plain files, and loaded by LLVM alone.
"""

import ctypes
import functools
import hashlib
import os
import threading
from collections.abc import Callable, Iterator
from importlib import metadata
from types import FunctionType, ModuleType
from typing import Any, ParamSpec, TypeVar

import numpy as np

from tcl_spark.runtime.cache import cached
from tcl_spark.runtime.errors import TclSparkError
from tcl_spark.runtime.progress import log
from tcl_spark.runtime.pythons import require_libraries

# Without its runtime, Numba's code calls nothing but the C library.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_RETURNED = (0, -2)  # Numba's codes for a value and for None
_lock = threading.Lock()
_unreported: list[str] = []

P = ParamSpec("P")
T = TypeVar("T")


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return type(value)(*map(_plain, value))
    if isinstance(value, np.ndarray):
        return np.require(value, requirements=["C", "A"])
    return float(value) if isinstance(value, float) else int(value)


def _kind(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(zip(value._fields, map(_kind, value), strict=True))  # type: ignore[attr-defined]
    return value.dtype if isinstance(value, np.ndarray) else type(value)


def _example(value: Any) -> Any:
    """Of the same kind, and the same to Numba whether or not an array may be written."""
    if isinstance(value, tuple):
        return type(value)(*map(_example, value))
    return np.empty(0, value.dtype) if isinstance(value, np.ndarray) else type(value)()


def _words(value: Any) -> Iterator[ctypes.c_int64 | ctypes.c_double]:
    """As Numba's functions take it. An array is its two owners, its size, item size and address, shape and stride."""
    if isinstance(value, tuple):
        yield from (word for part in value for word in _words(part))
    elif isinstance(value, np.ndarray):
        yield from map(
            ctypes.c_int64, (0, 0, value.size, value.itemsize, value.ctypes.data, value.size, value.itemsize)
        )
    else:
        yield ctypes.c_double(value) if isinstance(value, float) else ctypes.c_int64(value)


def _named(function: FunctionType) -> Iterator[Any]:
    """The function, and the functions and constants that it names, directly or not."""
    yield function
    for value in map(function.__globals__.get, function.__code__.co_names):
        if isinstance(value, FunctionType):
            yield from _named(value)
        elif not isinstance(value, ModuleType):
            yield value


def _meaning(value: Any) -> Any:
    if isinstance(value, FunctionType):
        return value.__code__.co_code, value.__code__.co_consts, value.__code__.co_names
    return value, getattr(value, "_fields", None)


@functools.cache
def _llvm() -> Any:
    require_libraries("numba")
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding


def _processor() -> dict[str, str]:
    return {"cpu": _llvm().get_host_cpu_name(), "features": _llvm().get_host_cpu_features().flatten()}


def _target() -> Any:
    return _llvm().Target.from_triple(_llvm().get_process_triple()).create_target_machine(**_processor(), jit=True)


@functools.cache
def _register(helper: FunctionType) -> None:
    from numba.extending import register_jitable

    register_jitable(forceinline=True, **_OPTIONS)(helper)


def _compile(function: FunctionType, arguments: tuple[Any, ...]) -> bytes:
    """An object file, whose function `loop` takes a place for its result, one for its error, and the arguments."""
    import numba

    log.info("compiling %s, once for this machine", name := function.__name__.strip("_"))
    _unreported.append(name)
    numba.config.DISABLE_JIT = 0  # type: ignore[attr-defined]
    for helper in (value for value in _named(function) if isinstance(value, FunctionType)):
        _register(helper)
    types = tuple(numba.typeof(_example(value)) for value in arguments)
    loop: Any = numba.njit(types, **_OPTIONS)(function)
    module = _llvm().parse_assembly(loop.inspect_llvm(types))
    entry = module.get_function(loop.overloads[types].fndesc.llvm_func_name)
    floats = [False, False, *(isinstance(word, ctypes.c_double) for word in _words(arguments))]
    if [str(argument.type) == "double" for argument in entry.arguments] != floats:
        raise TclSparkError(f"Numba {numba.__version__} passes arguments in a new way. Install an earlier one.")
    entry.name = "loop"
    return bytes(_target().emit_object(module))


def _load(function: FunctionType, arguments: tuple[Any, ...]) -> Callable[..., int]:
    machine = _processor(), metadata.version("numba"), os.environ.get("NUMBA_BOUNDSCHECK"), _OPTIONS
    key = repr((list(map(_meaning, _named(function))), list(map(_kind, arguments)), machine))
    name = f"{function.__name__.strip('_')}-{hashlib.sha256(key.encode()).hexdigest()[:24]}"
    code = cached(name, functools.partial(_compile, function, arguments))
    engine = _llvm().create_mcjit_compiler(_llvm().parse_assembly(""), _target())
    engine.add_object_file(_llvm().ObjectFileRef.from_data(code))
    engine.finalize_object()
    loop: Any = ctypes.CFUNCTYPE(ctypes.c_int)(engine.get_function_address("loop"))  # A call releases the GIL.
    engine.detach()  # so that the code stays for as long as the process
    return loop


def newly_compiled() -> list[str]:
    """The loops that this process has compiled since it was last asked. Nobody sees the log of a Spark worker."""
    return [_unreported.pop(0) for _ in range(len(_unreported))]


def compiled(function: Callable[P, T]) -> Callable[P, T]:
    """Mark a loop that Python calls. The plain functions that it calls in turn are compiled into it."""
    loops: dict[Any, Callable[..., int]] = {}

    @functools.wraps(function)
    def call(*arguments: Any) -> int:
        arguments = tuple(map(_plain, arguments))
        if (kinds := tuple(map(_kind, arguments))) not in loops:
            with _lock:
                loops[kinds] = loops.get(kinds) or _load(function, arguments)  # type: ignore[arg-type]
        result, error = ctypes.c_int64(), ctypes.c_void_p()
        if loops[kinds](ctypes.byref(result), ctypes.byref(error), *_words(arguments)) not in _RETURNED:
            raise IndexError(f"{function.__name__} went beyond the end of an array")
        return result.value

    return call  # type: ignore[return-value]
