"""Give each edge of a settled graph a direction, or both. Any method's graph will do.

A node that only sends or only receives fixes the way of its edges. The others are free. For those, each node has a
`warmth` and a `height`: an edge is mutual if its ends are warm enough together, and else runs downhill, both with some
noise. A few rounds move each node's two numbers towards the counts of its kind.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from tcl_spark.generation.kinds import Kinds
from tcl_spark.generation.layout import Layout
from tcl_spark.generation.ties import accept_ties, offer_ties, tell_ties
from tcl_spark.shards.arrays import Array, Arrays, apportion, ints, owners_of
from tcl_spark.shards.draws import Stream
from tcl_spark.shards.engines.base import Reports
from tcl_spark.shards.exchange import Inbox, Kernel, Parcel, Step, counters, post
from tcl_spark.shards.graph import IN, OUT, node_traits

_ROUNDS = 5
_GAIN = 0.7  # of the first round. Both ends of an edge move at once, so a full step would overshoot.
_HALVING_ROUNDS = 6
_UNIT = 1 << 10  # warmth, height and noise travel as 16-bit multiples of 1 / _UNIT
_LIMIT = 6  # on warmth and height, so that no sum overflows
_TRACE = 1e-6  # of its kind, so that a node whose fixed edges have met all its needs still has a leaning
_MUTUAL = OUT | IN
_COLDEST = np.iinfo(np.int16).min


def _roles_at(layout: Layout, shard: int, state: Arrays) -> tuple[Array, Array]:
    """Per edge, whether its lower end only sends, and whether its upper end only receives."""
    _, first_free, first_receiver = layout.histogram.first_of_roles.tolist()
    return state["local"] < len(range(shard, first_free, layout.shards)), state["upper"] >= first_receiver


def count_free(layout: Layout, shard: int, state: Arrays) -> Arrays:
    sends, receives = _roles_at(layout, shard, state)
    return counters(owned=len(sends), free=np.count_nonzero(~(sends | receives)))


@dataclass(frozen=True, eq=False)
class _Orienting:
    layout: Layout
    kinds: Kinds
    mutual: Array  # per shard

    def introduce(self, shard: int, state: Arrays, _: Inbox) -> Step:
        layout, node = self.layout, self.layout.codec.node
        sends, receives = _roles_at(layout, shard, state)
        is_fixed, local, upper = sends | receives, state["local"], state["upper"]
        fixed_local, fixed_upper = local.compress(is_fixed), upper.compress(is_fixed)
        # Between two receivers, as between two senders, the one of higher degree gives way.
        first_receiver = len(range(shard, int(layout.histogram.first_of_roles[2]), layout.shards))
        ways = np.where(fixed_local >= first_receiver, np.uint8(IN), np.uint8(OUT))
        fed = fixed_upper.compress((fixed_upper >= layout.histogram.first_of_roles[1]) & ~receives.compress(is_fixed))
        mail = post(node.low(fed), layout.shards, fed=node.high(fed).astype(np.uint32))

        ties, offers = offer_ties(layout, local.compress(~is_fixed), upper.compress(~is_fixed))
        draws = Stream(layout.seed, "direction", shard).raw(len(ties["local"]))
        tilt: Array = ((draws >> 32 & 2 * _UNIT - 1) - _UNIT) * (1 - self.kinds.hierarchy)
        noise: Arrays = {"chill": (draws & _UNIT - 1).astype(np.int16), "tilt": tilt.astype(np.int16)}
        mail |= offers | {name: Parcel(values, ties["bounds"]) for name, values in noise.items()}
        fixed = {"fixed_local": fixed_local, "fixed_upper": fixed_upper, "fixed_ways": ways}
        return Step({"degrees": state["degrees"], **fixed, **ties, **noise, **node_traits(state)}, mail)

    def begin(self, shard: int, state: Arrays, inbox: Inbox) -> Step:
        size, theirs = len(state["degrees"]), {f"their_{name}": inbox[name] for name in ("chill", "tilt")}
        free = np.bincount(state["local"], minlength=size) + np.bincount(inbox["nodes"], minlength=size)
        sent, fed = (np.bincount(ends, minlength=size) for ends in (state["fixed_local"], inbox["fed"]))
        shares = self._shares(shard, sent - fed)
        needs = np.maximum(shares * state["degrees"] - np.array([0 * sent, sent, fed]), 0) + _TRACE * shares
        mutual, leaving, arriving = needs * (free / (needs[0] + needs[1] + needs[2]))
        typical = int(self.mutual.sum()) / self.layout.edges
        nodes = {
            "free": free,
            "mutual": mutual,
            "net": leaving - arriving,
            "warmth": np.where(mutual > 0, mutual / np.maximum(free, 1) - typical / 2, -1),
            "height": (leaving - arriving) / np.maximum(leaving + arriving, 1e-9),
        }
        return _announced({**state, **theirs, **accept_ties(inbox), **nodes})

    def _shares(self, shard: int, net: Array) -> Array:
        """Within one degree, the kinds that send most go to the nodes whose neighbours make them send most."""
        layout, local = self.layout, self.layout.local(shard)
        shares = self.kinds.shares_of(layout.histogram, layout.codec.node.pack(np.arange(len(net)), shard), layout.seed)
        classes, lots = owners_of(local.counts), Stream(layout.seed, "kinds", shard).order(len(net))
        by_neighbours = lots.take(np.lexsort((net.take(lots), classes.take(lots))))
        shares[:, by_neighbours] = shares[:, np.lexsort((shares[1] - shares[2], classes))]
        return shares

    def _leanings(
        self, lower: tuple[Array, Array], upper: tuple[Array, Array], chill: Array, tilt: Array
    ) -> tuple[Array, Array]:
        """Per free edge, from its ends' warmth and height: how mutual it is, and whether it leaves the lower end."""
        drop = lower[1] - upper[1]
        warmth = lower[0] + upper[0] - chill
        if self.kinds.hierarchy:  # a mutual edge between two heights would let paths climb
            warmth -= (np.abs(drop) * self.kinds.hierarchy).astype(np.int16)
        return warmth, drop + tilt >= 0

    def _own_leanings(self, state: Arrays, inbox: Inbox) -> tuple[Array, Array]:
        upper = inbox["upper_warmth"], inbox["upper_height"]
        return self._leanings(_levels_at(state, state["local"]), upper, state["chill"], state["tilt"])

    def adjust(self, round_: int, _: int, state: Arrays, inbox: Inbox) -> Step:
        size, lower = len(state["degrees"]), (inbox["lower_warmth"], inbox["lower_height"])
        theirs = self._leanings(
            lower, _levels_at(state, state["their_nodes"]), state["their_chill"], state["their_tilt"]
        )
        mutual, net = np.zeros((2, size), np.int64)
        for nodes, (warmth, leaves), sign in (
            (state["local"], self._own_leanings(state, inbox), 1),
            (state["their_nodes"], theirs, -1),
        ):
            counts = np.bincount(4 * ints(nodes) + (leaves + np.uint8(2) * (warmth > 0)), minlength=4 * size)
            mutual += counts[2::4] + counts[3::4]
            net += sign * (counts[1::4] - counts[::4])
        gain = _GAIN * _HALVING_ROUNDS / (_HALVING_ROUNDS + round_)
        warmth = state["warmth"] + gain * (state["mutual"] - mutual) / (state["free"] + 1)
        height = state["height"] + gain * (state["net"] - net) / (state["free"] - state["mutual"] + 1)
        return _announced({**state, "warmth": warmth, "height": height}, is_last=round_ == _ROUNDS - 1)

    def decide(self, shard: int, state: Arrays, inbox: Inbox) -> Arrays:
        """The warmest edges are the mutual ones, which makes their number exact."""
        warmth, leaves = self._own_leanings(state, inbox)
        ways = np.append(np.where(leaves, np.uint8(OUT), np.uint8(IN)), state["fixed_ways"])
        if count := int(self.mutual[shard]):
            warmth = np.append(warmth, np.full(len(state["fixed_ways"]), _COLDEST, np.int16))
            least = np.sort(warmth, kind="stable")[-count]
            is_warmer, tied = warmth > least, np.flatnonzero(warmth == least)
            tied = tied.take(Stream(self.layout.seed, "ties", shard).order(len(tied)))
            ways[is_warmer] = ways[tied[: count - np.count_nonzero(is_warmer)]] = _MUTUAL
        edges = {name: np.append(state[name], state[f"fixed_{name}"]) for name in ("local", "upper")}
        return {"degrees": state["degrees"], **edges, "ways": ways, **node_traits(state)}


def _levels(state: Arrays) -> Arrays:
    return {name: (np.clip(state[name], -_LIMIT, _LIMIT) * _UNIT).astype(np.int16) for name in ("warmth", "height")}


def _levels_at(state: Arrays, nodes: Array) -> tuple[Array, Array]:
    levels, rows = _levels(state), ints(nodes)
    return levels["warmth"].take(rows), levels["height"].take(rows)


def _announced(state: Arrays, is_last: bool = False) -> Step:
    return Step(state, tell_ties(state, is_last, **_levels(state)))


def _decided(orienting: _Orienting, then: Kernel, shard: int, state: Arrays, inbox: Inbox) -> Step:
    return then(shard, orienting.decide(shard, state, inbox), Inbox())


def orienting_kernels(layout: Layout, kinds: Kinds, counted: Reports, then: Kernel) -> list[Kernel]:
    """They add `ways` to the edges that `count_free` has counted, and the last goes on with `then`."""
    free, wanted = counted.column("free"), layout.rows - layout.edges
    mutual = apportion(min(wanted, int(free.sum())), free)
    mutual += apportion(wanted - int(mutual.sum()), counted.column("owned") - mutual)
    orienting = _Orienting(layout, kinds, mutual)
    rounds = [partial(orienting.adjust, round_) for round_ in range(_ROUNDS)]
    return [orienting.introduce, orienting.begin, *rounds, partial(_decided, orienting, then)]
