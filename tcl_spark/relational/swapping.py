"""Double edge swaps between a table's pairs, which keep every node's rows: to part repeats, or to close triangles.

A pair keeps its `own` end, and trades its other end, the `item`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from tcl_spark.relational.ports import POSITION, POSITION_BITS, position
from tcl_spark.runtime.compiling import compiled
from tcl_spark.schema.references import NULL, NUMBER, REAL, born, degree, parent, status, template
from tcl_spark.shards.arrays import Array, Arrays, distinct, index_in, ints, run_heads, starts_of
from tcl_spark.shards.codec import Pair, stable_order
from tcl_spark.shards.draws import Stream, next_below
from tcl_spark.shards.exchange import Inbox, Step
from tcl_spark.shards.hashing import hashed
from tcl_spark.shards.rows import Fetched, Rows, coded, received, stacked, taken, where
from tcl_spark.shards.sums import KEY

IS_LOST = "is lost"
_TRIES = 64  # to part one repeat
_WORK = 1 << 12  # neighbours and holders that may be looked at, for each pair
_LINK = Pair(31)


class _Pairs(NamedTuple):
    """In order of their own ends. Both ends are numbered from 0."""

    owns: Array
    firsts: Array  # each own node's first pair
    items: Array
    kinds: Array  # Only pairs of one kind trade.


def _of_item(item: int, rows: Arrays) -> list[str]:
    return [name for name in (parent(item), born(item), degree(item), template(item), position(item)) if name in rows]


def _has(firsts: Array, items: Array, holds: Array, node: int, item: int) -> bool:
    found = False
    for pair in range(firsts[node], firsts[node + 1]):
        found |= items[holds[pair]] == item
    return found


@compiled
def _part(generator: Array, pairs: _Pairs, repeats: Array, itself: Array, holds: Array) -> None:
    """`itself` has for each node the item that it must not have."""
    for pair in repeats:
        for _ in range(_TRIES):
            other = next_below(generator, len(holds))
            one, two = pairs.owns[pair], pairs.owns[other]
            given, got = pairs.items[holds[pair]], pairs.items[holds[other]]
            if pairs.kinds[pair] != pairs.kinds[other] or itself[one] == got or itself[two] == given:
                continue
            if not (
                _has(pairs.firsts, pairs.items, holds, one, got) or _has(pairs.firsts, pairs.items, holds, two, given)
            ):
                holds[pair], holds[other] = holds[other], holds[pair]
                break


def _as_pairs(rows: Arrays, own: int, item: int, kinds: Array) -> tuple[Arrays, _Pairs, Array, Array]:
    """Also returns the ids of the own nodes and of the items."""
    nodes, owns = coded(rows[parent(own)])
    order = stable_order(ints(owns))
    rows, owns = taken(rows, order), ints(owns.take(order))
    ids, items = coded(rows[parent(item)])
    return rows, _Pairs(owns, starts_of(np.bincount(owns)), ints(items), ints(kinds.take(order))), nodes, ids


def _are_repeats(pairs: _Pairs, holds: Array, itself: Array) -> Array:
    links = _LINK.pack(pairs.owns, pairs.items.take(holds))
    order, found = stable_order(links), np.empty(len(links), bool)
    found[order] = ~run_heads(links.take(order))
    return found | (itself.take(pairs.owns) == pairs.items.take(holds))


def _parted(own: int, item: int, has_loops: bool, seed: int, shard: int, rows: Arrays) -> Arrays:
    rows, pairs, nodes, ids = _as_pairs(rows, own, item, rows[status(item)])
    itself, holds = np.full(len(nodes), -1) if has_loops else index_in(ids, nodes), np.arange(len(pairs.owns))
    is_set = (rows[status(own)] != NULL) & (rows[status(item)] != NULL)
    repeats = np.flatnonzero(_are_repeats(pairs, holds, itself) & is_set)
    _part(Stream(seed, "repeats", shard).generator, pairs, repeats, itself, holds)
    traded = {name: rows[name].take(holds) for name in _of_item(item, rows)}
    return rows | traded | {IS_LOST: _are_repeats(pairs, holds, itself) & is_set}


def without_repeats(rows: Rows, own: int, item: int, has_loops: bool, seed: int) -> Rows:
    """A row IS_LOST if no swap would do. `has_loops` is also true if the ends have different types."""
    found = rows.moved("part repeats", rows.size, parent(own), partial(_parted, own, item, has_loops, seed))
    rows.discard()
    return found


class _Closing(NamedTuple):
    friend_firsts: Array  # per own node
    friends: Array
    holder_firsts: Array  # per item
    holders: Array  # pairs, by the item that they have now
    slots: Array  # per pair: its place among those
    marks: Array  # per own node: the last pair of swaps for which it was a friend of the first, and of the second
    own_templates: Array  # per pair
    item_templates: Array  # per item


def _mark_friends(closing: _Closing, node: int, side: int, mark: int) -> int:
    for at in range(closing.friend_firsts[node], closing.friend_firsts[node + 1]):
        closing.marks[2 * closing.friends[at] + side] = mark
    return closing.friend_firsts[node + 1] - closing.friend_firsts[node]


def _gain(pairs: _Pairs, closing: _Closing, item: int, giver: int, taker: int, side: int, mark: int) -> float:
    """In triangles, if that item moves to the node whose friends have their marks on that side."""
    gain = 0.0
    for at in range(closing.holder_firsts[item], closing.holder_firsts[item + 1]):
        holder = pairs.owns[closing.holders[at]]
        if holder == taker:
            return -np.inf
        if holder != giver:
            gain += (closing.marks[2 * holder + side] == mark) * 1.0 - (closing.marks[2 * holder + 1 - side] == mark)
    return gain


@compiled
def _close(generator: Array, pairs: _Pairs, closing: _Closing, wanted: float, work: int, holds: Array) -> None:
    """A pair asks a holder of a friend's item to trade. For fewer triangles it asks any pair.

    For the first half of the work, a swap must keep the pairs between each two templates.
    """
    sign, mark, half = 1.0 if wanted > 0 else -1.0, 0, work // 2
    while work > 0 and wanted * sign > 0:
        pair, other, work = next_below(generator, len(holds)), next_below(generator, len(holds)), work - 16
        one = pairs.owns[pair]
        first, count = closing.friend_firsts[one], closing.friend_firsts[one + 1] - closing.friend_firsts[one]
        if count == 0:
            continue
        if sign > 0:
            friend = closing.friends[first + next_below(generator, count)]
            theirs = pairs.firsts[friend] + next_below(generator, pairs.firsts[friend + 1] - pairs.firsts[friend])
            first, end = (
                closing.holder_firsts[pairs.items[holds[theirs]]],
                closing.holder_firsts[pairs.items[holds[theirs]] + 1],
            )
            other = closing.holders[first + next_below(generator, end - first)]
        two, given, got = pairs.owns[other], pairs.items[holds[pair]], pairs.items[holds[other]]
        is_allowed = work < half or closing.own_templates[pair] == closing.own_templates[other]
        is_allowed |= closing.item_templates[given] == closing.item_templates[got]
        if one == two or given == got or pairs.kinds[pair] != pairs.kinds[other] or not is_allowed:
            continue
        mark += 1
        work -= _mark_friends(closing, one, 0, mark) + _mark_friends(closing, two, 1, mark)
        work -= closing.holder_firsts[given + 1] - closing.holder_firsts[given]
        work -= closing.holder_firsts[got + 1] - closing.holder_firsts[got]
        gain = _gain(pairs, closing, got, two, one, 0, mark) + _gain(pairs, closing, given, one, two, 1, mark)
        if gain > -np.inf and gain * sign > 0:
            wanted -= gain
            holds[pair], holds[other] = holds[other], holds[pair]
            closing.holders[closing.slots[pair]], closing.holders[closing.slots[other]] = other, pair
            closing.slots[pair], closing.slots[other] = closing.slots[other], closing.slots[pair]


@dataclass(frozen=True)
class _Crossing:
    own: int
    item: int
    names: Sequence[str]  # of the item's arrays
    shards: int
    wanted: float  # more triangles, for each pair
    seed: int

    def receivers(self, _: int, rows: Arrays) -> Array:
        return ints(rows[POSITION]) * self.shards >> POSITION_BITS

    def close(self, shard: int, _: Arrays, inbox: Inbox) -> Step:
        rows, links = received(inbox, "pair "), received(inbox, "link ")
        rows, pairs, nodes, ids = _as_pairs(rows, self.own, self.item, rows["rows"] << 2 | rows[status(self.item)])
        one, other = index_in(nodes, links[KEY]), index_in(nodes, links["friend"])
        friends = distinct(_LINK.pack(one, other).compress((one >= 0) & (other >= 0) & (one != other)))
        holders, item_templates = stable_order(pairs.items), np.zeros(len(ids), np.int64)
        np.maximum.at(item_templates, pairs.items, rows[template(self.item)])
        closing = _Closing(
            starts_of(np.bincount(_LINK.high(friends), minlength=len(nodes))),
            _LINK.low(friends),
            starts_of(np.bincount(pairs.items)),
            holders,
            np.argsort(holders),
            np.zeros(2 * len(nodes), np.int64),
            rows[template(self.own)],
            item_templates,
        )
        holds, generator = np.arange(len(holders)), Stream(self.seed, "triangles", shard).generator
        _close(generator, pairs, closing, float(self.wanted * len(holds)), _WORK * len(holds), holds)
        return Step({KEY: rows[KEY]} | {name: rows[name].take(holds) for name in self.names})


def _with_pairs(own: int, item: int, _: int, rows: Arrays) -> Arrays:
    return rows | {"pair": hashed(rows[parent(own)], rows[parent(item)])}


def _to_pairs(own: int, item: int, names: Sequence[str], _: int, rows: Arrays) -> Arrays:
    found = {name: rows[name] for name in names} | {KEY: rows["pair"], "rows": np.ones_like(rows[NUMBER])}
    return where(found, (rows[status(own)] == REAL) & (rows[status(item)] != NULL))


def _links(ends: Sequence[int], _: int, rows: Arrays) -> Arrays:
    rows = where(rows, (rows[status(ends[0])] == REAL) & (rows[status(ends[1])] == REAL))
    return stacked(
        [
            {KEY: rows[parent(one)], "friend": rows[parent(other)], POSITION: rows[position(one)]}
            for one, other in (ends, ends[::-1])
        ]
    )


def _placed(own: int, _: int, pairs: Arrays) -> Arrays:
    return pairs | {POSITION: np.where(pairs[POSITION] < 0, pairs[position(own)], pairs[POSITION])}


def _traded(names: Sequence[str], _: int, rows: Arrays) -> Arrays:
    rows = dict(rows)
    is_found = rows.pop("new " + KEY) == rows.pop("pair")
    return rows | {
        name: np.where(is_found, rows.pop("new " + name), rows[name]).astype(rows[name].dtype) for name in names
    }


def with_triangles(
    rows: Rows, ends: tuple[int, int], has_born: bool, friends: Rows, friend_ends: Sequence[int], wanted: int, seed: int
) -> Rows:
    """With so many more, or fewer, of two friends at the first end and an item. A shard takes whole communities."""
    own, item = ends
    names = [parent(item), degree(item), template(item), *[born(item)] * has_born]
    kept = [*names, status(item), parent(own), template(own), position(own)]
    rows, links = rows.map(partial(_with_pairs, own, item)), friends.map(partial(_links, friend_ends))
    ways = dict.fromkeys(kept, np.maximum) | {"rows": np.add}
    pairs = rows.map(partial(_to_pairs, own, item, kept)).grouped("a table's pairs", rows.size, ways)
    homes = links.select(KEY, POSITION).grouped("the friends' places", friends.size, {POSITION: np.minimum})
    pairs = pairs.joined("place the pairs", parent(own), homes, {POSITION: Fetched(POSITION, -1)})
    engine = rows.engine_for(pairs.size + 2 * friends.size)
    crossing = _Crossing(own, item, names, engine.shards, wanted / max(pairs.size, 1), seed)
    parts = {"pair ": pairs.map(partial(_placed, own)), "link ": links}
    senders = [part.sender(crossing.receivers, engine.shards, tag) for tag, part in parts.items()]
    swapped = Rows.made(engine, "close triangles", [crossing.close], senders)
    found = rows.joined("take the swaps", "pair", swapped, {f"new {name}": Fetched(name) for name in (KEY, *names)})
    for spent in (homes, pairs, swapped):
        spent.discard()
    return found.map(partial(_traded, names))
