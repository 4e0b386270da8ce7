"""Place a community's last stubs: join s and t directly, or else split an edge (x, y) into (s, x) and (t, y)."""

import numpy as np

from tcl_spark.methods.matched.geometric.graph import GeometricGraph
from tcl_spark.shards.arrays import Array, contains, distinct, ints, owners_of, ranks_in, run_heads, starts_of, sum_by
from tcl_spark.shards.codec import first_to_fit, stable_order
from tcl_spark.shards.draws import Stream

_RANDOM_PASSES = 40


class _Changes:
    """Edges to add to a graph and to take from it, over several passes."""

    def __init__(self, graph: GeometricGraph) -> None:
        self._graph, self._added, self._split = graph, ints(), ints()

    def join(self, stubs: Array, firsts: Array, victim: Array) -> Array:
        """Try the stub at each of `firsts` with the next, and an edge to split. Returns the stubs that are left."""
        graph, s, t = self._graph, stubs.take(firsts), stubs.take(firsts + 1)
        x, y = graph.pair.high(victim), graph.pair.low(victim)
        direct = self._is_new(s, t)
        splits = ~direct & (x != y) & self._is_new(s, x) & self._is_new(t, y) & ~contains(self._split, victim)
        additions = [(direct, graph.key(s, t)), (splits, graph.key(s, x)), (splits, graph.key(t, y))]
        done = (direct | splits) & first_to_claim([*additions, (splits, victim)])
        self._added = distinct(np.concatenate([self._added, *(keys[moves & done] for moves, keys in additions)]))
        self._split = distinct(np.concatenate([self._split, victim[splits & done]]))
        return np.concatenate([s[~done], t[~done], np.delete(stubs, np.append(firsts, firsts + 1))])

    def apply(self, stubs_left: Array) -> None:
        graph = self._graph
        kept = np.delete(graph.edges, np.searchsorted(graph.edges, self._split))
        graph.edges = np.sort(np.concatenate([kept, self._added]), kind="stable")
        graph.give(np.bincount(stubs_left, minlength=len(graph.left)) - graph.left)

    def _is_new(self, one: Array, other: Array) -> Array:
        keys = self._graph.key(one, other)
        may_meet = (one != other) & self._graph.may_meet(one, other)
        return may_meet & ~contains(self._graph.edges, keys) & ~contains(self._added, keys)


def first_to_claim(claims: list[tuple[Array, Array]]) -> Array:
    """Each claim is (which moves make it, the pair that each would change). True for the moves that lose none."""
    moves = np.concatenate([np.flatnonzero(making) for making, _ in claims])
    keys = np.concatenate([keys[making] for making, keys in claims])
    order = stable_order(keys)
    wins = np.ones(len(claims[0][0]), bool)
    wins[moves[order][~run_heads(keys[order])]] = False
    return wins


def _without_surplus(graph: GeometricGraph, stubs: Array, stream: Stream) -> tuple[Array, Array]:
    """Also returns the surplus: those of a community's senders or receivers for which no other stub is left."""
    communities, signs = graph.communities.take(stubs), graph.signs.take(stubs)
    if not signs.any():
        return stubs, ints()
    net, neutral = (sum_by(communities, values, communities[-1] + 1) for values in (signs, signs == 0))
    rows = np.flatnonzero(signs * net.take(communities) > 0)
    rows = rows.take(stream.order(len(rows)))
    rows = rows.take(first_to_fit(communities.take(rows), np.ones_like(rows), np.abs(net) - neutral))
    return np.delete(stubs, rows), stubs.take(rows)


def repair_at_random(graph: GeometricGraph, stream: Stream) -> None:
    (stubs, surplus), changes = _without_surplus(graph, owners_of(graph.left), stream), _Changes(graph)
    edges = np.append(graph.edges, 0)  # a community without edges is offered a loop, which is never split
    sizes = np.bincount(
        graph.communities.take(graph.pair.high(graph.edges)), minlength=graph.parameters.communities[-1] + 1
    )
    starts = np.where(sizes, starts_of(sizes)[:-1], len(graph.edges))
    for _ in range(_RANDOM_PASSES):
        stubs = stubs.take(stream.order(len(stubs))) if len(stubs) > 1 else stubs
        stubs = stubs.take(stable_order(graph.communities.take(stubs)))
        counts = np.bincount(graph.communities.take(stubs))
        communities = owners_of(counts // 2)
        if not len(communities):
            break
        firsts = starts_of(counts).take(communities) + 2 * ranks_in(counts // 2)
        spots = starts.take(communities) + stream.below_each(np.maximum(sizes.take(communities), 1))
        stubs = changes.join(stubs, firsts, edges.take(spots))
    changes.apply(np.append(stubs, surplus))
