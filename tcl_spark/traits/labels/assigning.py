"""Give each block the labels that it had in the source, by a rule that any task can work out."""

import numpy as np

from tcl_spark.generation.layout import Communities
from tcl_spark.shards.arrays import GOLDEN_SHARE, Array, ints, starts_of
from tcl_spark.shards.degrees import BLOCK
from tcl_spark.shards.draws import keyed
from tcl_spark.traits.labels.fitting import LabelFit, phase_of

_LONGEST_PERIOD = 1 << 31  # so that a rank times a stride fits
_STRIDE_TRIES = 64  # no number within that bound shares a factor with so many in a row


class Assignment:
    """Systematic sampling. A block's labels lie in a row, through which its nodes stride, as they are by degree."""

    def __init__(self, fit: LabelFit, communities: Communities, seed: int) -> None:
        templates, strata, codes, nodes = ints(fit.label_cells).T
        blocks, sizes = communities.blocks
        self._communities = communities
        self._codes, self._firsts = codes.astype(np.int16), starts_of(nodes)
        rows = (np.searchsorted(BLOCK.pack(templates, strata), blocks, side) for side in ("left", "right"))
        self._low, self._high = map(self._firsts.take, rows)
        self._periods = np.minimum(sizes, _LONGEST_PERIOD)
        self._draws = keyed(seed, "labels", blocks)
        # A stride that is coprime to its period visits every place once, and a golden one spreads any run evenly.
        self._strides = np.maximum(ints(self._periods * GOLDEN_SHARE), 1)
        for _ in range(_STRIDE_TRIES):
            self._strides += np.gcd(self._strides, self._periods) > 1

    def of(self, nodes: Array) -> tuple[Array, Array]:
        """Each node's block and code."""
        block, rank = self._communities.block_of(nodes)
        period = self._periods.take(block)
        places = (rank % period * self._strides.take(block) + (self._draws % self._periods).take(block)) % period
        step = ((self._high - self._low) / self._periods).take(block)
        places = self._low.take(block) + ints((places + phase_of(self._draws >> 32).take(block)) * step)
        return block.astype(np.uint32), self._codes.take(np.searchsorted(self._firsts, places, side="right") - 1)
