"""What a shard's rings are built by."""

from dataclasses import dataclass
from typing import NamedTuple

from tcl_spark.shards.arrays import Array


class Effort(NamedTuple):
    goal_steps: int  # of balancing
    quota_steps: int
    widenings: tuple[float, ...]  # how much wider than the first each local pass looks
    surfer_passes: int


@dataclass(frozen=True, eq=False)
class Recipe:
    """A cell is the nodes of one column on one ring: its own, or its guests from other communities."""

    # Per cell, in order of ring.
    rings: Array
    is_guest: Array
    poles: Array
    cohesion: Array  # the density of a node's window on the ring
    team_share: Array  # of its nodes, those whose neighbours are to form a clique
    drifter_share: Array  # of its nodes, those that link anywhere on the ring
    # Per ordered pair of cells that may be linked, in ascending order.
    own: Array
    seen: Array
    mixing: Array  # in proportion to the pair's edges

    surfer_share: float  # of all stubs, held back for long edges
    locality: float  # of the stubs that the local passes leave, placed nearby all the same
    effort: Effort
    density: Array | float = -1.0  # per pair of cells: the share of its pairs that the source links, or -1
    mixing_sums: Array | None = None  # per cell, if pairs with an empty cell have been left out
