"""Move positions towards a wanted distribution, each within limits of its own, so that none pile up at a limit."""

import numpy as np

from tcl_spark.runtime.compiling import compiled
from tcl_spark.shards.arrays import Array, runs_at

CELLS = 128  # of the clock. A warp is linear within each.
ROUNDS = 3
_FLAT = 1e-12
_LEAST_COUNT = 1e-3  # so that every quantile has one position


def warp_at(warp: Array, first: int, position: float) -> float:
    """For compiled loops. From `first` on, the warp has where each cell should begin, and the last end."""
    cell = min(max(int(position * CELLS), 0), CELLS - 1)
    return warp[first + cell] + (warp[first + cell + 1] - warp[first + cell]) * (position * CELLS - cell)


def warped_within(warp: Array, first: int, position: float, low: float, high: float) -> float:
    """Likewise, and then stretched so that both limits stay where they are."""
    start = warp_at(warp, first, low)
    width = warp_at(warp, first, high) - start
    if width < _FLAT or not low < position < high:
        return position
    return low + (warp_at(warp, first, position) - start) / width * (high - low)


@compiled
def _warp_each(warps: Array, classes: Array, low: Array, high: Array, positions: Array) -> None:
    for row in range(len(positions)):
        positions[row] = warped_within(warps, classes[row] * (CELLS + 1), positions[row], low[row], high[row])


def warped(warps: Array, classes: Array, positions: Array, low: Array, high: Array) -> Array:
    _warp_each(warps, classes, low, high, positions := positions.copy())
    return positions


def _shares_below(counts: Array) -> Array:
    running = np.append(0, np.cumsum(counts + _LEAST_COUNT))
    return running / running[-1]


def _interpolated(values: Array, xs: Array, ys: Array) -> Array:
    """As `np.interp`, which may round differently on another processor. The xs rise."""
    rows = runs_at(xs, values)
    return ys.take(rows) + (values - xs.take(rows)) * (np.diff(ys) / np.diff(xs)).take(rows)


def positions_at(counts: Array, quantiles: Array) -> Array:
    """From counts in equal cells of the clock."""
    return _interpolated(quantiles, _shares_below(counts), np.arange(len(counts) + 1) / len(counts))


def rows_by_cell(first: Array, last: Array, rows: Array) -> Array:
    """If pairs had their rows evenly along their spans."""
    first, last = cells_of(first), cells_of(last)
    each = rows / (last - first + 1)
    changes = np.bincount(first, each, CELLS + 1) - np.bincount(last + 1, each, CELLS + 1)
    return np.maximum(np.cumsum(changes[:-1]), 0)


def evened(part: Array, whole: Array) -> Array:
    """The counts of a part, once the clock is stretched so that the whole has as many in each cell."""
    return np.diff(_interpolated(np.arange(CELLS + 1) / CELLS, _shares_below(whole), np.append(0, np.cumsum(part))))


def cells_of(positions: Array) -> Array:
    return np.clip((positions * CELLS).astype(np.int32), 0, CELLS - 1)


def warp_between(wanted: Array, found: Array) -> Array:
    """From the counts of both in equal cells of the clock."""
    return positions_at(wanted, _shares_below(found))


def warps_towards(wanted: Array, classes: Array | int, positions: Array, weights: Array | None = None) -> Array:
    """One for each class. `wanted` has a row of counts for each."""
    found = np.bincount(cells_of(positions) + classes * CELLS, weights, len(wanted) * CELLS).reshape(-1, CELLS)
    return np.concatenate(list(map(warp_between, wanted, found)))


def warped_towards(wanted: Array, classes: Array, positions: Array, low: Array, high: Array) -> Array:
    for _ in range(ROUNDS):
        positions = warped(warps_towards(wanted, classes, positions), classes, positions, low, high)
    return positions
