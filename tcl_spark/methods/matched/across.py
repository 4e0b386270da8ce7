"""What leaves a shard's rings: edges whose ends are swapped with those of other rings, and loose stubs."""

import numpy as np

from tcl_spark.generation.layout import Layout
from tcl_spark.shards.arrays import Array, Arrays, run_heads
from tcl_spark.shards.codec import stable_order
from tcl_spark.shards.degrees import CELL, Histogram
from tcl_spark.shards.draws import Stream
from tcl_spark.shards.exchange import Inbox, Step, post

LEAST_SHARE_BETWEEN_RINGS = 0.005


def deal(layout: Layout, one: Array, other: Array, is_leaving: Array, loose: Array, stream: Stream) -> Step:
    """Keep the edges that stay, and deal the others and the loose stubs out over all shards."""
    lower, upper, kind = one[is_leaving], other[is_leaving], np.min_scalar_type(-layout.histogram.nodes)
    mail = post(stream.below(layout.shards, len(lower)), layout.shards, lower=lower, upper=upper)
    mail |= post(stream.below(layout.shards, len(loose)), layout.shards, loose=loose)
    return Step({"one": one[~is_leaving].astype(kind), "other": other[~is_leaving].astype(kind)}, mail)


def _passed_on(histogram: Histogram, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Among edges between the same two columns, hand each upper end to the next edge. No degree changes."""
    kinds = CELL.pack(histogram.column_of(lower), histogram.column_of(upper))
    order = stable_order(kinds)
    heads = np.flatnonzero(run_heads(kinds[order]))
    following = np.arange(1, len(order) + 1)
    following[np.append(heads, len(order))[1:] - 1] = heads
    return lower[order], upper[order[following]]


def swap_ends(layout: Layout, shard: int, state: Arrays, inbox: Inbox) -> Step:
    """Propose the shard's near edges, the long ones with their ends swapped, and the loose stubs in pairs."""
    stream, node = Stream(layout.seed, "swap", shard), layout.codec.node
    shuffled = stream.order(len(inbox["lower"]))
    lower, upper = _passed_on(layout.histogram, inbox["lower"][shuffled], inbox["upper"][shuffled])

    # In this order a hub's stubs lie together, and so do a role's, so they go to the other half.
    loose = np.sort(inbox["loose"])
    half = len(layout.paired(loose)[0])
    first = np.concatenate([state["one"], lower, loose[:half][stream.order(half)]])
    second = np.concatenate([state["other"], upper, loose[len(loose) - half :]])
    # A self-loop returns one end to the queue by itself, and its other end goes with the odd stub.
    unplaced = np.concatenate([first[first == second], loose[half : len(loose) - half]])
    mail = post(node.low(unplaced), layout.shards, unplaced=node.high(unplaced))
    return Step({}, mail | layout.to_both_owners(first, second, 0))
