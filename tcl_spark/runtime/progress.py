"""Progress lines, how far a job is, and the time spent in each phase.

A job is `tracked`, its schedule divides it into `part`s, and an engine reports on each `step`. Outside a tracked job,
parts and steps do nothing.
"""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

log = logging.getLogger("tcl_spark")

_QUIET_SECONDS = 60  # after so long without a line, a step says how far it is
_LEAST_TIMED_SHARE = 0.02


@dataclass
class _Part:
    end: float
    steps: int  # still expected
    weights: Sequence[float]


class Meter:
    def __init__(self, name: str) -> None:
        self.name, self.done, self.parts = name, 0.0, [_Part(1.0, 1, ())]
        self.last_line = time.monotonic()
        self._since: tuple[float, float] | None = None

    def __str__(self) -> str:
        return f"{self.name} {int(100 * self.done)}%"

    def move_to(self, done: float, is_work: bool = True) -> None:
        """The pace is taken from the first advance on, so that neither Spark's start nor resumed steps count."""
        if done > self.done:
            self.done = done
            if self._since is None or not is_work:
                self._since = time.monotonic(), done

    def seconds_left(self) -> float | None:
        if self._since is None or self.done - self._since[1] < _LEAST_TIMED_SHARE:
            return None
        return (time.monotonic() - self._since[0]) / (self.done - self._since[1]) * (1 - self.done)

    def time_left(self) -> str:
        if (left := self.seconds_left()) is None:
            return ""
        minutes, seconds = divmod(round(left), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02} left"


_meter: ContextVar[Meter | None] = ContextVar("meter", default=None)
running: list[Meter] = []  # in any thread, for a display that has its own


def _stamp(record: logging.LogRecord) -> bool:
    if meter := getattr(record, "meter", None) or _meter.get():
        record.meter, meter.last_line = meter, time.monotonic()
    return True


log.addFilter(_stamp)


@contextmanager
def tracked(name: str) -> Iterator[None]:
    running.append(meter := Meter(name))
    token = _meter.set(meter)
    try:
        yield
    finally:
        _meter.reset(token)
        running.remove(meter)


@contextmanager
def part(share: float = 1, steps: int = 1, weights: Sequence[float] = ()) -> Iterator[None]:
    """The block is that share of what is left of the enclosing part, in about so many equal steps.

    `weights` are the costs of a step's stages, if those differ much.
    """
    if (meter := _meter.get()) is None:
        yield
        return
    meter.parts.append(_Part(meter.done + share * (meter.parts[-1].end - meter.done), steps, weights))
    try:
        yield
        meter.move_to(meter.parts[-1].end)
    finally:
        meter.parts.pop()


@contextmanager
def step(stages: int, is_work: bool = True) -> Iterator[Callable[[int, float], None]]:
    """Yields a function for any thread to call, with a stage and the share of it that is done."""
    if (meter := _meter.get()) is None:
        yield lambda *_: None
        return
    within, start = meter.parts[-1], meter.done
    size = (within.end - start) / max(within.steps, 1)
    weights = within.weights if len(within.weights) == stages else [1] * stages
    within.steps -= 1

    def reached(stage: int, share: float) -> None:
        if stage < stages:
            meter.move_to(start + size * (sum(weights[:stage]) + share * weights[stage]) / sum(weights))
        if time.monotonic() - meter.last_line > _QUIET_SECONDS:
            log.info("still working, %s", meter.time_left() or "time left unknown", extra={"meter": meter})

    yield reached
    meter.move_to(start + size, is_work)


@contextmanager
def timed(seconds: dict[str, float], phase: str) -> Iterator[None]:
    """Add the block's wall time to `seconds[phase]`."""
    start = time.monotonic()
    yield
    seconds[phase] = round(seconds.get(phase, 0.0) + time.monotonic() - start, 3)
