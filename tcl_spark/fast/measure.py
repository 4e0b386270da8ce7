"""Twins of steps in `tcl_spark.measure`."""

import numpy as np

from tcl_spark.fast.compiling import compiled
from tcl_spark.shards.arrays import Array


@compiled
def union_by_node(nodes: Array, masks: Array, count: int) -> Array:
    union = np.zeros(count, masks.dtype)
    for row, node in enumerate(nodes):
        union[node] |= masks[row]
    return union
