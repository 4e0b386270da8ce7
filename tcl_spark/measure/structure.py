"""Degree mixing and clustering of a sharded graph, on either engine."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from tcl_spark.measure import mixing, triangles
from tcl_spark.shards.arrays import Array, ints, sum_by
from tcl_spark.shards.degrees import Histogram, bin_of
from tcl_spark.shards.engines.base import Engine, Reports, Shards
from tcl_spark.shards.exchange import Kernel
from tcl_spark.shards.sums import read_dense, reduced

MAX_EXACT_EDGES = 1 << 25
MAX_EXACT_WEDGES = 1 << 27
NODES_PER_BIN = 4096
_WEDGES_PER_PASS = 1 << 22


@dataclass(frozen=True)
class Mixing:
    assortativity: float | None
    degree_products: float  # summed over ordered pairs of neighbours
    upward_wedges: Array  # per shard: the work of an exact triangle count
    upward_paths: int


@dataclass(frozen=True)
class Grouping:
    """Classes of communities, whose clustering is wanted apart."""

    of_community: Array
    count: int


@dataclass(frozen=True)
class Clustering:
    is_exact: bool
    triangles: int
    triangles_error: float
    mean: float
    mean_error: float
    transitivity: float
    by_bin: Array
    ccdf: Array  # the share of nodes with clustering of at least step / CCDF_STEPS
    spread: Array  # per bin, the measured nodes at each of those steps
    by_block: tuple[Array, Array]  # per class and bin, if classes were given: the measured nodes, and their sum


def bin_sizes(histogram: Histogram) -> Array:
    groups = bin_of(histogram.degrees)
    return sum_by(groups, histogram.counts, int(groups.max()) + 1)


def _moment(histogram: Histogram, power: int) -> int:
    return int(np.sum(histogram.degrees.astype(object) ** power * histogram.counts.astype(object)))


def wedge_count(histogram: Histogram) -> int:
    return (_moment(histogram, 2) - histogram.stubs) // 2


def assortativity(histogram: Histogram, degree_products: float) -> float | None:
    """Pearson's r of the degrees at both ends, from their products' sum over ordered pairs. None if all are equal."""
    stubs, squares, cubes = (_moment(histogram, power) for power in (1, 2, 3))
    variance = cubes * stubs - squares**2
    return max(-1.0, min(1.0, (round(degree_products) * stubs - squares**2) / variance)) if variance else None


def side_assortativity(sides: Histogram, degree_products: float) -> float | None:
    """Pearson's r of the degree on one side and that on the other. None if all of a side's are equal."""
    (one, one_cubes), (other, other_cubes) = ((_moment(side, 2), _moment(side, 3)) for side in sides.by_role)
    variances = (one_cubes * sides.edges - one**2) * (other_cubes * sides.edges - other**2)
    return (round(degree_products / 2) * sides.edges - one * other) / math.sqrt(variances) if variances else None


def measure_mixing(engine: Engine, graph: Shards, histogram: Histogram) -> Mixing:
    offer = partial(mixing.offer_degrees, engine.shards, ("degrees",))
    reports = engine.ask("degree mixing", graph, [offer, mixing.count_mixing])
    products = math.fsum(reports.column("degree_products"))
    wedges, paths = reports.column("upward_wedges"), reports.total("upward_paths")
    return Mixing(assortativity(histogram, products), products, wedges, paths)


def _exact_kernels(shards: int, wedges: Array) -> list[Kernel]:
    parts = int(wedges.max()) // _WEDGES_PER_PASS + 1
    kernels: list[Kernel] = [
        partial(mixing.offer_degrees, shards, ("degrees", "neighbours", "membership")),
        triangles.orient,
    ]
    for part in range(parts):
        kernels += [partial(triangles.list_wedges, shards, part, parts), partial(triangles.check_wedges, shards, True)]
    return kernels


def _by_block(reports: Reports, classes: int, bins: int) -> tuple[Array, Array]:
    nodes, sums = (read_dense(reports, "blocks", name, classes, bins) for name in ("nodes", "sums"))
    return nodes, sums / triangles.CLUSTERING_UNIT


def measure_clustering(
    engine: Engine,
    graph: Shards,
    histogram: Histogram,
    wedges: Array,
    seed: int,
    exact_up_to: int | None = None,
    classes: Grouping | None = None,
) -> Clustering:
    """Exact if the upward wedges are few enough, and else from a sample that is stratified by degree bin."""
    sizes, shards = bin_sizes(histogram), engine.shards
    is_exact = histogram.stubs <= 2 * MAX_EXACT_EDGES and int(wedges.sum()) <= (exact_up_to or MAX_EXACT_WEDGES)
    if is_exact:
        kernels = _exact_kernels(shards, wedges)
    else:
        sample = partial(triangles.sample_wedges, shards, NODES_PER_BIN / np.maximum(sizes, 1), seed)
        kernels = [sample, partial(triangles.check_wedges, shards, False)]
    kernels += reduced(shards, partial(triangles.summarise, len(sizes), classes.of_community if classes else None))
    reports = engine.ask("triangles", graph, kernels)

    def by_bin(name: str) -> Array:
        return read_dense(reports, "bins", name, len(sizes))

    measured = np.maximum(by_bin("nodes"), 1)

    def total(name: str) -> tuple[float, float]:
        """The sum over all nodes, and its standard error."""
        mean = by_bin(name) / measured
        # The spread between nodes includes the noise of their sampled wedges. A bin of one node shows neither.
        variance = np.maximum(by_bin(f"{name}2") / measured - mean**2, 0) / np.maximum(measured - 1, 1)
        return float(sizes @ mean), 0.0 if is_exact else math.sqrt(sizes.astype(float) ** 2 @ variance)

    (clustering, clustering_error), (corners, corners_error) = total("c"), total("t")
    count = reports.total("closed") // 3 if is_exact else round(corners / 3)
    all_wedges = wedge_count(histogram)
    steps = read_dense(reports, "spread", "nodes", len(sizes), triangles.CCDF_STEPS + 1)
    spread = (sizes / measured) @ steps
    spread[0] += sizes[0]  # degree 1 counts as clustering 0
    return Clustering(
        is_exact=is_exact,
        triangles=count,
        triangles_error=corners_error / 3,
        mean=clustering / histogram.nodes,
        mean_error=clustering_error / histogram.nodes,
        transitivity=3 * count / all_wedges if all_wedges else 0.0,
        by_bin=by_bin("c") / measured,
        ccdf=np.cumsum(spread[::-1])[::-1] / histogram.nodes,
        spread=steps,
        by_block=_by_block(reports, classes.count, len(sizes)) if classes else (ints(), ints()),
    )
