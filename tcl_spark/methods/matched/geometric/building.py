"""Link each community in turn: first what is planted, then near neighbours, and then long-range edges."""

import math
from typing import NamedTuple

import numpy as np

from tcl_spark.methods.matched.geometric.bicliques import plant_bicliques
from tcl_spark.methods.matched.geometric.choosing import choose
from tcl_spark.methods.matched.geometric.cliques import NO_MEMBER, link_complete_pairs, plant_cliques
from tcl_spark.methods.matched.geometric.community import BLOCK, NODE, PAIR, Community, hold, lay_out, link
from tcl_spark.methods.matched.geometric.parameters import Parameters
from tcl_spark.methods.matched.geometric.quotas import renew_quotas, set_goals
from tcl_spark.runtime.compiling import compiled
from tcl_spark.shards.arrays import Array, best_of, owners_of, starts_of
from tcl_spark.shards.codec import Pair, stable_order
from tcl_spark.shards.draws import Stream, next_unit

_BICLIQUES, _CLIQUES, _NEAR, _LONG_RANGE = range(4)


class BuiltGraph(NamedTuple):
    """Its edges are in order of community."""

    one: Array
    other: Array
    is_long: Array  # per edge: whether it ignores the positions
    left: Array  # per node: the stubs that found no partner


def _draw_kinds(community: Community, parameters: Parameters) -> None:
    """Spread local clustering as real graphs do, by two kinds of node beside those that link to whoever is near.

    A clique's member has more. A randomly wired node has less: all its stubs are held for the long range, and so are
    those of other nodes that are to meet it.
    """
    blocks, pairs = community.blocks, community.pairs
    for own in range(len(blocks)):
        block, met, whole = blocks[own], 0.0, 1e-30
        for number in range(block.first_pair, block.end_pair):
            met += pairs[number].goal * parameters.random_share[blocks[pairs[number].seen].number]
            whole += pairs[number].goal
        for number in range(block.first, block.first + block.size):
            node, draw = community.nodes[number], next_unit(community.generator)
            node.mate = -1 if draw < parameters.clique_share[block.number] else NO_MEMBER
            if node.mate == NO_MEMBER:
                share = 1.0 if 1 - draw < parameters.random_share[block.number] else met / whole
                hold(community, number, min(int(node.left * share + next_unit(community.generator)), node.left))


def _link_in_turn(community: Community, parameters: Parameters, order: Array, is_near: bool) -> None:
    """Each node takes all the partners that it lacks, so no later one can repeat an edge."""
    for number in range(len(community.pairs)):
        pair = community.pairs[number]
        own, seen = community.blocks[pair.own], community.blocks[pair.seen]
        density = math.sqrt(min(parameters.cohesion[own.number], 1) * min(parameters.cohesion[seen.number], 1))
        pair.window = pair.quota / own.size / (2 * max(density, 1e-9)) if is_near else seen.size * own.stubs
    for place in range(len(order)):
        left = community.nodes[order[place]].left
        if left > 0:
            for rank in range(choose(community, order[place], left, 0, 0)):
                link(community, order[place], community.chosen[rank])


def _link_community(community: Community, parameters: Parameters, order: Array) -> None:
    set_goals(community, parameters)
    link_complete_pairs(community, parameters)
    for stage in range(_BICLIQUES if parameters.biclique_share else _CLIQUES, _LONG_RANGE + 1):
        if stage == _CLIQUES:
            _draw_kinds(community, parameters)
        for number in range(len(order) if stage == _LONG_RANGE else 0):
            community.nodes[number].near = community.nodes[number].degree
            hold(community, number, -community.nodes[number].held)
        renew_quotas(community)
        if stage == _BICLIQUES:
            plant_bicliques(community, parameters)
        elif stage == _CLIQUES:
            plant_cliques(community, parameters, order)
        else:
            _link_in_turn(community, parameters, order, stage == _NEAR)


@compiled
def _link_communities(
    room: Community,
    parameters: Parameters,
    starts: Array,
    blocks: Array,
    order: Array,
    places: Array,
    built: BuiltGraph,
) -> int:
    count = 0
    for index in range(len(starts) - 1):
        first, end = starts[index], starts[index + 1]
        community = lay_out(room, parameters, blocks[first:end], built.left[first:end], places)
        _link_community(community, parameters, order[first:end])
        for number in range(end - first):
            node = community.nodes[number]
            built.left[first + number] = node.left
            for rank in range(node.degree):
                other = community.neighbours[node.start + rank]
                if other > number:
                    built.one[count], built.other[count] = first + number, first + other
                    built.is_long[count] = rank >= node.near
                    count += 1
    return count


def link_communities(parameters: Parameters, sizes: Array, blocks: Array, budgets: Array, stream: Stream) -> BuiltGraph:
    """The nodes are in order of community, block and position.

    Ghosts from other regions choose first, since long paths hang on them, and then the nodes with the most stubs.
    """
    starts, communities, is_ghost = starts_of(sizes), owners_of(sizes), parameters.is_ghost.take(blocks)
    stubs, most = np.diff(starts_of(budgets).take(starts)), int(budgets.max())
    turns, order = most - budgets + most * ~parameters.is_far.take(blocks), stream.order(len(budgets))
    order = order.take(stable_order(Pair.below(2 * most + 1).pack(communities, turns).take(order)))
    # An odd stub is left to a community's highest node, which no later edge can cut off from it.
    odd = best_of(communities, np.where(is_ghost, budgets > 0, 2 * budgets)).compress(stubs.compress(sizes) % 2)
    order -= starts.take(communities)
    room = Community(
        nodes=np.empty(sizes.max(), NODE),
        blocks=np.empty(len(parameters.signs), BLOCK),
        pairs=np.empty(len(parameters.seen), PAIR),
        neighbours=np.empty(stubs.max(), np.int32),
        chosen=np.empty(sizes.max(), np.int64),
        generator=stream.generator,
    )
    edges, places = int(stubs.sum()) // 2, np.full(len(parameters.signs), -1)
    built = BuiltGraph(np.empty(edges, np.int64), np.empty(edges, np.int64), np.empty(edges, bool), budgets.copy())
    built.left[odd] -= 1
    count = _link_communities(room, parameters, starts, blocks, order, places, built)
    built.left[odd] += 1
    return BuiltGraph(built.one[:count], built.other[:count], built.is_long[:count], built.left)
