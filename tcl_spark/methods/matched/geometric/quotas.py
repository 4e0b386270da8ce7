"""Share each block's stubs among the blocks that it is to meet."""

import math

from tcl_spark.methods.matched.geometric.community import Community
from tcl_spark.methods.matched.geometric.parameters import Parameters

LEAST_QUOTA = 1e-3  # of its goal, which a pair of blocks keeps when it has had its fill
_GOAL_STEPS, _QUOTA_STEPS = 12, 4


def _scale(community: Community, steps: int) -> None:
    """Sinkhorn scaling: the quotas stay symmetric, and each block's come near its free stubs."""
    blocks, pairs = community.blocks, community.pairs
    for step in range(steps + 1):
        for own in range(len(blocks)):
            block, due = blocks[own], 0.0
            for number in range(block.first_pair, block.end_pair):
                due += pairs[number].quota
            block.due, block.factor = due, math.sqrt(block.free / max(due, 1e-30))
        for number in range(len(pairs) if step < steps else 0):
            pair = pairs[number]
            pair.quota *= blocks[pair.own].factor * blocks[pair.seen].factor


def set_goals(community: Community, parameters: Parameters) -> None:
    pairs = community.pairs
    for number in range(len(pairs)):
        pairs[number].quota = parameters.mixing[pairs[number].number]
    _scale(community, _GOAL_STEPS)
    for number in range(len(pairs)):
        pairs[number].goal = pairs[number].quota


def renew_quotas(community: Community) -> None:
    """From what the goals still lack, for the stubs that are free now. Any choosing starts afresh."""
    nodes, blocks, pairs = community.nodes, community.blocks, community.pairs
    for own in range(len(blocks)):
        block = blocks[own]
        block.mark = -1
        for number in range(block.first_pair, block.end_pair):
            blocks[pairs[number].seen].count = 0
        for number in range(block.first, block.first + block.size):
            node = nodes[number]
            node.mark = -1
            node.gaps[0] = node.gaps[1] = 1
            for slot in range(node.start, node.start + node.degree):
                blocks[nodes[community.neighbours[slot]].block].count += 1
        for number in range(block.first_pair, block.end_pair):
            pair = pairs[number]
            pair.quota = max(pair.goal - blocks[pair.seen].count, LEAST_QUOTA * pair.goal)
    _scale(community, _QUOTA_STEPS)
