"""Find who has each value of an edge column, as far as the rule on what may be written needs to know."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from tcl_spark.shards.arrays import Array, Arrays, distinct, index_in, ints
from tcl_spark.shards.engines.base import Engine, Shards
from tcl_spark.shards.exchange import Inbox, Step
from tcl_spark.shards.privacy import LEAST_NODES, Ends, disjoint_rows
from tcl_spark.shards.sums import KEY, read_sums, reduced, table

_FIRST_ROWS = 1 << 12  # of a shard, which settle its commonest values


class Rows(NamedTuple):
    """Of one column."""

    hashes: Array  # of each one's value
    nodes: Sequence[Array]
    has_hubs: bool


@dataclass(frozen=True)
class Counting:
    """Who counts for a row."""

    ends: Ends
    names: tuple[str, ...] = ("src", "dst")  # of the arrays with its two ends, and any other nodes that it describes

    def nodes(self, twins: dict[str, str], key: str, state: Arrays, rows: Array | slice) -> tuple[Array, ...]:
        """A twin's value is known to describe the node at its own end."""
        src, dst, *others = (state[name][rows] for name in self.names)
        if key in twins.values():
            return self.ends.apart().of(dst, src, *others)
        return (self.ends.apart() if key in twins else self.ends).of(src, dst, *others)

    def disjoint(self, columns: Arrays) -> Arrays:
        rows = disjoint_rows(columns[KEY], *(columns[name] for name in self.names))
        return {name: values.take(rows) for name, values in columns.items()}


def _report(wanted: Arrays, counting: Counting, twins: dict[str, str], _: int, state: Arrays, __: Inbox) -> Step:
    report = dict[str, Array]()
    for key, hashes in wanted.items():
        places = index_in(hashes, state[key])
        rows, places = np.flatnonzero(places >= 0), places.compress(places >= 0)
        first = disjoint_rows(places[:_FIRST_ROWS], *counting.nodes(twins, key, state, rows[:_FIRST_ROWS]))
        is_open = np.bincount(places.take(first), minlength=len(hashes)) < LEAST_NODES
        kept = np.flatnonzero(is_open.take(places) | (np.arange(len(rows)) < _FIRST_ROWS))
        nodes = zip(counting.names, counting.nodes(twins, key, state, rows.take(kept)), strict=True)
        report |= table(key, places.take(kept), counting.disjoint, **dict(nodes))
    return Step({}, report=report)


def holders_of(
    engine: Engine, values: Shards, keys: tuple[str, ...], sampled: Arrays, counting: Counting, twins: dict[str, str]
) -> dict[str, Rows]:
    """A listed value gets rows from all shards, and any other has those of the sample."""
    wanted = {key: distinct(ints(values.reports.column(f"{key} hashes"))) for key in keys}
    kernels = reduced(engine.shards, partial(_report, wanted, counting, twins), counting.disjoint, is_large=True)
    reports, found = engine.ask("find who has each value", values, kernels), {}
    for key, hashes in wanted.items():
        places, *listed = read_sums(reports, key, *counting.names, reduce=counting.disjoint)
        nodes = list(map(np.append, listed, counting.nodes(twins, key, sampled, slice(None))))
        found[key] = Rows(np.append(hashes.take(places), sampled[key]), nodes, len(counting.ends.hubs) > 0)
    return found
