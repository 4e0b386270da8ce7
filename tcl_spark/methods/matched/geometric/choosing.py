"""Choose a node's partners: their blocks by the quotas, and within each block the nodes that lie near it."""

import math
from typing import Any

from tcl_spark.methods.matched.geometric.community import Community
from tcl_spark.methods.matched.geometric.quotas import LEAST_QUOTA
from tcl_spark.shards.arrays import Array
from tcl_spark.shards.draws import next_phase, next_unit

_AHEAD, _BEHIND = 0, 1
_MOST_REFUSALS = 32  # by nodes with too few stubs for a clique, after which their block is given up


def _centre(nodes: Array, block: Any, chooser: int) -> float:
    """Where the chooser lies among the block's nodes. Its whole part is the rank of the first that lies ahead."""
    return nodes[chooser].position * block.size - block.phase + 1


def _place(block: Any, origin: int, side: int, steps: int) -> int:
    """The node that lies so many steps round the circle, from the gap before the block's node of rank `origin`."""
    rank = origin + steps if side == _AHEAD else origin - 1 - steps
    return block.first + (rank - block.size if rank >= block.size else rank + block.size if rank < 0 else rank)


def _next_open(nodes: Array, block: Any, origin: int, side: int, steps: int, chooser: int, least: int) -> int:
    """The steps to the next node that the chooser may take, or the block's size if there is none."""
    refusals, passed = 0, -1
    while steps < block.size and refusals < _MOST_REFUSALS:
        number = _place(block, origin, side, steps)
        node = nodes[number]
        if node.left >= least and node.mark != chooser:
            return steps
        if node.left > 0:
            refusals += node.left < least
            steps, passed = steps + 1, -1
            continue
        steps += node.gaps[side]
        if passed >= 0:  # Later walks pass both in one step.
            nodes[passed].gaps[side] = min(nodes[passed].gaps[side] + node.gaps[side], block.size)
        passed = number
    return block.size


def _choose_in(
    community: Community, block: Any, chooser: int, window: float, least: int, first: int, count: int
) -> int:
    """Put up to so many into `chosen` from `first` on, evenly over the window, by walking outwards to both sides."""
    nodes, generator = community.nodes, community.generator
    centre = _centre(nodes, block, chooser)
    origin, spacing = int(centre), min(window, block.size / 2) / count
    found, ahead, behind = 0, 0, 0
    while found < count:
        skipped = int((found + next_unit(generator)) * spacing)
        ahead = _next_open(nodes, block, origin, _AHEAD, max(ahead, skipped), chooser, least)
        behind = _next_open(nodes, block, origin, _BEHIND, max(behind, skipped), chooser, least)
        if min(ahead, behind) == block.size:
            if spacing == 0:
                break
            spacing, ahead, behind = 0.0, 0, 0
            continue
        one, other = _place(block, origin, _AHEAD, ahead), _place(block, origin, _BEHIND, behind)
        if spacing >= 1 and max(ahead, behind) < min(window, block.size):
            # Either will do. Unless stubs count, those of the last nodes are left to link to each other.
            is_ahead = nodes[one].left + next_unit(generator) > nodes[other].left + 0.5
        elif ahead == behind:
            is_ahead = (next_unit(generator) if ahead else centre - origin) > 0.5
        else:
            is_ahead = ahead < behind
        number = one if is_ahead else other
        nodes[number].mark = chooser
        community.chosen[first + found] = number
        found += 1
    return found


def _nearness(nodes: Array, block: Any, chooser: int, window: float, due: float) -> float:
    """A factor on the weight of a block from which less than one node is `due`: high if one is near, and else low.

    Without it, a node with fewer stubs than there are blocks would choose far beyond its nearest neighbours.
    """
    spacing = block.size / block.open
    window = max(window, due * spacing / 2)
    if 2 * window > spacing:
        return 1.0
    centre = _centre(nodes, block, chooser)
    origin = int(centre)
    behind = centre - origin
    distance = min(behind, 1 - behind)
    if distance < 2 * window:
        distance = math.inf
        for side in (_AHEAD, _BEHIND):
            steps = _next_open(nodes, block, origin, side, 0, chooser, 1)
            if steps < block.size:  # A node with more stubs left seems nearer.
                pull = nodes[_place(block, origin, side, steps)].left * block.open / block.free
                distance = min(distance, (steps + (behind if side == _BEHIND else 1 - behind)) / pull)
    else:  # So far out, a guess will do.
        distance += (spacing - 1) / 4
    square = distance * distance / (window * window)
    return spacing / (2 * window * (1 + square * square))


def _weigh(community: Community, chooser: int, count: int, breadth: float, lowest: int, end: int) -> float:
    """Give a weight to each of the chooser's pairs with a block from `lowest` up to `end`. Returns their sum."""
    blocks, pairs = community.blocks, community.pairs
    own, by_quota, total = blocks[community.nodes[chooser].block], 0.0, 0.0
    for number in range(own.first_pair, own.end_pair):
        pair = pairs[number]
        seen = blocks[pair.seen]
        # A block whose stubs outlast its quotas is chosen more often.
        pair.weight = max(pair.quota, LEAST_QUOTA * pair.goal) * seen.free / max(seen.due, 0.5)
        pair.weight *= (lowest <= pair.seen) & (pair.seen < end) & (seen.mark != chooser)
        by_quota += pair.weight
    rate = count / by_quota if by_quota else 0.0
    for number in range(own.first_pair, own.end_pair):
        pair = pairs[number]
        pair.most = count
        if breadth and 0 < pair.weight * rate < 1:
            pair.most = 1
            pair.weight *= _nearness(
                community.nodes, blocks[pair.seen], chooser, pair.window * breadth, pair.weight * rate
            )
        total += pair.weight
    return total


def choose(community: Community, chooser: int, count: int, members: int, first_ghosts: int) -> int:
    """Put up to `count` nodes that are not yet its neighbours into `chosen`, and return how many there are.

    If it chooses for so many `members` of a clique, they come from its own block and later ones, have the stubs to link
    to all members and to each other, and include one ghost at most, since ghosts cannot be linked to each other.
    """
    nodes, blocks, pairs = community.nodes, community.blocks, community.pairs
    node = nodes[chooser]
    own = blocks[node.block]
    node.mark = chooser
    for slot in range(node.start, node.start + node.degree):
        nodes[community.neighbours[slot]].mark = chooser
    lowest, least = (node.block, members + count - 1) if members else (0, 1)
    # A node with more stubs than its block's others chooses more widely, and one with few left keeps to the nearest.
    breadth = 0.0 if members else node.budget * own.size / own.stubs * count / (count + 2)
    found, end = 0, len(blocks)
    while found < count:  # Each round finds a node or gives up a block.
        total = _weigh(community, chooser, count - found, breadth, lowest, end)
        if total == 0:
            break
        running, rate = next_phase(community.generator), (count - found) / total
        for number in range(own.first_pair, own.end_pair):
            pair = pairs[number]
            running += pair.weight * rate
            if running < 1 or pair.seen >= end:
                continue
            seen, is_last = blocks[pair.seen], members > 0 and pair.seen >= first_ghosts
            wanted = 1 if is_last else min(int(running), pair.most)
            taken = _choose_in(community, seen, chooser, pair.window * breadth, least, found, wanted)
            found, running = found + taken, running - int(running)
            if taken < wanted:
                seen.mark = chooser
            elif is_last:
                end = first_ghosts
            stubs = taken * max(members, 1)
            pair.quota -= stubs
            pairs[pair.mirror].quota -= stubs
            own.due -= stubs
            seen.due -= stubs
    return found
