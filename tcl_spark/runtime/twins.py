"""Run the hottest NumPy steps by their twins in `tcl_spark.fast`, in a process that has Numba and enough work for it.

A twin gives the same bits, so each process decides alone, and may change over in the middle of a job.
"""

import functools
import importlib
import os
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, ParamSpec, TypeVar

from tcl_spark.runtime.progress import log

# Numba takes about a second to import, and a little longer to compile a twin. So a process changes over only after
# NumPy has taken so long in all those steps together, and in the one. From a zip, no cache spares it the compiling.
SECONDS_IN_ALL = 1.5
SECONDS_IN_ONE = 0.2 if os.path.isfile(__file__) else 1.5

P = ParamSpec("P")
T = TypeVar("T")


class TwinError(Exception):
    """A twin could not be compiled. It has changed nothing yet."""


class _Choice:
    """Between a step and its twin."""

    def __init__(self, name: str, step: Callable[..., Any]) -> None:
        self.name, self.step = name, step
        self.seconds = 0.0  # that the step has taken so far

    @functools.cached_property
    def twin(self) -> Callable[..., Any] | None:
        module, function = self.name.split(".")
        return getattr(importlib.import_module(f"tcl_spark.fast.{module}"), function) if _has_numba() else None

    def is_due(self) -> bool:
        return self.seconds >= SECONDS_IN_ONE and sum(choice.seconds for choice in CHOICES.values()) >= SECONDS_IN_ALL


CHOICES: dict[str, _Choice] = {}
_last_run: dict[str, float] = {}  # when each twin last ran, here or in a worker that has said so


@functools.cache
def _has_numba() -> bool:
    try:
        numba = importlib.import_module("numba")
    except Exception:  # it is missing, or does not suit this NumPy or this system's libraries
        return False
    return not numba.config.DISABLE_JIT


def twinned(name: str) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Declare a function's twin, as module.function in `tcl_spark.fast`. Both take the same arguments."""

    def decorate(step: Callable[P, T]) -> Callable[P, T]:
        choice = CHOICES[name] = _Choice(name, step)

        @functools.wraps(step)
        def either(*args: P.args, **kwargs: P.kwargs) -> T:
            if choice.is_due() and (twin := choice.twin):
                try:
                    result = twin(*args, **kwargs)
                    note([name])
                    return result
                except TwinError as error:
                    log.warning("NumPy runs %s, because Numba cannot compile it: %s", name, error)
                    choice.twin = None
            began = time.perf_counter()
            result = step(*args, **kwargs)
            choice.seconds += time.perf_counter() - began
            return result

        return either

    return decorate


def note(names: Iterable[str]) -> None:
    _last_run.update(dict.fromkeys(names, time.monotonic()))


def run_since(moment: float) -> list[str]:
    """The twins that have run since that `time.monotonic()`."""
    return sorted(name for name, when in _last_run.copy().items() if when >= moment)


def take_notes() -> list[str]:
    """In a worker: the twins that have run since it last told the driver."""
    names = sorted(_last_run)
    _last_run.clear()
    return names


@contextmanager
def logged() -> Iterator[list[str]]:
    """Yields a list that has the twins of the block once that has ended."""
    began, names = time.monotonic(), list[str]()
    yield names
    names += run_since(began)
    log.info("steps that Numba ran: %s", ", ".join(names) or "none")
