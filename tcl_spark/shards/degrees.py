"""Degree classes and pi. Nodes are numbered by role and then by degree, so the histogram alone defines both.

A role is a class of nodes that a relation treats alike. Between two node types, each type is one. Within one type,
a directed relation has three: nodes that only send, that send and receive, and that only receive.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from tcl_spark.runtime.compiling import compiled
from tcl_spark.schema.graph import ROLES, SIDES
from tcl_spark.shards.arrays import Array, guide_to, ints, owner_at, owners_at, starts_of
from tcl_spark.shards.codec import Pair, summed_by_key
from tcl_spark.shards.draws import Stream

# Half-octave degree bins by their lowest degree: 1, 2, 3, 4, 6, 8, 12, 16, ...
BIN_FLOORS = ints(sorted({1, *(base << octave for base in (2, 3) for octave in range(40))}))
BLOCK = Pair.below(len(BIN_FLOORS) * ROLES)  # (a group of nodes, a stratum)


def bin_of(degrees: Array) -> Array:
    return np.searchsorted(BIN_FLOORS, degrees, side="right") - 1


def stratum_of(degrees: Array, role: Array | int, roles: int) -> Array:
    """A stratum is a degree bin and a role, in that order."""
    return bin_of(degrees) * roles + role


def signs(roles: int) -> Array:
    """Per role: 1 if it only sends, -1 if it only receives, and else 0. Two nodes of one sign are never linked."""
    return ints({1: [0], SIDES: [1, -1], ROLES: [1, 0, -1]}[roles])


@dataclass(frozen=True, eq=False)
class Histogram:
    """`counts[c]` nodes have degree `degrees[c]`, in ascending order of degree within each role."""

    degrees: Array
    counts: Array
    role_starts: tuple[int, ...] = (0,)  # each role's first class

    @staticmethod
    def summed(degrees: Array, counts: Array) -> "Histogram":
        """From rows in any order, in which a degree may recur."""
        degrees, counts = summed_by_key(degrees, counts)
        return Histogram(degrees, counts)

    @staticmethod
    def of_rows(rows: list[list[int]]) -> "Histogram":
        """The inverse of `rows`."""
        degrees, counts = ints(rows).reshape(-1, 2).T
        return Histogram(degrees.copy(), counts.copy())

    @staticmethod
    def of_roles(parts: Sequence["Histogram"]) -> "Histogram":
        starts = starts_of(ints([len(part.degrees) for part in parts]))[:-1]
        degrees, counts = [part.degrees for part in parts], [part.counts for part in parts]
        return Histogram(np.concatenate(degrees), np.concatenate(counts), tuple(starts.tolist()))

    @property
    def rows(self) -> list[list[int]]:
        return np.column_stack([self.degrees, self.counts]).tolist()

    @property
    def roles(self) -> int:
        return len(self.role_starts)

    @property
    def by_role(self) -> list["Histogram"]:
        bounds = pairwise([*self.role_starts, len(self.degrees)])
        return [Histogram(self.degrees[first:end], self.counts[first:end]) for first, end in bounds]

    @cached_property
    def first_of_roles(self) -> Array:
        """Each role's first node."""
        return self.first_nodes.take(self.role_starts)

    @property
    def max_degree(self) -> int:
        return int(self.degrees.max())

    @cached_property
    def first_nodes(self) -> Array:
        return starts_of(self.counts)

    @cached_property
    def first_stubs(self) -> Array:
        return starts_of(self.counts * self.degrees)

    @property
    def nodes(self) -> int:
        return int(self.first_nodes[-1])

    @property
    def stubs(self) -> int:
        return int(self.first_stubs[-1])

    @property
    def edges(self) -> int:
        """Of a whole graph. One shard's stubs need not pair up."""
        return self.stubs // 2

    def of_shard(self, shard: int, shards: int) -> "Histogram":
        """The nodes v with v mod shards = shard, numbered v div shards."""
        return replace(self, counts=np.diff((self.first_nodes - shard + shards - 1) // shards))

    def per_node(self) -> Array:
        return np.repeat(self.degrees, self.counts)

    def degree_of(self, nodes: Array) -> Array:
        return self.degrees.take(owners_at(self.first_nodes, nodes))

    def role_of(self, nodes: Array) -> Array:
        if self.roles == 1:
            return np.zeros(len(nodes), np.int64)
        return np.searchsorted(self.first_of_roles, nodes, side="right") - 1

    def stratum_of(self, nodes: Array) -> Array:
        return stratum_of(self.degree_of(nodes), self.role_of(nodes), self.roles)

    def draw(self, stream: Stream, size: int) -> Array:
        """Draw nodes from pi, by drawing a stub and finding its node."""
        return self.nodes_at(stream.below(self.stubs, size))

    def nodes_at(self, stubs: Array) -> Array:
        nodes, guide = stubs.copy(), guide_to(self.first_stubs, len(stubs))
        _turn_into_nodes(nodes, self.first_stubs, *guide, self.first_nodes, ints(self.degrees))
        return nodes


@compiled
def _turn_into_nodes(stubs: Array, starts: Array, guide: Array, bits: int, first_nodes: Array, degrees: Array) -> None:
    for row in range(len(stubs)):
        own = owner_at(starts, guide, bits, stubs[row])
        stubs[row] = first_nodes[own] + np.int64(np.uint64(stubs[row] - starts[own]) // np.uint64(degrees[own]))
