"""The parameters of a shard's geometric graphs."""

from dataclasses import dataclass

from tcl_spark.shards.arrays import Array


@dataclass(frozen=True, eq=False)
class Parameters:
    """A block is the nodes of one stratum in one community: its own, or its ghosts from other communities."""

    # Per block, in order of community.
    communities: Array
    is_ghost: Array
    signs: Array
    cohesion: Array  # the density of a node's window on the circle
    clique_share: Array  # of its nodes, those in planted cliques
    random_share: Array  # of its nodes, those that link anywhere on the circle
    mixing_sums: Array  # of its `mixing`, with that of pairs that have been left out for an empty block
    # Per ordered pair of blocks that may be linked, in ascending order.
    own: Array
    seen: Array
    mixing: Array  # in proportion to the pair's edges
    density: Array  # the share of its pairs that the source links, or -1
