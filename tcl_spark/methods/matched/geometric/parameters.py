"""The parameters of the geometric graphs."""

from typing import NamedTuple

from tcl_spark.shards.arrays import Array


class Parameters(NamedTuple):
    """A block is the nodes of one stratum and layer in a template: its own, or its ghosts from other communities."""

    # Per block, in order of template.
    is_ghost: Array
    is_far: Array  # whether they are ghosts from another region
    signs: Array
    cohesion: Array  # the density of a node's window on the circle
    clique_share: Array  # of its nodes, those in planted cliques
    random_share: Array  # of its nodes, those that link anywhere on the circle
    first_pairs: Array  # and the end of the last block's
    # Per ordered pair of blocks that may be linked, in ascending order.
    seen: Array  # the second block
    mixing: Array  # in proportion to the pair's edges
    density: Array  # the share of its pairs that the source links, or -1
    biclique_share: float
    biclique_size: int  # the most nodes on one side
