"""Find who has each value of an edge column, as far as the rule on what may be written needs to know."""

from functools import partial
from typing import NamedTuple

import numpy as np

from tcl_spark.shards.arrays import Array, Arrays, distinct, index_in, ints
from tcl_spark.shards.engines.base import Shards
from tcl_spark.shards.exchange import Inbox, Step
from tcl_spark.shards.graph import ShardedGraph
from tcl_spark.shards.privacy import LEAST_NODES, Ends, disjoint_rows
from tcl_spark.shards.sums import KEY, read_sums, reduced, table

_FIRST_ROWS = 1 << 12  # of a shard, which settle its commonest values


class Rows(NamedTuple):
    """Of one column."""

    hashes: Array  # of each one's value
    src: Array
    dst: Array
    has_hubs: bool


def _disjoint(columns: Arrays) -> Arrays:
    rows = disjoint_rows(columns[KEY], columns["src"], columns["dst"])
    return {name: values.take(rows) for name, values in columns.items()}


def _ends_of(counted: Ends, twins: dict[str, str], key: str, src: Array, dst: Array) -> tuple[Array, Array]:
    """A twin's value is known to describe the node at its own end."""
    if key in twins.values():
        return counted.apart().of(dst, src)
    return (counted.apart() if key in twins else counted).of(src, dst)


def _report(wanted: dict[str, Array], counted: Ends, twins: dict[str, str], _: int, state: Arrays, __: Inbox) -> Step:
    report = dict[str, Array]()
    for key, hashes in wanted.items():
        places = index_in(hashes, state[key])
        rows, places = np.flatnonzero(places >= 0), places.compress(places >= 0)
        first = _ends_of(
            counted, twins, key, state["src"].take(rows[:_FIRST_ROWS]), state["dst"].take(rows[:_FIRST_ROWS])
        )
        is_open = (
            np.bincount(places.take(disjoint_rows(places[:_FIRST_ROWS], *first)), minlength=len(hashes)) < LEAST_NODES
        )
        kept = np.flatnonzero(is_open.take(places) | (np.arange(len(rows)) < _FIRST_ROWS))
        src, dst = _ends_of(counted, twins, key, state["src"].take(rows.take(kept)), state["dst"].take(rows.take(kept)))
        report |= table(key, places.take(kept), _disjoint, src=src, dst=dst)
    return Step({}, report=report)


def holders_of(
    graph: ShardedGraph, values: Shards, keys: tuple[str, ...], sampled: Arrays, counted: Ends, twins: dict[str, str]
) -> dict[str, Rows]:
    """A listed value gets rows from all shards, and any other has those of the sample."""
    wanted = {key: distinct(ints(values.reports.column(f"{key} hashes"))) for key in keys}
    kernels = reduced(graph.engine.shards, partial(_report, wanted, counted, twins), _disjoint, is_large=True)
    reports, found = graph.engine.ask("find who has each value", values, kernels), {}
    for key, hashes in wanted.items():
        places, senders, receivers = read_sums(reports, key, "src", "dst", reduce=_disjoint)
        src, dst = _ends_of(counted, twins, key, sampled["src"], sampled["dst"])
        own = np.append(hashes.take(places), sampled[key])
        found[key] = Rows(own, np.append(senders, src), np.append(receivers, dst), len(counted.hubs) > 0)
    return found
