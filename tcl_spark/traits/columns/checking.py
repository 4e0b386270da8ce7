"""How many rows of a sample break a rule, and whether that is few enough for it to hold."""

from typing import NamedTuple

import numpy as np

from tcl_spark.schema.times import TIME
from tcl_spark.shards.arrays import Array, distinct, ints, ranks_in, run_heads, run_lengths
from tcl_spark.shards.hashing import hashed
from tcl_spark.traits.columns.calendar import PARTS
from tcl_spark.traits.columns.frame import INSTANT, NULL, Frame, named
from tcl_spark.traits.columns.marginal import COMMON_SHARE
from tcl_spark.traits.columns.rules import AT_LEAST, DECIDED, DIFFERENCE, MULTIPLE, SUM, Rule
from tcl_spark.traits.columns.source import MADE_UP, NODE, SourceFrame

STRAY_SHARE = 0.001  # of the rows, that may break a rule that holds
_TELLING_ROWS = 16  # Shuffled, at least so many must break it, or it could be chance.
_EXACT_SHARE = 0.25  # of the rows, in which a formula must not be off by its rounding
_REPEATS = 1 << 13
_FLOAT_ERROR = 1e-6


class Breaches(NamedTuple):
    broken: int
    judged: int

    @property
    def share(self) -> float:
        return self.broken / max(self.judged, 1)

    @property
    def are_few(self) -> bool:
        return self.broken <= STRAY_SHARE * self.judged


def is_usual(groups: Array, values: Array) -> Array:
    """Per row: whether its value is the commonest in its group."""
    return choices_in(groups, values) == 0


def choices_in(groups: Array, values: Array) -> Array:
    """Per row: how many values are commoner than its own in its group. A hash breaks ties."""
    cells, firsts, places, counts = np.unique(hashed(ints(groups), ints(values)), True, True, True)
    order = np.lexsort((cells, -counts, groups.take(firsts)))
    choices = np.empty(len(cells), np.int64)
    choices[order] = ranks_in(run_lengths(run_heads(groups.take(firsts).take(order))))
    return choices.take(places)


def repeats_in(keys: Array) -> tuple[Array, Array]:
    """Some pairs of rows that share a key."""
    order = np.argsort(keys, kind="stable")
    later = np.flatnonzero(~run_heads(keys.take(order)))[:_REPEATS]
    return order.take(later - 1), order.take(later)


def seem_decided(values: Array, one: Array, other: Array) -> Array:
    """A quick test for each column of the values: whether those pairs of rows agree far more often than any two."""
    gaps, by_chance = (np.abs(values[one] - values[own]) for own in (other, np.roll(other, len(other) // 2)))
    broken = (gaps > 0).sum(axis=0)
    return (broken <= 4 * STRAY_SHARE * (gaps >= 0).sum(axis=0) + 2) & (4 * broken < (by_chance > 0).sum(axis=0))


def common_values(values: Array) -> Array:
    """With one value in place of all that are not common."""
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.where(counts.take(places) >= COMMON_SHARE * len(values), values, -np.inf)


def is_null_rule(frame: SourceFrame, rule: Rule) -> bool:
    """Whether a column is null where one other has some values, of which a null may be one."""
    return (
        rule.variable.startswith(named(NULL, ""))
        and len(rule.others) == 1
        and frame.forms[rule.others[0]] not in (NODE, MADE_UP)
    )


def _of_keys(frame: SourceFrame, rule: Rule, values: Array) -> Breaches:
    """A key's first row cannot break it, and so is not judged."""
    keys = frame.keys(rule.others)
    rows = np.flatnonzero(~(np.isnan(values) | frame.has_null(rule.others)))
    if is_null_rule(frame, rule):
        other, rows = np.nan_to_num(frame[rule.others[0]], nan=np.inf), np.arange(frame.size)
        keys = (common_values(other) if frame.is_quantity(rule.others[0]) else other).view(np.int64)
    keys, values = keys.take(rows), (values.take(rows) + 0.0).view(np.int64)
    return Breaches(int(np.count_nonzero(~is_usual(keys, values))), len(rows) - len(distinct(keys)))


def slack_of(frame: SourceFrame, rule: Rule) -> float:
    """How far the source's rounding can put a formula off. Sums of whole numbers have none."""
    own, *others = (frame.resolutions.get(name, 0) for name in (rule.variable, *rule.others))
    if rule.kind == SUM and frame.is_time(rule.variable):
        return max(own, abs(rule.factor) * min(others[1], 1))
    is_whole = min(own, *others) >= 1 and rule.factor % 1 == 0 and not (rule.kind == DIFFERENCE and rule.factor > 1)
    is_copy = rule.kind == MULTIPLE and rule.factor == 1
    return 0 if is_whole or is_copy or rule.kind in PARTS else min(own, 1)


def are_near(values: Array, results: Array, slack: Array | float, is_time: bool) -> Array:
    return np.abs(values - results) <= slack * (1 + _FLOAT_ERROR) + (0 if is_time else _FLOAT_ERROR / 8) * np.abs(
        values
    )


def breaches(frame: SourceFrame, rule: Rule, values: Array | None = None) -> Breaches:
    """`values` stand in for those of the rule's variable."""
    values = frame[rule.variable] if values is None else values
    if rule.kind == DECIDED:
        return _of_keys(frame, rule, values)
    is_judged = ~(np.isnan(values) | frame.has_null(rule.others))
    if rule.is_formula:
        is_kept = are_near(values, rule.values(frame), slack_of(frame, rule), frame.is_time(rule.variable))
    else:
        is_kept = (np.greater_equal if rule.kind == AT_LEAST else np.less_equal)(values, rule.bound(frame))
    return Breaches(int(np.count_nonzero(is_judged & ~is_kept)), int(np.count_nonzero(is_judged)))


def shuffled(values: Array, is_judged: Array) -> Array:
    """Among those rows. A sample is in order of hash, so any shift will do."""
    rows, moved = np.flatnonzero(is_judged), values.copy()
    moved[rows] = np.roll(values.take(rows), len(rows) // 3)
    return moved


def holds(frame: SourceFrame, rule: Rule) -> bool:
    """In nearly all rows, and not by chance: it would be broken if any one of its variables were shuffled."""
    if not (found := breaches(frame, rule)).are_few:
        return False
    if rule.kind == AT_LEAST and rule.others[0] in (TIME, INSTANT) and frame.is_time(rule.variable):
        return found.judged >= _TELLING_ROWS  # No shuffle breaks it in a short log, but that log's future would.
    is_judged = ~frame.has_null([rule.variable, *rule.others * (not is_null_rule(frame, rule))])
    by_chance = [breaches(frame, rule, shuffled(frame[rule.variable], is_judged))]
    if rule.kind == DECIDED and not is_null_rule(frame, rule):  # One common key alone shows too little.
        keys = frame.keys(rule.others)
        is_commonest = is_usual(ints(is_judged), keys)
        by_chance.append(
            breaches(frame, rule, np.where(is_commonest, np.nan, shuffled(frame[rule.variable], is_judged)))
        )
    if rule.is_formula and len(rule.others) > 1:
        values, results, slack = frame[rule.variable], rule.values(frame), slack_of(frame, rule)
        is_time, rows = frame.is_time(rule.variable), by_chance[0].judged
        if np.count_nonzero(are_near(values, results, slack / 2, is_time)) < _EXACT_SHARE * rows:
            return False
        for name in rule.others:
            mixed = Frame(frame.size, frame.__getitem__, {})
            mixed.values[name] = shuffled(frame[name], is_judged)
            by_chance.append(
                Breaches(rows - int(np.count_nonzero(are_near(values, rule.values(mixed), slack, is_time))), rows)
            )
    return all(broken >= max(_TELLING_ROWS, 2 * STRAY_SHARE * judged) for broken, judged in by_chance)
