"""The kernels that build a graph from its communities."""

from functools import partial

import numpy as np

from tcl_spark.generation.layout import Layout
from tcl_spark.methods.matched.communities import mixing
from tcl_spark.methods.matched.communities.geometry import Residents, ranks_by_degree
from tcl_spark.methods.matched.communities.joining import join_fragments
from tcl_spark.methods.matched.communities.loose import Stubs, place_loose_stubs
from tcl_spark.methods.matched.communities.outbound import send_outbound_stubs
from tcl_spark.methods.matched.communities.placement import Placement
from tcl_spark.methods.matched.communities.scaled import ScaledModel, scale_model
from tcl_spark.methods.matched.communities.shard_graph import Nodes, ShardGraph
from tcl_spark.methods.matched.part import BlockModel
from tcl_spark.shards.arrays import Array, Arrays, ints, owners_of, run_heads, sum_by
from tcl_spark.shards.codec import Pair, stable_order
from tcl_spark.shards.draws import Stream
from tcl_spark.shards.exchange import Inbox, Kernel, Parcel, Step, post


def _proposals(layout: Layout, one: Array, other: Array, loose: Array) -> dict[str, Parcel]:
    """Mail that proposes the edges, and queues the loose stubs. A self-loop queues only one end by itself."""
    node, unplaced = layout.codec.node, np.append(one[one == other], loose)
    return post(node.low(unplaced), layout.shards, unplaced=node.high(unplaced)) | layout.to_both_owners(one, other, 0)


def _distinct_nodes(layout: Layout, residents: Residents, linked_abroad: Array) -> tuple[Nodes, Array]:
    """Identify each ghost with its node. Also returns the index of each resident among those."""
    order = stable_order(Pair(1).pack(residents.numbers, residents.is_ghost))
    is_first = run_heads(residents.numbers.take(order))
    index, firsts = np.empty_like(order), order.compress(is_first)
    index[order] = np.cumsum(is_first) - 1
    numbers, communities, is_foreign, signs, _ = (column.take(firsts) for column in residents)
    degrees, stubs = layout.histogram.degree_of(numbers), sum_by(index, residents.stubs, len(numbers))
    is_linked_abroad = is_foreign.copy()
    is_linked_abroad[np.searchsorted(numbers, linked_abroad)] = True
    return Nodes(numbers, degrees, stubs, signs, communities, is_foreign, is_linked_abroad), index


def build_communities(layout: Layout, scaled: ScaledModel, shard: int, state: Arrays, inbox: Inbox) -> Step:
    """Proposes the edges, or with several replicas keeps them for `mix_replicas`."""
    stream, placement = Stream(layout.seed, "communities", shard), scaled.placement
    one, other, loose, mail = ints(), ints(), np.repeat(inbox["ghosts"], inbox["stubs"]), {}
    if len(state["budgets"]):
        communities = placement.communities_of(shard, layout.shards)
        residents, built = scaled.geometry.build(communities, state["budgets"], inbox, layout.seed, stream)
        nodes, index = _distinct_nodes(layout, residents, state["linked_abroad"])
        ends, left = (index.take(built.one), index.take(built.other)), owners_of(built.left)
        graph = ShardGraph(
            nodes, scaled.components_of(communities), *ends, residents.communities.take(built.one), built.is_long
        )
        loose = place_loose_stubs(graph, Stubs(index.take(left), residents.communities.take(left)), stream)
        is_spare = join_fragments(graph, ranks_by_degree(layout.histogram, nodes.numbers), stream)
        if placement.replicas > 1:
            is_mixed = mixing.choose_edges(graph, is_spare, layout.second_side is not None, stream)
            mail = mixing.send_edges(placement, layout.shards, graph, is_mixed, stream)
            graph.keep(~is_mixed)
        one, other, loose = map(nodes.numbers.take, (graph.one, graph.other, loose))
    if placement.replicas == 1:
        return Step({}, _proposals(layout, one, other, loose))
    kind = np.min_scalar_type(-layout.histogram.nodes)
    return Step({"one": one.astype(kind), "other": other.astype(kind), "loose": loose}, mail)


def mix_replicas(layout: Layout, replicas: int, shard: int, state: Arrays, inbox: Inbox) -> Step:
    lower, upper = mixing.mixed_edges(replicas, inbox, Stream(layout.seed, "mixing", shard))
    return Step(
        {}, _proposals(layout, np.append(state["one"], lower), np.append(state["other"], upper), state["loose"])
    )


def kernels(layout: Layout, model: BlockModel, placement: Placement) -> list[Kernel]:
    scaled = scale_model(model, layout.histogram, placement)
    chain: list[Kernel] = [partial(kernel, layout, scaled) for kernel in (send_outbound_stubs, build_communities)]
    return chain if placement.replicas == 1 else [*chain, partial(mix_replicas, layout, placement.replicas)]
