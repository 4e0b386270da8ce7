"""A finished shard's rows, under the nodes' public ids."""

import numpy as np
import pyarrow as pa

from tcl_spark.generation.layout import Layout
from tcl_spark.schema.columns import edge_key, node_arrays, node_key
from tcl_spark.schema.graph import OutputTable, Relation
from tcl_spark.shards.arrays import Arrays, ints
from tcl_spark.shards.digests import checksum_of
from tcl_spark.shards.engines.wire import integer_table
from tcl_spark.shards.exchange import Step, counters
from tcl_spark.shards.graph import IN, OUT


def _rows_of_edges(layout: Layout, shard: int, state: Arrays) -> Arrays:
    """From each edge's `local` and `upper` end, and any `ways` that it runs as the local end sees it."""
    nodes = layout.codec.node.pack(np.arange(len(state["degrees"])), shard)
    one, other = layout.public_ids(nodes).take(state["local"]), layout.public_ids(state["upper"])
    columns = {key: state[key] for key in layout.relation.keys[2:]}
    if "ways" not in state:
        return {"src": np.minimum(one, other), "dst": np.maximum(one, other), **columns}
    leaves, arrives = (np.flatnonzero(state["ways"] & way > 0) for way in (OUT, IN))
    src, dst = np.append(one.take(leaves), other.take(arrives)), np.append(other.take(leaves), one.take(arrives))
    return {"src": src, "dst": dst} | {key: values.take(np.append(leaves, arrives)) for key, values in columns.items()}


def published(layout: Layout, shard: int, state: Arrays) -> Step:
    """A log's shards have their rows already."""
    found = state if layout.relation.is_log else _rows_of_edges(layout, shard, state)
    rows = {key: found[key] for key in layout.relation.keys}
    report = counters(edges=len(rows["src"]), checksum=checksum_of(shard_rows(layout, layout.relation, shard, rows)))
    return Step(rows | node_arrays(state), report=report)


def _derived(layout: Layout, shard: int) -> Arrays:
    """The columns of a shard's nodes that follow from their numbers."""
    targets = layout.local(shard).per_node()
    nodes = layout.codec.node.pack(np.arange(len(targets)), shard)
    derived = {"id": ints(layout.public_ids(nodes)), "target_degree": targets}
    if layout.communities:
        derived["community"] = layout.communities.community_of(nodes)
    if layout.relation.is_two_sided:
        derived["side"] = layout.histogram.role_of(nodes)
    return derived


def shard_rows(layout: Layout, table: OutputTable, shard: int, state: Arrays) -> pa.Table:
    """The state needs only the table's `keys`."""
    is_relation = isinstance(table, Relation)
    rows = integer_table({end: state[end] for end in table.ids} if is_relation else _derived(layout, shard))
    for column in (column for column in table.columns if not column.is_derived):
        held = state[(edge_key if is_relation else node_key)(column.name)]
        rows = rows.append_column(column.name, column.values(held))
    return rows
