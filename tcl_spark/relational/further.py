"""A reference that is no end of its table's graph.

If its nodes each lie within one node of an end, or have one time, as invoices do, they are runs of that node's rows.
If an end decides it, it is dealt to that end's nodes, and otherwise to the rows.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from tcl_spark.generation.scaling import rescaled
from tcl_spark.model.tables import Reference, Table
from tcl_spark.runtime.compiling import compiled
from tcl_spark.schema.references import INHERITED, NULL, NUMBER, parent, status
from tcl_spark.schema.times import TIME
from tcl_spark.shards.arrays import Array, Arrays, ints, run_heads, run_lengths, starts_of
from tcl_spark.shards.codec import stable_order
from tcl_spark.shards.degrees import BIN_FLOORS, Histogram, bin_of
from tcl_spark.shards.draws import Stream, next_below, scramble
from tcl_spark.shards.exchange import counters
from tcl_spark.shards.hashing import hashed
from tcl_spark.shards.rows import LEAST, Fetched, Rows, coded, size_of, taken, where
from tcl_spark.shards.sums import KEY, read_histogram, table
from tcl_spark.traits.columns.checking import STRAY_SHARE
from tcl_spark.traits.events.distributions import Distributions, counted

_LEAST_REPEATS = 16  # of a key. With fewer, chance alone could make it decide something.
_ONE_TIME = 0.9  # of the rows, that must lie in runs with one time
_LONG = 1 << 12  # rows of one node. So many are as good as endless, and need not all come to one shard.
_CLASSES = int(bin_of(ints(_LONG))) + 2  # by the rows that a node has left, and one for rows without a node
_QUANTILES = 1 << 12
_SIZE, _LOW, _HIGH = "size", "low ", "high "


def _values(place: int, rows: Arrays) -> Array:
    """All nulls are one."""
    return np.where(rows[status(place)] == NULL, LEAST, rows[parent(place)])


def _to_group(key: int, others: list[int], place: int, _: int, rows: Arrays) -> Arrays:
    found = {str(other): _values(other, rows) for other in others} | ({TIME: rows[TIME]} if TIME in rows else {})
    found = {side + name: values for name, values in found.items() for side in (_LOW, _HIGH)}
    found |= {KEY: rows[parent(key)], _SIZE: np.ones_like(rows[NUMBER]), parent(place): rows[parent(place)]}
    return where(found | {status(place): rows[status(place)]}, rows[status(place)] != INHERITED)


def _count_decided(names: list[str], _: int, groups: Arrays) -> Arrays:
    repeats = groups[_SIZE] - 1
    broken = {name: repeats.compress(groups[_LOW + name] != groups[_HIGH + name]).sum() for name in names}
    return counters(repeats=repeats.sum(), **broken)


def _grouped(rows: Rows, key: int, others: list[int], place: int, has_time: bool) -> tuple[Rows, dict[str, float]]:
    """By the nodes of one reference. Also returns the share of their rows in which each other, or the time, varies."""
    names = [*map(str, others), *[TIME] * has_time]
    ways: dict[str, np.ufunc] = {_LOW + name: np.minimum for name in names}
    ways |= {_HIGH + name: np.maximum for name in names}
    ways |= {_SIZE: np.add, parent(place): np.minimum, status(place): np.maximum}
    groups = rows.map(partial(_to_group, key, others, place)).grouped("group by a reference", rows.size, ways)
    total = groups.report("what it decides", partial(_count_decided, names)).total
    return groups, {name: total(name) / total("repeats") if total("repeats") >= _LEAST_REPEATS else 1 for name in names}


def _run_classes(left: Array, has_node: Array | bool) -> Array:
    return np.where(has_node, bin_of(np.minimum(left, _LONG)), _CLASSES - 1)


def _by_owner(end: int | None, _: int, runs: Arrays) -> Arrays:
    owners = np.full(size_of(runs), LEAST) if end is None else runs[_LOW + str(end)]
    found = {KEY: runs[KEY], _SIZE: runs[_SIZE], "has node": owners != LEAST}
    return found | {"owner": _spread(np.where(owners != LEAST, owners, runs[KEY]), runs[KEY])}


def _spread(owners: Array, keys: Array) -> Array:
    """An owner that has very many rows in this shard alone is cut into many."""
    places = coded(owners)[1]
    return np.where(np.bincount(places).take(places) > _LONG, hashed(owners, keys[:1]), owners)


def _count_runs(_: int, runs: Arrays) -> Arrays:
    """Each one's rows, or 0 if it takes all that its owner has left."""
    runs = taken(runs, np.lexsort((hashed(runs[KEY]), runs["owner"])))
    lengths, starts = run_lengths(run_heads(runs["owner"])), starts_of(runs[_SIZE])
    left = np.repeat(starts.take(np.cumsum(lengths)), lengths) - starts[:-1]
    takes_all = (left == runs[_SIZE]) & runs["has node"] & (left < _LONG)
    return counted("runs", runs[_SIZE] * ~takes_all, _run_classes(left, runs["has node"]))


def _unchanged(_: int, rows: Arrays) -> Arrays:
    return rows


def _sizes(_: int, nodes: Arrays) -> Arrays:
    return table("sizes", nodes[_SIZE])


def _sizes_of(nodes: Rows) -> list[tuple[int, int]]:
    found = read_histogram(nodes.report("count by size", _sizes, is_large=True), "sizes")
    nodes.discard()
    return [(size, count) for size, count in found.rows]


def _units(place: int, _: int, groups: Arrays) -> Arrays:
    return {KEY: groups[parent(place)], _SIZE: np.ones_like(groups[KEY])}


def fit_further(own: Table, rows: Rows, place: int, can_run: bool) -> Rows:
    """Where an end decides it, the rows that are returned have one null for each node of that end."""
    reference, has_time = own.references[place], own.time is not None
    nodes, varying = _grouped(rows, place, own.ends, place, has_time)
    within = next((end for end in own.ends if varying[str(end)] <= STRAY_SHARE), None)
    shares_time = has_time and varying[TIME] <= 1 - _ONE_TIME
    if can_run and not reference.inherited and (within is not None or shares_time):
        runs = nodes.map(partial(_by_owner, within)).moved("runs by node", nodes.size, "owner", _unchanged)
        reference.runs = Distributions.read(runs.report("count the runs", _count_runs, is_large=True), "runs")
        reference.end, reference.shares_time = within, shares_time
        runs.discard()
        nodes.discard()
        return rows
    reference.sizes = _sizes_of(nodes)
    for end in () if reference.inherited else own.ends:
        groups, varying = _grouped(rows, end, [place], place, False)
        if reference.end is None and varying[str(place)] <= STRAY_SHARE:
            nodes = groups.map(partial(_units, place)).grouped("nodes by a reference", groups.size, {_SIZE: np.add})
            reference.end, reference.sizes = end, _sizes_of(nodes)
            rows = rows.joined("one null", parent(end), groups, {parent(place): Fetched(parent(place))})
        groups.discard()
    return rows


@compiled
def _cut(generator: Array, lengths: Array, has_node: Array, floors: Array, sizes: Array, heads: Array) -> None:
    """Each owner's rows, by draws from the quantiles of the class of what it has left."""
    row = 0
    for owner in range(len(lengths)):
        end = row + lengths[owner]
        while row < end:
            kind = _CLASSES - 1 - has_node[owner]
            while has_node[owner] and floors[kind] > end - row:
                kind -= 1
            size = sizes[kind * _QUANTILES + next_below(generator, _QUANTILES)]
            heads[row] = True
            row = min(row + size, end) if size else end


@dataclass(frozen=True, eq=False)
class _Runs:
    reference: Reference
    place: int
    seed: int

    def owners(self, shard: int, rows: Arrays) -> Arrays:
        """Rows without a node are cut among those of their shard, which has one stretch of time."""
        end = self.reference.end
        owners = np.full(size_of(rows), LEAST) if end is None else _values(end, rows)
        spread = _spread(np.where(owners == LEAST, -1 - shard, owners), ints([shard]))
        found = {KEY: rows[NUMBER], "owner": spread, "has node": owners != LEAST}
        return found | ({TIME: rows[TIME]} if TIME in rows else {})

    def cut(self, shard: int, rows: Arrays) -> Arrays:
        """A run's node is the NUMBER of its first row."""
        assert self.reference.runs is not None
        order = stable_order(rows[TIME] - rows[TIME].min(initial=0)) if TIME in rows else stable_order(rows[KEY])
        rows = taken(rows, order.take(stable_order(coded(rows["owner"].take(order))[1])))
        firsts = run_heads(rows.pop("owner"))
        classes, steps = np.divmod(np.arange(_CLASSES * _QUANTILES), _QUANTILES)
        sizes, heads = self.reference.runs.at(classes, (steps + 0.5) / _QUANTILES), np.zeros(len(firsts), bool)
        has_node = ints(rows.pop("has node").compress(firsts))
        _cut(Stream(self.seed, "runs", shard).generator, run_lengths(firsts), has_node, BIN_FLOORS, sizes, heads)
        first = np.repeat(np.flatnonzero(heads), run_lengths(heads))
        found = {KEY: rows[KEY], parent(self.place): rows[KEY].take(first)}
        return found | ({TIME: rows[TIME].take(first)} if self.reference.shares_time else {})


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
        runs = _Runs(reference, place, seed)
        cut = rows.map(runs.owners).moved("cut into runs", rows.size, "owner", runs.cut)
        names = [parent(place), *[TIME] * reference.shares_time]
        found = rows.joined("take the runs", NUMBER, cut, {name: Fetched(name) for name in names})
        cut.discard()
        return found, bound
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
