"""The kernels that turn pairs of ids into a sharded graph, without direction or repeats."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tcl_spark.shards.arrays import Array, Arrays, distinct, ints
from tcl_spark.shards.codec import shard_of_hash
from tcl_spark.shards.exchange import Inbox, Parcel, Step, counters, post
from tcl_spark.shards.graph import LINK, NODE, links_of, node_type, own_nodes
from tcl_spark.shards.hashing import mix

_SPREAD_ROWS = 1 << 21


def _home(ids: Array, shards: int) -> Array:
    return shard_of_hash(mix(ids), shards)


def _index_in(known: Array, ids: Array) -> Array:
    return ints(pc.index_in(pa.array(ids), pa.array(known)))


def spread_pairs(shards: int, blocks: Iterator[Arrays]) -> Iterator[dict[str, Parcel]]:
    """Send each pair to its first end's shard, and tell the second end's shard that the node exists."""

    def mail(pending: list[Arrays]) -> dict[str, Parcel]:
        src, dst = (np.concatenate([block[end] for block in pending], dtype=np.int64) for end in ("src", "dst"))
        seen = distinct(dst)
        return post(_home(src, shards), shards, src=src, dst=dst) | post(_home(seen, shards), shards, seen=seen)

    pending: list[Arrays] = []
    for block in blocks:
        pending.append(block)
        if sum(len(block["src"]) for block in pending) >= _SPREAD_ROWS:
            yield mail(pending)
            pending = []
    if pending:
        yield mail(pending)


def number_nodes(shards: int, shard: int, _: Arrays, inbox: Inbox) -> Step:
    ids = ints(pa.array(np.concatenate([inbox["src"], inbox["seen"]])).unique())
    if len(ids) > 1 << NODE.low_bits:
        raise ValueError(f"a shard has {len(ids):,} nodes, and the limit is {1 << NODE.low_bits:,}")
    ids = ids[np.argsort(mix(ids))]
    src: Array = own_nodes(shard, _index_in(ids, inbox["src"])).astype(node_type(shards))
    return Step({"ids": ids}, post(_home(inbox["dst"], shards), shards, src=src, dst=inbox["dst"]))


def _mirrored(shards: int, shard: int, links: Array) -> dict[str, Parcel]:
    others = LINK.low(links)
    return post(NODE.high(others), shards, links=LINK.pack(NODE.low(others), own_nodes(shard, LINK.high(links))))


def drop_repeats(shards: int, shard: int, state: Arrays, inbox: Inbox) -> Step:
    links = distinct(LINK.pack(_index_in(state["ids"], inbox["dst"]), inbox["src"]))
    return Step({"ids": state["ids"], "links": links}, _mirrored(shards, shard, links))


def _adjacency(shards: int, ids: Array, links: Array, **counts: int) -> Step:
    degrees = np.bincount(LINK.high(links), minlength=len(ids))
    classes, sizes = np.unique(degrees[degrees > 0], return_counts=True)
    state = {"ids": ids, "degrees": degrees, "neighbours": LINK.low(links).astype(node_type(shards))}
    return Step(state, report={"degrees": classes, "counts": sizes, **counters(**counts)})


def drop_direction(shards: int, _: int, state: Arrays, inbox: Inbox) -> Step:
    links = distinct(np.concatenate([state["links"], inbox["links"]]))
    return _adjacency(shards, state["ids"], links, directed_pairs=len(state["links"]))


def offer_light_links(shards: int, max_degree: int, shard: int, state: Arrays, _: Inbox) -> Step:
    is_light = state["degrees"] <= max_degree
    links = links_of(state).compress(np.repeat(is_light, state["degrees"]))
    return Step({"ids": state["ids"], "is_light": is_light}, _mirrored(shards, shard, links))


def accept_light_links(shards: int, _: int, state: Arrays, inbox: Inbox) -> Step:
    """An edge stays if both ends are within the degree limit. Dropped nodes keep their place, with degree 0."""
    links = inbox["links"]
    return _adjacency(shards, state["ids"], np.sort(links.compress(state["is_light"][LINK.high(links)])))


def node_columns(_: int, state: Arrays) -> Arrays:
    linked = state["degrees"] > 0
    return {"id": state["ids"][linked], "degree": state["degrees"][linked]}
