"""One pass over a ring: each pair of cells offers its quota of edges within a window, and nodes take the nearest."""

from typing import NamedTuple

import numpy as np

from tcl_spark.methods.matched.rings.ring import NEARNESS_STEPS, Ring, rounded
from tcl_spark.methods.matched.rings.seating import CIRCUMFERENCE, PLACE, Seats
from tcl_spark.shards.arrays import Array, ints, owners_of, ranges, ranks_in, run_heads, starts_of
from tcl_spark.shards.codec import stable_order
from tcl_spark.shards.draws import Stream

_NEARLY_ALL = 0.85
_BLUR = 0.25
_MAX_TWINS = 8  # how many members of a clique share their outside neighbours


class _Looks(NamedTuple):
    """A row for each free node and each cell that it looks into."""

    seat: Array  # the node's index among the free seats
    target: Array  # the cell
    pair: Array  # the pair of cells, as an index into the next four
    row: Array  # the pair's place in the recipe
    own: Array
    seen: Array
    due: Array  # the edges that the pair should get


class _Windows(NamedTuple):
    """Per look: `span` seats from `low` on, counted within the target cell, which has `size` seats from `first` on."""

    low: Array
    span: Array
    first: Array
    size: Array
    reach: Array
    weight: Array  # the look's claim on its pair's edges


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
    is_free = ring.left.take(seats.nodes) > 0
    free = Seats(seats.nodes.compress(is_free), seats.places.compress(is_free))
    if len(free.nodes) < 2:
        return
    counts = np.bincount(PLACE.high(free.places), minlength=ring.cell_count)
    looks = _looks_for(ring, counts)
    offers = _pick_partners(free.places, looks, _windows_for(ring, free, counts, looks, widths), stream)
    if np.isinf(widths).all():
        offers = offers._replace(nearness=stream.below(NEARNESS_STEPS, len(offers.one)))
    else:
        offers = _shared_by_cliques(free.places, offers)
    ring.accept_nearest(free.nodes.take(offers.one), free.nodes.take(offers.other), offers.nearness)


def _looks_for(ring: Ring, counts: Array) -> _Looks:
    """Of two cells, the one with fewer free nodes looks into the other."""
    rank, quota, own, seen = stable_order(stable_order(counts)), ring.quota(), ring.recipe.own, ring.recipe.seen
    row = np.flatnonzero(quota > 0)
    row = row.compress(rank.take(own.take(row)) <= rank.take(seen.take(row)))
    own, seen = own[row], seen[row]
    pair, due = owners_of(counts[own]), np.where(own == seen, 0.5, 1.0) * quota[row]
    return _Looks(ranges(starts_of(counts)[own], counts[own]), seen.take(pair), pair, row, own, seen, due)


def _beside_cell(ring: Ring, free: Seats, values: Array, counts: Array) -> Array:
    """Each free node's value over the mean of its cell, which has `counts` nodes."""
    return values.take(free.nodes) / (ring.by_cell(values) / np.maximum(counts, 1)).take(PLACE.high(free.places))


def _windows_for(ring: Ring, free: Seats, counts: Array, looks: _Looks, widths: Array) -> _Windows:
    """A node with a larger budget than its cell's looks further, and one with more stubs left asks for more."""
    appetite = _beside_cell(ring, free, ring.left, counts).take(looks.seat)
    breadth = _beside_cell(ring, free, ring.budgets, ring.members).take(looks.seat)
    reach = ints(np.minimum(widths[looks.row].take(looks.pair) * breadth, 0.5) * CIRCUMFERENCE)
    position = PLACE.low(free.places).take(looks.seat)
    size, first = counts.take(looks.target), starts_of(counts).take(looks.target)

    def index(at: Array) -> Array:
        """Where a position falls in the target cell, counting on past its end round the ring."""
        return np.searchsorted(free.places, PLACE.pack(looks.target, PLACE.low(at))) - first + PLACE.high(at) * size

    # Within a cell each node looks only ahead, so that a pair comes up once.
    low = np.where((looks.own == looks.seen).take(looks.pair), looks.seat - first + 1, index(position - reach))
    span = np.clip(index(position + reach) - low, 0, size)
    return _Windows(low, span, first, size, reach, weight=span * appetite / breadth)


def _pick_partners(places: Array, looks: _Looks, windows: _Windows, stream: Stream) -> _Offers:
    """Share each pair's edges among its looks, and space a look's picks evenly over its window."""
    rate = looks.due / np.maximum(np.bincount(looks.pair, windows.weight, minlength=len(looks.due)), 1e-30)
    picks = np.minimum(rounded(windows.weight * rate.take(looks.pair), stream), windows.span)
    look, stride = owners_of(picks), windows.span / np.maximum(picks, 1)
    offset = ints((ranks_in(picks) + stream.unit(len(picks)).take(look)) * stride.take(look))
    one = looks.seat.take(look)
    other = windows.first.take(look) + (windows.low.take(look) + offset) % windows.size.take(look)
    positions = PLACE.low(places)
    gap = np.abs(positions.take(other) - positions.take(one))
    nearness = np.minimum(gap, CIRCUMFERENCE - gap) * NEARNESS_STEPS // (windows.reach.take(look) + 1)
    return _Offers(one, other, np.minimum(nearness, NEARNESS_STEPS - 1))


def _shared_by_cliques(places: Array, offers: _Offers) -> _Offers:
    """Let a clique's first member offer for all, so that they get the same neighbours, as co-authors do."""
    cliques = np.diff(np.flatnonzero(run_heads(places)), append=len(places))
    heads = np.flatnonzero(ranks_in(cliques) % _MAX_TWINS == 0)
    sizes = np.zeros(len(places), np.int64)
    sizes[heads] = np.diff(heads, append=len(places))
    width = sizes.take(offers.other)
    copies = sizes.take(offers.one) * width
    offer = owners_of(copies)
    down, across = np.divmod(ranks_in(copies), width.take(offer))
    return _Offers(offers.one.take(offer) + down, offers.other.take(offer) + across, offers.nearness.take(offer))
