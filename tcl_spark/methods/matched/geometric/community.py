"""One community while a compiled loop links it. Its nodes and blocks are numbered from 0."""

from typing import NamedTuple

import numpy as np

from tcl_spark.methods.matched.geometric.parameters import Parameters
from tcl_spark.shards.arrays import Array
from tcl_spark.shards.draws import next_unit

NODE = np.dtype(
    [
        ("left", np.int32),  # the stubs that it may use now
        ("mark", np.int32),  # the node that is choosing, if that may not take this one
        ("gaps", np.int32, 2),  # without stubs left: so many steps ahead and behind lead past no node that has any
        ("block", np.int32),
        ("budget", np.int32),
        ("held", np.int32),  # the stubs that are kept for later
        ("degree", np.int32),  # so far
        ("near", np.int32),  # of its first neighbours, those that it has by its position
        ("mate", np.int32),  # the one before it in its clique, or -1
        ("start", np.int64),  # of its neighbours
        ("position", np.float64),  # on the circle, from 0 to 1
    ],
    align=True,
)
BLOCK = np.dtype(
    [
        ("free", np.int64),  # the stubs that its nodes have left
        ("open", np.int64),  # its nodes that have any
        ("due", np.float64),  # the sum of its pairs' quotas
        ("mark", np.int64),  # the node that is choosing, if that can find no more here
        ("first", np.int64),  # its nodes lie round the circle in their order
        ("size", np.int64),
        ("phase", np.float64),  # the position of its first node, in steps
        ("first_pair", np.int64),
        ("end_pair", np.int64),
        ("stubs", np.int64),
        ("number", np.int64),  # among the parameters
        # For the use of any one step.
        ("count", np.int64),
        ("last", np.int64),
        ("factor", np.float64),
        ("share", np.float64),
    ]
)
PAIR = np.dtype(
    [
        ("own", np.int32),
        ("seen", np.int32),
        ("mirror", np.int32),  # the same two blocks in the other order
        ("number", np.int32),  # among the parameters
        ("goal", np.float64),  # the stubs of its own block that should lead to the other, in all
        ("quota", np.float64),  # and of those that are left
        ("window", np.float64),  # the steps to either side within which a usual node chooses them
        ("weight", np.float64),  # for the node that is choosing
        ("most", np.int64),  # the nodes that this may take at once
    ]
)


class Community(NamedTuple):
    nodes: Array
    blocks: Array
    pairs: Array  # in order of their own block
    neighbours: Array
    chosen: Array  # room for any list of its nodes
    generator: Array


def _spend(community: Community, number: int, stubs: int) -> None:
    node = community.nodes[number]
    block = community.blocks[node.block]
    block.open += int(node.left > stubs) - int(node.left > 0)
    block.free -= stubs
    node.left -= stubs


def link(community: Community, one: int, other: int) -> None:
    for number, neighbour in ((one, other), (other, one)):
        node = community.nodes[number]
        community.neighbours[node.start + node.degree] = neighbour
        node.degree += 1
        _spend(community, number, 1)


def link_if_new(community: Community, one: int, other: int) -> None:
    """And if both have a stub left."""
    node, sought = community.nodes[one], other
    if one == other or node.left == 0 or community.nodes[other].left == 0:
        return
    if node.degree > community.nodes[other].degree:
        node, sought = community.nodes[other], one
    for slot in range(node.start, node.start + node.degree):
        if community.neighbours[slot] == sought:
            return
    link(community, one, other)


def hold(community: Community, number: int, stubs: int) -> None:
    """Keep some of a node's stubs for later, or with a negative number give them back."""
    community.nodes[number].held += stubs
    _spend(community, number, stubs)


def lay_out(room: Community, parameters: Parameters, blocks: Array, budgets: Array, places: Array) -> Community:
    """Use the first records of `room` for nodes with those blocks and budgets. `places` has -1 for every block."""
    used, start = 0, 0
    for number in range(len(blocks)):
        if places[blocks[number]] < 0:
            places[blocks[number]] = used
            block = room.blocks[used]
            block.number, block.first, block.phase = blocks[number], number, next_unit(room.generator)
            block.size = block.stubs = block.free = block.open = 0
            used += 1
        node, block = room.nodes[number], room.blocks[used - 1]
        node.block, node.start = used - 1, start
        node.budget = node.left = budgets[number]
        node.held = node.degree = 0
        block.size += 1
        block.open += node.budget > 0
        block.stubs = block.free = block.stubs + node.budget
        start += node.budget

    count = 0
    for own in range(used):
        block = room.blocks[own]
        for rank in range(block.size):
            room.nodes[block.first + rank].position = (rank + block.phase) / block.size
        block.first_pair = block.count = count
        for number in range(parameters.first_pairs[block.number], parameters.first_pairs[block.number + 1]):
            if places[parameters.seen[number]] >= 0 and parameters.mixing[number] > 0:
                pair = room.pairs[count]
                pair.own, pair.seen, pair.number = own, places[parameters.seen[number]], number
                pair.window = 0.0  # A clique chooses the nearest.
                count += 1
        block.end_pair = count
    for number in range(count):  # The pairs that see a block come in the order of its own.
        seen = room.blocks[room.pairs[number].seen]
        room.pairs[number].mirror = seen.count
        seen.count += 1
    for own in range(used):
        places[room.blocks[own].number] = -1
    return Community(
        room.nodes[: len(blocks)], room.blocks[:used], room.pairs[:count], room.neighbours, room.chosen, room.generator
    )
