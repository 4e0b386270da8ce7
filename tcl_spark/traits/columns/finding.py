"""Find the rules of a source's sample. Candidates are tried on a few rows first, and only then on all."""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property, partial
from itertools import chain, combinations, compress

import numpy as np

from tcl_spark.schema.columns import MAX_CATEGORIES
from tcl_spark.schema.times import MICROSECONDS, TIME
from tcl_spark.shards.arrays import Array, Arrays, distinct, numbered
from tcl_spark.shards.samples import DATE
from tcl_spark.traits.columns.calendar import OFFSETS, PARTS, Zone, zones
from tcl_spark.traits.columns.checking import (
    are_near,
    common_values,
    holds,
    is_null_rule,
    repeats_in,
    seem_decided,
    slack_of,
)
from tcl_spark.traits.columns.frame import ENDS, INSTANT, NULL, Frame, named
from tcl_spark.traits.columns.marginal import unit_of
from tcl_spark.traits.columns.rules import (
    AT_LEAST,
    AT_MOST,
    DECIDED,
    DIFFERENCE,
    DURATIONS,
    MULTIPLE,
    PRODUCT,
    SUM,
    Rule,
)
from tcl_spark.traits.columns.source import MADE_UP, NODE, SourceFrame

_FORMULA_ROWS = 24
_PROBE_ROWS = 2048
_PART_ROWS = 256
_ZONE_ROWS = 8192
_REPEATS = 32  # of keys among the probed rows, without which they show nothing
_NEARLY_ALL = 0.98  # of the probed rows
_IN_ONE_OFFSET = 0.45  # the share of the rows, at least, that a zone with summer time has in one
_DIGITS = range(1, 7)  # of a factor
_HUNDRED = 100.0  # as in hours and minutes, or in per cent


def _factors(frame: SourceFrame, name: str) -> Iterator[tuple[str, float, bool, bool]]:
    """The formulas that could give it, and whether each of their two operands is a time."""
    if frame.is_time(name):
        return ((SUM, sign * unit, True, False) for unit in DURATIONS for sign in (1, -1))
    of_numbers = [(SUM, 1.0), (SUM, _HUNDRED), (DIFFERENCE, 1.0), (PRODUCT, 1.0), (PRODUCT, 1 / _HUNDRED)]
    return chain(((*it, False, False) for it in of_numbers), ((DIFFERENCE, unit, True, True) for unit in DURATIONS))


def _multiples(frame: SourceFrame, name: str, wanted: Array, operands: Arrays) -> Iterator[Rule]:
    """A copy, or a fixed multiple such as a tax. The largest row shows its factor best."""
    for other, own in operands.items():
        rows = np.flatnonzero(np.abs(own) > 0)
        if len(rows) and frame.is_time(other) == frame.is_time(name):
            row = rows[np.abs(own.take(rows)).argmax()]
            factors = (
                [1.0] if frame.is_time(name) else [float(f"{wanted[row] / own[row]:.{digits}g}") for digits in _DIGITS]
            )
            rules = (Rule(name, MULTIPLE, [other], factor) for factor in factors if factor and math.isfinite(factor))
            for rule in rules:
                is_near = are_near(wanted, own * rule.factor, slack_of(frame, rule) / 2, frame.is_time(name))
                if np.count_nonzero(~is_near.take(rows)) <= 1:
                    yield rule
                    break


def _formulas(frame: SourceFrame, name: str, quantities: list[str]) -> Iterator[Rule]:
    """It probes distinct values first, since a column that is mostly 0 is nearly any sum."""
    firsts = np.unique(frame[name][:_PROBE_ROWS], return_index=True)[1]
    rows = np.append(np.sort(firsts), np.arange(min(frame.size, _PROBE_ROWS)))
    rows = rows.compress(~np.isnan(frame[name].take(rows)))[:_FORMULA_ROWS]
    wanted, is_time = frame[name].take(rows), frame.is_time(name)
    operands = {it: frame[it].take(rows) for it in quantities if it != name}
    yield from _multiples(frame, name, wanted, operands)
    for kind, factor, *are_times in _factors(frame, name):
        ones, others = ([it for it in operands if frame.is_time(it) == own] for own in are_times)
        if not (ones and others and len(rows) > 1):
            continue
        probe = Frame(
            len(rows),
            {
                "one": np.array([operands[it] for it in ones])[:, None],
                "other": np.array([operands[it] for it in others]),
            }.__getitem__,
            {},
        )
        results = Rule(name, kind, ["one", "other"], factor).values(probe)
        slack = max(frame.resolutions[name], abs(factor)) if is_time else min(frame.resolutions[name], 1)
        is_rounded = is_time or any(are_times) or slack < 1 or results != np.floor(results)
        near = are_near(wanted, results, slack * is_rounded, is_time).sum(axis=2)
        known = (~np.isnan(results)).sum(axis=2)
        for one, other in np.argwhere((near >= known - 1) & (2 * near >= len(rows))).tolist():
            is_symmetric = kind == PRODUCT or (kind == SUM and factor == 1)
            if ones[one] != others[other] and not (is_symmetric and one > other):
                yield Rule(name, kind, [ones[one], others[other]], factor)


def _parts(frame: SourceFrame, time: str, names: list[str]) -> Iterator[Rule]:
    """All parts of one time are in one zone: that in which most of them hold."""
    rows = np.flatnonzero(~np.isnan(frame[time]))[:_ZONE_ROWS]
    times = frame[time].take(rows)
    local = times[:_PART_ROWS] + np.array(OFFSETS)[:, None] * (60.0 * MICROSECONDS)
    found = {name: frame[name].take(rows) for name in names if name != time}
    likely = []
    for part, values in ((part, of(local)) for part, of in PARTS.items()):
        for name, own in found.items():
            agreeing = (values == own[:_PART_ROWS]).sum(axis=1).max()
            known = own[:_PART_ROWS][~np.isnan(own[:_PART_ROWS])]
            by_chance = np.unique(known, return_counts=True)[1].max(initial=0)
            likely += [(name, part)] if agreeing > max(_IN_ONE_OFFSET * len(known), by_chance) else []

    def misses(zone: Zone | None) -> tuple[int, int]:
        own = zone.local(times) if zone else times
        broken = [int(np.count_nonzero(np.abs(PARTS[part](own) - found[name]) > 0)) for name, part in likely]
        kept = [count for count in broken if count <= (1 - _NEARLY_ALL) * len(rows)]
        return -len(kept), sum(kept)

    zone = min([None, *zones()], key=misses) if misses(None) != (-len(likely), 0) else None
    return (Rule(name, part, [time], zone=zone) for name, part in likely)


def _orders(frame: SourceFrame, quantities: list[str]) -> Iterator[Rule]:
    """Each pair once, about the variable that comes later in the source."""
    for other, name in combinations(quantities, 2):
        if name in frame.drawn and frame.is_time(name) == frame.is_time(other):
            day = unit_of(DATE)
            has_date = frame.is_time(name) and any(
                frame.resolutions[it] >= day and frame.resolutions[it] % day == 0 for it in (name, other)
            )
            for rule in (Rule(name, kind, [other], day if has_date else 1) for kind in (AT_LEAST, AT_MOST)):
                gaps = frame[name][:_PROBE_ROWS] - rule.bound(frame)[:_PROBE_ROWS]
                wrong = np.count_nonzero(gaps < 0 if rule.kind == AT_LEAST else gaps > 0)
                yield from [rule] * bool(wrong <= (1 - _NEARLY_ALL) * _PROBE_ROWS / 2)


class _Keys:
    """Finds what a key of one or two variables decides."""

    def __init__(self, frame: SourceFrame) -> None:
        self._frame = frame
        self._names = frame.drawn + [name for name in (*ENDS, TIME) if name in frame.forms]
        self._values = np.array([frame[name] for name in self._names]).T
        self._probe = Frame(min(frame.size, _PROBE_ROWS), lambda name: frame[name][:_PROBE_ROWS], {})

    def likely(self, key: list[str]) -> list[str]:
        """Those in which rows of one key nearly always agree. A node's rows may be too few for a probe to meet."""
        frame = self._frame if set(key) <= set(ENDS) or self._frame.forms[key[0]] == MADE_UP else self._probe
        rows = np.flatnonzero(~frame.has_null(key))
        one, other = map(rows.take, repeats_in(frame.keys(key).take(rows)))
        is_enough = len(one) >= min(_REPEATS, frame.size // 2)
        return list(compress(self._names, seem_decided(self._values, one, other) & is_enough))

    def decided_by(self, key: list[str], likely: Iterable[str]) -> Iterator[Rule]:
        """A key that repeats only in rows that are listed twice would decide anything."""
        frame = self._frame
        is_made_up = frame.forms[key[0]] == MADE_UP
        own = {*key, *(named(NULL, name.partition(" ")[2]) for name in key)}
        if likely := [name for name in likely if name not in own and (name in frame.drawn or is_made_up)]:
            groups = len(distinct(frame.keys(key)))
            if 2 * groups <= frame.size or 2 * (self._distinct_rows - groups) > frame.size - groups:
                yield from filter(partial(holds, frame), (Rule(name, DECIDED, key) for name in likely))

    @cached_property
    def _distinct_rows(self) -> int:
        return len(distinct(self._frame.keys(self._names)))


def _decided(frame: SourceFrame) -> Iterator[Rule]:
    keys, decided = _Keys(frame), dict[str, set[str]]()
    singles = [name for name, form in frame.forms.items() if (form != NODE or name in ENDS) and name != INSTANT]
    for name in singles:
        decided[name] = set(likely := keys.likely([name]))
        yield from (rule for rule in keys.decided_by([name], likely) if not is_null_rule(frame, rule))
    flags = [name for name in frame.drawn if name.startswith(named(NULL, ""))]
    for name in (name for name in singles if frame.forms[name] not in (NODE, MADE_UP)):
        values = np.nan_to_num(frame[name][:_PROBE_ROWS], nan=np.inf)
        groups = numbered(common_values(values) if frame.is_quantity(name) else values)
        for flag in (flag for flag in flags if flag.partition(" ")[2] != name.partition(" ")[2]):
            nulls = np.bincount(groups, frame[flag][:_PROBE_ROWS])
            is_likely = np.minimum(nulls, np.bincount(groups) - nulls).sum() <= min(
                (1 - _NEARLY_ALL) * len(values), nulls.sum() / 2
            )
            if is_likely and holds(frame, rule := Rule(flag, DECIDED, [name])):
                decided[name].add(flag)
                yield rule
    few = [name for name in singles if name in ENDS or (name in frame.drawn and _has_few_values(frame, name))]
    for one, other in combinations(few, 2):
        if one not in decided[other] and other not in decided[one]:
            known = decided[one] | decided[other]  # or nearly so, and then the second would only fit its exceptions
            yield from keys.decided_by([one, other], (name for name in keys.likely([one, other]) if name not in known))


def _has_few_values(frame: SourceFrame, name: str) -> bool:
    return frame.forms[name] != MADE_UP and (
        name not in frame.columns or 1 < frame.columns[name].distinct <= MAX_CATEGORIES
    )


def _restates(frame: SourceFrame, rule: Rule, rules: list[Rule]) -> bool:
    """Whether a key of two only solves another rule for a variable, as a total and a price give a quantity."""
    if rule.kind != DECIDED or len(rule.others) == 1:
        return False
    sizes = {
        name: frame.columns[name].distinct if name in frame.columns else 2 for name in (rule.variable, *rule.others)
    }
    finer = [name for name in rule.others if sizes[name] > sizes[rule.variable]]
    others = (other for other in rules if other.kind not in (AT_LEAST, AT_MOST))
    return any(
        (it.is_formula and it.variable == rule.variable)
        or (it.variable in finer and rule.variable in it.others and len(it.others) > 1)
        for it in others
    )


def find_rules(frame: SourceFrame) -> list[Rule]:
    quantities = [name for name in frame.forms if frame.is_quantity(name)]
    drawn = [name for name in quantities if name in frame.drawn]
    with np.errstate(over="ignore", invalid="ignore"):
        candidates = chain(
            *(_parts(frame, time, drawn) for time in quantities if frame.is_time(time) and drawn),
            *(_formulas(frame, name, quantities) for name in drawn),
            _orders(frame, quantities),
        )
        rules = [*filter(partial(holds, frame), candidates), *_decided(frame)]
    return [rule for rule in rules if not _restates(frame, rule, rules)]
