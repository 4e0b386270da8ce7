"""A finished shard's rows, under the nodes' public ids."""

import numpy as np
import pyarrow as pa

from tcl_spark.generation.layout import Layout
from tcl_spark.shards.arrays import Array, Arrays, ints
from tcl_spark.shards.engines.wire import integer_table
from tcl_spark.shards.exchange import Inbox, Step, counters
from tcl_spark.shards.graph import IN, NO_TAG, OUT, Labels, node_traits
from tcl_spark.shards.hashing import edge_checksum


def published(layout: Layout, shard: int, state: Arrays, _: Inbox) -> Step:
    """From each edge's `local` and `upper` end, and any `ways` that it runs as the local end sees it."""
    nodes = layout.codec.node.pack(np.arange(len(state["degrees"])), shard)
    one, other = layout.public_ids(nodes).take(state["local"]), layout.public_ids(state["upper"])
    if "ways" in state:
        leaves, arrives = (np.flatnonzero(state["ways"] & way > 0) for way in (OUT, IN))
        src, dst = np.append(one.take(leaves), other.take(arrives)), np.append(other.take(leaves), one.take(arrives))
    else:
        src, dst = np.minimum(one, other), np.maximum(one, other)
    report = counters(edges=len(src), checksum=edge_checksum(src, dst))
    return Step({"src": src, "dst": dst, **node_traits(state)}, report=report)


def edge_rows(_: int, state: Arrays) -> pa.Table:
    return integer_table({"src": ints(state["src"]), "dst": ints(state["dst"])})


def label_type(labels: Labels | None) -> str | None:
    return None if labels is None else "string" if isinstance(labels[0], str) else "bigint"


def label_column(labels: Labels, tags: Array) -> pa.Array:
    return pa.array(labels).take(pa.array(tags, mask=tags == NO_TAG))


def vertex_rows(layout: Layout, shard: int, state: Arrays) -> pa.Table:
    """Only labels need the state."""
    targets = layout.local(shard).per_node()
    nodes = layout.codec.node.pack(np.arange(len(targets)), shard)
    columns = {"id": ints(layout.public_ids(nodes)), "target_degree": targets}
    if layout.communities:
        columns["community"] = layout.communities.community_of(nodes)
    if layout.second_side is not None:
        columns["side"] = layout.histogram.role_of(nodes)
    table = integer_table(columns)
    if layout.labels is not None:
        table = table.append_column("label", label_column(layout.labels, state["tags"]))
    return table
