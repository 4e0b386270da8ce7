"""Pool communities into classes, of which each becomes a template."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from tcl_spark.measure.communities.finding import Communities
from tcl_spark.methods.matched.communities.templates import Templates
from tcl_spark.methods.matched.fitting.regions import MAX_REGIONS
from tcl_spark.shards.arrays import Array, descending_ranks, ints, max_by, numbered
from tcl_spark.shards.codec import Pair
from tcl_spark.shards.degrees import BLOCK, bin_of
from tcl_spark.shards.hashing import mix

LEVELS = 40
_MAX_SINGLES = 320
_MAX_SHAPES = 256
_MAX_POOLS = 440
_LEVELS_OF_FINE_POOLS = 10
_COARSEST_BY_REGION = 8
_SMALL_COMPONENT = 64  # nodes
_SHRINKING = 0.8  # of the singles and shapes, those that the next level keeps
_SHAPE = Pair(7)  # (a small component's nodes in a block, its stratum)


class Pooling:
    """A large community is a class by itself, and so is the `deepest`. Small components of one make-up share a class.

    The rest go by size and density within their region, so that pooling does not link regions that lie far apart.
    """

    def __init__(self, found: Communities, deepest: int, regions: Array) -> None:
        self.nodes, self._stubs = found.total(found.nodes), found.total(found.stubs)
        self._is_component = found.total(found.outer) == 0
        self._is_small_component = is_small = self._is_component & (self.nodes < _SMALL_COMPONENT)
        self._regions = regions
        weights = self._stubs * ~is_small
        weights[deepest] = weights.max()
        digests = mix(mix(_SHAPE.pack(found.nodes, 0) + found.stratum).view(np.int64) + found.stubs) >> np.uint64(16)
        shapes = numbered(found.total(ints(digests)) * is_small)
        self._single_ranks = descending_ranks(weights)
        self._shape_ranks = descending_ranks(ints(np.bincount(shapes, self._stubs * is_small))).take(shapes)

    def classes(self, level: int) -> Array:
        """Each community's class, by region and with the largest first. A higher level only merges those of a lower."""
        share = _SHRINKING**level
        is_small = self._is_small_component
        singles, shapes = self._single_ranks, self._shape_ranks
        keys = _MAX_SINGLES + _MAX_SHAPES + self._pools(self._coarseness_at(level))
        keys = np.where(is_small & (shapes < int(_MAX_SHAPES * share)), _MAX_SINGLES + shapes, keys)
        keys = np.where(~is_small & (singles < int(_MAX_SINGLES * share)), singles, keys)
        keys = numbered(np.where(self.nodes, keys, keys[self._stubs.argmax()]))  # some numbers are not in use
        by_size = len(keys) - 1 - descending_ranks(self._stubs)
        by_region = Pair.below(len(keys)).pack(MAX_REGIONS - self._regions, by_size)
        return descending_ranks(max_by(keys, by_region, keys.max() + 1)).take(keys)

    def regions(self, level: int) -> Array:
        """Each community's. That is all one where the classes do not tell them apart."""
        return self._regions_at(self._coarseness_at(level))

    def _coarseness_at(self, level: int) -> int:
        return self._coarseness + max(level - _LEVELS_OF_FINE_POOLS, 0) // 2

    def _regions_at(self, coarseness: int) -> Array:
        return self._regions * (coarseness <= _COARSEST_BY_REGION)

    def _pools(self, coarseness: int) -> Array:
        """Sizes and densities are told apart less and less, in turn."""
        nodes = np.maximum(self.nodes, 1)
        size = bin_of(nodes) >> (coarseness + 1) // 2
        density = bin_of(np.maximum(self._stubs // nodes, 1)) >> coarseness // 2
        return 2 * BLOCK.pack(BLOCK.pack(self._regions_at(coarseness), size), density) + self._is_component

    @cached_property
    def _coarseness(self) -> int:
        return next(steps for steps in range(LEVELS) if numbered(self._pools(steps)).max() < _MAX_POOLS)


def with_unseen_components(templates: Templates, seed_rate: float, unseen: int) -> Templates:
    """A component is found only if it holds a seed, so each one found stands for several of the `unseen` nodes."""
    nodes = templates.total(templates.nodes)
    missed = (1 - seed_rate) ** (nodes // templates.communities) * templates.is_component
    extra = np.round(missed / (1 - missed), 6)
    factors = 1 + ints(extra * min(unseen / max(float(np.sum(ints(extra * nodes))), 1), 1) + 0.5)
    by_block, inner = factors.take(templates.template), templates.inner
    return replace(
        templates,
        communities=templates.communities * factors,
        nodes=templates.nodes * by_block,
        inner=inner._replace(counts=inner.counts * by_block.take(inner.rows)),
    )
