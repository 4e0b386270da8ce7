"""Plant bicliques: two sets of nodes with every edge between them, as when several hosts use the same routers.

They give four-cycles without triangles, which nearness on a circle cannot.
"""

import math
from typing import Any

from tcl_spark.methods.matched.geometric.community import Community, link_if_new
from tcl_spark.methods.matched.geometric.parameters import Parameters
from tcl_spark.shards.draws import next_below, next_unit

_STUB_SHARE = 0.7  # of a node's stubs, those that it gives to one biclique
_LEAST_SIDE = 2
_DENSE = 0.5  # two small blocks with such a share of their possible edges are one biclique, with gaps
_TRIES = 8  # for each node of a side


def _draw_side(community: Community, block: Any, parity: int, first: int, size: int, stubs: int) -> int:
    """Put up to so many of the block's even or odd nodes with those stubs into `chosen`, and return where they end.

    With its own stride, a side shares few nodes with another.
    """
    choice, end = (block.size + 1 - parity) // 2, first
    start, stride = next_below(community.generator, choice), next_below(community.generator, choice)
    while math.gcd(stride, choice) != 1:
        stride += 1
    for rank in range(min(choice, _TRIES * size)):
        number = block.first + parity + 2 * ((start + rank * stride) % choice)
        if end < first + size and community.nodes[number].left >= stubs:
            community.chosen[end] = number
            end += 1
    return end


def _link_evenly(community: Community, own: Any, seen: Any, density: float) -> None:
    """Each node to that share of the other block. One that came out short could undo a k-core."""
    for one in range(own.first, own.first + own.size):
        for other in range(seen.first, seen.first + seen.size):
            apart = abs(community.nodes[one].position - community.nodes[other].position)
            if 2 * min(apart, 1 - apart) <= density:
                link_if_new(community, one, other)


def plant_bicliques(community: Community, parameters: Parameters) -> None:
    """They take their share of the edges between any two blocks that can have one."""
    blocks, chosen = community.blocks, community.chosen
    for number in range(len(blocks)):
        block = blocks[number]
        block.factor = min(_STUB_SHARE * block.free / block.size, parameters.biclique_size)
    for number in range(len(community.pairs)):
        pair = community.pairs[number]
        own, seen = blocks[pair.own], blocks[pair.seen]
        edges = pair.quota / (1 + (pair.own == pair.seen))
        tallest, widest = min(seen.factor, own.size // 2), min(own.factor, seen.size // 2)
        shrunk = math.sqrt(min(edges / max(tallest * widest, 1), 1))
        height = int(max(tallest * shrunk, min(tallest, _LEAST_SIDE)) + 0.25)
        width = int(max(widest * shrunk, min(widest, _LEAST_SIDE)) + 0.25)
        if pair.own > pair.seen or min(height, width) < _LEAST_SIDE:
            if pair.own < pair.seen and edges >= _DENSE * own.size * seen.size:
                _link_evenly(community, own, seen, edges / (own.size * seen.size))
            continue
        for _ in range(int(parameters.biclique_share * edges / (height * width) + next_unit(community.generator))):
            parity = next_below(community.generator, 2)  # Even nodes meet odd ones, so these edges form no triangle.
            middle = _draw_side(community, own, parity, 0, height, width)
            end = _draw_side(community, seen, 1 - parity, middle, width, middle)
            for one in range(middle if min(middle, end - middle) >= _LEAST_SIDE else 0):
                for other in range(middle, end):
                    link_if_new(community, chosen[one], chosen[other])
