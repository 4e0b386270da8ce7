"""Kernels that keep each node's community in `membership`. A node that no seed has reached has NO_COMMUNITY."""

from collections.abc import Callable

import numpy as np

from tcl_spark.schema.columns import node_arrays
from tcl_spark.shards.arrays import Array, Arrays, best_of, ints, owners_of, ranks_in
from tcl_spark.shards.codec import Pair, summed_by_key
from tcl_spark.shards.degrees import BLOCK
from tcl_spark.shards.draws import chance, keyed
from tcl_spark.shards.exchange import Inbox, Parcel, Step, counters, post
from tcl_spark.shards.graph import NODE, own_nodes, strata_in
from tcl_spark.shards.neighbours import to_neighbours
from tcl_spark.shards.sums import table

NO_COMMUNITY = -1
VOTE = Pair(32)  # (local node, what a neighbour told it)
_MOVING_SHARE = 0.8  # if all moved at once, some neighbours would only trade places

# (a shard's state, the votes that it was sent) -> its nodes' communities.
Choice = Callable[[Arrays, Inbox], Array]


def _seeds(rate: float, seed: int, state: Arrays) -> Array:
    return np.flatnonzero(chance(keyed(seed, "seeds", state["ids"]), rate) & (state["degrees"] > 0))


def count_seeds(rate: float, seed: int, _: int, state: Arrays, __: Inbox) -> Step:
    return Step(state, report=counters(seeds=len(_seeds(rate, seed, state))))


def tell_neighbours(shards: int, state: Arrays, tellers: Array, values: Array) -> dict[str, Parcel]:
    """Mail `votes` with each teller's value to all of its neighbours."""
    return {"votes": to_neighbours(shards, state, tellers, VOTE, ints(values))[0]}


def counted_votes(votes: Array) -> tuple[Array, Array, Array]:
    keys, counts = summed_by_key(votes)
    return VOTE.high(keys), VOTE.low(keys), counts


def plant(rate: float, seed: int, firsts: Array, shard: int, state: Arrays) -> Arrays:
    """Number the seeds in the order of all nodes."""
    seeds, membership = _seeds(rate, seed, state), np.full(len(state["ids"]), NO_COMMUNITY, np.int32)
    membership[seeds] = firsts[shard] + np.arange(len(seeds))
    return {**state, "membership": membership, "has_told": np.zeros(len(membership), bool)}


def adopt(state: Arrays, inbox: Inbox) -> Arrays:
    """A node without a community takes the one that it heard most often."""
    votes, membership = inbox["votes"], state["membership"].copy()
    nodes, offered, counts = counted_votes(votes.compress(membership.take(VOTE.high(votes)) == NO_COMMUNITY))
    best = best_of(nodes, counts)
    membership[nodes.take(best)] = offered.take(best)
    return {**state, "membership": membership}


def spread(shards: int, max_degree: int, _: int, state: Arrays, inbox: Inbox) -> Step:
    """Each node passes its community on once. Hubs wait, or they would carry one seed to every community."""
    state = adopt(state, inbox)
    is_telling = (state["membership"] != NO_COMMUNITY) & ~state["has_told"] & (state["degrees"] <= max_degree)
    mail = tell_neighbours(shards, state, np.flatnonzero(is_telling), state["membership"].compress(is_telling))
    return Step({**state, "has_told": state["has_told"] | is_telling}, mail)


def count_untold(_: int, state: Arrays, inbox: Inbox) -> Step:
    state = adopt(state, inbox)
    return Step(
        state, report=counters(untold=np.count_nonzero((state["membership"] != NO_COMMUNITY) & ~state["has_told"]))
    )


def sample_edges(shards: int, rate: float, seed: int, shard: int, state: Arrays, _: Inbox) -> Step:
    degrees, others = state["degrees"], state["neighbours"]
    holders = owners_of(degrees)
    slots = np.flatnonzero(own_nodes(shard, holders) < others)
    draws = keyed(seed, "sketch", state["ids"].take(holders.take(slots)), ranks_in(degrees).take(slots))
    slots = slots.compress(chance(draws, rate))
    others, membership = others.take(slots), state["membership"].take(holders.take(slots))
    mail = post(NODE.high(others), shards, nodes=NODE.low(others).astype(np.uint32), membership=membership)
    return Step({"membership": state["membership"]}, mail)


def report_edges(_: int, state: Arrays, inbox: Inbox) -> Step:
    one, other = inbox["membership"], state["membership"].take(inbox["nodes"])
    is_reached = (one != NO_COMMUNITY) & (other != NO_COMMUNITY)
    return Step({}, report={"one": one.compress(is_reached), "other": other.compress(is_reached)})


def with_membership(choose: Choice, state: Arrays, inbox: Inbox) -> Arrays:
    """The graph's own arrays, and that choice."""
    graph = {name: state[name] for name in ("ids", "degrees", "neighbours")} | node_arrays(state)
    return graph | {"membership": choose(state, inbox)}


def announce(shards: int, choose: Choice, _: int, state: Arrays, inbox: Inbox) -> Step:
    """Keep that choice, and tell each node's neighbours."""
    state = with_membership(choose, state, inbox)
    reached = np.flatnonzero(state["membership"] != NO_COMMUNITY)
    return Step(state, tell_neighbours(shards, state, reached, state["membership"].take(reached)))


def keep(choose: Choice, _: int, state: Arrays, inbox: Inbox) -> Step:
    return Step(with_membership(choose, state, inbox))


def stay(state: Arrays, _: Inbox) -> Array:
    return state["membership"]


def join_groups(groups: Array, state: Arrays, _: Inbox) -> Array:
    """Replace each seed's number by that of its community."""
    return np.append(groups, NO_COMMUNITY).astype(np.int32).take(state["membership"])


def _better_communities(
    votes: tuple[Array, Array, Array], membership: Array, volumes: Array, totals: Array, cap: int
) -> tuple[Array, Array]:
    """The nodes that would raise modularity by a move, and where to. `votes` is (node, community, links), by node."""
    nodes, offered, links = votes
    own, is_home = volumes.take(nodes), offered == membership.take(nodes)
    others, stubs = totals.take(offered) - own * is_home, float(totals.sum())
    gains = np.where(is_home | (others + own <= cap), links - own * (others / stubs), -np.inf)
    best, homes = best_of(nodes, gains), np.flatnonzero(is_home)
    voters, own = nodes.take(best), own.take(best)
    staying = -own * ((totals.take(membership.take(voters)) - own) / stubs)
    staying[np.searchsorted(voters, nodes.take(homes))] = gains.take(homes)
    best = best.compress(gains.take(best) > staying)
    return nodes.take(best), offered.take(best)


def move(totals: Array, cap: int, seed: int, sweep: int, state: Arrays, inbox: Inbox) -> Array:
    membership, votes = state["membership"].copy(), inbox["votes"]
    may_move = chance(keyed(seed, "moves", state["ids"], sweep), _MOVING_SHARE) & (membership != NO_COMMUNITY)
    counted = counted_votes(votes.compress(may_move.take(VOTE.high(votes))))
    nodes, targets = _better_communities(counted, membership, state["degrees"], totals, cap)
    membership[nodes] = targets
    return membership


def tally(roles: int, _: int, state: Arrays, inbox: Inbox) -> Step:
    """Per community and stratum: its nodes, their edge ends, and how many of those lead to other communities."""
    membership, degrees, nodes = state["membership"], state["degrees"], VOTE.high(inbox["votes"])
    outer = np.bincount(nodes.compress(membership.take(nodes) != VOTE.low(inbox["votes"])), minlength=len(membership))
    rows = np.flatnonzero(membership != NO_COMMUNITY)
    blocks = BLOCK.pack(ints(membership.take(rows)), strata_in(state, roles).take(rows))
    columns = {"nodes": np.ones(len(rows), np.int64), "stubs": degrees.take(rows), "outer": outer.take(rows)}
    return Step(state, report=table("blocks", blocks, **columns))
