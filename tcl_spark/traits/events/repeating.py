"""Give each pair its number of rows.

The source's counts are dealt to the pairs in order of a score. That is the sum of both ends' intensities, the overlap
of their neighbourhoods and some noise. A few rounds move each node's intensity towards the rows that it should have.
"""

from dataclasses import dataclass

import numpy as np

from tcl_spark.generation.layout import Layout
from tcl_spark.schema.columns import node_arrays
from tcl_spark.shards.arrays import Array, Arrays, apportion, ints, starts_of, sum_by
from tcl_spark.shards.degrees import signs
from tcl_spark.shards.draws import Stream
from tcl_spark.shards.exchange import Inbox, Kernel, Parcel, Step, broadcast
from tcl_spark.shards.graph import IN, OUT
from tcl_spark.traits.aligned import accept_edges, offer_edges, tell_other_ends
from tcl_spark.traits.events.distributions import Distributions, ranked, ranked_in_turn
from tcl_spark.traits.events.part import ONE, RowTables, degree_class, size_class

_ROUNDS = 7
_UNIT = 1 << 8  # scores count in so many parts of a doubling
_LIMIT = 40 * _UNIT  # on an intensity, so that scores have 16 bits
_GAIN = 0.8
_SLOWING, _SPEEDING = 0.5, 1.15  # of a node's steps, as in Rprop (Riedmiller and Braun, 1993)
_NOISE = 4 * _UNIT
_HASHES = 4  # of 16 bits each, in one word
_PER_SHARED_HASH = 960  # Close friends write more often (Granovetter), and so heavy pairs form triangles.


def offer_pairs(layout: Layout, _: int, state: Arrays, __: Inbox) -> Step:
    ways = state.get("ways", np.full(len(state["local"]), OUT, np.uint8))
    edges, mail = offer_edges(layout, state["local"], state["upper"], ways=ways)
    return Step({"degrees": state["degrees"], **edges, **node_arrays(state)}, mail)


def accept_pairs(_: int, state: Arrays, inbox: Inbox) -> Step:
    return Step(state | accept_edges(inbox))


def is_mutual(ways: Array) -> Array:
    return ways == OUT | IN


def back_rows(minority: Distributions, rows: Array, ways: Array, stream: Stream) -> Array:
    """Of each pair's rows, those that its upper end sends."""
    back, mutual = rows * (ways == IN), np.flatnonzero(is_mutual(ways))
    rows = rows.take(mutual)
    fewer = np.clip(ints(minority.draw(size_class(rows), stream.raw(len(rows))) / ONE * rows + 0.5), 1, rows - 1)
    back[mutual] = np.where(stream.below(2, len(rows)), fewer, rows - fewer)
    return back


def roles_in(layout: Layout, shard: int, state: Arrays) -> Array:
    """As a source's, which has three."""
    return 1 - signs(layout.histogram.roles).take(layout.local(shard).role_of(np.arange(len(state["degrees"]))))


def _doublings(values: Array) -> Array:
    """A binary logarithm in _UNITs, by straight lines between the powers of two. Every NumPy gives the same bits."""
    fractions, exponents = np.frexp(values)
    return (exponents + 2 * fractions - 2) * _UNIT


def _hashes_in(words: Array) -> Array:
    return ints(words).view("<u2").reshape(-1, _HASHES)


def _intensities(doublings: Array) -> Array:
    return np.clip(doublings, -_LIMIT, _LIMIT).astype(np.int16)


def shared_out(totals: Array, weights: Array, counts: Array, phases: Array | float = 0.5) -> Array:
    """Whole numbers in proportion to the weights, that add up to a total for each run of so many."""
    starts, running = starts_of(counts), np.append(0, np.cumsum(weights))
    before, whole = running.take(starts[:-1]), np.diff(running.take(starts))
    shares = (running[1:] - np.repeat(before, counts)) / np.repeat(np.maximum(whole, 1e-30), counts)
    ends = np.repeat(starts_of(totals)[:-1], counts) + ints(shares * np.repeat(totals, counts) + phases)
    return np.diff(ends, prepend=0)


@dataclass(frozen=True, eq=False)
class _Repeating:
    layout: Layout
    tables: RowTables

    def begin(self, shard: int, state: Arrays, _: Inbox) -> Step:
        degrees, stream = np.maximum(state["degrees"], 1), Stream(self.layout.seed, "repeats", shard)
        classes = degree_class(degrees, roles_in(self.layout, shard, state))
        per_stub = (
            self.tables.repeats_per_stub.at(classes, ranked(classes, stream.below(1 << 20, len(degrees)), shard)) / ONE
        )
        nodes = {"repeats": per_stub * degrees, "node_rows": degrees + ints(per_stub * degrees + 0.5)}
        nodes |= {"intensity": _intensities(_doublings(per_stub + 0.3 / degrees)), "hashes": stream.raw(len(degrees))}
        pairs = broadcast(self.layout.shards, *np.bincount(is_mutual(state["ways"]), minlength=2))
        return Step(state | nodes, tell_other_ends(state, hashes=nodes["hashes"]) | {"pair_counts": pairs})

    def take_least_hashes(self, _: int, state: Arrays, inbox: Inbox) -> Step:
        """Two nodes share such a MinHash as often as a neighbour of either is one of both (Broder, 1997)."""
        least = _hashes_in(state["hashes"]).T.copy()
        for nodes, heard in ((state["local"], inbox["upper_hashes"]), (state["their_nodes"], inbox["lower_hashes"])):
            for own, others in zip(least, _hashes_in(heard).T, strict=True):
                np.minimum.at(own, ints(nodes), others)
        hashes = np.ascontiguousarray(least.T).view("<i8").ravel()
        mail = tell_other_ends(state, True, hashes=hashes, intensity=state["intensity"])
        return Step(state | {"hashes": hashes, "pair_counts": inbox["pair_counts"]}, mail)

    def deal_first(self, shard: int, state: Arrays, inbox: Inbox) -> Step:
        shared = (_hashes_in(state["hashes"].take(state["local"]) ^ inbox["upper_hashes"]) == 0).sum(axis=1)
        noise = Stream(self.layout.seed, "pair rows", shard).below(_NOISE, len(shared))
        # The hashes tell what share of their neighbours two nodes have in common, and the lower degree how many.
        lower = np.minimum(state["degrees"].take(state["local"]), self.layout.histogram.degree_of(state["upper"]))
        affinity = _PER_SHARED_HASH * shared + _doublings(np.maximum(lower, 1.0)) + noise
        return self.deal(shard, state | {"affinity": affinity.astype(np.int16)}, inbox)

    def _dealt(self, shard: int, state: Arrays, inbox: Inbox) -> Array:
        scores = ints(state["affinity"]) + state["intensity"].take(state["local"]) + inbox["upper_intensity"]
        mutual = ints(is_mutual(state["ways"]))
        counts = state["pair_counts"].reshape(-1, 2).T
        quantiles = ranked_in_turn(mutual, scores + 2 * _LIMIT, shard, counts)
        rows, widths = self.tables.pair_rows.at(mutual, quantiles), 1 / counts.sum(axis=1).take(mutual)
        # In a smaller log, the busiest pair stands for several of the source's, and their rows may differ widely.
        busiest = np.flatnonzero(quantiles > 1 - widths)
        rows[busiest] = self.tables.pair_rows.mean_of_highest(mutual.take(busiest), widths.take(busiest))
        return np.maximum(rows, 1 + mutual)

    def deal(self, shard: int, state: Arrays, inbox: Inbox) -> Step:
        rows = self._dealt(shard, state, inbox)
        own = sum_by(state["local"], rows, len(state["degrees"]))
        return Step(state | {"own_rows": own}, {"pair_rows": Parcel(rows, state["bounds"])})

    def adjust(self, shard: int, state: Arrays, inbox: Inbox) -> Step:
        rows = _with_node_rows(shard, state, inbox).state["node_rows"]
        error = _doublings((state["repeats"] + 1) / (rows - state["degrees"] + 1))
        # A node's steps shrink whenever it has overshot, and else grow. Its pace has the sign of its last error.
        pace = state.get("pace", np.copysign(_GAIN, error))
        pace = np.where(pace * error < 0, -_SLOWING * pace, _SPEEDING * pace).astype(np.float32)
        intensity = _intensities(state["intensity"] + np.abs(pace) * error)
        nodes = {"intensity": intensity, "pace": pace, "node_rows": rows}
        return Step(state | nodes, tell_other_ends(state, True, intensity=intensity))

    def deal_last(self, shard: int, state: Arrays, inbox: Inbox) -> Step:
        repeats = self._dealt(shard, state, inbox) - 1 - is_mutual(state["ways"])
        return Step(
            state | {"pair_repeats": repeats}, {"repeats": broadcast(self.layout.shards, repeats.sum(), len(repeats))}
        )

    def make_exact(self, shard: int, state: Arrays, inbox: Inbox) -> Step:
        """Stretch the repeats to the rows that were asked for."""
        (found, pairs), weights = inbox["repeats"].reshape(-1, 2).T, state["pair_repeats"]
        wanted = apportion(self.layout.repeats, found if found.any() else pairs)[[shard]]
        repeats = shared_out(wanted, weights if found.any() else np.ones_like(weights), ints([len(weights)]))
        spent = ("repeats", "intensity", "pace", "hashes", "affinity", "own_rows", "pair_repeats", "pair_counts")
        return Step(
            {name: values for name, values in state.items() if name not in spent}
            | {"rows": 1 + is_mutual(state["ways"]) + repeats}
        )


def _without_repeats(_: int, state: Arrays, __: Inbox) -> Step:
    rows = 1 + ints(is_mutual(state["ways"]))
    mail = {"pair_rows": Parcel(rows.astype(np.uint8), state["bounds"])}
    return Step(state | {"rows": rows, "own_rows": sum_by(state["local"], rows, len(state["degrees"]))}, mail)


def _with_node_rows(_: int, state: Arrays, inbox: Inbox) -> Step:
    rows = state["own_rows"] + sum_by(state["their_nodes"], inbox["pair_rows"], len(state["degrees"]))
    return Step(state | {"node_rows": np.maximum(rows, 1)})


def repeating_kernels(layout: Layout, tables: RowTables) -> list[Kernel]:
    """On aligned edge lists. They add `rows` to the pairs, and `node_rows` to the nodes, which is only about right."""
    if not layout.repeats:
        return [_without_repeats, _with_node_rows]
    kernels = _Repeating(layout, tables)
    rounds: list[Kernel] = [kernels.deal, kernels.adjust] * (_ROUNDS - 1)
    return [
        kernels.begin,
        kernels.take_least_hashes,
        kernels.deal_first,
        kernels.adjust,
        *rounds,
        kernels.deal_last,
        kernels.make_exact,
    ]
