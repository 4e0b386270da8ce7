"""One pass over a ring: each pair of cells offers its quota of edges within a window, and nodes take the nearest."""

from typing import NamedTuple

import numpy as np

from tcl_spark.methods.matched.rings.ring import NEARNESS_STEPS, Ring, rounded
from tcl_spark.methods.matched.rings.seating import CIRCUMFERENCE, FreeSeats, Seats
from tcl_spark.shards.arrays import Array, ints, owners_of, ranges, ranks_in, run_heads, starts_of
from tcl_spark.shards.codec import stable_order
from tcl_spark.shards.draws import Stream

_NEARLY_ALL = 0.85
_BLUR = 0.25
_MAX_TWINS = 8  # how many members of a clique share their outside neighbours


class _Looks(NamedTuple):
    """A row for each free node and each cell that it looks into, in runs of one pair of cells."""

    seat: Array  # the node's index among the free seats
    pair: Array  # the pair of cells, as an index into the fields below
    runs: Array  # the pair's number of looks
    row: Array  # its place in the recipe
    own: Array
    seen: Array
    due: Array  # the edges that it should get

    def each(self, per_pair: Array) -> Array:
        return np.repeat(per_pair, self.runs)


class _Windows(NamedTuple):
    """Per look: `span` seats of the cell that it looks into, from `low` on."""

    low: Array
    span: Array


class _Offers(NamedTuple):
    """Pairs of free seats."""

    one: Array
    other: Array
    nearness: Array


def link_complete_pairs(ring: Ring, stream: Stream) -> None:
    """Join cells in which nearly every node is to meet every other. Windows would miss some of them."""
    own, seen = ring.recipe.own, ring.recipe.seen
    density = ring.goal / np.maximum(ring.members[own] * (ring.members[seen] - (own == seen)), 1)
    # The guests that a ring happened to get blur its goal. A larger gap means that scaling has stretched it.
    density = np.where(np.abs(density - ring.recipe.density) < _BLUR, ring.recipe.density, density)
    rows = np.flatnonzero((density >= _NEARLY_ALL) & (own <= seen))
    widths, firsts = ring.members[seen[rows]], starts_of(ring.members)
    sizes = ring.members[own[rows]] * widths
    row = np.repeat(rows, sizes)
    down, across = np.divmod(ranks_in(sizes), np.repeat(widths, sizes))
    one, other = firsts.take(own.take(row)) + down, firsts.take(seen.take(row)) + across
    chosen = np.flatnonzero((one < other) & (stream.unit(len(row)) < density.take(row)))
    ring.accept_nearest(one.take(chosen), other.take(chosen), stream.below(NEARNESS_STEPS, len(chosen)))


def link(ring: Ring, seats: Seats, widths: Array, stream: Stream) -> None:
    """`widths` has each pair of cells' window as a share of the ring. If all are infinite, nearness does not count."""
    rows = np.flatnonzero((ring.left > 0).take(seats.nodes))
    if len(rows) < 2:
        return
    free = FreeSeats(seats.nodes.take(rows), seats.places.take(rows), ring.cell_count)
    looks = _looks_for(ring, free.counts)
    # A node with a larger budget than its cell's looks further, and one with more stubs left asks for more.
    appetite = _beside_cell(free, ring.left, ring.free_stubs, free.counts).take(looks.seat)
    breadth = _beside_cell(free, ring.budgets, ring.stubs, ring.members).take(looks.seat)
    if np.isinf(widths).all():
        offers = _offers_anywhere(free, looks, appetite, breadth, stream)
    else:
        offers = _shared_by_cliques(free.places, _offers_nearby(free, looks, appetite, breadth, widths, stream))
    ring.accept_nearest(free.nodes.take(offers.one), free.nodes.take(offers.other), offers.nearness)


def _looks_for(ring: Ring, counts: Array) -> _Looks:
    """Of two cells, the one with fewer free nodes looks into the other."""
    rank, (row, quota) = stable_order(stable_order(counts)), ring.open_quota()
    own, seen = ring.recipe.own.take(row), ring.recipe.seen.take(row)
    looking = np.flatnonzero((quota > 0) & (rank.take(own) <= rank.take(seen)))
    row, own, seen, quota = (column.take(looking) for column in (row, own, seen, quota))
    runs, due = counts.take(own), np.where(own == seen, 0.5, 1.0) * quota
    return _Looks(ranges(starts_of(counts).take(own), runs), owners_of(runs), runs, row, own, seen, due)


def _beside_cell(free: FreeSeats, values: Array, sums: Array, counts: Array) -> Array:
    """Each free node's value over the mean of its cell, which has `counts` nodes."""
    return values.take(free.nodes) / np.repeat(sums / np.maximum(counts, 1), free.counts)


def _windows(free: FreeSeats, seats: Array, cells: Array, reach: Array) -> _Windows:
    """From each of the seats into a cell."""
    position, size, first = free.positions.take(seats), free.counts.take(cells), free.firsts.take(cells)
    low, high = (free.index(cells, at, first, size) for at in (position - reach, position + reach))
    # Within a cell each node looks only ahead, so that a pair comes up once.
    within = np.flatnonzero(free.cells.take(seats) == cells)
    low[within] = seats.take(within) - first.take(within) + 1
    high -= low
    return _Windows(low, np.minimum(np.maximum(high, 0, out=high), size, out=high))


def _offers_nearby(
    free: FreeSeats, looks: _Looks, appetite: Array, breadth: Array, widths: Array, stream: Stream
) -> _Offers:
    reach = ints(np.minimum(looks.each(widths.take(looks.row)) * breadth, 0.5) * CIRCUMFERENCE)
    low, span = _windows(free, looks.seat, looks.each(looks.seen), reach)
    look, offset = _picks(looks, span, span * appetite / breadth, stream)
    one, other = _partners(free, looks, look, low.take(look) + offset)
    gap = np.abs(free.positions.take(other) - free.positions.take(one))
    nearness = np.minimum(gap, CIRCUMFERENCE - gap) * NEARNESS_STEPS // (reach.take(look) + 1)
    return _Offers(one, other, np.minimum(nearness, NEARNESS_STEPS - 1))


def _offers_anywhere(free: FreeSeats, looks: _Looks, appetite: Array, breadth: Array, stream: Stream) -> _Offers:
    """A window into another cell holds all of it, so only the looks that pick need to know where it starts."""

    def windows_of(rows: Array) -> _Windows:
        reach = np.full(len(rows), CIRCUMFERENCE // 2)
        return _windows(free, looks.seat.take(rows), looks.seen.take(looks.pair.take(rows)), reach)

    span, within = looks.each(free.counts.take(looks.seen)), np.flatnonzero(looks.each(looks.own == looks.seen))
    span[within] = windows_of(within).span
    look, offset = _picks(looks, span, span * appetite / breadth, stream)
    one, other = _partners(free, looks, look, windows_of(look).low + offset)
    return _Offers(one, other, stream.below(NEARNESS_STEPS, len(one)))


def _picks(looks: _Looks, span: Array, weight: Array, stream: Stream) -> tuple[Array, Array]:
    """Share each pair's edges among its looks by weight, and space a look's picks evenly over its window."""
    rate = looks.due / np.maximum(np.bincount(looks.pair, weight, minlength=len(looks.due)), 1e-30)
    picks = np.minimum(rounded(weight * looks.each(rate), stream), span)
    rows = np.flatnonzero(picks > 0)
    picks, phase = picks.take(rows), stream.unit(len(span)).take(rows)
    offset = (ranks_in(picks) + np.repeat(phase, picks)) * np.repeat(span.take(rows) / picks, picks)
    return np.repeat(rows, picks), ints(offset)


def _partners(free: FreeSeats, looks: _Looks, look: Array, index: Array) -> tuple[Array, Array]:
    cells = looks.seen.take(looks.pair.take(look))
    return looks.seat.take(look), free.firsts.take(cells) + index % free.counts.take(cells)


def _shared_by_cliques(places: Array, offers: _Offers) -> _Offers:
    """Let a clique's first member offer for all, so that they get the same neighbours, as co-authors do."""
    is_head = run_heads(places)
    if is_head.all():
        return offers
    cliques = np.diff(np.flatnonzero(is_head), append=len(places))
    heads = np.flatnonzero(ranks_in(cliques) % _MAX_TWINS == 0)
    sizes = np.zeros(len(places), np.int64)
    sizes[heads] = np.diff(heads, append=len(places))
    width = sizes.take(offers.other)
    copies = sizes.take(offers.one) * width
    offer = owners_of(copies)
    down, across = np.divmod(ranks_in(copies), width.take(offer))
    return _Offers(offers.one.take(offer) + down, offers.other.take(offer) + across, offers.nearness.take(offer))
