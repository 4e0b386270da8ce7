"""ABCD as a rival, by the `abcd-graph` package.

That package lists all nodes or edges for each single draw, which takes hours on these graphs. Two stand-ins draw by
rejection instead, and the model is otherwise the package's.
"""

import random
from typing import Any
from unittest.mock import patch

import abcd_graph.utils
import numpy as np
from abcd_graph.graph.core import build
from abcd_graph.graph.core.abcd_objects import community, graph_impl

from benchmarks.baselines import Generator, leiden, simple
from tcl_spark.shards.arrays import Array

_DRAWS_PER_LISTING = 200
_FEWEST_NODES = 10  # smaller communities are pooled, since the package never finishes one that draws only a loop


def _free_vertex(limit: int, taken: set[int]) -> int:
    if len(taken) >= limit:
        return len(taken)
    while (vertex := random.randrange(limit)) in taken:
        pass
    return vertex


class _EdgeChooser:
    def __init__(self) -> None:
        self._graph, self._edges, self._draws = {}, [], 0

    def __call__(self, graph: dict[Any, int], edge: Any) -> Any:
        while True:
            if graph is not self._graph or self._draws == _DRAWS_PER_LISTING:
                self._graph, self._edges, self._draws = graph, list(graph), 0
            self._draws += 1
            if (other := random.choice(self._edges)) != edge and other in graph:
                return other


def fit_abcd(edges: Array, _: Array) -> Generator:
    """ABCD (Kaminski, Pralat and Theberge, 2021), from the degrees and the sizes and mixing of Leiden's communities."""
    labels = leiden(edges)
    labels = np.unique(np.where(np.bincount(labels)[labels] < _FEWEST_NODES, -1, labels), return_inverse=True)[1]
    degrees, between = np.bincount(edges.ravel()), np.mean(np.diff(labels[edges]) != 0)
    volumes = np.bincount(labels, degrees) / degrees.sum()
    # Some of the background edges fall inside a community by chance.
    noise = min(between / (1 - volumes @ volumes), 1)
    settings = abcd_graph.ABCDParams(
        len(degrees), xi=noise, degree_sequence=degrees, community_size_sequence=np.bincount(labels)
    )

    def generate(seed: int) -> Array:
        abcd_graph.utils.seed(seed)
        choose_edge = _EdgeChooser()
        with (
            patch.object(build, "choose_new_vertex", _free_vertex),
            patch.object(community, "choose_other_edge", choose_edge),
            patch.object(graph_impl, "choose_other_edge", choose_edge),
        ):
            return simple(np.array(abcd_graph.ABCDGraph(settings).build().edges))

    return generate
