"""Give each team its anchors: near nodes that have the stubs to link to the whole team and to each other."""

from typing import NamedTuple

import numpy as np

from tcl_spark.methods.matched.rings.ring import Ring
from tcl_spark.methods.matched.rings.seating import CIRCUMFERENCE, PLACE, Cliques, Seats, pairs_within
from tcl_spark.shards.arrays import (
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
from tcl_spark.shards.codec import Pair, first_to_fit
from tcl_spark.shards.draws import Stream

_MAX_ANCHORS = 24  # their links to each other grow as the square
_WAVES = (16, 8, 5, 4, 3, 2, 1)  # the least cost in each. Costly teams go first, while there are anchors for them.
_ROUNDS = 4


class _Teams(NamedTuple):
    heads: Array  # in the cliques' nodes
    sizes: Array
    cells: Array
    positions: Array
    wanted: Array  # anchors

    @property
    def costs(self) -> Array:
        """The stubs that an anchor needs."""
        return self.sizes + self.wanted - 1


class _Quota(NamedTuple):
    own: Array
    seen: Array
    stubs: Array


def anchor_teams(ring: Ring, seats: Seats, cliques: Cliques, is_member: Array, stream: Stream) -> None:
    heads, positions = starts_of(cliques.sizes)[:-1], np.empty_like(seats.nodes)
    positions[seats.nodes] = PLACE.low(seats.places)
    leaders = cliques.nodes.take(heads)
    wanted = np.minimum(ring.left.take(leaders), _MAX_ANCHORS) * is_member.take(leaders)
    waiting = _Teams(heads, cliques.sizes, ring.cells.take(leaders), positions.take(leaders), wanted)
    candidates = Seats(*(column.compress(~is_member.take(seats.nodes)) for column in seats))
    for floor in _WAVES:
        is_due = (waiting.costs >= floor) & (waiting.wanted > 0)
        teams, waiting = (
            _Teams(*(column.compress(side) for column in waiting)) for side in (is_due, ~is_due & (waiting.wanted > 0))
        )
        if len(teams.heads):
            _link(ring, cliques, teams, *_find_anchors(ring, candidates, teams, floor, stream))


def _upward_quota(ring: Ring, teams: _Teams) -> _Quota:
    rows, quota = ring.open_quota()
    own, seen = ring.recipe.own.take(rows), ring.recipe.seen.take(rows)
    rows = np.flatnonzero((np.bincount(teams.cells, minlength=ring.cell_count) > 0).take(own) & (seen >= own))
    return _Quota(own.take(rows), seen.take(rows), quota.take(rows))


def _find_anchors(ring: Ring, able: Seats, teams: _Teams, floor: int, stream: Stream) -> tuple[Array, Array]:
    """Rows of (team, anchor), in order of team. A team that is turned down asks again, further afield."""
    free, quota, found, pair = ring.left.copy(), _upward_quota(ring, teams), ints(), Pair.below(len(ring.left))
    for round_ in range(_ROUNDS):
        is_able = free.take(able.nodes) >= floor
        able = Seats(*(column.compress(is_able) for column in able))
        missing = teams.wanted - np.bincount(pair.high(found), minlength=len(teams.wanted))
        team, nodes = _requests(ring, able, quota, teams, missing, round_, stream)
        keys = distinct(pair.pack(team, nodes))
        keys = keys.compress(~contains(found, keys))
        if round_ < _ROUNDS - 1:
            keys = _one_guest_each(ring, pair, found, keys)
        keys = keys.take(stream.order(len(keys)))
        costs = teams.costs.take(pair.high(keys))
        fits = first_to_fit(pair.low(keys), costs, free)
        free -= sum_by(pair.low(keys.take(fits)), costs.take(fits), len(free))
        found = np.sort(np.append(found, keys.take(fits)))
    return pair.high(found), pair.low(found)


def _one_guest_each(ring: Ring, pair: Pair, found: Array, keys: Array) -> Array:
    """Drop a team's requests for a second guest, since two guests cannot be linked here."""
    hosting = pair.high(found.compress(ring.is_guest.take(pair.low(found))))
    rows = np.flatnonzero(ring.is_guest.take(pair.low(keys)))
    teams = pair.high(keys.take(rows))
    return np.delete(keys, rows.compress(~run_heads(teams) | contains(hosting, teams)))


def _requests(
    ring: Ring, able: Seats, quota: _Quota, teams: _Teams, missing: Array, round_: int, stream: Stream
) -> tuple[Array, Array]:
    """The anchors' cells follow the quota, and within a cell they sit nearest to the team."""
    counts = np.bincount(PLACE.high(able.places), minlength=ring.cell_count)
    running = np.append(0, np.cumsum(quota.stubs * (counts.take(quota.seen) > 0)))
    bounds = running.take(starts_of(np.bincount(quota.own, minlength=ring.cell_count)))
    low, width = bounds.take(teams.cells), np.diff(bounds).take(teams.cells)
    missing = missing * (width > 1e-3)
    team = owners_of(missing)
    steps = (ranks_in(missing) + stream.unit(len(missing)).take(team)) / missing.take(team)
    rows = np.searchsorted(running, low.take(team) + width.take(team) * (1e-4 + steps * (1 - 2e-4)), side="right") - 1
    seen = quota.seen.take(rows)
    # A team's second anchor in a cell is the next node along.
    repeats = ranks_in(np.diff(np.flatnonzero(run_heads(rows) | run_heads(team)), append=len(team)))
    size, first = counts.take(seen), starts_of(counts).take(seen)
    behind = (teams.positions.take(team) - CIRCUMFERENCE // (2 * size)) % CIRCUMFERENCE
    nearest = np.searchsorted(able.places, PLACE.pack(seen, behind)) - first
    return team, able.nodes.take(first + (nearest + repeats + stream.below(2 * round_ + 1, len(team)) - round_) % size)


def _link(ring: Ring, cliques: Cliques, teams: _Teams, team: Array, anchors: Array) -> None:
    sizes = teams.sizes.take(team)
    first, second = (anchors.take(rows) for rows in pairs_within(np.bincount(team)))
    may_meet = ring.may_meet(first, second)
    one = np.append(cliques.nodes.take(ranges(teams.heads.take(team), sizes)), first.compress(may_meet))
    ring.accept_nearest(
        one, np.append(np.repeat(anchors, sizes), second.compress(may_meet)), np.zeros(len(one), np.int64)
    )
