"""Plant bicliques: two sets of nodes with every edge between them, as when several hosts use the same routers.

They give four-cycles without triangles, which nearness on a circle cannot.
"""

import numpy as np

from tcl_spark.methods.matched.geometric.graph import NEARNESS_STEPS, GeometricGraph, rounded
from tcl_spark.shards.arrays import Array, ints, owners_of, ranks_in, starts_of
from tcl_spark.shards.draws import Stream

_STUB_SHARE = 0.7  # of a node's stubs, those that it gives to one biclique
_LEAST_SIDE = 2


def _side_sizes(graph: GeometricGraph, blocks: Array, edges: Array, largest: int) -> Array:
    """`blocks` has two rows. How many nodes of each form a biclique, which takes no more than their `edges`."""
    given = np.minimum(_STUB_SHARE * graph.free_stubs / np.maximum(graph.members, 1), largest)
    sizes = np.minimum(given.take(blocks[::-1]), graph.members.take(blocks) // 2)
    shrunk = sizes * np.sqrt(np.minimum(edges / np.maximum(sizes[0] * sizes[1], 1), 1))
    return ints(np.maximum(shrunk, np.minimum(sizes, _LEAST_SIDE)) + 0.25)


def _sides(graph: GeometricGraph, blocks: Array, parities: Array, sizes: Array, stream: Stream) -> Array:
    """For each side, so many of its block's even or odd nodes. With its own stride it shares few with another side."""
    choice, side = (graph.members.take(blocks) + 1 - parities) // 2, owners_of(sizes)
    starts, strides = stream.below_each(choice), stream.below_each(choice)
    strides = np.where(np.gcd(strides, choice) == 1, strides, 1)
    places = (starts.take(side) + ranks_in(sizes) * strides.take(side)) % choice.take(side)
    return (starts_of(graph.members).take(blocks) + parities).take(side) + 2 * places


def plant_bicliques(graph: GeometricGraph, share: float, largest: int, stream: Stream) -> None:
    """They take that `share` of the edges between any two blocks that can have one. A side is `largest` at most."""
    rows, quota = graph.open_quota()
    blocks = np.array([graph.parameters.own.take(rows), graph.parameters.seen.take(rows)])
    edges = quota * (blocks[0] <= blocks[1]) / (1 + (blocks[0] == blocks[1]))
    sizes = _side_sizes(graph, blocks, edges, largest)
    counts = share * edges * (sizes.min(axis=0) >= _LEAST_SIDE) / np.maximum(sizes[0] * sizes[1], 1)
    pairs = owners_of(rounded(counts, stream))
    heights, widths = sizes.take(pairs, axis=1)
    parities = stream.below(2, len(pairs))  # Even nodes meet odd ones, so no three of these edges form a triangle.
    tops = _sides(graph, blocks[0].take(pairs), parities, heights, stream)
    lefts = _sides(graph, blocks[1].take(pairs), 1 - parities, widths, stream)

    biclique = owners_of(heights * widths)
    down, across = np.divmod(ranks_in(heights * widths), widths.take(biclique))
    one = tops.take(starts_of(heights).take(biclique) + down)
    other = lefts.take(starts_of(widths).take(biclique) + across)
    # With one rank for all its edges, a biclique is refused whole by a node that is asked too often.
    graph.accept_nearest(one, other, stream.below(NEARNESS_STEPS, len(pairs)).take(biclique))
