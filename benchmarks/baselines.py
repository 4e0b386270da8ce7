"""Other generators, fitted to a source graph. Each takes an M x 2 array of edges over nodes 0..N-1."""

import math
from collections.abc import Callable

import networkit
import numpy as np
from scipy import optimize

from tcl_spark.shards.arrays import Array
from tests.oracles import graph_of

Generator = Callable[[int], Array]


def simple(edges: Array) -> Array:
    edges = np.sort(edges.reshape(-1, 2), axis=1)
    return np.unique(edges[edges[:, 0] != edges[:, 1]], axis=0)


def _edges_of(graph: networkit.Graph) -> Array:
    return simple(np.array(list(graph.iterEdges())))


def kronecker_moments(a: float, b: float, c: float, levels: int) -> Array:
    """Expected edges, wedges, three-stars and triangles of the stochastic Kronecker graph of [[a, b], [b, c]].

    A sum over all index tuples factorises over the levels, and inclusion-exclusion removes those that repeat an index.
    """
    matrix = np.array([[a, b], [b, c]])
    rows, squares, cubes, loops = matrix.sum(1), (matrix**2).sum(1), (matrix**3).sum(1), np.diag(matrix)

    def total(per_node: Array) -> float:
        return float(per_node.sum()) ** levels

    edges = total(rows) - total(loops)
    wedges = total(rows**2) - 2 * total(rows * loops) - total(squares) + 2 * total(loops**2)
    stars = total(rows**3) - 3 * total(rows**2 * loops) - 3 * total(rows * squares) + 6 * total(rows * loops**2)
    stars += 3 * total(squares * loops) + 2 * total(cubes) - 6 * total(loops**3)
    triangles = total(np.diag(matrix @ matrix @ matrix)) - 3 * total(loops * squares) + 2 * total(loops**3)
    return np.array([edges / 2, wedges / 2, stars / 6, triangles / 6])


def fit_kronecker(edges: Array, clustering: Array) -> Generator:
    """A 2 x 2 initiator by moment matching, drawn with NetworKit's R-MAT. This is not KronFit's maximum likelihood."""
    degrees = np.bincount(edges.ravel()).astype(float)
    levels, wedges = math.ceil(math.log2(len(degrees))), degrees * (degrees - 1) / 2
    wanted = np.array([len(edges), wedges.sum(), (wedges * (degrees - 2) / 3).sum(), clustering @ wedges / 3])
    fits = [
        optimize.least_squares(lambda x: kronecker_moments(*x, levels) / wanted - 1, start, bounds=(1e-3, 1))
        for start in ([0.99, 0.5, 0.2], [0.9, 0.3, 0.6], [0.7, 0.6, 0.5], [0.99, 0.45, 0.3])
    ]
    a, b, c = min(fits, key=lambda found: found.cost).x

    def generate(seed: int) -> Array:
        networkit.setSeed(seed, False)
        shares = np.array([a, b, b, c]) / (a + 2 * b + c)
        # R-MAT makes a whole number of edges per node, so the surplus is dropped at random.
        drawn = _edges_of(networkit.generators.RmatGenerator(levels, -(-len(edges) >> levels), *shares).generate())
        return np.random.default_rng(seed).permutation(drawn)[: len(edges)]

    return generate


def fit_bter(edges: Array, clustering: Array) -> Generator:
    """BTER (Seshadhri, Kolda and Pinar, 2012): dense blocks of like degree, then Chung-Lu on the excess degrees.

    A block whose lowest degree is d has d + 1 nodes and density c(d) ** (1/3). Degree 1 joins only the second phase.
    """
    degrees = np.bincount(edges.ravel())
    by_degree = np.bincount(degrees, clustering) / np.maximum(np.bincount(degrees), 1)
    degrees = np.sort(degrees)

    def generate(seed: int) -> Array:
        rng, excess, parts = np.random.default_rng(seed), degrees.astype(float), []
        first = int(np.searchsorted(degrees, 2))
        while first + degrees[first] < len(degrees):  # the hubs that cannot fill a block get none
            size, density = degrees[first] + 1, by_degree[degrees[first]] ** (1 / 3)
            pairs = np.column_stack(np.triu_indices(size, 1))
            parts.append(first + pairs[rng.random(len(pairs)) < density])
            excess[first : first + size] -= density * (size - 1)
            first = min(first + size, len(degrees) - 1)
        parts.append(rng.choice(len(degrees), (round(excess.sum() / 2), 2), p=excess / excess.sum()))
        return simple(np.concatenate(parts))

    return generate


def fit_lfr(edges: Array, _: Array) -> Generator:
    source = networkit.Graph(int(edges.max()) + 1)
    source.addEdges((np.ascontiguousarray(edges[:, 0]), np.ascontiguousarray(edges[:, 1])))
    networkit.setSeed(0, False)
    generator = networkit.generators.LFRGenerator.fit(source)

    def generate(seed: int) -> Array:
        networkit.setSeed(seed, False)
        return _edges_of(generator.generate())

    return generate


def leiden(edges: Array) -> Array:
    return np.array(graph_of(edges).community_leiden("modularity", n_iterations=4).membership)


def fit_block_model(edges: Array, _: Array) -> Generator:
    """A degree-corrected block model on Leiden's communities, in its form with exact counts.

    Every edge keeps its two blocks, and each block's stubs are dealt to its ends at random. Repeats are dropped.
    """
    ends = edges.ravel()
    blocks = leiden(edges)[ends]

    def generate(seed: int) -> Array:
        dealt = np.empty_like(ends)
        shuffled = np.lexsort((np.random.default_rng(seed).random(len(ends)), blocks))
        dealt[np.argsort(blocks, kind="stable")] = ends[shuffled]
        return simple(dealt)

    return generate
