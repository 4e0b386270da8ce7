"""The one rule for what may be written: a value of the source, or a range of them, needs LEAST_NODES that have it.

A value on an edge may describe either end. So only rows with no node in common count, and one node's rows count once
however many partners it has. docs/privacy.md says what follows for models, outputs and reports.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from tcl_spark.shards.arrays import Array, contains, ints, numbered, owners_of, ranks_in, run_heads, run_lengths
from tcl_spark.shards.codec import Pair, stable_order
from tcl_spark.shards.hashing import hashed

LEAST_NODES = 10
# Begins the key of a statistic that is compared in place of the one without it, and is never written.
EXACT = "exact "
_FIRST_ROWS = 64  # of a group, which nearly always settle it
_LEAST_CELLS = 4  # in a range
_COST = Pair(32)  # of joining two ranges: (the doublings of their width together, a hash that breaks ties)


def least_nodes(is_public: bool) -> int:
    return 1 if is_public else LEAST_NODES


def _first_fit(rows: Array, groups: Array, src: Array, dst: Array, most: int, others: Sequence[Array]) -> Array:
    found = []
    for _ in range(most):
        heads = run_heads(groups.take(rows))
        found.append(rows.compress(heads))
        firsts = found[-1].take(np.cumsum(heads) - 1)
        one, other, taken = src.take(rows), dst.take(rows), (src.take(firsts), dst.take(firsts))
        is_apart = (one != taken[0]) & (one != taken[1]) & (other != taken[0]) & (other != taken[1])
        for nodes in others:
            is_apart &= nodes.take(rows) != nodes.take(firsts)
        rows = rows.compress(is_apart)
    return np.concatenate(found)


def disjoint_rows(groups: Array, src: Array, dst: Array, *others: Array, most: int = LEAST_NODES) -> Array:
    """Up to so many of each group, in order: each is the next that has no node in common with those before it.

    `others` are further nodes that a row may describe, such as the customer of its invoice.
    """
    rows = stable_order(groups)
    heads = run_heads(groups.take(rows))
    sizes = run_lengths(heads)
    found = _first_fit(rows.compress(ranks_in(sizes) < _FIRST_ROWS), groups, src, dst, most, others)
    owners = np.searchsorted(groups.take(rows.compress(heads)), groups.take(found))
    is_open = (np.bincount(owners, minlength=len(sizes)) < most) & (sizes > _FIRST_ROWS)
    later = _first_fit(rows.compress(np.repeat(is_open, sizes)), groups, src, dst, most, others)
    return np.sort(np.append(found.compress(~is_open.take(owners)), later))


class Ends(NamedTuple):
    """Who counts at the ends of a table's rows."""

    are_apart: bool  # whether a value describes one known end, as with direction. A node then counts once at each.
    hubs: Array  # in order: two to nine nodes that take part in every row, if there are such

    @staticmethod
    def of_sample(src: Array, dst: Array, is_directed: bool) -> "Ends":
        rows, nodes = disjoint_rows(np.zeros(len(src), np.int64), src, dst), numbered(np.append(src, dst))
        if not 1 < len(rows) < LEAST_NODES:
            return Ends(is_directed, ints())
        sent, received = np.bincount(nodes).take(nodes.reshape(2, -1)[:, rows])
        return Ends(False, np.sort(np.where(sent > received, src.take(rows), dst.take(rows))))

    def apart(self) -> "Ends":
        """For a value that is known to describe the first end."""
        return self._replace(are_apart=not len(self.hubs))

    def of(self, src: Array, dst: Array, *others: Array) -> tuple[Array, ...]:
        """The hubs share ten places by their partners. So a value needs ten partners, and at least half of the hubs."""
        src, dst = ints(src), ints(dst)
        if not len(self.hubs):
            return src, hashed(dst, ints(1)) if self.are_apart else dst, *others
        places = -(-LEAST_NODES // len(self.hubs))
        one, other = (
            np.where(contains(self.hubs, own), hashed(own, hashed(partners) % places), own)
            for own, partners in ((src, dst), (dst, src))
        )
        return one, other, *others


class Ranges(NamedTuple):
    """Of values in order. Those before place `low` count as the value there, and those after `high` likewise."""

    low: int
    high: int
    numbers: Array  # per value: its range


@dataclass(frozen=True, eq=False)
class Holders:
    """Rows of the source that show who has some values. Missing rows can only withhold a value, and never free one."""

    places: Array  # per row: which value it has
    nodes: tuple[Array, ...]  # per row: those at its two ends, and any others that it may describe
    least: int = LEAST_NODES
    has_hubs: bool = False  # as `Ends` counts them

    @staticmethod
    def of_nodes(counts: Array, least: int = LEAST_NODES) -> "Holders":
        """For values that belong to nodes, from how many have each."""
        places = owners_of(np.minimum(counts, LEAST_NODES))
        return Holders(places, (np.arange(len(places)),) * 2, least)

    def of(self, places: Array) -> "Holders":
        """From each value's new place. Several may share one, and a negative one leaves the value out."""
        rows = np.flatnonzero((own := places.take(self.places)) >= 0)
        return self.at(rows, own.take(rows))

    def at(self, rows: Array, places: Array) -> "Holders":
        return replace(self, places=places, nodes=tuple(own.take(rows) for own in self.nodes))

    def _disjoint(self, groups: Array) -> Array:
        return disjoint_rows(groups, *self.nodes, most=self.least)

    def are_enough(self, values: int) -> Array:
        """Per value: whether it may be written."""
        return np.bincount(self.places.take(self._disjoint(self.places)), minlength=values) >= self.least

    def _outermost(self, sign: int) -> list[int]:
        """The places of the first disjoint rows, from the lowest value up or from the highest down."""
        order = np.argsort(sign * self.places, kind="stable")
        rows = self.at(order, order)._disjoint(np.zeros(len(order), np.int64))
        return self.places.take(order.take(rows)).tolist()

    def caps(self, values: int, widest: tuple[int, int] | None = None) -> tuple[int, int] | None:
        """The places of the least-th lowest and highest, or as near as leaves enough between, within `widest`.

        None if nothing does.
        """
        if self.has_hubs and values < self.least:  # each may be one hub's own
            return None
        places, (first, last) = np.arange(values), widest or (0, values - 1)
        for low, high in reversed(list(zip(self._outermost(1), self._outermost(-1), strict=False))):
            low, high = max(low, first), min(high, last)
            if self.of(np.where((places >= low) & (places <= high), 0, -1)).are_enough(1)[0]:
                return low, high
        return None

    def joined(self, values: Array, proposed: Array) -> Array:
        """Each value's range, once every proposed one with too few has joined the neighbour that keeps it narrowest.

        The values and their ranges are in order, and all together must have enough.
        """
        heads = run_heads(proposed)
        is_enough = np.zeros(np.count_nonzero(heads), bool)
        for _ in range(len(is_enough)):  # each round joins at least two, and nearly always a good share
            numbers, firsts = np.cumsum(heads) - 1, np.flatnonzero(heads)
            is_enough |= self.of(np.where(is_enough.take(numbers), -1, numbers)).are_enough(len(firsts))
            if is_enough.all() or len(firsts) == 1:
                break
            widths = np.maximum.reduceat(values, firsts)[1:].astype(float) - values.take(firsts[:-1])
            costs = _COST.pack(np.frexp(widths)[1] + 2048, _COST.low(hashed(firsts[1:], ints(0))))
            takes_next = np.append(costs, np.iinfo(np.int64).max) < np.append(np.iinfo(np.int64).max, costs)
            joins = (is_enough | takes_next)[:-1] & (is_enough | ~takes_next)[1:] & ~(is_enough[:-1] & is_enough[1:])
            heads[firsts[1:].compress(joins)] = False
            is_enough = np.logical_or.reduceat(is_enough, np.flatnonzero(np.append(True, ~joins)))
        return np.cumsum(heads) - 1

    def ranges(self, values: Array, proposed: Array, low: int, high: int) -> Ranges:
        """As `joined`, but the values beyond those two places are capped, and count towards no range."""
        places = np.arange(len(values))
        within = self.of(np.where(places <= high, places - low, -1))
        numbers = within.joined(values[low : high + 1], proposed[low : high + 1])
        return Ranges(low, high, numbers.take(places - low, mode="clip"))


def cell_of(widths: Array, rows: Array | int) -> Array:
    """The power of two to which a range of so many rows is rounded.

    That hides its ends, and leaves its sum as uncertain as its width, so no one value can be worked out from the sum.
    """
    return np.ldexp(0.5, np.frexp(np.maximum(widths / np.maximum(rows, _LEAST_CELLS), 1e-300))[1])


def made_up_names(names: list[Any], is_enough: Array, order: Array) -> list[Any]:
    """In that order, text becomes rare_1, rare_2 and so on, and integers become -1, -2 and so on."""
    kept = {name for name, is_kept in zip(names, is_enough.tolist(), strict=True) if is_kept}
    pool: Iterator[Any] = (f"rare_{n}" for n in count(1)) if names and isinstance(names[0], str) else count(-1, -1)
    made_up = dict(
        zip(order.compress(~is_enough.take(order)).tolist(), (n for n in pool if n not in kept), strict=False)
    )
    return [made_up.get(place, name) for place, name in enumerate(names)]
