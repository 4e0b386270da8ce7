"""How many edges join two nodes of one label. Only edges between two labelled nodes count."""

from typing import NamedTuple

import numpy as np

from tcl_spark.shards.arrays import Array


class Homophily(NamedTuple):
    alike: float  # the share of those edges
    chance: float  # the share if their ends were paired at random

    @staticmethod
    def of(alike_ends: int, ends_per_label: Array) -> "Homophily":
        ends = max(int(ends_per_label.sum()), 1)
        return Homophily(alike_ends / ends, int(np.sum(ends_per_label.astype(object) ** 2)) / ends**2)

    @property
    def value(self) -> float | None:
        """0 for chance and 1 for all (Newman, 2003). None unless two labels have such edges."""
        return (self.alike - self.chance) / (1 - self.chance) if 0 < self.chance < 1 else None
