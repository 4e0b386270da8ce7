"""Give each edge of a simple graph a direction, or both. Any method's graph will do.

A node that only sends or only receives fixes the way of its edges. The others are free. For those, each node has a
`propensity` to reciprocate and a latent `rank`: an edge is mutual if its ends' propensities add up to enough, and else
runs from the higher rank to the lower, both with some noise. A few rounds move each node's two numbers towards the
counts of its degree class.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from tcl_spark.generation.layout import Layout
from tcl_spark.schema.columns import node_arrays
from tcl_spark.shards.arrays import Array, Arrays, apportion, ints, owners_of
from tcl_spark.shards.draws import Stream
from tcl_spark.shards.exchange import Inbox, Kernel, Parcel, Step, broadcast, post
from tcl_spark.shards.graph import IN, OUT
from tcl_spark.traits.aligned import accept_edges, offer_edges, tell_other_ends
from tcl_spark.traits.direction.classes import DegreeClasses

_ROUNDS = 5
_GAIN = 0.7  # of the first round. Both ends of an edge move at once, so a full step would overshoot.
_HALVING_ROUNDS = 6
_UNIT = 1 << 10  # propensity, rank and noise travel as 16-bit multiples of 1 / _UNIT
_LIMIT = 6  # on propensity and rank, so that no sum overflows
_TRACE = 1e-6  # of its class, so that a node whose fixed edges have met all its needs still has a leaning
_MUTUAL = OUT | IN
_LOWEST = np.iinfo(np.int16).min


@dataclass(frozen=True, eq=False)
class _Orienting:
    layout: Layout
    classes: DegreeClasses
    hierarchy: float  # from 0 to 1: how strictly the arcs follow the ranks

    def introduce(self, shard: int, state: Arrays, _: Inbox) -> Step:
        layout, node = self.layout, self.layout.codec.node
        local, upper = state["local"], state["upper"]
        _, first_free, first_receiver = layout.histogram.first_of_roles.tolist()
        receives = upper >= first_receiver
        is_fixed = receives | (local < len(range(shard, first_free, layout.shards)))
        fixed_local, fixed_upper = local.compress(is_fixed), upper.compress(is_fixed)
        # Between two receivers, as between two senders, the one of higher degree gives way.
        ways = np.where(fixed_local >= len(range(shard, first_receiver, layout.shards)), np.uint8(IN), np.uint8(OUT))
        fed = fixed_upper.compress((fixed_upper >= first_free) & ~receives.compress(is_fixed))
        mail = post(node.low(fed), layout.shards, fed=node.high(fed).astype(np.uint32))
        mail["sizes"] = broadcast(layout.shards, len(local), len(local) - len(fixed_local))

        edges, offers = offer_edges(layout, local.compress(~is_fixed), upper.compress(~is_fixed))
        draws = Stream(layout.seed, "direction", shard).raw(len(edges["local"]))
        jitter: Array = ((draws >> 32 & 2 * _UNIT - 1) - _UNIT) * (1 - self.hierarchy)
        noise: Arrays = {"threshold": (draws & _UNIT - 1).astype(np.int16), "jitter": jitter.astype(np.int16)}
        mail |= offers | {name: Parcel(values, edges["bounds"]) for name, values in noise.items()}
        fixed = {"fixed_local": fixed_local, "fixed_upper": fixed_upper, "fixed_ways": ways}
        return Step({"degrees": state["degrees"], **fixed, **edges, **noise, **node_arrays(state)}, mail)

    def begin(self, shard: int, state: Arrays, inbox: Inbox) -> Step:
        size, theirs = len(state["degrees"]), {f"their_{name}": inbox[name] for name in ("threshold", "jitter")}
        free = np.bincount(state["local"], minlength=size) + np.bincount(inbox["nodes"], minlength=size)
        sent, fed = (np.bincount(ends, minlength=size) for ends in (state["fixed_local"], inbox["fed"]))
        shares = self._shares(shard, sent - fed)
        needs = np.maximum(shares * state["degrees"] - np.array([0 * sent, sent, fed]), 0) + _TRACE * shares
        mutual, leaving, arriving = needs * (free / (needs[0] + needs[1] + needs[2]))
        quotas = self._mutual_quotas(*inbox["sizes"].reshape(-1, 2).T)
        typical = int(quotas.sum()) / self.layout.edges
        nodes = {
            "quota": quotas[[shard]],
            "free": free,
            "mutual": mutual,
            "net": leaving - arriving,
            "propensity": np.where(mutual > 0, mutual / np.maximum(free, 1) - typical / 2, -1),
            "rank": (leaving - arriving) / np.maximum(leaving + arriving, 1e-9),
        }
        return _announced({**state, **theirs, **accept_edges(inbox), **nodes})

    def _mutual_quotas(self, owned: Array, free: Array) -> Array:
        """Each shard's mutual edges, from its edges. Fixed ones are taken only if the free ones are too few."""
        wanted = self.layout.arcs - self.layout.edges
        quotas = apportion(min(wanted, int(free.sum())), free)
        return quotas + apportion(wanted - int(quotas.sum()), owned - quotas)

    def _shares(self, shard: int, net: Array) -> Array:
        """Within one degree, the classes that send most go to the nodes whose neighbours make them send most."""
        layout, local = self.layout, self.layout.local(shard)
        shares = self.classes.shares_of(
            layout.histogram, layout.codec.node.pack(np.arange(len(net)), shard), layout.seed
        )
        rows, order = owners_of(local.counts), Stream(layout.seed, "kinds", shard).order(len(net))
        by_neighbours = order.take(np.lexsort((net.take(order), rows.take(order))))
        shares[:, by_neighbours] = shares[:, np.lexsort((shares[1] - shares[2], rows))]
        return shares

    def _leanings(
        self, lower: tuple[Array, Array], upper: tuple[Array, Array], threshold: Array, jitter: Array
    ) -> tuple[Array, Array]:
        """Per free edge, from its ends' propensity and rank: how mutual it is, and whether it leaves the lower end."""
        drop = lower[1] - upper[1]
        propensity = lower[0] + upper[0] - threshold
        if self.hierarchy:  # a mutual edge between two ranks would let paths climb
            propensity -= (np.abs(drop) * self.hierarchy).astype(np.int16)
        return propensity, drop + jitter >= 0

    def _own_leanings(self, state: Arrays, inbox: Inbox) -> tuple[Array, Array]:
        upper = inbox["upper_propensity"], inbox["upper_rank"]
        return self._leanings(_levels_at(state, state["local"]), upper, state["threshold"], state["jitter"])

    def adjust(self, round_: int, _: int, state: Arrays, inbox: Inbox) -> Step:
        size, lower = len(state["degrees"]), (inbox["lower_propensity"], inbox["lower_rank"])
        theirs = self._leanings(
            lower, _levels_at(state, state["their_nodes"]), state["their_threshold"], state["their_jitter"]
        )
        mutual, net = np.zeros((2, size), np.int64)
        for nodes, (propensity, leaves), sign in (
            (state["local"], self._own_leanings(state, inbox), 1),
            (state["their_nodes"], theirs, -1),
        ):
            counts = np.bincount(4 * ints(nodes) + (leaves + np.uint8(2) * (propensity > 0)), minlength=4 * size)
            mutual += counts[2::4] + counts[3::4]
            net += sign * (counts[1::4] - counts[::4])
        gain = _GAIN * _HALVING_ROUNDS / (_HALVING_ROUNDS + round_)
        propensity = state["propensity"] + gain * (state["mutual"] - mutual) / (state["free"] + 1)
        rank = state["rank"] + gain * (state["net"] - net) / (state["free"] - state["mutual"] + 1)
        return _announced({**state, "propensity": propensity, "rank": rank}, is_last=round_ == _ROUNDS - 1)

    def decide(self, shard: int, state: Arrays, inbox: Inbox) -> Step:
        """The edges of highest propensity are the mutual ones, which makes their number exact."""
        propensity, leaves = self._own_leanings(state, inbox)
        ways = np.append(np.where(leaves, np.uint8(OUT), np.uint8(IN)), state["fixed_ways"])
        if count := int(state["quota"][0]):
            propensity = np.append(propensity, np.full(len(state["fixed_ways"]), _LOWEST, np.int16))
            least = np.sort(propensity, kind="stable")[-count]
            is_above, tied = propensity > least, np.flatnonzero(propensity == least)
            tied = tied.take(Stream(self.layout.seed, "ties", shard).order(len(tied)))
            ways[is_above] = ways[tied[: count - np.count_nonzero(is_above)]] = _MUTUAL
        edges = {name: np.append(state[name], state[f"fixed_{name}"]) for name in ("local", "upper")}
        return Step({"degrees": state["degrees"], **edges, "ways": ways, **node_arrays(state)})


def _levels(state: Arrays) -> Arrays:
    return {name: (np.clip(state[name], -_LIMIT, _LIMIT) * _UNIT).astype(np.int16) for name in ("propensity", "rank")}


def _levels_at(state: Arrays, nodes: Array) -> tuple[Array, Array]:
    levels, rows = _levels(state), ints(nodes)
    return levels["propensity"].take(rows), levels["rank"].take(rows)


def _announced(state: Arrays, is_last: bool = False) -> Step:
    return Step(state, tell_other_ends(state, is_last, **_levels(state)))


def orienting_kernels(layout: Layout, classes: DegreeClasses, hierarchy: float) -> list[Kernel]:
    """They add `ways` to the edges."""
    orienting = _Orienting(layout, classes, hierarchy)
    rounds = [partial(orienting.adjust, round_) for round_ in range(_ROUNDS)]
    return [orienting.introduce, orienting.begin, *rounds, orienting.decide]
