"""The matched method within one shard: cliques and near neighbours on a ring, under exact degree budgets.

Only +, -, *, / and sqrt touch floats here, and sums run in a fixed order, so every NumPy gives the same bits.
"""

from dataclasses import dataclass

import numpy as np

from tcl_spark.kernels.arrays import (
    Array,
    contains,
    distinct,
    ints,
    owners_of,
    ranges,
    ranks_in,
    run_heads,
    starts_of,
    sum_by,
)
from tcl_spark.kernels.codec import Pair, stable_order
from tcl_spark.kernels.degrees import bin_of
from tcl_spark.kernels.draws import Stream

_PLACE = Pair(32)  # (bin, position on the ring)
_RING = 1 << _PLACE.low_bits
# How much wider than the first each local pass looks.
_WIDENINGS = (1.0, 1.25, 1.6, 2.2, 3.5, 6.0, 12.0, 30.0)
_HUB_DEGREE = 384  # nodes from here up join no clique
_MAX_TWINS = 8  # how many members of a clique share their outside neighbours
_SURFER_PASSES = 5
_STURDY_DEGREE = 12  # below this, splitting one edge costs a node too much of its clustering
_NEARBY_PASSES = 4
_REPAIR_PASSES = 40
_NEARNESS_STEPS = 1 << 12


@dataclass(frozen=True, eq=False)
class Recipe:
    """Per degree bin: how its edges split over the bins, and its cohesion.

    Cohesion up to 1 is the density of a node's window on the ring. Above 1 the excess is the share of its degree
    that a clique takes.
    """

    mixing: Array
    cohesion: Array
    surfer_share: float  # of all stubs, held back for long edges
    locality: float  # of the stubs that the local passes leave, placed nearby all the same


def _row_sums(table: Array) -> Array:
    return np.cumsum(table, axis=1)[:, -1]


def _balanced(table: Array, totals: Array) -> Array:
    """Scale a symmetric table so that its rows add up to about `totals`."""
    for _ in range(40):
        factor = np.sqrt(totals / np.maximum(_row_sums(table), 1e-30))
        table = table * factor[:, None] * factor
    return table


def _rounded(values: Array, stream: Stream) -> Array:
    """Round down or up at random, keeping the expectation."""
    return ints(values + stream.unit(len(values)))


def _shared_by_cliques(places: Array, one: Array, other: Array, nearness: Array) -> tuple[Array, Array, Array]:
    """Let a clique's first member propose for all, so that they get the same neighbours, as co-authors do."""
    cliques = np.diff(np.flatnonzero(run_heads(places)), append=len(places))
    heads = np.flatnonzero(ranks_in(cliques) % _MAX_TWINS == 0)
    sizes = np.zeros(len(places), np.int64)
    sizes[heads] = np.diff(heads, append=len(places))
    width = sizes.take(other)
    copies = sizes.take(one) * width
    proposal = owners_of(copies)
    down, across = np.divmod(ranks_in(copies), width.take(proposal))
    return one.take(proposal) + down, other.take(proposal) + across, nearness.take(proposal)


class Ring:
    """Builds a simple graph in which each node, numbered by ascending degree, gets `budgets[node]` edges."""

    def __init__(self, degrees: Array, budgets: Array, recipe: Recipe, stream: Stream) -> None:
        self._recipe, self._stream, self._budgets = recipe, stream, budgets
        self._bins, self._size = bin_of(degrees), len(recipe.cohesion)
        self._pair = Pair.below(len(degrees))
        self.left = budgets.copy()
        self._edges = ints()  # sorted
        self._placed = np.zeros((self._size, self._size))
        self._members = np.bincount(self._bins, minlength=self._size)
        self._goal = _balanced(recipe.mixing, sum_by(self._bins, budgets, self._size))

    def build(self) -> tuple[Array, Array, Array]:
        """Both ends of each edge, and whether it is a long one that owes nothing to the ring."""
        held = np.minimum(_rounded(self._budgets * self._recipe.surfer_share, self._stream), self._budgets)
        self.left -= held
        self._seat()
        density = np.sqrt(np.clip(self._recipe.cohesion, 1e-9, 1))
        pairs = np.maximum(self._members[:, None] * self._members, 1)
        window = self._quota() / (2 * density[:, None] * density * pairs)
        for widening in _WIDENINGS:
            self._link(window * widening)
        if self._recipe.locality:
            self._repair(nearby=True)
        near = self._edges
        self.left += held
        for _ in range(_SURFER_PASSES):
            self._link(np.full_like(window, np.inf))
        self._repair(nearby=False)
        return self._pair.high(self._edges), self._pair.low(self._edges), ~contains(near, self._edges)

    def _seat(self) -> None:
        """Group nodes of like degree into cliques, most of them of one node, and space each bin's round the ring."""
        stream, nodes, free = self._stream, len(self._bins), np.maximum(self.left, 1)
        order = stream.order(nodes)
        order = order.take(stable_order(Pair.below(free.max() + 1).pack(self._bins, free).take(order)))
        bins = self._bins.take(order)
        degrees = free.take(order)
        size = 1 + np.maximum(self._recipe.cohesion - 1, 0).take(bins) * degrees * (degrees < _HUB_DEGREE)
        # Counted from the top, so that the largest cliques fill up with nodes of the next lower degrees.
        heads = np.flatnonzero(run_heads(ints(np.cumsum(1 / size[::-1]) - 1e-6)[::-1]))
        sizes = np.diff(heads, append=nodes)
        later = np.repeat(sizes, sizes) - ranks_in(sizes) - 1
        one, other = np.repeat(order, later), order.take(ranges(np.arange(nodes) + 1, later))
        self._accept(one, other, np.zeros(len(one), np.int64))

        turn = stream.order(len(heads))
        turn = turn.take(stable_order(bins.take(heads.take(turn))))
        heads, sizes = heads.take(turn), sizes.take(turn)
        homes = bins.take(heads)
        seats = sum_by(homes, sizes, self._size)
        middle = (starts_of(sizes)[:-1] + sizes / 2 - starts_of(seats).take(homes)) / seats.take(homes)
        positions = ints((middle + stream.unit(self._size).take(homes)) * _RING) % _RING
        order = order.take(ranges(heads, sizes))
        places = _PLACE.pack(self._bins.take(order), np.repeat(positions, sizes))
        seated = stable_order(places)
        self._order, self._places = order.take(seated), places.take(seated)

    def _quota(self) -> Array:
        """How many of each bin's free stubs should go to each bin."""
        wanted = np.maximum(self._goal - self._placed, 1e-3 * self._goal)
        return _balanced(wanted, sum_by(self._bins, self.left, self._size))

    def _link(self, window: Array) -> None:
        """Propose, for each pair of bins, its quota of pairs that lie within its window, and accept the nearest."""
        free = self.left.take(self._order) > 0
        nodes, places = self._order.compress(free), self._places.compress(free)
        if len(nodes) < 2:
            return
        quota, counts = self._quota(), np.bincount(_PLACE.high(places), minlength=self._size)
        firsts = starts_of(counts)
        # The smaller bin looks into the larger. A row is one looking node and one bin.
        rank = stable_order(stable_order(counts))
        own, seen = np.nonzero((rank[:, None] <= rank) & (quota > 0) & (counts > 0))
        due = np.where(own == seen, 0.5, 1.0) * quota[own, seen]
        pair, row = owners_of(counts[own]), ranges(firsts[own], counts[own])

        mean_left = sum_by(self._bins, self.left, self._size) / np.maximum(counts, 1)
        appetite = (self.left.take(nodes) / mean_left.take(_PLACE.high(places))).take(row)
        mean_budget = sum_by(self._bins, self._budgets, self._size) / np.maximum(self._members, 1)
        breadth = (self._budgets.take(nodes) / mean_budget.take(_PLACE.high(places))).take(row)
        reach = ints(np.minimum(window[own, seen].take(pair) * breadth, 0.5) * _RING)
        position, target = _PLACE.low(places).take(row), seen.take(pair)
        size, first = counts.take(target), firsts.take(target)

        def index(at: Array) -> Array:
            """Where a position falls in the target bin, counting on past its end round the ring."""
            return np.searchsorted(places, _PLACE.pack(target, _PLACE.low(at))) - first + _PLACE.high(at) * size

        # Within a bin each node looks only ahead, so that a pair comes up once.
        low = np.where((own == seen).take(pair), row - first + 1, index(position - reach))
        span = np.clip(index(position + reach) - low, 0, size)
        weight = span * appetite / breadth
        rate = due / np.maximum(np.bincount(pair, weight, minlength=len(due)), 1e-30)
        picks = np.minimum(_rounded(weight * rate.take(pair), self._stream), span)

        pick = owners_of(picks)
        offset = ints(
            (ranks_in(picks) + self._stream.unit(len(picks)).take(pick)) * (span / np.maximum(picks, 1)).take(pick)
        )
        partner = first.take(pick) + (low.take(pick) + offset) % size.take(pick)
        gap = np.abs(_PLACE.low(places).take(partner) - position.take(pick))
        nearness = np.minimum(gap, _RING - gap) * _NEARNESS_STEPS // (reach.take(pick) + 1)
        if np.isinf(window).all():
            nearness = self._stream.below(_NEARNESS_STEPS, len(pick))
            looker = row.take(pick)
        else:
            looker, partner, nearness = _shared_by_cliques(places, row.take(pick), partner, nearness)
        self._accept(nodes.take(looker), nodes.take(partner), np.minimum(nearness, _NEARNESS_STEPS - 1))

    def _key(self, one: Array, other: Array) -> Array:
        return self._pair.pack(np.minimum(one, other), np.maximum(one, other))

    def _accept(self, one: Array, other: Array, nearness: Array) -> None:
        """Add the new pairs that are, at both ends, among the nearest that the budget allows."""
        scored = Pair.below(_NEARNESS_STEPS)
        proposals = np.sort(scored.pack(self._key(one, other), nearness).compress(one != other))
        keys = scored.high(proposals)
        fresh = run_heads(keys) & ~contains(self._edges, keys)
        keys, nearness = keys.compress(fresh), scored.low(proposals.compress(fresh))
        ends = np.concatenate([self._pair.high(keys), self._pair.low(keys)])
        asked = np.bincount(ends, minlength=len(self.left))

        # Only nodes with more offers than budget need to rank them.
        is_over = asked > self.left
        contested = np.flatnonzero(is_over.take(ends))
        order = stable_order(scored.pack(ends.take(contested), nearness.take(contested % max(len(keys), 1))))
        over = asked * is_over
        refused = contested.take(order).compress(ranks_in(over) >= np.repeat(self.left, over))
        self._add(np.delete(keys, refused % max(len(keys), 1)))

    def _add(self, keys: Array) -> None:
        one, other = self._pair.high(keys), self._pair.low(keys)
        self.left -= np.bincount(one, minlength=len(self.left)) + np.bincount(other, minlength=len(self.left))
        cells = self._bins.take(one) * self._size + self._bins.take(other)
        placed = np.bincount(cells, minlength=self._size**2).reshape(self._size, self._size)
        self._placed += placed + placed.T
        self._edges = np.sort(np.concatenate([self._edges, keys]), kind="stable")

    def _repair(self, nearby: bool) -> None:
        """Join the last stubs s and t directly, or else split an edge (x, y) into (s, x) and (t, y).

        With `nearby` all four lie close on the ring. Joining far leftovers would shorten the graph's distances.
        """
        stream, stubs, edges = self._stream, owners_of(self.left), self._edges
        added, split, untouched = ints(), ints(), ints()
        if nearby:
            is_sturdy = self._budgets >= _STURDY_DEGREE
            chosen = is_sturdy[stubs] & (stream.unit(len(stubs)) < self._recipe.locality)
            untouched, stubs = stubs[~chosen], stubs[chosen]
            edges = edges.compress(is_sturdy.take(self._pair.high(edges)))
            seats = np.empty_like(self._order)
            seats[self._order] = _PLACE.low(self._places)
            edges = edges.take(stable_order(seats.take(self._pair.high(edges))))
            edge_seats = seats.take(self._pair.high(edges))
        for _ in range(_NEARBY_PASSES if nearby else _REPAIR_PASSES):
            half = len(stubs) // 2
            if not half:
                break
            stubs = stubs.take(stable_order(seats.take(stubs)) if nearby else stream.order(len(stubs)))
            s, t = stubs[0 : 2 * half : 2], stubs[1 : 2 * half : 2]
            spots = stream.raw(half)
            if nearby:
                reach = 2 * self._budgets.take(s) * (len(edges) // len(seats) + 1)
                spots = np.searchsorted(edge_seats, seats.take(s)) + spots % (2 * reach) - reach

            def is_new(one: Array, other: Array, added: Array = added) -> Array:
                keys = self._key(one, other)
                return (one != other) & ~contains(self._edges, keys) & ~contains(added, keys)

            direct = is_new(s, t)
            victim = edges.take(spots % len(edges)) if len(edges) else self._key(s, s)
            x, y = self._pair.high(victim), self._pair.low(victim)
            splits = ~direct & (x != y) & is_new(s, x) & is_new(t, y) & ~contains(split, victim)
            # Each move claims the pairs that it adds or removes, and goes ahead if it is first to claim them all.
            moves = np.concatenate([np.flatnonzero(direct), *[np.flatnonzero(splits)] * 3])
            claims = np.concatenate(
                [self._key(s, t)[direct], self._key(s, x)[splits], self._key(t, y)[splits], victim[splits]]
            )
            order = stable_order(claims)
            done = direct | splits
            done[moves[order][~run_heads(claims[order])]] = False
            is_removal = np.arange(len(moves)) >= len(moves) - np.count_nonzero(splits)
            added = distinct(np.concatenate([added, claims[done[moves] & ~is_removal]]))
            split = distinct(np.concatenate([split, claims[done[moves] & is_removal]]))
            stubs = np.concatenate([s[~done], t[~done], stubs[2 * half :]])
        kept = np.delete(self._edges, np.searchsorted(self._edges, split))
        self._edges = np.sort(np.concatenate([kept, added]), kind="stable")
        self.left = np.bincount(np.concatenate([untouched, stubs]), minlength=len(self.left))
