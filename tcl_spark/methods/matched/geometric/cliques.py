"""Plant cliques, whose members have one degree and share their other neighbours, as a paper's junior authors do.

Those neighbours are linked to each other too, so a member's clustering is 1.
"""

from tcl_spark.methods.matched.geometric.choosing import choose
from tcl_spark.methods.matched.geometric.community import Community, hold, link, link_if_new
from tcl_spark.methods.matched.geometric.parameters import Parameters
from tcl_spark.shards.arrays import Array
from tcl_spark.shards.draws import next_unit

NO_MEMBER = -2  # as a node's mate
_MAX_SHARED = 24  # their links to each other grow as the square
_NEARLY_ALL = 0.85
_BLUR = 0.25


def link_complete_pairs(community: Community, parameters: Parameters) -> None:
    """Join blocks in which nearly every node is to meet every other. Windows would miss some of them."""
    nodes = community.nodes
    for number in range(len(community.pairs)):
        pair = community.pairs[number]
        own, seen = community.blocks[pair.own], community.blocks[pair.seen]
        density = pair.goal / max(own.size * (seen.size - (pair.own == pair.seen)), 1)
        # The ghosts that a community happened to get blur its goal. A larger gap means that scaling has stretched it.
        if abs(density - parameters.density[pair.number]) < _BLUR:
            density = parameters.density[pair.number]
        if density < _NEARLY_ALL or pair.own > pair.seen:
            continue
        for one in range(own.first, own.first + own.size):
            for other in range(max(seen.first, one + 1), seen.first + seen.size):
                if next_unit(community.generator) < density and nodes[one].left > 0 and nodes[other].left > 0:
                    link(community, one, other)


def _plant(community: Community, parameters: Parameters, last: int, first_ghosts: int) -> None:
    """The clique that ends with that member, and lies where it does."""
    nodes, chosen = community.nodes, community.chosen
    members, member = 0, last
    while member >= 0:
        members, member = members + 1, nodes[member].mate
    wanted = min(nodes[last].held - (members - 1), _MAX_SHARED)
    count, member = choose(community, last, wanted, members, first_ghosts), last
    while member >= 0:
        hold(community, member, -nodes[member].held)
        nodes[member].position = nodes[last].position
        chosen[count] = member
        count, member = count + 1, nodes[member].mate
    for one in range(count - 1, 0, -1):
        sign = parameters.signs[community.blocks[nodes[chosen[one]].block].number]
        for other in range(one - 1, -1, -1):
            if sign * parameters.signs[community.blocks[nodes[chosen[other]].block].number] < 1:
                link_if_new(community, chosen[one], chosen[other])
    for place in range(count - members, count):
        hold(community, chosen[place], nodes[chosen[place]].left)


def plant_cliques(community: Community, parameters: Parameters, order: Array) -> None:
    """Cliques are as large as the edges within their block allow. The members come in that order."""
    nodes, blocks, pairs = community.nodes, community.blocks, community.pairs
    first_ghosts = 0
    for own in range(len(blocks)):
        block, stubs, within = blocks[own], 0, 0.0
        first_ghosts += not parameters.is_ghost[block.number]
        block.count, block.last, block.share = 0, -1, 0.0
        for number in range(block.first, block.first + block.size):
            if nodes[number].mate != NO_MEMBER:  # It is no other clique's neighbour.
                hold(community, number, nodes[number].left)
                stubs += nodes[number].held
                block.count += 1
        for number in range(block.first_pair, block.end_pair):
            within += pairs[number].quota * (pairs[number].seen == own)
        # One stub is kept for a shared neighbour, unless the block has nobody else to link to.
        block.factor = within / max(stubs, 1) if within < block.due else -within / max(stubs, 1)

    for place in range(len(order)):
        node = nodes[order[place]]
        if node.mate == NO_MEMBER:
            continue
        block = blocks[node.block]
        node.mate, block.last = block.last, order[place]
        block.count -= 1
        block.share += 1 / (1 + max(min(abs(block.factor) * node.held, node.held - (block.factor >= 0)), 0))
        if block.share > 1 - 1e-6 or block.count == 0:
            block.last, block.share = -1, block.share - 1
            _plant(community, parameters, order[place], first_ghosts)
    for number in range(len(nodes)):
        if nodes[number].mate != NO_MEMBER:
            hold(community, number, -nodes[number].held)
