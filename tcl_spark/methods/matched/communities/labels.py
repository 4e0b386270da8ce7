"""Deal each cell the labels that it had in the source, by a rule that any task can work out."""

from dataclasses import dataclass

import numpy as np

from tcl_spark.methods.matched.communities.placement import Placement
from tcl_spark.methods.matched.part import LabelledModel
from tcl_spark.shards.arrays import GOLDEN_SHARE, Array, ints, run_heads, starts_of
from tcl_spark.shards.degrees import CELL
from tcl_spark.shards.draws import keyed
from tcl_spark.shards.homophily import Homophily

_LONGEST_LAP = 1 << 31  # so that a slot times a stride fits
_STRIDE_TRIES = 64  # no number within that bound shares a factor with so many in a row


def _strides(laps: Array) -> Array:
    """Steps that visit every place of a lap once, and spread any run of them evenly."""
    strides = np.maximum(ints(laps * GOLDEN_SHARE), 1)
    for _ in range(_STRIDE_TRIES):
        strides += np.gcd(strides, laps) > 1
    return strides


@dataclass(frozen=True, eq=False)
class CellDealer:
    placement: Placement
    homophily: Homophily
    # Per row of the model's `label_cells`.
    cells: Array
    tags: Array
    first_nodes: Array

    @staticmethod
    def of(model: LabelledModel, placement: Placement) -> "CellDealer":
        profiles, columns, tags, nodes = ints(model.label_cells).T
        return CellDealer(
            placement,
            Homophily(*model.homophily),
            CELL.pack(profiles, columns),
            tags.astype(np.int16),
            starts_of(nodes),
        )

    def deal(self, nodes: Array, seed: int) -> tuple[Array, Array]:
        """A cell's labels lie in a row, through which its slots stride, since those are in order of degree."""
        cells = CELL.pack(self.placement.profiles, self.placement.columns)  # per piece
        is_head, (piece, slot) = run_heads(cells), self.placement.slot_of(nodes)
        firsts = starts_of(self.placement.sizes).compress(np.append(is_head, True))
        cells, cell = cells.compress(is_head), (np.cumsum(is_head) - 1).take(piece)
        laps, draws = np.minimum(np.diff(firsts), _LONGEST_LAP), keyed(seed, "labels", cells)
        lap = laps.take(cell)
        places = ((slot - firsts.take(cell)) % lap * _strides(laps).take(cell) + (draws % laps).take(cell)) % lap

        low, high = (self.first_nodes.take(np.searchsorted(self.cells, cells, side)) for side in ("left", "right"))
        phases = ((draws >> 32) % 1021 + 1) / 1023
        places = low.take(cell) + ints((places + phases.take(cell)) * ((high - low) / laps).take(cell))
        return cell.astype(np.uint32), self.tags.take(np.searchsorted(self.first_nodes, places, side="right") - 1)
