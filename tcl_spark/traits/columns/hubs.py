"""Choose the values of the busiest nodes, if a node decides a variable and a few of them hold many of the rows.

No weight can then undo what chance has dealt them, so a local search does.
"""

from dataclasses import replace

import numpy as np

from tcl_spark.schema.columns import NO_CODE
from tcl_spark.shards.arrays import Array, ints, numbered, ordered_sum, owners_of, starts_of
from tcl_spark.shards.draws import Stream
from tcl_spark.shards.samples import CATEGORY
from tcl_spark.traits.columns.aims import Aims
from tcl_spark.traits.columns.drawing import Draw, Tuning
from tcl_spark.traits.columns.frame import ENDS
from tcl_spark.traits.columns.part import Variable
from tcl_spark.traits.columns.ties import Gauge

_HUBS = 512
_HUB_SHARE = 0.005  # of the rows, that the busiest must have
_CLOSE_ENOUGH = 0.06
_SHARE_IMPORTANCE = 8  # of a distribution, against a correlation
_MOST_MOVES = 6000
_WORK = 3e7  # moves, times the pairs that each must measure
_PATIENCE = 8  # It stops once that part of the moves has gained next to nothing.
_GAIN = 0.99


def _distances(variables: list[Variable], weights: Array, pieces: Array) -> list[float]:
    """Of each one's distribution from the source's."""
    marginal, found = variables[0].marginal, []
    bins = np.append(owners_of(ints(marginal.bins)) + 1, 0).take(pieces).reshape(len(variables), -1)
    for variable, own in zip(variables, bins, strict=True):
        wanted = np.array(variable.bin_rows or np.diff(marginal.bin_starts))
        rows = np.bincount(own, weights, len(marginal.bins) + 1)[1:]
        gaps = rows / max(rows.sum(), 1) - wanted / max(wanted.sum(), 1)
        found.append(ordered_sum(np.abs(gaps)) / 2 if marginal.form == CATEGORY else np.abs(np.cumsum(gaps)).max())
    return found


def with_hubs_chosen(draw: Draw, aims: Aims, tuning: Tuning, quantiles: Array, errors: Array) -> tuple[Tuning, Array]:
    """From a trial's quantiles and errors. A move draws one hub's value anew, or swaps those of two in one leaf."""
    variable, count, size = draw.variable, len(aims.variables), aims.frame.size
    if not (draw.size and {*variable.key} & {*ENDS}):
        return tuning, errors
    keys, firsts, places = np.unique(draw.keys, return_index=True, return_inverse=True)
    rows = np.bincount(places, np.tile(aims.gauge.weights, count)[draw.rows])
    if rows.max() <= _HUB_SHARE * rows.sum():
        return tuning, errors
    pairs = numbered(aims.frame.keys([*ENDS, *variable.key]))
    by_pair = replace(aims, gauge=Gauge(aims.sample, pairs))
    owners = np.full(count * by_pair.gauge.size, len(keys))  # per pair and variable: its key, or none for a null
    np.minimum.at(
        owners, (np.tile(pairs, count) + np.arange(count * size) // size * by_pair.gauge.size)[draw.rows], places
    )

    def measured(own: Array) -> tuple[float, Array]:
        pieces = np.append(variable.marginal.pieces_at(own), NO_CODE).take(owners)
        distances = _distances(aims.variables, by_pair.gauge.weights, pieces)
        found = np.append(by_pair.errors(pieces), np.multiply(distances, _SHARE_IMPORTANCE))
        return float(ordered_sum(found * found * found * found)), found

    hubs = np.sort(np.argsort(-rows, kind="stable")[:_HUBS])
    moves = min(int(_WORK / len(owners)), _MOST_MOVES)
    leaves, stream = draw.leaves.take(firsts), Stream(draw.seed, f"hubs of {variable.name}")
    by_leaf = hubs.take(np.argsort(leaves.take(hubs), kind="stable"))
    ones = hubs.take(stream.below(len(hubs), moves))
    starts = starts_of(np.bincount(leaves.take(hubs)))
    others = by_leaf.take(starts.take(leaves.take(ones)) + stream.below_each(np.diff(starts).take(leaves.take(ones))))
    fresh = draw.in_leaves(tuning.shares, leaves.take(ones), stream.unit(moves))
    best, gained = quantiles.take(firsts), 0
    least, found = measured(best)
    for move, (one, other) in enumerate(zip(ones, others, strict=True)):
        if np.abs(found).max() < _CLOSE_ENOUGH or move > gained + moves // _PATIENCE:
            break
        tried = best.copy()
        tried[[other, one]] = (best[one], best[other]) if move % 2 else (best[other], fresh[move])
        if not np.ptp(variable.marginal.pieces_at(ints([tried[one], best[one]]))):
            continue
        own, gaps = measured(tried)
        if own < least:
            gained = move if own < _GAIN * least else gained
            best, least, found = tried, own, gaps
    changed = np.flatnonzero(best != quantiles.take(firsts))
    return tuning._replace(chosen=(keys.take(changed), best.take(changed))), found[:-count]
