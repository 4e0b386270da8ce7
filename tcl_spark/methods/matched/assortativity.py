"""The parameter that moves assortativity."""

import numpy as np

from tcl_spark.shards.arrays import Array, ordered_sum, sum_by
from tcl_spark.shards.degrees import Histogram, bin_of


def _bins(histogram: Histogram, size: int) -> Array:
    return np.minimum(bin_of(histogram.degrees), size - 1)


def _bin_stubs(histogram: Histogram, size: int) -> Array:
    return sum_by(_bins(histogram, size), histogram.counts * histogram.degrees, size)


def bias_factors(histogram: Histogram, size: int, assortativity_bias: float) -> Array:
    """A factor per pair of bins. A bias above 0 favours partners of like degree, and one below 0 the others."""
    squares = histogram.counts * histogram.degrees * histogram.degrees.astype(float)
    level = np.bincount(_bins(histogram, size), squares, size) / np.maximum(_bin_stubs(histogram, size), 1)
    share = _bin_stubs(histogram, size) / histogram.stubs
    mean = ordered_sum(share * level)
    spread = np.sqrt(ordered_sum(share * (level - mean) * (level - mean)))
    side = np.clip((level - mean) / max(spread, 1e-9), -1, 1)
    return 1 + 0.99 * assortativity_bias * side[:, None] * side
