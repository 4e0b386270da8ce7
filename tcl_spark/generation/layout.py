"""The nodes of the graph being generated: their degrees, shards and ids, and who may meet whom."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from tcl_spark.runtime.compiling import compiled
from tcl_spark.schema.graph import OutputTable, Relation, Schema
from tcl_spark.shards.arrays import Array, accumulate, ints
from tcl_spark.shards.codec import EdgeCodec
from tcl_spark.shards.degrees import Histogram
from tcl_spark.shards.draws import Stream, scramble
from tcl_spark.shards.exchange import Parcel, post


class Communities(Protocol):
    @property
    def count(self) -> int: ...

    @property
    def blocks(self) -> tuple[Array, Array]:
        """Each block's template and stratum as a BLOCK, and its nodes in all copies of that template."""

    def community_of(self, nodes: Array) -> Array: ...

    def shard_of(self, communities: Array, shards: int) -> Array:
        """Among so many. Those that have many edges between them tend to share one."""

    def block_of(self, nodes: Array) -> tuple[Array, Array]:
        """Each node's index among the `blocks`, and its rank in its block."""


@dataclass(frozen=True, eq=False)
class Layout:
    """What every kernel knows about the graph. It follows from the model and options, never from the cluster."""

    histogram: Histogram
    shards: int
    codec: EdgeCodec
    seed: int
    rows: int  # of the table of edges, in which a mutual pair of arcs has two
    schema: Schema
    communities: Communities | None = None
    repeats: int = 0  # the rows of a log beyond the first of each edge or arc
    loops: int = 0  # its self-loops, which are neither

    @property
    def relation(self) -> Relation:
        return self.schema.relation

    def rows_in(self, table: OutputTable) -> int:
        return self.rows if isinstance(table, Relation) else self.histogram.nodes

    @property
    def arcs(self) -> int:
        """The distinct rows. Without direction those are the edges."""
        return self.rows - self.repeats - self.loops

    @cached_property
    def edges(self) -> int:
        return self.histogram.edges

    @property
    def counts(self) -> dict[str, int | list[int]]:
        """Those of the manifest's counts that only some methods give."""
        counts: dict[str, int | list[int]] = {"communities": self.communities.count} if self.communities else {}
        return counts | ({"sides": [side.nodes for side in self.histogram.by_role]} if self.second_side else {})

    @cached_property
    def second_side(self) -> int | None:
        """If the graph has two sides, the first node of the second."""
        return int(self.histogram.first_of_roles[1]) if self.relation.is_two_sided else None

    def public_ids(self, nodes: Array, is_inverse: bool = False) -> Array:
        """Each side's are scrambled among themselves. The inverse gives the nodes of such ids."""
        total, border = self.histogram.nodes, self.second_side
        if border is None:
            return scramble(nodes, total, self.seed, is_inverse)
        ids, is_first = np.empty(len(nodes), np.uint32 if total <= 2**32 else np.int64), nodes < border
        for rows, first, end in ((is_first, 0, border), (~is_first, border, total)):
            ids[rows] = ints(scramble(nodes.compress(rows) - first, end - first, self.seed, is_inverse)) + first
        return ids

    def draw_partners(self, stream: Stream, nodes: Array) -> Array:
        """One from pi for each node, or from the other side's."""
        if (border := self.second_side) is None:
            return self.histogram.draw(stream, len(nodes))
        partners, (first, second) = np.empty(len(nodes), np.int64), self.histogram.by_role
        for rows, side, offset in ((nodes < border, second, border), (nodes >= border, first, 0)):
            partners[rows] = side.draw(stream, int(rows.sum())) + offset
        return partners

    def paired(self, ends: Array, most: int | None = None) -> tuple[Array, Array, Array]:
        """Two runs of the ends that may meet row by row, and the rest. With sides, the first run is of the second."""
        most = len(ends) // 2 if most is None else min(most, len(ends) // 2)
        if (border := self.second_side) is None:
            return ends[:most], ends[most : 2 * most], ends[2 * most :]
        one, other = ends.compress(ends >= border), ends.compress(ends < border)
        most = min(most, len(one), len(other))
        return one[:most], other[:most], np.append(one[most:], other[most:])

    def local(self, shard: int) -> Histogram:
        return self.histogram.of_shard(shard, self.shards)

    def to_both_owners(self, first: Array, second: Array, age: Array | int) -> dict[str, Parcel]:
        """Mail that proposes edges. A self-loop goes out once and apart, because it earns its node one more try."""
        codec, loops = self.codec, first.compress(first == second)
        mail = post(codec.node.low(loops), self.shards, loops=codec.node.high(loops))
        keys, bounds = np.empty(2 * (len(first) - len(loops)), np.int64), np.zeros(self.shards + 2, np.int64)
        bits = codec.node.low_bits, codec.key.low_bits, codec.entry.low_bits
        _address_pairs(ints(first), ints(second), ints(age).ravel(), *bits, keys, bounds)
        return {"proposals": Parcel(keys, bounds[:-1])} | mail


@compiled
def _address_pairs(
    first: Array,
    second: Array,
    ages: Array,
    shard_bits: int,
    entry_bits: int,
    age_bits: int,
    keys: Array,
    bounds: Array,
) -> None:
    """Each pair's key for the shards of both its ends, unless it is a self-loop. One age may stand for all."""
    mask = (1 << shard_bits) - 1
    for row in range(len(first)):
        bounds[(first[row] & mask) + 2] += first[row] != second[row]
        bounds[(second[row] & mask) + 2] += first[row] != second[row]
    accumulate(bounds)
    for row in range(len(first)):
        if first[row] != second[row]:
            age = ages[row if len(ages) > 1 else 0]
            for end, other in ((first[row], second[row]), (second[row], first[row])):
                keys[bounds[(end & mask) + 1]] = end >> shard_bits << entry_bits | other << age_bits | age
                bounds[(end & mask) + 1] += 1
