"""Give each node of a port a row of its parent: one that has drawn about its rows and its template, and is as old.

Both sets are ranked by replica and cut into equal parts, so each shard gets fair samples of the same replicas.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from tcl_spark.relational.ports import BORN, LOGGED, POSITION, POSITION_BITS, SHARED, TEMPLATE, count, total
from tcl_spark.schema.references import NUMBER
from tcl_spark.shards.arrays import Array, Arrays, ints, ranks_in, run_heads, run_lengths
from tcl_spark.shards.codec import stable_order
from tcl_spark.shards.degrees import bin_of
from tcl_spark.shards.draws import Stream, keyed
from tcl_spark.shards.exchange import Inbox, Kernel, Parcel, Step, broadcast, post
from tcl_spark.shards.rows import Rows, received, size_of, stacked, taken
from tcl_spark.shards.sums import KEY

GAP, DUE, IS_ELIGIBLE, SHIFT = "gap", "due", "is eligible", "shift"
_SIDES = ("node ", "parent ")  # tags
_WISH = "wish"  # ranks the parents by the rows that they have drawn
_TIME_LEVELS = 16
_PER_CELL = 64  # nodes of one class and period, on average, from which their templates come before their exact times


def _sorted_within(groups: Array, scores: Array) -> Array:
    order = stable_order(scores - scores.min(initial=0))
    return order.take(stable_order(groups.take(order)))


def _refined(groups: Sequence[Array], levels: Array, scores: Array) -> tuple[Array, Array]:
    """Split the nodes of each group by their levels, and its parents in order of score into parts of those sizes."""
    of_nodes, of_parents = map(_sorted_within, groups, (levels, scores))
    parts = np.cumsum(run_heads(groups[0].take(of_nodes)) | run_heads(levels.take(of_nodes))) - 1
    refined = np.empty_like(parts), np.empty_like(parts)
    refined[0][of_nodes], refined[1][of_parents] = parts, parts
    return refined


def _criteria(nodes: Arrays, parents: Arrays) -> Iterator[tuple[Array, Array]]:
    """The nodes' levels and the parents' scores, the most important first. The last pairs them off."""
    if count(1) in nodes:
        yield from ((bin_of(nodes[count(at)]) + 1, parents[count(at)]) for at in range(2))
    if SHARED in parents:
        yield np.minimum(nodes[SHARED], 1), parents[SHARED]
    if DUE in nodes:
        ranks = np.argsort(stable_order(nodes[DUE] - nodes[DUE].min(initial=0)))
        yield ranks * _TIME_LEVELS // max(len(ranks), 1), parents[BORN]
    if TEMPLATE in parents and (DUE not in nodes or len(nodes[KEY]) > _PER_CELL * _TIME_LEVELS):
        yield nodes[TEMPLATE], parents[TEMPLATE]
    yield (nodes[DUE], parents[BORN]) if DUE in nodes else (total(nodes), total(parents))


def _repeated(parents: Arrays, nodes: int) -> Arrays:
    """With the eligible ones again, as often as so many nodes need them. A copy ranks below all of those."""
    eligible = np.flatnonzero(parents[IS_ELIGIBLE])
    if not 0 < len(eligible) < nodes:
        return parents
    copies = taken(parents, np.tile(eligible, (nodes - 1) // len(eligible)))
    return stacked([parents | {_WISH: 2 * parents[_WISH]}, copies | {_WISH: copies[IS_ELIGIBLE]}])


def _paired(nodes: Arrays, parents: Arrays, replicas: tuple[Array, Array]) -> Arrays:
    """Both are in random order. A replica's smallest nodes get no parent if it has too few."""
    sizes = [np.bincount(own, minlength=max(own.max(initial=0) for own in replicas) + 1) for own in replicas]
    kept = []
    for own, scores in zip(replicas, (total(nodes), parents[_WISH]), strict=True):
        order = _sorted_within(own, -scores)
        kept.append(order.compress(ranks_in(run_lengths(run_heads(own.take(order)))) < np.minimum(*sizes)[own[order]]))
    kept = list(map(np.sort, kept))
    nodes, parents = taken(nodes, kept[0]), taken(parents, kept[1])
    groups = _refined(list(map(np.take, replicas, kept)), bin_of(total(nodes)), parents[_WISH])
    *splitting, last = _criteria(nodes, parents)
    for levels, scores in splitting:
        groups = _refined(groups, levels, scores)
    nodes, parents = map(taken, (nodes, parents), map(_sorted_within, groups, last))
    found = {KEY: nodes[KEY], NUMBER: parents[NUMBER]} | ({BORN: parents[BORN]} if BORN in parents else {})
    return found | ({SHIFT: parents[BORN] + nodes[GAP] - nodes[LOGGED]} if DUE in nodes else {})


@dataclass(frozen=True)
class _Binding:
    shards: int
    replicas: int
    seed: int
    may_share: bool

    def spots(self, name: str, count: int, _: int, rows: Arrays) -> Arrays:
        """Positions in the order of so many replicas, and at random within each."""
        replicas = ints(rows[POSITION]) * count >> POSITION_BITS
        within = keyed(self.seed, f"spot of a {name}", rows[name]) >> 63 - POSITION_BITS
        return rows | {POSITION: (replicas << POSITION_BITS | within) // count}

    def receivers(self, _: int, rows: Arrays) -> Array:
        return rows[POSITION] * self.shards >> POSITION_BITS

    def count(self, _: int, __: Arrays, inbox: Inbox) -> Step:
        sides = [received(inbox, tag) for tag in _SIDES]
        sides = [taken(rows, stable_order(rows[POSITION])) for rows in sides]
        state = {tag + name: own for tag, rows in zip(_SIDES, sides, strict=True) for name, own in rows.items()}
        return Step(state, {"sizes": broadcast(self.shards, *map(size_of, sides))})

    def deal(self, shard: int, state: Arrays, inbox: Inbox) -> Step:
        """A node takes the slot of the parent at its own quantile, so no shard or replica has more nodes than rows."""
        sizes, mail = inbox["sizes"].reshape(-1, 2).T, dict[str, Parcel]()
        parents = max(int(sizes[1].sum()), 1)
        for tag, own in zip(_SIDES, sizes, strict=True):
            slots = ints((own[:shard].sum() + np.arange(own[shard])) * (parents / max(own.sum(), 1)))
            rows = {name: values for name, values in state.items() if name.startswith(tag)}
            rows[tag + POSITION] = ints(slots * (self.replicas / parents))
            mail |= post(np.minimum(ints(slots * (self.shards / parents)), self.shards - 1), self.shards, **rows)
        return Step({name: values[:0] for name, values in state.items()}, mail)

    def pair(self, shard: int, kinds: Arrays, inbox: Inbox) -> Step:
        stream, sides = Stream(self.seed, "binding", shard), list[Arrays]()
        for tag in _SIDES:
            rows = {name.removeprefix(tag): ints(inbox[name]) for name in kinds if name.startswith(tag)}
            sides.append(taken(rows, stream.order(size_of(rows))))
        nodes, parents = sides
        parents[_WISH] = (total(parents) + 1) * parents[IS_ELIGIBLE]
        parents = _repeated(parents, size_of(nodes)) if self.may_share else parents
        lowest = min(rows[POSITION].min(initial=self.replicas) for rows in sides)
        return Step(_paired(nodes, parents, (nodes[POSITION] - lowest, parents[POSITION] - lowest)))


def bound(nodes: Rows, parents: Rows, replicas: tuple[int, int], seed: int, may_share: bool) -> Rows:
    """For each node's KEY, the NUMBER of its parent and any BORN and SHIFT.

    The nodes have their counts, TEMPLATE, POSITION, and any DUE, LOGGED and GAP. The parents have NUMBER, POSITION,
    IS_ELIGIBLE, the counts and any TEMPLATE that they have drawn, and any BORN. All are integers.
    Their positions lie among so many `replicas`. With `may_share`, nodes share parents if those are too few.
    """
    engine = nodes.engine_for(nodes.size + parents.size)
    binding = _Binding(engine.shards, min(replicas), seed, may_share)
    sides = (
        nodes.map(partial(binding.spots, KEY, replicas[0])),
        parents.map(partial(binding.spots, NUMBER, replicas[1])),
    )
    senders = [rows.sender(binding.receivers, engine.shards, tag) for rows, tag in zip(sides, _SIDES, strict=True)]
    kernels: list[Kernel] = [binding.count, binding.deal, binding.pair]
    return Rows.made(engine, "bind to the parents", kernels, senders)
