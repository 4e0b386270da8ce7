"""Runs: the nodes of a reference that are consecutive rows of one node, their owner, as an invoice's lines are."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tcl_spark.model.tables import Reference
from tcl_spark.runtime.compiling import compiled
from tcl_spark.schema.references import NULL, NUMBER, parent, status
from tcl_spark.schema.times import TIME
from tcl_spark.shards.arrays import Array, Arrays, ints, ranks_in, run_heads, run_lengths, starts_of
from tcl_spark.shards.codec import stable_order
from tcl_spark.shards.degrees import BIN_FLOORS, bin_of
from tcl_spark.shards.draws import Stream, next_below
from tcl_spark.shards.exchange import counters
from tcl_spark.shards.hashing import hashed
from tcl_spark.shards.rows import LEAST, MOST, Fetched, Rows, coded, size_of, taken
from tcl_spark.shards.sums import KEY
from tcl_spark.traits.events.distributions import Distributions, counted, ranked

_LONG = 1 << 12  # rows of one node. So many are as good as endless, and need not all come to one shard.
_CLASSES = int(bin_of(ints(_LONG))) + 2  # by the rows that a node has left, and one for rows without a node
_QUANTILES = 1 << 12
_HALVINGS = 9
SIZE, OWNER, _HAS_NODE = "size", "owner", "has node"


def parents_at(place: int, rows: Arrays) -> Array:
    """All nulls are one."""
    return np.where(rows[status(place)] == NULL, LEAST, rows[parent(place)])


def _run_classes(left: Array, has_node: Array | bool) -> Array:
    return np.where(has_node, bin_of(np.minimum(left, _LONG)), _CLASSES - 1)


def _by_owner(_: int, runs: Arrays) -> Arrays:
    owners = runs.get(OWNER, np.full(size_of(runs), LEAST))
    found = {KEY: runs[KEY], SIZE: runs[SIZE], _HAS_NODE: owners != LEAST}
    return found | {OWNER: _spread(np.where(owners != LEAST, owners, runs[KEY]), runs[KEY])}


def _spread(owners: Array, keys: Array) -> Array:
    """An owner that has very many rows in this shard alone is cut into many."""
    places = coded(owners)[1]
    return np.where(np.bincount(places).take(places) > _LONG, hashed(owners, keys[:1]), owners)


def _count_runs(_: int, runs: Arrays) -> Arrays:
    """Each one's rows, or 0 if it takes all that its owner has left."""
    runs = taken(runs, np.lexsort((hashed(runs[KEY]), runs[OWNER])))
    lengths, starts = run_lengths(run_heads(runs[OWNER])), starts_of(runs[SIZE])
    left = np.repeat(starts.take(np.cumsum(lengths)), lengths) - starts[:-1]
    takes_all = (left == runs[SIZE]) & runs[_HAS_NODE] & (left < _LONG)
    of_nodes = counters(of_nodes=runs[_HAS_NODE].sum(), their_rows=runs[SIZE].compress(runs[_HAS_NODE]).sum())
    return counted("runs", runs[SIZE] * ~takes_all, _run_classes(left, runs[_HAS_NODE])) | of_nodes


def _unchanged(_: int, rows: Arrays) -> Arrays:
    return rows


def fit_runs(reference: Reference, nodes: Rows) -> None:
    """Those have their SIZE and any OWNER."""
    runs = nodes.map(_by_owner).moved("runs by node", nodes.size, OWNER, _unchanged)
    reports = runs.report("count the runs", _count_runs, is_large=True)
    reference.runs = Distributions.read(reports, "runs")
    reference.runs_per_row = round(reports.total("of_nodes") / max(reports.total("their_rows"), 1), 9) or None
    runs.discard()


class _Owners(NamedTuple):
    lengths: Array
    has_node: Array
    first_steps: Array
    steps: Array  # for each one's first runs: which quantile they take


@compiled
def _cut(generator: Array, owners: _Owners, tilt: float, floors: Array, sizes: Array, heads: Array) -> None:
    """Each owner's rows, by the quantiles of the class of what it has left."""
    row = 0
    for owner in range(len(owners.lengths)):
        end, at = row + owners.lengths[owner], owners.first_steps[owner]
        while row < end:
            kind, step = _CLASSES - 1 - owners.has_node[owner], next_below(generator, _QUANTILES)
            if owners.has_node[owner]:
                while floors[kind] > end - row:
                    kind -= 1
                if at < owners.first_steps[owner + 1]:
                    step = owners.steps[at]
                step = min(int(step * tilt), _QUANTILES - 1)
            heads[row] = True
            row, at = min(row + sizes[kind * _QUANTILES + step], end), at + 1


def _steps_like(moments: Array, lengths: Array, stream: Stream, shard: int) -> Array:
    """For each moment, the quantile of its rows among those whose owners have as many left."""
    sizes, left = run_lengths(moments), (np.repeat(lengths, lengths) - ranks_in(lengths)).compress(moments)
    scores = np.where(sizes == left, _LONG, np.minimum(sizes, _LONG)) << 8 | stream.below(1 << 8, len(sizes))
    return ints(ranked(_run_classes(left, True), scores, shard) * _QUANTILES)


@dataclass(frozen=True, eq=False)
class _Runs:
    reference: Reference
    place: int
    seed: int

    def owners(self, shard: int, rows: Arrays) -> Arrays:
        """Rows without a node are cut among those of their shard, which has one stretch of time."""
        end = self.reference.end
        owners = np.full(size_of(rows), LEAST) if end is None else parents_at(end, rows)
        spread = _spread(np.where(owners == LEAST, -1 - shard, owners), ints([shard]))
        found = {KEY: rows[NUMBER], OWNER: spread, _HAS_NODE: owners != LEAST}
        return found | ({TIME: rows[TIME]} if TIME in rows else {})

    def _quantiles(self) -> Array:
        """Of each class's sizes, where to take all is the largest."""
        assert self.reference.runs is not None
        classes, steps = np.divmod(np.arange(_CLASSES * _QUANTILES), _QUANTILES)
        sizes = self.reference.runs.at(classes, (steps + 0.5) / _QUANTILES)
        return np.sort(np.where(sizes, sizes, MOST // 2).reshape(_CLASSES, -1)).ravel()

    def _heads(self, shard: int, owners: _Owners, has_node: Array) -> Array:
        """Each run's first row. A bisection tilts the quantiles until the nodes have the source's number of runs."""
        tilt, sizes, wanted = 1.0, self._quantiles(), (self.reference.runs_per_row or 0) * has_node.sum()
        for halving in range(_HALVINGS):
            heads = np.zeros(len(has_node), bool)
            _cut(Stream(self.seed, "runs", shard).generator, owners, tilt, BIN_FLOORS, sizes, heads)
            tilt += np.sign(np.count_nonzero(heads & has_node) - wanted) / (8 << halving)
        return heads

    def cut(self, shard: int, rows: Arrays) -> Arrays:
        """A run's node is the NUMBER of its first row.

        A moment is an owner's rows at one time. Its runs are about as many and as long, and take their times in turn.
        """
        order = stable_order(rows[TIME] - rows[TIME].min(initial=0)) if TIME in rows else stable_order(rows[KEY])
        rows = taken(rows, order.take(stable_order(coded(rows[OWNER].take(order))[1])))
        firsts = run_heads(rows.pop(OWNER))
        lengths, has_node = run_lengths(firsts), rows.pop(_HAS_NODE)
        moments = firsts | run_heads(rows[TIME]) if self.reference.shares_time else firsts
        counts, stream = np.add.reduceat(ints(moments), starts_of(lengths)[:-1]), Stream(self.seed, "moments", shard)
        steps = _steps_like(moments, lengths, stream, shard)
        owners = _Owners(lengths, ints(has_node.compress(firsts)), starts_of(counts), steps)
        heads = self._heads(shard, owners, has_node)
        first, sizes = np.flatnonzero(heads), run_lengths(heads)
        found = {KEY: rows[KEY], parent(self.place): rows[KEY].take(first).repeat(sizes)}
        if self.reference.shares_time:
            runs = run_lengths(firsts.compress(heads))
            nth = ints(ranks_in(runs) * ((counts - 1) / np.maximum(runs - 1, 1)).repeat(runs) + 0.5)
            logged = np.flatnonzero(moments).take(owners.first_steps[:-1].repeat(runs) + nth)
            found[TIME] = rows[TIME].take(np.where(has_node.take(first), logged, first)).repeat(sizes)
        return found


def with_runs(rows: Rows, reference: Reference, place: int, seed: int) -> Rows:
    runs = _Runs(reference, place, seed)
    cut = rows.map(runs.owners).moved("cut into runs", rows.size, OWNER, runs.cut)
    names = [parent(place), *[TIME] * reference.shares_time]
    found = rows.joined("take the runs", NUMBER, cut, {name: Fetched(name) for name in names})
    cut.discard()
    return found
