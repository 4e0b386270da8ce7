"""What calibration aims at, and how far a trial is from it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tcl_spark.measure.measures import Statistics
from tcl_spark.measure.structure import Clustering, bin_sizes
from tcl_spark.methods.matched.fitting.settling import Errors, noise_of
from tcl_spark.methods.matched.fitting.trials import Trial, widened
from tcl_spark.shards.arrays import Array, ordered_sum, sum_by
from tcl_spark.shards.degrees import Histogram, bin_of

_TRUSTED_TRIANGLES = 10  # a block with so many is steered half by its own error, and half by its bin's


def assortativity_error(source: Statistics, trial: Trial) -> Errors:
    """Empty if the trial says nothing about it."""
    wanted, found = source["assortativity"], trial.mixing.assortativity
    return {} if wanted is None or found is None or not trial.is_full_size else {"assortativity": found - wanted}


def cycle_shortfall(source: Statistics, trial: Trial) -> float:
    return math.log((source.get("four_cycles", 0) + 1) / (trial.four_cycles_per_edge * source["edges"] + 1))


@dataclass(frozen=True, eq=False)
class Goal:
    histogram: Histogram
    clustering: Clustering
    source: Statistics
    surplus: Array  # per bin: the clustering that a trial has by chance, beyond what the full size would have
    has_sides: bool

    @property
    def noise(self) -> float:
        return noise_of(self.clustering.triangles)

    def figures(self, trial: Trial) -> Statistics:
        """The triangles and the mean clustering that a trial stands for at the source's size, or the four-cycles."""
        if self.has_sides:
            return {"four_cycles": trial.four_cycles_per_edge * self.source["edges"]}
        wanted, got = self.by_bin(trial)
        gaps = got - wanted
        triangles = self.clustering.triangles + math.fsum(self._wedges * gaps) / 3
        mean = self.clustering.mean + math.fsum(bin_sizes(self.histogram) * gaps) / self.histogram.nodes
        return {"triangles": max(triangles, 0.0), "mean_clustering": max(mean, 0.0)}

    def errors(self, trial: Trial) -> Errors:
        """Those that the steps work against, apart from the four-cycles, which take time to count."""
        if self.has_sides:
            return {}
        triangles, mean = self.shortfalls(trial)
        errors = {"triangles_per_edge": -triangles, "mean_clustering": -mean}
        if trial.is_full_size:
            errors["clustering_ks"] = float(np.abs(trial.clustering.ccdf - self.clustering.ccdf).max())
        return errors | assortativity_error(self.source, trial)

    @cached_property
    def bin_means(self) -> Array:
        return np.round(self.clustering.by_bin, 6)

    @cached_property
    def _wedges(self) -> Array:
        degrees = self.histogram.degrees
        return sum_by(bin_of(degrees), self.histogram.counts * (degrees * (degrees - 1) // 2), len(self.surplus))

    def by_bin(self, trial: Trial) -> tuple[Array, Array]:
        """The clustering that a trial should have, and what it has. A bin that it lacks counts as right.

        A smaller trial has only some of the communities, so it is judged against those in the source.
        """
        wanted = self.bin_means + self.surplus
        nodes, sums = (widened(table, len(wanted), axis=1) for table in trial.clustering.by_block)
        if not trial.is_full_size:
            real, real_sums = self.clustering.by_block
            sums = sums + nodes * np.where(real, self.bin_means - real_sums / np.maximum(real, 1), 0)
        nodes, sums = nodes.sum(axis=0), np.maximum(ordered_sum(sums), 0)
        return wanted, np.where(nodes, sums / np.maximum(nodes, 1), wanted)

    def shortfalls(self, trial: Trial) -> tuple[float, float]:
        """Those of the triangles and of the mean clustering."""
        (wanted, got), weights = self.by_bin(trial), (self._wedges, bin_sizes(self.histogram))
        triangles, mean = (math.log((math.fsum(by * wanted) + 1) / (math.fsum(by * got) + 1)) for by in weights)
        return triangles, mean

    def blend(self, triangles: float, mean: float) -> Array:
        """Per bin, a mean of those two shortfalls, by the bin's part in each."""
        wanted = self.bin_means + self.surplus
        one, other = (by / (math.fsum(by * wanted) + 1) for by in (self._wedges, bin_sizes(self.histogram)))
        return (one * triangles + other * mean) / np.maximum(one + other, 1e-30)

    def block_errors(self, trial: Trial, pull: Array) -> Array:
        """By what share each block's clustering should rise. `pull` makes up for blocks that cannot reach theirs."""
        wanted, got = self.by_bin(trial)
        found, found_sums = (widened(table, len(wanted), axis=1) for table in trial.clustering.by_block)
        by_bin = np.clip(np.log((wanted + 1e-4) / (got + 1e-4)) + pull, -1, 1)

        nodes, sums = self.clustering.by_block
        sums = sums + nodes * self.surplus
        prior = np.maximum(_TRUSTED_TRIANGLES * bin_sizes(self.histogram) / np.maximum(self._wedges * wanted, 1e-3), 1)
        level = (sums + prior * wanted) / (nodes + prior) + 1e-4
        by_block = np.clip((sums / np.maximum(nodes, 1) - found_sums / np.maximum(found, 1)) / level + pull, -2, 2)
        trust = np.minimum(nodes, found) / (np.minimum(nodes, found) + prior)
        return trust * by_block + (1 - trust) * by_bin
