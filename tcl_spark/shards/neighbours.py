"""Mail along the edges of a graph that was read."""

import numpy as np

from tcl_spark.runtime.twins import twinned
from tcl_spark.shards.arrays import Array, Arrays, ranges, starts_of
from tcl_spark.shards.exchange import post
from tcl_spark.shards.graph import NODE


@twinned("shards.to_neighbours")
def to_neighbours(shards: int, state: Arrays, tellers: Array, *columns: Array) -> tuple[Array, ...]:
    """One row for each edge of the tellers, which ascend, grouped by the neighbour's shard.

    Returns where each shard's rows begin, the neighbour's local number, and the teller's value in each column.
    """
    degrees, others = state["degrees"].take(tellers), state["neighbours"]
    if degrees.sum() < len(others):
        others = others.take(ranges(starts_of(state["degrees"]).take(tellers), degrees))
    values = {str(number): np.repeat(column, degrees) for number, column in enumerate(columns)}
    nodes = (others & (1 << NODE.low_bits) - 1).astype(np.uint32, copy=False)
    mail = post(others >> NODE.low_bits, shards, nodes=nodes, **values)
    return mail["nodes"].bounds, *(parcel.values for parcel in mail.values())
