"""Connected components of a graph in memory."""

import numpy as np

from tcl_spark.shards.arrays import Array
from tcl_spark.shards.codec import Pair


def spanning_forest(labels: Array, one: Array, other: Array) -> tuple[Array, Array]:
    """Merge components, given by each node's lowest fellow, along edges. Returns the new labels and the edges used.

    Every two rounds at least halve the number of trees in a component.
    """
    hook, rows, is_used = Pair.below(len(one)), np.arange(len(one)), np.zeros(len(one), bool)
    labels = labels.copy()
    while True:
        one, other = labels.take(one), labels.take(other)
        apart = np.flatnonzero(one != other)
        if not len(apart):
            return labels, is_used
        one, other, rows = one.take(apart), other.take(apart), rows.take(apart)
        hooks = hook.pack(labels, 0)
        np.minimum.at(hooks, np.maximum(one, other), hook.pack(np.minimum(one, other), rows))
        is_used[hook.low(hooks.compress(hook.high(hooks) < labels))] = True
        labels = hook.high(hooks)
        while not np.array_equal(shorter := labels.take(labels), labels):
            labels = shorter


def component_labels(nodes: int, one: Array, other: Array) -> Array:
    """Each node's lowest fellow."""
    return spanning_forest(np.arange(nodes), one, other)[0]
