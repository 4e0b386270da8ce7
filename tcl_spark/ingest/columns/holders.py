"""Find who has each value of an edge column, as far as the rule on what may be written needs to know."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tcl_spark.shards.arrays import Array, Arrays, distinct, ints
from tcl_spark.shards.engines.base import Shards
from tcl_spark.shards.exchange import Inbox, Step
from tcl_spark.shards.graph import ShardedGraph
from tcl_spark.shards.privacy import Ends, disjoint_rows
from tcl_spark.shards.sums import KEY, read_sums, reduced, table


class Rows(NamedTuple):
    """Of one column."""

    hashes: Array  # of each one's value
    src: Array
    dst: Array
    has_hubs: bool


def _disjoint(columns: Arrays) -> Arrays:
    rows = disjoint_rows(columns[KEY], columns["src"], columns["dst"])
    return {name: values.take(rows) for name, values in columns.items()}


def _report(wanted: dict[str, Array], ends: Ends, _: int, state: Arrays, __: Inbox) -> Step:
    (src, dst), report = ends.of(state["src"], state["dst"]), dict[str, Array]()
    for key, hashes in wanted.items():
        places = pc.index_in(pa.array(ints(state[key])), pa.array(hashes))
        rows = ints(pc.indices_nonzero(places.is_valid()))
        report |= table(key, ints(places.drop_null()), _disjoint, src=src.take(rows), dst=dst.take(rows))
    return Step({}, report=report)


def holders_of(graph: ShardedGraph, values: Shards, keys: tuple[str, ...], sampled: Arrays) -> dict[str, Rows]:
    """A listed value gets rows from all shards, and any other has those of the sample."""
    wanted = {key: distinct(ints(values.reports.column(f"{key} hashes"))) for key in keys}
    ends = Ends.of_sample(ints(sampled["src"]), ints(sampled["dst"]), graph.relation.is_directed)
    kernels = reduced(graph.engine.shards, partial(_report, wanted, ends), _disjoint, is_large=True)
    reports, found = graph.engine.ask("find who has each value", values, kernels), {}
    src, dst = ends.of(sampled["src"], sampled["dst"])
    for key, hashes in wanted.items():
        places, senders, receivers = read_sums(reports, key, "src", "dst", reduce=_disjoint)
        own = np.append(hashes.take(places), sampled[key])
        found[key] = Rows(own, np.append(senders, src), np.append(receivers, dst), len(ends.hubs) > 0)
    return found
