"""The kernels that turn pairs of ids into a sharded graph without repeats."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from tcl_spark.ingest.nodes.joining import Join
from tcl_spark.schema.columns import NO_CODE, node_arrays, node_key
from tcl_spark.schema.graph import ROLES
from tcl_spark.shards.arrays import Array, Arrays, distinct, index_in, ints, run_heads
from tcl_spark.shards.codec import home_of
from tcl_spark.shards.engines.wire import integer_table
from tcl_spark.shards.exchange import Inbox, Parcel, Step, counters, post
from tcl_spark.shards.graph import IN, LINK, NODE, OUT, links_of, node_type, own_nodes
from tcl_spark.shards.hashing import mix
from tcl_spark.shards.sums import table
from tcl_spark.traits.labels.mixing import CODES

EDGE_SCHEMA = "lower bigint, upper bigint"
_SPREAD_ROWS = 1 << 21
_REPORTED = "report "  # what the first kernel has found waits in the state for the last


def spread_pairs(shards: int, chunks: Iterator[Arrays]) -> Iterator[dict[str, Parcel]]:
    """Send each pair to its first end's shard, and tell the second end's shard that the node exists."""

    def mail(pending: list[Arrays]) -> dict[str, Parcel]:
        src, dst = (np.concatenate([chunk[end] for chunk in pending], dtype=np.int64) for end in ("src", "dst"))
        seen = distinct(dst)
        return post(home_of(src, shards), shards, src=src, dst=dst) | post(home_of(seen, shards), shards, seen=seen)

    pending: list[Arrays] = []
    for chunk in chunks:
        if "node" in chunk:
            yield post(
                home_of(ints(chunk["node"]), shards), shards, node=ints(chunk["node"]), label=ints(chunk["label"])
            )
            continue
        pending.append(chunk)
        if sum(len(chunk["src"]) for chunk in pending) >= _SPREAD_ROWS:
            yield mail(pending)
            pending = []
    if pending:
        yield mail(pending)


def number_nodes(shards: int, join: Join | None, shard: int, _: Arrays, inbox: Inbox) -> Step:
    ids = ints(pa.array(np.concatenate([inbox["src"], inbox["seen"]])).unique())
    if len(ids) > 1 << NODE.low_bits:
        raise ValueError(f"a shard has {len(ids):,} nodes, and the limit is {1 << NODE.low_bits:,}")
    ids = ids[np.argsort(mix(ids))]
    src: Array = own_nodes(shard, index_in(ids, inbox["src"])).astype(node_type(shards))
    state, report = {"ids": ids}, counters(packed_rows=len(inbox["src"]) + len(inbox["node"]))
    if join:
        state[CODES], of_join = join.run(ids, inbox)
        report |= of_join
    state |= {_REPORTED + name: values for name, values in report.items()}
    return Step(state, post(home_of(inbox["dst"], shards), shards, src=src, dst=inbox["dst"]))


def _mirrored(shards: int, shard: int, links: Array, **columns: Array) -> dict[str, Parcel]:
    others = LINK.low(links)
    mirrored = LINK.pack(NODE.low(others), own_nodes(shard, LINK.high(links)))
    return post(NODE.high(others), shards, links=mirrored, **columns)


def drop_repeats(shards: int, shard: int, state: Arrays, inbox: Inbox) -> Step:
    links = distinct(LINK.pack(index_in(state["ids"], inbox["dst"]), inbox["src"]))
    return Step({**state, "links": links}, _mirrored(shards, shard, links))


def _adjacency(shards: int, state: Arrays, links: Array, ways: Array | None) -> Step:
    ids, local = state["ids"], LINK.high(links)
    degrees = np.bincount(local, minlength=len(ids))
    graph = {"ids": ids, "degrees": degrees, "neighbours": LINK.low(links).astype(node_type(shards))}
    graph |= node_arrays(state)
    report = table("degrees", degrees.compress(degrees > 0))
    if ways is not None:
        sends, receives = (np.bincount(local.compress(ways & way), minlength=len(ids)) > 0 for way in (OUT, IN))
        graph |= {"ways": ways, "roles": (1 + ints(receives) - sends).astype(np.int8)}
        report |= table("roles", (ROLES * degrees + graph["roles"]).compress(degrees > 0))
    if CODES in state:
        labelled = np.flatnonzero((state[CODES] != NO_CODE) & (degrees > 0))
        report |= table(
            "codes", state[CODES].take(labelled), nodes=np.ones_like(labelled), stubs=degrees.take(labelled)
        )
        report |= counters(labelled=len(labelled))
    return Step(graph, report=report)


def _with_ways(arriving: Array, leaving: Array) -> tuple[Array, Array]:
    """The distinct links, and which way each runs. A link takes 63 bits, and the last tells the two apart."""
    one = np.uint64(1)
    marked = np.concatenate([leaving.view(np.uint64) << one, arriving.view(np.uint64) << one | one])
    marked.sort()
    links = (marked >> one).view(np.int64)
    heads = np.flatnonzero(run_heads(links))
    ways = np.where(marked & one, np.uint8(IN), np.uint8(OUT))
    return links.take(heads), np.bitwise_or.reduceat(ways, heads)


def join_directions(shards: int, keep_ways: bool, _: int, state: Arrays, inbox: Inbox) -> Step:
    """An arc and its reverse are one edge. Also counts the nodes that both send and receive."""
    arriving, leaving = state["links"], inbox["links"]
    links, ways = _with_ways(arriving, leaving) if keep_ways else (distinct(np.append(arriving, leaving)), None)
    step = _adjacency(shards, state, links, ways)
    receives, sends = (np.bincount(LINK.high(it), minlength=len(state["ids"])) > 0 for it in (arriving, leaving))
    step.report |= counters(directed_pairs=len(arriving), at_both_ends=np.count_nonzero(receives & sends))
    step.report |= {
        name.removeprefix(_REPORTED): values for name, values in state.items() if name.startswith(_REPORTED)
    }
    return step


def offer_light_links(shards: int, max_degree: int, shard: int, state: Arrays, _: Inbox) -> Step:
    is_light = state["degrees"] <= max_degree
    is_offered = np.repeat(is_light, state["degrees"])
    ways = {"ways": state["ways"].compress(is_offered)} if "ways" in state else {}
    mail = _mirrored(shards, shard, links_of(state).compress(is_offered), **ways)
    return Step({"ids": state["ids"], "is_light": is_light, **node_arrays(state)}, mail)


def accept_light_links(shards: int, _: int, state: Arrays, inbox: Inbox) -> Step:
    """An edge stays if both ends are within the degree limit. Dropped nodes keep their place, with degree 0."""
    links = inbox["links"]
    is_kept = state["is_light"][LINK.high(links)]
    if "roles" not in state:
        return _adjacency(shards, state, np.sort(links.compress(is_kept)), None)
    arriving, leaving = (links.compress(is_kept & (inbox["ways"] & theirs > 0)) for theirs in (OUT, IN))
    return _adjacency(shards, state, *_with_ways(arriving, leaving))


def recode_labels(codes: Array, _: int, state: Arrays, __: Inbox) -> Step:
    return Step(state | {CODES: np.append(codes, NO_CODE).astype(state[CODES].dtype).take(state[CODES])})


def node_schema(columns: Sequence[str], has_names: bool) -> str:
    codes = "".join(f", code_{name} bigint" for name in columns)
    return f"id {'string' if has_names else 'bigint'}, node bigint, degree bigint, role bigint{codes}"


def node_rows(columns: Sequence[str], shard: int, state: Arrays) -> pa.Table:
    """Of the nodes that have an edge. Without roles, each both sends and receives."""
    degrees = state["degrees"]
    found = {"id": state["ids"], "node": own_nodes(shard, np.arange(len(degrees))), "degree": degrees}
    found["role"] = state.get("roles", np.ones_like(degrees))
    found |= {f"code_{name}": state[node_key(name)] for name in columns}
    return integer_table({name: values[degrees > 0] for name, values in found.items()})


def edge_rows(shard: int, state: Arrays) -> pa.Table:
    """Each edge once, by the `node` of its ends."""
    one, other = np.repeat(own_nodes(shard, np.arange(len(state["degrees"]))), state["degrees"]), state["neighbours"]
    return integer_table({"lower": one.compress(one < other), "upper": other.compress(one < other)})
