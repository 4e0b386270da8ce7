"""Count the triangles within one table's graph, and those across two tables."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from tcl_spark.ingest.schemas.graphs import graph_of
from tcl_spark.measure.structure import measure_clustering, measure_mixing
from tcl_spark.schema.references import NULL, OWN, parent, status
from tcl_spark.shards.arrays import Arrays, ints
from tcl_spark.shards.hashing import hashed
from tcl_spark.shards.rows import Rows, where
from tcl_spark.shards.sums import KEY


def _edges(ends: Sequence[int], other_type: int, _: int, rows: Arrays) -> Arrays:
    is_set = np.all([(rows[status(end)] != NULL) & (rows[status(end)] != OWN) for end in ends], axis=0)
    src, dst = (hashed(rows[parent(end)], ints(kind)) for end, kind in zip(ends, (0, other_type), strict=True))
    return where({KEY: hashed(src, dst), "src": src, "dst": dst}, is_set)


def _triangles(*parts: Rows) -> int:
    ways = dict.fromkeys(("src", "dst"), np.maximum)
    edges = parts[0].grouped("distinct pairs", sum(part.size for part in parts), ways, *parts[1:])
    graph, count = graph_of(edges, is_two_sided=False, is_directed=False), 0
    if graph:
        wedges = measure_mixing(graph.engine, graph.shards, graph.histogram).upward_wedges
        count = measure_clustering(graph.engine, graph.shards, graph.histogram, wedges, seed=0).triangles
        graph.engine.discard(graph.shards)
    edges.discard()
    return count


def triangles_within(rows: Rows, ends: Sequence[int]) -> int:
    return _triangles(rows.map(partial(_edges, ends, 0)))


def triangles_across(friends: Rows, friend_ends: Sequence[int], rows: Rows, ends: Sequence[int]) -> int:
    """Of two friends, which are at the first of those ends, and a node that both have at the second."""
    both = _triangles(friends.map(partial(_edges, friend_ends, 0)), rows.map(partial(_edges, ends, 1)))
    return max(both - triangles_within(friends, friend_ends), 0)
