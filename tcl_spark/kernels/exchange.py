"""The contract between kernels and engines."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tcl_spark.kernels.arrays import Array, Arrays, ints, starts_of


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


def post(receivers: Array, shards: int, **columns: Array) -> dict[str, Parcel]:
    """Address row r of every column to shard `receivers[r]`. The columns stay aligned in the inbox."""
    # NumPy's stable sort is a radix sort for types of up to 16 bits.
    order = np.argsort(receivers.astype(np.min_scalar_type(shards - 1)), kind="stable")
    bounds = starts_of(np.bincount(receivers, minlength=shards))
    return {tag: Parcel(values.take(order), bounds) for tag, values in columns.items()}


def counters(**values: int | np.integer) -> Arrays:
    return {name: ints([value]) for name, value in values.items()}
