"""The contract between kernels and engines."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from tcl_spark.runtime.compiling import compiled
from tcl_spark.shards.arrays import Array, Arrays, accumulate, ints

SMALL_SHARD_EDGES = 1 << 20
MAX_SHARD_EDGES = 1 << 24
# A Spark task takes whole shards, up to about this many edges.
TASK_EDGES = 1 << 23
# A step's mail stays on disk until it ends. From so many shards on, that costs more than storing the state once more.
SHORT_STEP_SHARDS = 256


def takes_short_steps(shards: int) -> bool:
    """Whether a step should send mail along every edge only once."""
    return shards >= SHORT_STEP_SHARDS


def shard_count(edges: int) -> int:
    """A power of two. In mid-range it grows as sqrt(M), so that the P x P messages keep their size."""
    balanced = min(-(-edges // SMALL_SHARD_EDGES), math.isqrt(edges) // 100)
    return 1 << (max(1, balanced, -(-edges // MAX_SHARD_EDGES)) - 1).bit_length()


class Parcel(NamedTuple):
    """Values grouped by receiver: shard s gets `values[bounds[s]:bounds[s + 1]]`."""

    values: Array
    bounds: Array


class Inbox(dict[str, Array]):
    """Per tag, all that was sent to a shard, joined in order of sender. A tag that nobody sent is empty."""

    def __missing__(self, tag: str) -> Array:
        return ints()


@dataclass
class Step:
    """What a kernel returns. The last kernel of a chain reports to the driver; the others send mail."""

    state: Arrays
    mail: dict[str, Parcel] = field(default_factory=dict)
    report: Arrays = field(default_factory=dict)


# (shard, its state, its inbox) -> Step. A kernel is pure: it may be retried, and never writes to its arguments.
Kernel = Callable[[int, Arrays, Inbox], Step]
# Chunks of rows in no particular order -> the mail that starts a chain.
Spread = Callable[[Iterator[Arrays]], Iterator[dict[str, Parcel]]]


@compiled
def _count_rows(receivers: Array, bounds: Array) -> None:
    for row in range(len(receivers)):
        bounds[receivers[row] + 1] += 1
    accumulate(bounds)


@compiled
def _group_rows(receivers: Array, places: Array, values: Array, grouped: Array) -> None:
    for row in range(len(receivers)):
        grouped[places[receivers[row]]] = values[row]
        places[receivers[row]] += 1


def as_words(values: Array) -> Array:
    """The same bits, so that one compiled loop moves all types of a size."""
    return values.view(f"u{values.itemsize}")


def post(receivers: Array, shards: int, **columns: Array) -> dict[str, Parcel]:
    """Address row r of every column to shard `receivers[r]`, or to none if that is `shards`. They stay aligned."""
    if shards == 1 and not receivers.any():
        return {tag: Parcel(values, ints([0, len(values)])) for tag, values in columns.items()}
    receivers, bounds = receivers.astype(np.uint32, copy=False), np.zeros(shards + 2, np.int64)
    _count_rows(receivers, bounds)

    def parcel(values: Array) -> Parcel:
        if values.ndim > 1 or values.dtype.kind not in "biuf":
            return Parcel(values.take(parcel(np.arange(len(values))).values, axis=0), bounds[:-1])
        grouped = np.empty(len(values), values.dtype)
        _group_rows(receivers, bounds.copy(), as_words(values), as_words(grouped))
        return Parcel(grouped[: bounds[shards]], bounds[:-1])

    return {tag: parcel(values) for tag, values in columns.items()}


def broadcast(shards: int, *values: int | np.integer) -> Parcel:
    """The same few integers for every shard."""
    return Parcel(np.tile(ints(values), shards), len(values) * np.arange(shards + 1))


def _then(kernel: Kernel | None, after: Callable[[int, Arrays], Step], shard: int, state: Arrays, inbox: Inbox) -> Step:
    first = kernel(shard, state, inbox) if kernel else Step(state)
    second = after(shard, first.state)
    return Step(second.state, report=first.report | second.report)


def followed_by(kernels: Sequence[Kernel], after: Callable[[int, Arrays], Step]) -> list[Kernel]:
    """The chain, going on with `after` in its last kernel, with no exchange between."""
    return [*kernels[:-1], partial(_then, kernels[-1] if kernels else None, after)]


def _side_by_side(one: Kernel, other: Kernel, shard: int, state: Arrays, inbox: Inbox) -> Step:
    first = one(shard, state, inbox)
    second = other(shard, first.state, inbox)
    return Step(second.state, first.mail | second.mail)


def side_by_side(one: Kernel, other: Kernel) -> Kernel:
    """Two kernels that share their exchanges. The second takes the state of the first, and their tags differ."""
    return partial(_side_by_side, one, other)


def inbox_of(shard: int, outboxes: list[dict[str, Parcel]]) -> Inbox:
    pieces: dict[str, list[Array]] = defaultdict(list)
    for outbox in outboxes:
        for tag, (values, bounds) in outbox.items():
            if bounds[shard] < bounds[shard + 1]:
                pieces[tag].append(values[bounds[shard] : bounds[shard + 1]])
    return Inbox({tag: np.concatenate(arrays) if len(arrays) > 1 else arrays[0] for tag, arrays in pieces.items()})


def counters(**values: int | np.integer) -> Arrays:
    return {name: ints([value]) for name, value in values.items()}
