"""Place a ring's last stubs: join s and t directly, or else split an edge (x, y) into (s, x) and (t, y)."""

import numpy as np

from tcl_spark.methods.matched.rings.ring import Ring
from tcl_spark.methods.matched.rings.seating import PLACE, Seats
from tcl_spark.shards.arrays import Array, contains, distinct, ints, owners_of, ranks_in, run_heads, starts_of, sum_by
from tcl_spark.shards.codec import first_to_fit, stable_order
from tcl_spark.shards.draws import Stream

_STURDY_DEGREE = 12  # below this, splitting one edge costs a node too much of its clustering
_NEARBY_PASSES = 4
_RANDOM_PASSES = 40


class _Changes:
    """Edges to add to a ring and to take from it, over several passes."""

    def __init__(self, ring: Ring) -> None:
        self._ring, self._added, self._split = ring, ints(), ints()

    def join(self, stubs: Array, firsts: Array, victim: Array) -> Array:
        """Try the stub at each of `firsts` with the next, and an edge to split. Returns the stubs that are left."""
        ring, s, t = self._ring, stubs.take(firsts), stubs.take(firsts + 1)
        x, y = ring.pair.high(victim), ring.pair.low(victim)
        direct = self._is_new(s, t)
        splits = ~direct & (x != y) & self._is_new(s, x) & self._is_new(t, y) & ~contains(self._split, victim)
        additions = [(direct, ring.key(s, t)), (splits, ring.key(s, x)), (splits, ring.key(t, y))]
        done = (direct | splits) & _first_to_claim([*additions, (splits, victim)])
        self._added = distinct(np.concatenate([self._added, *(keys[moves & done] for moves, keys in additions)]))
        self._split = distinct(np.concatenate([self._split, victim[splits & done]]))
        return np.concatenate([s[~done], t[~done], np.delete(stubs, np.append(firsts, firsts + 1))])

    def apply(self, stubs_left: Array) -> None:
        ring = self._ring
        kept = np.delete(ring.edges, np.searchsorted(ring.edges, self._split))
        ring.edges = np.sort(np.concatenate([kept, self._added]), kind="stable")
        ring.give(np.bincount(stubs_left, minlength=len(ring.left)) - ring.left)

    def _is_new(self, one: Array, other: Array) -> Array:
        keys = self._ring.key(one, other)
        may_meet = (one != other) & self._ring.may_meet(one, other)
        return may_meet & ~contains(self._ring.edges, keys) & ~contains(self._added, keys)


def _first_to_claim(claims: list[tuple[Array, Array]]) -> Array:
    """Each claim is (which moves make it, the pair that each would change). True for the moves that lose none."""
    moves = np.concatenate([np.flatnonzero(making) for making, _ in claims])
    keys = np.concatenate([keys[making] for making, keys in claims])
    order = stable_order(keys)
    wins = np.ones(len(claims[0][0]), bool)
    wins[moves[order][~run_heads(keys[order])]] = False
    return wins


def repair_nearby(ring: Ring, seats: Seats, share: float, stream: Stream) -> None:
    """On a sole ring, place a share of the stubs with all four nodes close together, which keeps distances long."""
    stubs, is_sturdy = owners_of(ring.left), ring.budgets >= _STURDY_DEGREE
    chosen = is_sturdy[stubs] & (stream.unit(len(stubs)) < share)
    untouched, stubs = stubs[~chosen], stubs[chosen]
    positions = np.empty_like(seats.nodes)
    positions[seats.nodes] = PLACE.low(seats.places)
    edges = ring.edges.compress(is_sturdy.take(ring.pair.high(ring.edges)))
    edges = edges.take(stable_order(positions.take(ring.pair.high(edges))))
    edge_positions, changes = positions.take(ring.pair.high(edges)), _Changes(ring)
    for _ in range(_NEARBY_PASSES):
        if len(stubs) < 2:
            break
        stubs = stubs.take(stable_order(positions.take(stubs)))
        first = stubs[:-1:2]
        reach = 2 * ring.budgets.take(first) * (len(edges) // len(positions) + 1)
        spots = np.searchsorted(edge_positions, positions.take(first)) + stream.below_each(2 * reach) - reach
        victims = edges.take(spots % len(edges)) if len(edges) else ring.key(first, first)
        stubs = changes.join(stubs, 2 * np.arange(len(first)), victims)
    changes.apply(np.concatenate([untouched, stubs]))


def _without_surplus(ring: Ring, stubs: Array, stream: Stream) -> tuple[Array, Array]:
    """Also returns the surplus: those of a ring's senders or receivers for which no other stub is left."""
    rings, poles = ring.rings.take(stubs), ring.poles.take(stubs)
    if not poles.any():
        return stubs, ints()
    net, neutral = (sum_by(rings, values, rings[-1] + 1) for values in (poles, poles == 0))
    rows = np.flatnonzero(poles * net.take(rings) > 0)
    rows = rows.take(stream.order(len(rows)))
    rows = rows.take(first_to_fit(rings.take(rows), np.ones_like(rows), np.abs(net) - neutral))
    return np.delete(stubs, rows), stubs.take(rows)


def repair_at_random(ring: Ring, stream: Stream) -> None:
    (stubs, surplus), changes = _without_surplus(ring, owners_of(ring.left), stream), _Changes(ring)
    edges = np.append(ring.edges, 0)  # a ring without edges is offered a loop, which is never split
    sizes = np.bincount(ring.rings.take(ring.pair.high(ring.edges)), minlength=ring.recipe.rings[-1] + 1)
    starts = np.where(sizes, starts_of(sizes)[:-1], len(ring.edges))
    for _ in range(_RANDOM_PASSES):
        stubs = stubs.take(stream.order(len(stubs))) if len(stubs) > 1 else stubs
        stubs = stubs.take(stable_order(ring.rings.take(stubs)))
        counts = np.bincount(ring.rings.take(stubs))
        rings = owners_of(counts // 2)
        if not len(rings):
            break
        firsts = starts_of(counts).take(rings) + 2 * ranks_in(counts // 2)
        spots = starts.take(rings) + stream.below_each(np.maximum(sizes.take(rings), 1))
        stubs = changes.join(stubs, firsts, edges.take(spots))
    changes.apply(np.append(stubs, surplus))
