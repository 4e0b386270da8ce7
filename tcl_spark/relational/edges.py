"""The rows of a table as its graph gives them: with a node of that graph at each end, and no parent yet."""

from dataclasses import dataclass

import numpy as np

from tcl_spark.generation.layout import Layout
from tcl_spark.methods.matched.communities.placement import Placement
from tcl_spark.model.tables import Table
from tcl_spark.relational.ports import LOGGED, POSITION, POSITION_BITS, position
from tcl_spark.schema.columns import edge_key
from tcl_spark.schema.references import NUMBER, REAL, degree, parent, status, template
from tcl_spark.schema.times import TIME
from tcl_spark.shards.arrays import Array, Arrays, ints
from tcl_spark.shards.draws import keyed, scramble
from tcl_spark.shards.rows import coded
from tcl_spark.traits.events.clock import Clock


def replicas_at(scale: float) -> int:
    return max(int(scale + 0.5), 1)


@dataclass(frozen=True, eq=False)
class Edges:
    layout: Layout
    ends: list[int]
    are_unique: list[bool]
    folded: list[float]  # for each end: how many times as fast as its parent the table grows
    template_ranks: Array
    clock: Clock | None
    replicas: int  # among which its positions lie

    @staticmethod
    def of(table: Table, layout: Layout, folded: list[float], scale: float) -> "Edges":
        are_unique = [table.references[end].is_unique for end in table.ends]
        replicas = layout.communities.replicas if isinstance(layout.communities, Placement) else replicas_at(scale)
        return Edges(layout, table.ends, are_unique, folded, table.template_ranks, table.clock, replicas)

    def _nodes_of(self, side: int) -> range:
        border, total = self.layout.second_side, self.layout.histogram.nodes
        return range(total) if border is None else range(border, total) if side else range(border)

    def node_count(self, side: int) -> int:
        """Of a port."""
        if self.are_unique[side]:
            return self.layout.rows
        return max(round(len(self._nodes_of(side)) / max(self.folded[side], 1)), 1)

    def _of_nodes(self, side: int, nodes: Array) -> Arrays:
        """Copies of one node have neighbouring numbers. Where the parent keeps its size, they become one again."""
        end, placement, own = self.ends[side], self.layout.communities, self._nodes_of(side)
        found = {parent(end): ints((nodes - own.start) * (self.node_count(side) / len(own)) + 1e-6)}
        found[degree(end)] = self.layout.histogram.degree_of(nodes)
        if isinstance(placement, Placement):
            communities = placement.community_of(nodes)
            found[template(end)] = self.template_ranks.take(placement.template_of(communities))
            found[position(end)] = (placement.position_of(communities) * ((1 << POSITION_BITS) - 1)).astype(np.int32)
        else:
            found |= {template(end): np.zeros(len(nodes), np.int8), position(end): self._in_turn(nodes)}
        return found

    def _in_turn(self, nodes: Array) -> Array:
        """The positions of nodes without communities, which go to the replicas in turn."""
        within = keyed(self.layout.seed, "position", nodes) >> 63 - POSITION_BITS
        return ((nodes % self.replicas << POSITION_BITS | within) // self.replicas).astype(np.int32)

    def _times(self, clock: Clock, state: Arrays) -> Array:
        """Without references the graph is no log, and its rows come evenly on the clock."""
        if self.ends:
            return ints(clock.time.units(state[edge_key(TIME)]))
        positions = (state[NUMBER] + keyed(self.layout.seed, "times", state[NUMBER]) / 2.0**63) / self.layout.rows
        return clock.origin + clock.ticks_at(positions) * clock.tick

    def rows(self, _: int, state: Arrays) -> Arrays:
        """The state has each row's place in NUMBER. Keys rise with time, and otherwise tell nothing."""
        layout, places = self.layout, state[NUMBER]
        found = {NUMBER: places if self.clock else ints(scramble(places, layout.rows, layout.seed))}
        if self.clock:
            found |= dict.fromkeys((TIME, LOGGED), self._times(self.clock, state))
        for side, (end, key) in enumerate(zip(self.ends, ("src", "dst"), strict=False)):
            ids, rows = coded(state[key])
            found |= {
                name: own.take(rows) for name, own in self._of_nodes(side, ints(layout.public_ids(ids, True))).items()
            }
            found |= {parent(end): found[NUMBER]} if self.are_unique[side] else {}
            found[status(end)] = np.full(len(places), REAL, np.int8)
        return found | {POSITION: found[position(self.ends[0])] if self.ends else self._in_turn(places)}
