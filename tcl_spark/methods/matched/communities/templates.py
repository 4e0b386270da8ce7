"""The counts that describe a source's communities: the nodes of each block, and the edges between blocks."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tcl_spark.measure.forests import component_membership
from tcl_spark.shards.arrays import Array, sum_by
from tcl_spark.shards.codec import Pair, summed_by_key
from tcl_spark.shards.degrees import BLOCK

GHOST = Pair(BLOCK.low_bits + 1)  # (a community or a template, a ghost class)
_CELL = Pair(31)  # (row, column)


class Counts(NamedTuple):
    """A sparse table, in order of row and then of column."""

    rows: Array
    columns: Array
    counts: Array

    @staticmethod
    def summed(rows: Array, columns: Array, counts: Array) -> "Counts":
        """From entries in any order, of which several may share a place."""
        keys, counts = summed_by_key(_CELL.pack(rows, columns), counts)
        return Counts(_CELL.high(keys), _CELL.low(keys), counts).where(counts > 0)

    def where(self, is_kept: Array) -> "Counts":
        return Counts(*(column.compress(is_kept) for column in self))

    def by_row(self, size: int) -> Array:
        return sum_by(self.rows, self.counts, size)

    def dense(self, height: int, width: int) -> Array:
        return sum_by(self.rows * width + self.columns, self.counts, height * width).reshape(height, width)


@dataclass(frozen=True, eq=False)
class Templates:
    """A template's counts are sums over its `communities`."""

    bins: int
    roles: int
    communities: Array  # per template
    region: Array  # per template
    partners: Array  # per template: among how many communities one of its own shares its outbound edges, in effect
    # Per block, in order of template, stratum and layer.
    template: Array
    stratum: Array
    layer: Array
    nodes: Array
    outbound: Array  # its edges to lower nodes of other communities
    spread: Array  # how far its degrees lie from their mean, if they were spread evenly
    inner: Counts  # edges within a community, by the earlier block and the later one
    inbound: Counts  # edges to higher nodes of other communities, by block and the ghost class of that node
    block_links: Counts  # outbound edges by block and target template, as far as the model has room for them
    template_links: Counts  # most of the others, by template and target template

    @property
    def strata(self) -> int:
        return self.bins * self.roles

    @property
    def ghost_classes(self) -> int:
        """One for each stratum of a ghost from the same region, and then as many for other regions."""
        return 2 * self.strata

    @cached_property
    def local(self) -> Array:
        """Each block's stubs that are placed in its own community."""
        size = len(self.nodes)
        return self.inner.by_row(size) + sum_by(self.inner.columns, self.inner.counts, size) + self.inbound.by_row(size)

    @cached_property
    def ghost_stubs(self) -> Array:
        """By template and ghost class: the stubs that other communities send there."""
        by_template = self.inbound._replace(rows=self.template.take(self.inbound.rows))
        return by_template.dense(len(self.communities), self.ghost_classes)

    @cached_property
    def is_component(self) -> Array:
        """Whether a template's communities are whole components. The first template has the largest community."""
        is_closed = (self.total(self.outbound) == 0) & ~self.ghost_stubs.any(axis=1)
        return is_closed & ((np.arange(len(is_closed)) > 0) | (self.communities > 1))

    @cached_property
    def has_bin(self) -> Array:
        """By template and bin."""
        return self.by_stratum(self.nodes).reshape(-1, self.bins, self.roles).sum(axis=2) > 0

    def total(self, values: Array) -> Array:
        """Per template, from a count for each block."""
        return sum_by(self.template, values, len(self.communities))

    def by_stratum(self, values: Array) -> Array:
        """By template and stratum, likewise."""
        return Counts(self.template, self.stratum, values).dense(len(self.communities), self.strata)

    @property
    def _links(self) -> tuple[Array, Array]:
        """The templates at both ends of each."""
        senders = np.append(self.template.take(self.block_links.rows), self.template_links.rows)
        return senders, np.append(self.block_links.columns, self.template_links.columns)

    @property
    def are_regions_adjacent(self) -> Array:
        """For each two templates: whether their regions are the same, or linked."""
        is_linked, (one, other) = np.eye(self.region.max() + 1, dtype=bool), map(self.region.take, self._links)
        is_linked[one, other] = is_linked[other, one] = True
        return is_linked[np.ix_(self.region, self.region)]

    @property
    def component(self) -> Array:
        """Per template: 0 if links lead from it to the largest component, and else a number for its own."""
        lowest = component_membership(len(self.region), *self._links)
        nodes = np.bincount(lowest, self.total(self.nodes) * ~self.is_component)
        return (lowest + 1) * (lowest != nodes.argmax())

    def ghost_class(self, senders: Array, strata: Array, targets: Array) -> Array:
        """That of nodes of those templates and strata, in the targets."""
        return strata + self.strata * (self.region.take(senders) != self.region.take(targets))
