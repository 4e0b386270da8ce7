"""One step of calibration: move each parameter against the error that it governs."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from tcl_spark.measure.judging import FEW
from tcl_spark.measure.measures import Statistics
from tcl_spark.measure.triangles import CCDF_STEPS
from tcl_spark.methods.matched.fitting.goal import Goal, assortativity_error, cycle_shortfall
from tcl_spark.methods.matched.fitting.trials import Trial, widened
from tcl_spark.methods.matched.part import BlockModel
from tcl_spark.shards.arrays import Array

FEWEST_STEPS = 8  # a shorter calibration takes the first of so many
LEAST_COHESION = 1e-3
_MOST_RANDOM_SHARE = 0.6
_LOW_CLUSTERING = 0.02  # in a bin with less, nearly all nodes have none, so its spread says nothing
_TRUSTED_NODES = 50  # a bin with so many is steered at half the gain by the spread of its clustering
_SPARE_TRIANGLES, _SPARE_CYCLES = 0.04, 0.1  # the shortfalls that call for no alignment
_MOST_SURPLUS = 0.02  # of triangles or clustering, that alignment may cause for the sake of four-cycles
_CYCLES_FOR_BICLIQUES, _CYCLES_WITH_BICLIQUES = 0.2, 0.12  # the missing share that calls for them, and that they leave
# Times the whole graph's shortfall: how far a block overshoots its own clustering to make up for others. The first
# trials swing with so much, but with less the hubs' blocks rise too slowly, and Epinions loses a tenth of its cliques.
_PULL = 1.5
_PULL_ON_CLIQUES = 0.25  # more cliques than a block needs would use up the shared neighbours of others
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
    """The first half takes coarse steps, until clustering is near the source's."""
    return 2 * run >= runs


def _sides(spread: Array, mean: Array) -> tuple[Array, Array]:
    """Per bin, how far the nodes' clustering lies above and below `mean`, on average."""
    gaps, nodes = np.arange(CCDF_STEPS + 1) / CCDF_STEPS - mean[:, None], np.maximum(spread.sum(axis=1), 1)
    return (spread * np.maximum(gaps, 0)).sum(axis=1) / nodes, (spread * np.maximum(-gaps, 0)).sum(axis=1) / nodes


def _clipped(value: float, low: float, high: float) -> float:
    return round(max(low, min(value, high)), 5)


def _steered(model: BlockModel, source: Statistics, trial: Trial, gain: float) -> BlockModel:
    """Towards the source's assortativity."""
    error = assortativity_error(source, trial).get("assortativity", 0)
    return replace(model, assortativity_bias=_clipped(model.assortativity_bias - 3 * gain * error, -1, 1))


class _Pace(NamedTuple):
    """Kesten's rule: steps shrink only as the error changes sign, so a parameter that answers slowly still arrives."""

    error: Array = np.zeros(())
    flips: Array = np.zeros((), np.int64)

    def after(self, error: Array | float) -> "_Pace":
        return _Pace(np.asarray(error), self.flips + (error * self.error < 0))

    @property
    def step(self) -> Array:
        return self.error / (1 + self.flips)


@dataclass(frozen=True, eq=False)
class Estimate:
    model: BlockModel
    cohesion: Array  # per template and bin, with more digits than the model keeps
    cohesion_pace: _Pace = field(default_factory=_Pace)
    alignment_pace: _Pace = field(default_factory=_Pace)
    biclique_pace: _Pace = field(default_factory=_Pace)
    shrinking_pace: _Pace = field(default_factory=_Pace)

    def fitted(self) -> BlockModel:
        cohesion = self.cohesion[self.model.unpacked.has_bin].tolist()
        return replace(self.model, cohesion=[float(f"{value:.2g}") for value in cohesion])


# (the goal, the estimate, its trial, the number of runs) -> the next estimate
Step = Callable[[Goal, Estimate, Trial, int], Estimate]


def first_guess(goal: Goal, model: BlockModel) -> Estimate:
    (nodes, sums), spread = goal.clustering.by_block, goal.clustering.spread
    if goal.has_sides:
        return Estimate(model, np.full(nodes.shape, 0.1))
    cohesion = np.clip(2 * (sums + goal.bin_means) / (nodes + 1), LEAST_COHESION, 1)
    cohesion[:, 0] = cohesion[:, min(1, cohesion.shape[1] - 1)]  # a leaf has no clustering to go by
    cliques = 0.7 * spread[:, -1] / np.maximum(spread.sum(axis=1), 1)
    return Estimate(replace(model, clique_share=np.round(cliques, 4).tolist()), cohesion)


def follow_triangles(goal: Goal, estimate: Estimate, trial: Trial, runs: int) -> Estimate:
    """After one of so many runs. Counting four-cycles takes time, so they mostly wait for the second half."""
    gain, is_late = gain_at(trial.run, runs), is_second_half(trial.run, runs)
    triangles, mean = goal.shortfalls(trial)
    pull = goal.blend(triangles, mean)
    model = _steered(_spread_out(goal, estimate.model, trial, gain, pull), goal.source, trial, gain)
    # Alignment closes triangles and four-cycles across communities, but adds modularity, so it comes last.
    shortfall = triangles - _SPARE_TRIANGLES
    if is_late and trial.is_full_size and "four_cycles" in goal.source:
        cycles = cycle_shortfall(goal.source, trial) - _SPARE_CYCLES
        shortfall = max(shortfall, min(cycles, triangles + _MOST_SURPLUS, mean + _MOST_SURPLUS))
    alignment = estimate.alignment_pace.after(min(shortfall, 0.05))
    model = replace(model, aligned_share=_clipped(model.aligned_share + 5 * float(alignment.step), 0, 1))

    # Past 1, cohesion makes cliques of a block's other nodes, which suits only a block that is nearly all cliques.
    (nodes, sums), cohesion = goal.clustering.by_block, estimate.cohesion
    pulls = pull * np.where(cohesion < 1, _PULL, _PULL_ON_CLIQUES)
    pace = estimate.cohesion_pace.after(goal.block_errors(trial, pulls))
    most = np.maximum(1, 2 * sums / np.maximum(nodes, 1) - np.array(model.clique_share))
    most = np.minimum(most, 1 + goal.clustering.spread[:, _SURE_MEMBER_PERCENT:].sum(axis=1) / np.maximum(nodes, 1))
    cohesion = np.where(cohesion < 1, cohesion * np.exp(1.2 * pace.step), cohesion + 0.56 * pace.step)
    cohesion = np.round(np.clip(cohesion, LEAST_COHESION, most), 5)
    estimate = replace(estimate, model=model, cohesion=cohesion, cohesion_pace=pace, alignment_pace=alignment)

    # The last third of the runs makes up for the triangles that bicliques have cost.
    is_due = (trial.run == 1 or model.biclique_share or is_late) and 3 * trial.run < 2 * runs
    if is_due and trial.is_full_size and goal.source.get("four_cycles", 0) > FEW:
        return _with_bicliques(goal, estimate, trial, max(triangles, mean), is_late)
    return estimate


def follow_cycles(goal: Goal, estimate: Estimate, trial: Trial, runs: int) -> Estimate:
    """Two sides have no triangles, so one cohesion follows the four-cycles, and alignment once that is used up."""
    gain, shortfall, cohesion = gain_at(trial.run, runs), cycle_shortfall(goal.source, trial), estimate.cohesion.max()
    aligned = _clipped(estimate.model.aligned_share + 5 * gain * (shortfall - _SPARE_CYCLES), 0, int(cohesion == 1))
    model = replace(_steered(estimate.model, goal.source, trial, gain), aligned_share=aligned)
    cohesion = _clipped(cohesion * math.exp(5 * gain * shortfall), LEAST_COHESION, 1)
    return Estimate(model, np.full(estimate.cohesion.shape, cohesion))


def follow_when_shrunk(goal: Goal, estimate: Estimate, trial: Trial, runs: int) -> Estimate:
    """Move only the factor on cohesion, until a small trial has the source's mean clustering."""
    ratio = (round(goal.clustering.mean, 6) + 1e-4) / (trial.clustering.mean + 1e-4)
    pace = estimate.shrinking_pace.after(math.log(ratio))
    factor = round(_clipped(estimate.model.when_shrunk * math.exp(2 * float(pace.step)), 0.01, 2.5), 3)
    return replace(estimate, model=replace(estimate.model, when_shrunk=factor), shrinking_pace=pace)


def _slack(goal: Goal, estimate: Estimate, shortfall: float) -> float:
    """The share of triangles or clustering that bicliques may still cost.

    While cohesion can rise, a shortfall within the noise will pass. After that, outputs add their noise to it.
    """
    noise, weights = goal.noise, goal.clustering.by_block[1].ravel()
    can_rise = math.fsum(weights * estimate.cohesion.ravel()) <= _HIGH_COHESION * math.fsum(weights)
    return _MOST_SHORTFALL - shortfall + (noise if can_rise else -noise)


def _with_bicliques(goal: Goal, estimate: Estimate, trial: Trial, shortfall: float, is_late: bool) -> Estimate:
    """Bicliques supply the four-cycles that are still missing, unless triangles or clustering run short."""
    model = estimate.model
    missing = 1 - math.exp(-max(cycle_shortfall(goal.source, trial), -0.2))
    slack = _slack(goal, estimate, shortfall)
    if not model.biclique_share and missing < _CYCLES_FOR_BICLIQUES:
        return estimate
    if not model.biclique_share and slack < 0:
        # Only alignment can supply them then, and its steps have shrunk while it served the triangles alone.
        return replace(estimate, alignment_pace=_Pace()) if is_late else estimate
    error = missing - _CYCLES_WITH_BICLIQUES
    pace = estimate.biclique_pace.after(min(error, abs(error) * max(slack / _FULL_SLACK, -1)))
    share = _clipped(model.biclique_share + 0.7 * float(pace.step), 0, _MOST_BICLIQUE_SHARE)
    # A triangle needs two more of the other edges at its first node, so those must close more.
    raised = np.minimum(estimate.cohesion * ((1 - model.biclique_share) / (1 - share)) ** 2, 1)
    cohesion = np.where(estimate.cohesion < 1, np.round(raised, 5), estimate.cohesion)
    return replace(estimate, model=replace(model, biclique_share=share), cohesion=cohesion, biclique_pace=pace)


def needs_cycles(goal: Goal, trial: Trial) -> bool:
    """Whether alignment or bicliques may still have to change the four-cycles."""
    is_steered = trial.is_full_size and goal.source.get("four_cycles", 0) > FEW
    return is_steered and abs(1 - math.exp(-cycle_shortfall(goal.source, trial))) > _CYCLES_WITH_BICLIQUES


def _spread_out(goal: Goal, model: BlockModel, trial: Trial, gain: float, pull: Array) -> BlockModel:
    """Cliques supply the clustering above each bin's mean, and randomly wired nodes that below it."""
    mean, real = goal.bin_means, goal.clustering.spread
    if not real.any():  # it was not measured
        return model
    spread = widened(trial.clustering.spread, len(mean))
    above, below = np.subtract(_sides(real, mean), _sides(spread, mean + goal.surplus))
    gains = gain * spread.sum(axis=1) / (spread.sum(axis=1) + _TRUSTED_NODES)
    most_cliques = np.minimum(1.2 * real[:, _MEMBER_PERCENT:].sum(axis=1) / np.maximum(real.sum(axis=1), 1), 1)
    most_cliques *= real[:, _SURE_MEMBER_PERCENT:].any(axis=1)
    cliques = np.clip(model.clique_share + gains * above / np.maximum(1 - mean, 0.2), 0, most_cliques)
    # A node of low degree lies between linked neighbours even without cohesion. Only random wiring undoes that.
    wanted, got = goal.by_bin(trial)
    surplus = (got - wanted * np.exp(2 * pull)) * (cliques == 0)
    below += surplus * ((surplus > 0) | (mean < _LOW_CLUSTERING))
    steps = gains * below / np.maximum(mean, _LOW_CLUSTERING)
    random_shares = np.clip(model.random_share + steps, 0, _MOST_RANDOM_SHARE)
    random_shares[_FIRST_HUB_BIN:] = 0  # In a dense subgraph, such hubs would be left to link to each other.
    return replace(model, clique_share=np.round(cliques, 4).tolist(), random_share=np.round(random_shares, 4).tolist())
