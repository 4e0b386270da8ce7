"""Strays are the nodes of a port that are no row of the parent: an unknown key, or one null or self-reference."""

from functools import partial

import numpy as np

from tcl_spark.model.tables import Reference
from tcl_spark.relational.ports import DEGREE, PARTNER, PARTNER_DEGREE, PARTNER_STATUS, STATUS, count, total
from tcl_spark.runtime.compiling import compiled
from tcl_spark.schema.references import NULL, OWN, REAL
from tcl_spark.shards.arrays import Array, Arrays, ints, ordered_sum
from tcl_spark.shards.codec import stable_order
from tcl_spark.shards.degrees import BIN_FLOORS, bin_of
from tcl_spark.shards.draws import keyed
from tcl_spark.shards.rows import Rows, coded
from tcl_spark.shards.sums import KEY, read_sums, table

_STATUSES = OWN + 1
_ROLES = 4
_LEAF_CLASSES = len(BIN_FLOORS) ** 2 * _ROLES * _STATUSES
_EXCESS = 1.5  # times its rows in the source, from which a class has too many for chance
_RAKING_ROUNDS = 8
_NULL_SLACK = 0.004  # of the rows. To make up so few nulls would cost many small parents.


def _classes(nodes: Arrays, folded: float) -> Array:
    """By whether they are leaves, their rows, the references that have those, and the other end.

    `folded` nodes have become one.
    """
    rows, none = np.maximum(np.rint(total(nodes) / folded), 1), np.zeros_like(nodes[KEY])
    role = (nodes[count(0)] > 0) + 2 * (nodes.get(count(1), none) > 0)
    partner = (bin_of(nodes.get(PARTNER_DEGREE, none)) + 1) // 2 * (rows == 1)
    size = (nodes[DEGREE] > 1) * len(BIN_FLOORS) + bin_of(rows)
    return ((size * _ROLES + role) * _STATUSES + nodes.get(PARTNER_STATUS, none)) * len(BIN_FLOORS) + partner


def _count(_: int, nodes: Arrays) -> Arrays:
    by_status = {str(own): total(nodes) * (nodes[STATUS] == own) for own in range(_STATUSES)}
    return table("strays", _classes(nodes, 1), **by_status)


def fit_strays(nodes: Rows) -> list[tuple[int, int, int, int, int]] | None:
    found = np.column_stack(read_sums(nodes.report("count the strays", _count), "strays", *map(str, range(_STATUSES))))
    return list(map(tuple, found.tolist())) if found[:, 2:].any() else None


@compiled
def _choose(
    classes: Array, rows: Array, partners: Array, shares: Array, owed: Array, are_free: Array, statuses: Array
) -> None:
    """Error diffusion: a node takes the status to which most rows are owed, if that is half of its own.

    Two nodes that are OWN would become one pair if they had one partner.
    """
    for node in range(len(rows)):
        statuses[node], most = REAL, rows[node] / 2
        for own in range(REAL + 1, _STATUSES):
            share = shares[classes[node] * _STATUSES + own]
            owed[own] += share * rows[node]
            if share > 0 and (owed[own] > most or share == 1) and (own != OWN or are_free[partners[node]]):
                statuses[node], most = own, np.inf if share == 1 else owed[own]
        owed[statuses[node]] -= rows[node]
        are_free[partners[node]] &= statuses[node] != OWN


def _roles(classes: Array) -> Array:
    return classes // (len(BIN_FLOORS) * _STATUSES) % _ROLES


def _further_nulls(statuses: Array, rows: Array, may_be_null: Array, wanted: float) -> Array:
    """A graph that has grown otherwise than by copies may lack the leaves. Its smallest nodes then make up for them."""
    missing = wanted - rows.compress(statuses == NULL).sum() - _NULL_SLACK * rows.sum()
    real = np.flatnonzero((statuses == REAL) & may_be_null & (rows <= missing))
    real = real.take(stable_order(rows.take(real)))
    return real.compress(np.cumsum(rows.take(real)) <= missing)


def _draw(strays: Array, partner: str, folded: float, is_exclusive: bool, seed: int, _: int, nodes: Arrays) -> Arrays:
    """A shard is a fair sample. The shares are scaled until its classes together give the source's."""
    known, by_status = strays[:, 0], strays[:, 1:]
    own, rows = _classes(nodes, folded), total(nodes)
    classes = np.searchsorted(known[:-1] + known[1:], 2 * own)
    present, wanted = np.bincount(classes, rows, len(known)), by_status.sum(axis=0) / by_status.sum() * rows.sum()
    shares = by_status / by_status.sum(axis=1, keepdims=True)
    if by_status[:, NULL].any():  # Each null is a leaf, and a log has dealt repeats to a few of those.
        expected = by_status.sum(axis=1) * (rows.sum() / by_status.sum())
        kept = np.where((known < _LEAF_CLASSES) & (present > _EXCESS * expected), expected / np.maximum(present, 1), 1)
        shares = shares * kept[:, None] + np.outer(1 - kept, np.arange(_STATUSES) == NULL)
    for _round in range(_RAKING_ROUNDS):
        shares = shares * (wanted + 1) / (ordered_sum(shares * present[:, None]) + 1)
        shares /= ordered_sum(shares, axis=1)[:, None]
    order, chosen = np.lexsort((keyed(seed, "strays", nodes[KEY]), -classes)), np.empty(len(rows), np.int8)
    partners, are_free = ints(coded(nodes[partner].take(order))[1]), np.ones(len(rows), bool)
    _choose(classes.take(order), rows.take(order), partners, shares.ravel(), np.zeros(_STATUSES), are_free, chosen)
    may_be_null = np.isin(_roles(own.take(order)), _roles(known.compress(by_status[:, NULL]))) & (not is_exclusive)
    chosen[_further_nulls(chosen, rows.take(order), may_be_null, wanted[NULL])] = NULL
    statuses = np.empty_like(chosen)
    statuses[order] = chosen
    return nodes | {STATUS: statuses}


def with_strays(nodes: Rows, reference: Reference, folded: float, is_exclusive: bool, seed: int) -> Rows:
    """It uses those up. A reference that `is_exclusive` will also become null wherever another is not."""
    draw = partial(_draw, ints(reference.strays), PARTNER if reference.shared else KEY, folded, is_exclusive, seed)
    if not reference.shared:
        return nodes.map(draw)
    found = nodes.moved("strays by partner", nodes.size, PARTNER, draw)
    nodes.discard()
    return found
