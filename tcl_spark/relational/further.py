"""A reference that is no end of its table's graph.

If its nodes each lie within one node of an end, or have one time, as invoices do, they are runs of that node's rows.
If an end decides it, it is dealt to that end's nodes, and otherwise to the rows.
"""

from functools import partial

import numpy as np

from tcl_spark.generation.scaling import rescaled
from tcl_spark.model.tables import Reference, Table
from tcl_spark.relational.runs import OWNER, SIZE, fit_runs, parents_at, with_runs
from tcl_spark.schema.references import INHERITED, NUMBER, parent, status
from tcl_spark.schema.times import TIME
from tcl_spark.shards.arrays import Arrays, ints
from tcl_spark.shards.degrees import Histogram
from tcl_spark.shards.draws import scramble
from tcl_spark.shards.exchange import counters
from tcl_spark.shards.rows import Fetched, Rows, where
from tcl_spark.shards.sums import KEY, read_histogram, table
from tcl_spark.traits.columns.checking import STRAY_SHARE

_LEAST_REPEATS = 16  # of a key. With fewer, chance alone could make it decide something.
_ONE_TIME = 0.9  # of the rows, that must lie in runs with one time
_LOW, _HIGH = "low ", "high "


def _to_group(key: int, others: list[int], place: int, _: int, rows: Arrays) -> Arrays:
    found = {str(other): parents_at(other, rows) for other in others} | ({TIME: rows[TIME]} if TIME in rows else {})
    found = {side + name: values for name, values in found.items() for side in (_LOW, _HIGH)}
    found |= {KEY: rows[parent(key)], SIZE: np.ones_like(rows[NUMBER]), parent(place): rows[parent(place)]}
    return where(found | {status(place): rows[status(place)]}, rows[status(place)] != INHERITED)


def _count_decided(names: list[str], _: int, groups: Arrays) -> Arrays:
    repeats = groups[SIZE] - 1
    broken = {name: repeats.compress(groups[_LOW + name] != groups[_HIGH + name]).sum() for name in names}
    return counters(repeats=repeats.sum(), **broken)


def _grouped(rows: Rows, key: int, others: list[int], place: int, has_time: bool) -> tuple[Rows, dict[str, float]]:
    """By the nodes of one reference. Also returns the share of their rows in which each other, or the time, varies."""
    names = [*map(str, others), *[TIME] * has_time]
    ways: dict[str, np.ufunc] = {_LOW + name: np.minimum for name in names}
    ways |= {_HIGH + name: np.maximum for name in names}
    ways |= {SIZE: np.add, parent(place): np.minimum, status(place): np.maximum}
    groups = rows.map(partial(_to_group, key, others, place)).grouped("group by a reference", rows.size, ways)
    total = groups.report("what it decides", partial(_count_decided, names)).total
    return groups, {name: total(name) / total("repeats") if total("repeats") >= _LEAST_REPEATS else 1 for name in names}


def _sizes(_: int, nodes: Arrays) -> Arrays:
    return table("sizes", nodes[SIZE])


def _sizes_of(nodes: Rows) -> list[tuple[int, int]]:
    found = read_histogram(nodes.report("count by size", _sizes, is_large=True), "sizes")
    nodes.discard()
    return [(size, count) for size, count in found.rows]


def _units(place: int, _: int, groups: Arrays) -> Arrays:
    return {KEY: groups[parent(place)], SIZE: np.ones_like(groups[KEY])}


def fit_further(own: Table, rows: Rows, place: int, can_run: bool) -> Rows:
    """Where an end decides it, the rows that are returned have one null for each node of that end."""
    reference, has_time = own.references[place], own.time is not None
    nodes, varying = _grouped(rows, place, own.ends, place, has_time)
    within = next((end for end in own.ends if varying[str(end)] <= STRAY_SHARE), None)
    shares_time = has_time and varying[TIME] <= 1 - _ONE_TIME
    if can_run and not reference.inherited and (within is not None or shares_time):
        reference.end, reference.shares_time = within, shares_time
        fit_runs(reference, nodes.select(KEY, SIZE, **({} if within is None else {OWNER: _LOW + str(within)})))
        nodes.discard()
        return rows
    reference.sizes = _sizes_of(nodes)
    for end in () if reference.inherited else own.ends:
        groups, varying = _grouped(rows, end, [place], place, False)
        if reference.end is None and varying[str(place)] <= STRAY_SHARE:
            nodes = groups.map(partial(_units, place)).grouped("nodes by a reference", groups.size, {SIZE: np.add})
            reference.end, reference.sizes = end, _sizes_of(nodes)
            rows = rows.joined("one null", parent(end), groups, {parent(place): Fetched(parent(place))})
        groups.discard()
    return rows


def _dealt(place: int, histogram: Histogram, units: int, seed: int, _: int, rows: Arrays) -> Arrays:
    """From each unit's place among all, which a row that inherits has none of."""
    rows = dict(rows)
    slots = ints(scramble(rows.pop("unit"), units, seed) * (histogram.stubs / units))
    return rows | {parent(place): histogram.nodes_at(np.minimum(slots, histogram.stubs - 1))}


def _as_units(key: str, place: int, _: int, rows: Arrays) -> Arrays:
    return where({KEY: rows[key]}, rows[status(place)] != INHERITED)


def with_further(rows: Rows, reference: Reference, place: int, scale: float, bound: int, seed: int) -> tuple[Rows, int]:
    """With that reference's nodes, and a bound on those. The parent has that `scale`, and NUMBER that `bound`."""
    if reference.runs is not None:
        return with_runs(rows, reference, place, seed), bound
    source = Histogram.of_rows([list(row) for row in reference.sizes or [(1, 1)]])
    if reference.end is None and not reference.inherited:
        units = rows
    else:
        key = NUMBER if reference.end is None else parent(reference.end)
        units = rows.map(partial(_as_units, key, place)).grouped("a reference's units", rows.size, {})
    count = max(units.size, 1)
    stubs = count if reference.is_unique else min(max(round(source.stubs * scale), 1), count)
    histogram = rescaled(source, stubs, source.max_degree)
    dealt = units.numbered("unit").map(partial(_dealt, place, histogram, count, seed))
    if units is rows:
        return dealt, histogram.nodes
    found = rows.joined("deal a reference", key, dealt, {parent(place): Fetched(parent(place))})
    units.discard()
    return found, histogram.nodes
