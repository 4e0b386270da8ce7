"""A finished shard's rows, under the nodes' public ids."""

import numpy as np
import pyarrow as pa

from tcl_spark.generation.layout import Layout
from tcl_spark.shards.arrays import Arrays, ints
from tcl_spark.shards.engines.wire import table_of
from tcl_spark.shards.exchange import Step, counters
from tcl_spark.shards.graph import IN, OUT
from tcl_spark.shards.hashing import edge_checksum
from tcl_spark.shards.schema import ARROW_TYPES, GraphSchema, edge_key, held_type, node_arrays, node_key


def _rows_of_edges(layout: Layout, shard: int, state: Arrays) -> Arrays:
    """From each edge's `local` and `upper` end, and any `ways` that it runs as the local end sees it."""
    nodes = layout.codec.node.pack(np.arange(len(state["degrees"])), shard)
    one, other = layout.public_ids(nodes).take(state["local"]), layout.public_ids(state["upper"])
    columns = {key: state[key] for key in (edge_key(column.name) for column in layout.schema.edge_columns)}
    if "ways" not in state:
        return {"src": np.minimum(one, other), "dst": np.maximum(one, other), **columns}
    leaves, arrives = (np.flatnonzero(state["ways"] & way > 0) for way in (OUT, IN))
    src, dst = np.append(one.take(leaves), other.take(arrives)), np.append(other.take(leaves), one.take(arrives))
    return {"src": src, "dst": dst} | {key: values.take(np.append(leaves, arrives)) for key, values in columns.items()}


def published(layout: Layout, shard: int, state: Arrays) -> Step:
    """A log's shards have their rows already."""
    rows = state if layout.schema.time else _rows_of_edges(layout, shard, state)
    columns = {end: rows[end] for end in ("src", "dst")}
    for column in layout.schema.edge_columns:
        columns[column.name] = np.asarray(rows[edge_key(column.name)], held_type(ARROW_TYPES[column.type]))
    report = counters(edges=len(rows["src"]), checksum=edge_checksum(*columns.values()))
    return Step(columns | node_arrays(state), report=report)


def edge_rows(schema: GraphSchema, _: int, state: Arrays) -> pa.Table:
    types = {name: ARROW_TYPES[kind] for name, kind in schema.types("edges").items()}
    return table_of({name: np.asarray(state[name], held_type(kind)) for name, kind in types.items()}, types)


def vertex_rows(layout: Layout, shard: int, state: Arrays) -> pa.Table:
    """Only the schema's stored columns need the state."""
    targets = layout.local(shard).per_node()
    nodes = layout.codec.node.pack(np.arange(len(targets)), shard)
    derived = {"id": ints(layout.public_ids(nodes)), "target_degree": targets}
    if layout.communities:
        derived["community"] = layout.communities.community_of(nodes)
    if layout.schema.is_two_sided:
        derived["side"] = layout.histogram.role_of(nodes)
    table = table_of(derived)
    for column in layout.schema.stored_columns:
        values = state[node_key(column.name)]
        table = table.append_column(column.name, column.decoded(values) if column.categories else [ints(values)])
    return table
