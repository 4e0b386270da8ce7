"""One step of calibration: move each parameter against the error that it governs."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tcl_spark.measure.judging import FEW
from tcl_spark.measure.measures import Statistics
from tcl_spark.measure.structure import Clustering, bin_sizes
from tcl_spark.measure.triangles import CCDF_STEPS
from tcl_spark.methods.matched.fitting.trials import Trial, widened
from tcl_spark.methods.matched.part import BlockModel
from tcl_spark.shards.arrays import Array, ordered_sum, sum_by
from tcl_spark.shards.degrees import Histogram, bin_of

FEWEST_STEPS = 8  # a shorter calibration takes the first of so many
LEAST_COHESION = 1e-3
_MOST_RANDOM_SHARE = 0.6
_TRUSTED_TRIANGLES = 10  # a block with so many is steered half by its own error, and half by its bin's
_TRUSTED_NODES = 50  # and a bin with so many, at half the gain, by the spread of its clustering
_SPARE_TRIANGLES, SPARE_CYCLES = 0.04, 0.1  # the shortfalls that call for no alignment
_MOST_SURPLUS = 0.02  # of triangles or clustering, that alignment may cause for the sake of four-cycles
_CYCLES_FOR_BICLIQUES, _CYCLES_WITH_BICLIQUES = 0.2, 0.12  # the missing share that calls for them, and that they leave
_MOST_SHORTFALL = 0.08  # of triangles or clustering, that bicliques may cause where trials have no noise
_HIGH_COHESION = 0.9  # a mean from which it has too little left to make up for them
_FULL_SLACK = 0.03  # nearer than this to that shortfall, their steps shrink
_FIRST_HUB_BIN = 13  # degrees from 128 on
_MOST_BICLIQUE_SHARE = 0.75
_MEMBER_PERCENT = 70  # clustering from here up could be a clique member's
_SURE_MEMBER_PERCENT = 90  # and a block has no more members than its bin has nodes from here up


def gain_at(run: int, runs: int) -> float:
    """The steps shrink, as Robbins and Monro's do, so that the last ones average out the noise of single runs."""
    runs = max(runs, FEWEST_STEPS)
    return min(0.8, runs / 4 / (run + 1)) * (1 if run < runs * 0.75 else 0.5)


def is_second_half(run: int, runs: int) -> bool:
    """The first half takes coarse steps, until clustering has settled."""
    return 2 * run >= runs


def _sides(spread: Array, mean: Array) -> tuple[Array, Array]:
    """Per bin, how far the nodes' clustering lies above and below `mean`, on average."""
    gaps, nodes = np.arange(CCDF_STEPS + 1) / CCDF_STEPS - mean[:, None], np.maximum(spread.sum(axis=1), 1)
    return (spread * np.maximum(gaps, 0)).sum(axis=1) / nodes, (spread * np.maximum(-gaps, 0)).sum(axis=1) / nodes


def _clipped(value: float, low: float, high: float) -> float:
    return round(max(low, min(value, high)), 5)


def steered(model: BlockModel, source: Statistics, trial: Trial, gain: float) -> BlockModel:
    """Towards the source's assortativity."""
    wanted, found = source["assortativity"], trial.mixing.assortativity
    if wanted is None or found is None or not trial.is_full_size:
        return model
    return replace(model, assortativity_bias=_clipped(model.assortativity_bias + 3 * gain * (wanted - found), -1, 1))


def cycle_shortfall(source: Statistics, trial: Trial) -> float:
    return math.log((source["four_cycles"] + 1) / (trial.four_cycles_per_edge * source["edges"] + 1))


class _Pace(NamedTuple):
    """Kesten's rule: steps shrink only as the error changes sign, so a parameter that answers slowly still arrives."""

    error: Any = 0.0
    flips: Any = 0

    def after(self, error: Any) -> "_Pace":
        return _Pace(error, self.flips + (error * self.error < 0))

    @property
    def step(self) -> Any:
        return self.error / (1 + self.flips)


@dataclass(frozen=True, eq=False)
class Estimate:
    model: BlockModel
    cohesion: Array  # per template and bin, with more digits than the model keeps
    cohesion_pace: _Pace = field(default_factory=_Pace)
    alignment_pace: _Pace = field(default_factory=_Pace)
    biclique_pace: _Pace = field(default_factory=_Pace)

    def fitted(self) -> BlockModel:
        cohesion = self.cohesion[self.model.templates.has_bin].tolist()
        return replace(self.model, cohesion=[float(f"{value:.2g}") for value in cohesion])


@dataclass(frozen=True, eq=False)
class Goal:
    histogram: Histogram
    clustering: Clustering
    source: Statistics
    surplus: Array  # per bin: the clustering that a trial has by chance, beyond what the full size would have

    def first_guess(self, model: BlockModel) -> Estimate:
        (nodes, sums), spread = self.clustering.by_block, self.clustering.spread
        cohesion = np.clip(2 * (sums + self._bin_means) / (nodes + 1), LEAST_COHESION, 1)
        cohesion[:, 0] = cohesion[:, min(1, cohesion.shape[1] - 1)]  # a leaf has no clustering to go by
        cliques = 0.7 * spread[:, -1] / np.maximum(spread.sum(axis=1), 1)
        return Estimate(replace(model, clique_share=np.round(cliques, 4).tolist()), cohesion)

    def nudged(self, estimate: Estimate, trial: Trial, runs: int) -> Estimate:
        """After one of so many runs. Counting four-cycles takes time, so they mostly wait until clustering settles."""
        gain, is_settled = gain_at(trial.run, runs), is_second_half(trial.run, runs)
        triangles, mean, pull = self._shortfalls(trial)
        model = steered(self._spread_out(estimate.model, trial, gain, pull), self.source, trial, gain)
        # Alignment closes triangles and four-cycles across communities, but adds modularity, so it comes last.
        shortfall = triangles - _SPARE_TRIANGLES
        if is_settled and trial.is_full_size:
            cycles = cycle_shortfall(self.source, trial) - SPARE_CYCLES
            shortfall = max(shortfall, min(cycles, triangles + _MOST_SURPLUS, mean + _MOST_SURPLUS))
        alignment = estimate.alignment_pace.after(min(shortfall, 0.05))
        model = replace(model, aligned_share=_clipped(model.aligned_share + 5 * alignment.step, 0, 1))

        # Past 1, cohesion makes cliques of a block's other nodes, which suits only a block that is nearly all cliques.
        # More cliques than it needs would use up the shared neighbours of others, so the pull is weak there.
        (nodes, sums), cohesion = self.clustering.by_block, estimate.cohesion
        pace = estimate.cohesion_pace.after(self._block_errors(trial, pull * np.where(cohesion < 1, 1.5, 0.25)))
        most = np.maximum(1, 2 * sums / np.maximum(nodes, 1) - np.array(model.clique_share))
        most = np.minimum(most, 1 + self.clustering.spread[:, _SURE_MEMBER_PERCENT:].sum(axis=1) / np.maximum(nodes, 1))
        cohesion = np.where(cohesion < 1, cohesion * np.exp(1.2 * pace.step), cohesion + 0.56 * pace.step)
        cohesion = np.round(np.clip(cohesion, LEAST_COHESION, most), 5)
        estimate = replace(estimate, model=model, cohesion=cohesion, cohesion_pace=pace, alignment_pace=alignment)

        # The last third of the runs makes up for the triangles that bicliques have cost.
        is_due = (trial.run == 1 or model.biclique_share or is_settled) and 3 * trial.run < 2 * runs
        if is_due and trial.is_full_size and self.source["four_cycles"] > FEW:
            return self._with_bicliques(estimate, trial, max(triangles, mean), is_settled)
        return estimate

    def _slack(self, estimate: Estimate, shortfall: float) -> float:
        """The share of triangles or clustering that bicliques may still cost.

        While cohesion can rise, a shortfall within the noise will pass. After that, outputs add their noise to it.
        """
        noise, weights = 3 / math.sqrt(self.clustering.triangles + 1), self.clustering.by_block[1].ravel()
        can_rise = math.fsum(weights * estimate.cohesion.ravel()) <= _HIGH_COHESION * math.fsum(weights)
        return _MOST_SHORTFALL - shortfall + (noise if can_rise else -noise)

    def _with_bicliques(self, estimate: Estimate, trial: Trial, shortfall: float, is_settled: bool) -> Estimate:
        """Bicliques supply the four-cycles that are still missing, unless triangles or clustering run short."""
        model = estimate.model
        missing = 1 - math.exp(-max(cycle_shortfall(self.source, trial), -0.2))
        slack = self._slack(estimate, shortfall)
        if not model.biclique_share and missing < _CYCLES_FOR_BICLIQUES:
            return estimate
        if not model.biclique_share and slack < 0:
            # Only alignment can supply them then, and its steps have shrunk while it served the triangles alone.
            return replace(estimate, alignment_pace=_Pace()) if is_settled else estimate
        error = missing - _CYCLES_WITH_BICLIQUES
        pace = estimate.biclique_pace.after(min(error, abs(error) * max(slack / _FULL_SLACK, -1)))
        share = _clipped(model.biclique_share + 0.7 * pace.step, 0, _MOST_BICLIQUE_SHARE)
        # A triangle needs two more of the other edges at its first node, so those must close more.
        raised = np.minimum(estimate.cohesion * ((1 - model.biclique_share) / (1 - share)) ** 2, 1)
        cohesion = np.where(estimate.cohesion < 1, np.round(raised, 5), estimate.cohesion)
        return replace(estimate, model=replace(model, biclique_share=share), cohesion=cohesion, biclique_pace=pace)

    def figures(self, trial: Trial) -> Statistics:
        """The triangles and the mean clustering that a trial stands for at the source's size."""
        wanted, got = self._by_bin(trial)
        gaps = got - wanted
        triangles = self.clustering.triangles + math.fsum(self._wedges * gaps) / 3
        mean = self.clustering.mean + math.fsum(bin_sizes(self.histogram) * gaps) / self.histogram.nodes
        return {"triangles": max(triangles, 0.0), "mean_clustering": max(mean, 0.0)}

    def _spread_out(self, model: BlockModel, trial: Trial, gain: float, pull: Array) -> BlockModel:
        """Cliques supply the clustering above each bin's mean, and randomly wired nodes that below it."""
        mean, real = self._bin_means, self.clustering.spread
        spread = widened(trial.clustering.spread, len(mean))
        above, below = np.subtract(_sides(real, mean), _sides(spread, mean + self.surplus))
        gains = gain * spread.sum(axis=1) / (spread.sum(axis=1) + _TRUSTED_NODES)
        most_cliques = np.minimum(1.2 * real[:, _MEMBER_PERCENT:].sum(axis=1) / np.maximum(real.sum(axis=1), 1), 1)
        most_cliques *= real[:, _SURE_MEMBER_PERCENT:].any(axis=1)
        cliques = np.clip(model.clique_share + gains * above / np.maximum(1 - mean, 0.2), 0, most_cliques)
        # A node of low degree lies between linked neighbours even without cohesion. Only random wiring undoes that.
        wanted, got = self._by_bin(trial)
        below += np.maximum(got - wanted * np.exp(2 * pull), 0) * (cliques == 0)
        random_shares = np.clip(model.random_share + gains * below / np.maximum(mean, 0.02), 0, _MOST_RANDOM_SHARE)
        random_shares[_FIRST_HUB_BIN:] = 0  # In a dense subgraph, such hubs would be left to link to each other.
        return replace(
            model, clique_share=np.round(cliques, 4).tolist(), random_share=np.round(random_shares, 4).tolist()
        )

    @cached_property
    def _bin_means(self) -> Array:
        return np.round(self.clustering.by_bin, 6)

    @cached_property
    def _wedges(self) -> Array:
        degrees = self.histogram.degrees
        return sum_by(bin_of(degrees), self.histogram.counts * (degrees * (degrees - 1) // 2), len(self.surplus))

    def _by_bin(self, trial: Trial) -> tuple[Array, Array]:
        """The clustering that a trial should have, and what it has. A bin that it lacks counts as right.

        A smaller trial has only some of the communities, so it is judged against those in the source.
        """
        wanted = self._bin_means + self.surplus
        nodes, sums = (widened(table, len(wanted), axis=1) for table in trial.clustering.by_block)
        if not trial.is_full_size:
            real, real_sums = self.clustering.by_block
            sums = sums + nodes * np.where(real, self._bin_means - real_sums / np.maximum(real, 1), 0)
        nodes, sums = nodes.sum(axis=0), np.maximum(ordered_sum(sums), 0)
        return wanted, np.where(nodes, sums / np.maximum(nodes, 1), wanted)

    def _shortfalls(self, trial: Trial) -> tuple[float, float, Array]:
        """Those of the triangles and of the mean clustering. And per bin a blend of both, by the bin's part in each."""
        (wanted, got), weights = self._by_bin(trial), (self._wedges, bin_sizes(self.histogram))
        triangles, mean = (math.log((math.fsum(by * wanted) + 1) / (math.fsum(by * got) + 1)) for by in weights)
        one, other = (by / (math.fsum(by * wanted) + 1) for by in weights)
        return triangles, mean, (one * triangles + other * mean) / np.maximum(one + other, 1e-30)

    def _block_errors(self, trial: Trial, pull: Array) -> Array:
        """By what share each block's clustering should rise. `pull` makes up for blocks that cannot reach theirs."""
        wanted, got = self._by_bin(trial)
        found, found_sums = (widened(table, len(wanted), axis=1) for table in trial.clustering.by_block)
        by_bin = np.clip(np.log((wanted + 1e-4) / (got + 1e-4)) + pull, -1, 1)

        nodes, sums = self.clustering.by_block
        sums = sums + nodes * self.surplus
        prior = np.maximum(_TRUSTED_TRIANGLES * bin_sizes(self.histogram) / np.maximum(self._wedges * wanted, 1e-3), 1)
        level = (sums + prior * wanted) / (nodes + prior) + 1e-4
        by_block = np.clip((sums / np.maximum(nodes, 1) - found_sums / np.maximum(found, 1)) / level + pull, -2, 2)
        trust = np.minimum(nodes, found) / (np.minimum(nodes, found) + prior)
        return trust * by_block + (1 - trust) * by_bin
