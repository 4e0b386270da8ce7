"""Compile a function for the types of its arguments, through Numba's cache where that is safe."""

import functools
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
import numpy as np

from tcl_spark.runtime.twins import TwinError

# Without `fastmath`, floats are rounded after each operation, as in NumPy.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}


def _plain(value: Any) -> Any:
    """Numba compiles anew for an array that is strided or read-only, so every array is made the same kind."""
    if not isinstance(value, np.ndarray):
        return value
    view = np.require(value, requirements=["C", "A"]).view()
    view.flags.writeable = False
    return view


def _compile(function: Callable[..., Any], types: tuple[Any, ...]) -> Callable[..., Any]:
    """Workers that write Numba's index at once can mix up its entries, so they take turns, and compile only once.

    No cache is used if the source cannot be locked, as in a zip, if no folder is writable, or if an entry is damaged.
    """
    with suppress(Exception), open(function.__code__.co_filename, "rb") as source:
        import fcntl  # Windows lacks it

        fcntl.flock(source, fcntl.LOCK_EX)
        return numba.njit(types, cache=True, **_OPTIONS)(function)
    try:
        return numba.njit(types, **_OPTIONS)(function)
    except Exception as error:
        raise TwinError(str(error).strip().partition("\n")[0]) from error


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """It takes numbers and flat arrays, and may not write to them."""
    by_types: dict[tuple[Any, ...], Callable[..., Any]] = {}

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        arguments = tuple(map(_plain, arguments))
        key = tuple((type(value), getattr(value, "dtype", None)) for value in arguments)
        if key not in by_types:
            by_types[key] = _compile(function, tuple(map(numba.typeof, arguments)))
        return by_types[key](*arguments)

    return call
