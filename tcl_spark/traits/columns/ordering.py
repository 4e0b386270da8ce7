"""In which order a source's variables are drawn, and which of its rules each one keeps."""

import math
from collections.abc import Collection, Iterator, Sequence
from functools import cache

import numpy as np

from tcl_spark.shards.arrays import Array, distinct, ints, numbered, ordered_sum
from tcl_spark.shards.hashing import hashed
from tcl_spark.shards.samples import CATEGORY, DATE, FLAG
from tcl_spark.traits.columns.checking import is_null_rule
from tcl_spark.traits.columns.frame import ENDS, NULL, SENDER, VALUE, named
from tcl_spark.traits.columns.marginal import unit_of
from tcl_spark.traits.columns.part import Variable, functions_of
from tcl_spark.traits.columns.rules import AT_LEAST, AT_MOST, DECIDED, DIFFERENCE, MULTIPLE, PRODUCT, SUM, Rule
from tcl_spark.traits.columns.source import MADE_UP, NODE, SourceFrame

_AGREEMENT = 0.5  # of two rows of a node, beyond chance, from which it has a usual value
_ALIKE = 0.9  # If any two rows agree more often, few nodes have another value, and their rows would be left to chance.
_REPEATED_SHARE = 0.25  # of the rows, at least, whose node has another


def spread_of(values: Array) -> float:
    """Of all but a tenth at either end."""
    values = np.sort(values.compress(~np.isnan(values)))
    return float(values[-1 - len(values) // 10] - values[len(values) // 10]) if len(values) else math.inf


def flag_of(name: str) -> str:
    return named(NULL, name.partition(" ")[2])


def _agreement(groups: Array, values: Array) -> float:
    """Cohen's kappa of a row with another of its group."""
    places = numbered(values)
    same, sizes = (np.bincount(own).take(own) - 1 for own in (numbered(hashed(ints(groups), places)), ints(groups)))
    by_chance = float(ordered_sum(np.square(np.bincount(places) / len(places))))
    if np.count_nonzero(sizes) <= _REPEATED_SHARE * len(places) or places.max() < 2 or by_chance > _ALIKE:
        return 0
    return float(ordered_sum(same / np.maximum(sizes, 1)) / np.count_nonzero(sizes) - by_chance) / (1 - by_chance)


class Order:
    """It follows the fit, which tells it of each variable that it has added."""

    def __init__(self, frame: SourceFrame, rules: list[Rule]) -> None:
        self._frame, self.rules = frame, rules
        self.variables: list[Variable] = []
        self.kept: list[Rule] = []
        self.known = set(frame.givens)
        self._about = {name: [rule for rule in rules if rule.variable == name] for name in frame.drawn}
        self.owners = {name: owner for name in frame.drawn if (owner := self._owner(name))}
        self._groups = cache(lambda *key: len(distinct(frame.keys(key))))
        self._nulls = cache(lambda *names: int(np.count_nonzero(frame.has_null(names))))
        self._priorities = {name: self._priority(name) for name in frame.drawn}

    def _owner(self, name: str) -> str | None:
        """The end that nearly decides it."""
        frame = self._frame
        if SENDER not in frame.forms or frame.forms[name] in (FLAG, MADE_UP) or np.isnan(frame[name]).all():
            return None
        rows = np.flatnonzero(~np.isnan(frame[name]))
        agreement, end = max((_agreement(frame[end].take(rows), frame[name].take(rows)), end) for end in ENDS)
        return end if agreement >= _AGREEMENT else None

    def _priority(self, name: str) -> tuple[float, ...]:
        """What follows from others waits for them. Factors come first, then small terms."""
        results = {rule.variable for rule in self.rules if rule.kind in (SUM, PRODUCT) and name in rule.others}
        rules = [rule for rule in self._about[name] if rule.kind not in (DIFFERENCE, AT_LEAST, AT_MOST)]
        rules = [rule for rule in rules if rule.kind != MULTIPLE or abs(rule.factor) <= 1]
        rules = [
            rule
            for rule in rules
            if not (self._is_by_made_up(rule) or (rule.kind == DECIDED and results & {*rule.others}))
        ]
        follows = any(rule.is_formula or len(rule.others) == 1 for rule in rules)
        kinds = {rule.kind for rule in self.rules if name in rule.others}
        rank = 0 if PRODUCT in kinds else 1 if SUM in kinds else 2
        size = spread_of(self._frame[name]) if rank == 1 else -self._groups(name) if DECIDED in kinds else 0
        waits = any(
            len(rule.others) == 1 for rule in self._about.get(flag_of(name), ()) if not self._is_by_made_up(rule)
        )
        return (
            self._frame.forms[name] == MADE_UP,
            follows or waits,
            waits,
            name not in self.owners,
            bool(rules),
            rank,
            self._nulls(name) * follows,
            size,
        )

    def _is_by_made_up(self, rule: Rule) -> bool:
        return any(self._frame.forms[name] == MADE_UP for name in rule.others)

    def functions_of(self, key: Sequence[str]) -> set[str]:
        return functions_of(key, self._frame.givens, self.variables)

    def formula(self, name: str) -> Rule | None:
        """Of those that give it, the one that leaves the fewest rows to be drawn."""
        rules = (rule for rule in self._about[name] if rule.is_formula and self.known >= set(rule.others))
        return min(rules, key=lambda rule: self._nulls(*rule.others), default=None)

    def key(self, name: str, allowed: Collection[str] | None = None) -> Rule | None:
        """Of those that decide it, the one that most others decide. Ids and text go by an end, or by their like."""
        frame = self._frame
        rules = [
            rule
            for rule in self._about[name]
            if rule.kind == DECIDED and set(rule.others) <= set(allowed or self.known)
        ]
        if frame.forms[name] == MADE_UP:
            rules = [rule for rule in rules if len(rule.others) == 1 and frame.forms[rule.others[0]] in (NODE, MADE_UP)]
        else:
            rules = [rule for rule in rules if not self._is_by_made_up(rule)]
        fixed = [self.functions_of(rule.others) for rule in rules]

        def merit(rule: Rule) -> tuple[int, ...]:
            is_whole = is_null_rule(frame, rule) or self._nulls(name, *rule.others) == self._nulls(name)
            return (
                sum(own >= set(rule.others) for own in fixed) * is_whole,
                -len(rule.others),
                -self._groups(*rule.others),
            )

        return max(rules, key=merit, default=None)

    def _is_ready(self, name: str) -> bool:
        flag = flag_of(name)
        return flag == name or flag in self.known or not self._about.get(flag) or bool(self.key(flag))

    def __iter__(self) -> Iterator[str]:
        """A formula comes as soon as it can, and then a variable with a key: the fullest, and then the finest."""
        while pending := [
            name for name in self._frame.drawn if name not in self.known and not self._is_receivers(name)
        ]:
            ready = [name for name in pending if self._is_ready(name)]
            by_key = (name for name in ready if self.key(name))
            name = min(filter(self.formula, ready), key=self._nulls, default=None)
            name = name or max(by_key, key=lambda it: (-self._nulls(it), self._groups(it)), default=None)
            name = name or min(pending, key=self._priorities.__getitem__)
            yield flag_of(name) if flag_of(name) in pending else name

    def _is_receivers(self, name: str) -> bool:
        """Whether it comes with its twin."""
        return bool(self._frame.columns[named(VALUE, name.partition(" ")[2])].twin)

    def coarser(self, name: str, parents: Collection[str]) -> Rule | None:
        """Of the earlier categories that it decides, the one with most values beside its own."""
        frame, is_set = self._frame, ~np.isnan(self._frame[name])
        decided = (it for it in self.rules if it.kind == DECIDED and it.others == [name] and it.variable in parents)
        rules = [rule for rule in decided if frame.forms[rule.variable] in (CATEGORY, FLAG)]
        sizes = [len(distinct(frame.keys([rule.variable]).compress(is_set))) for rule in rules]
        return rules[sizes.index(max(sizes))] if max(sizes, default=0) > 1 else None

    def _is_below(self, low: str, high: str) -> bool:
        """In every row that will be drawn."""
        kept = (
            (it.variable, it.others[0])[:: 1 if it.kind == AT_MOST else -1]
            for it in self.kept
            if it.kind in (AT_LEAST, AT_MOST)
        )
        return low == high or (low, high) in kept or bool(np.nanmax(self._frame[low]) <= np.nanmin(self._frame[high]))

    def bounds(self, name: str, allowed: Collection[str]) -> list[Rule]:
        """Those that it can keep together. Each is turned to be about it."""
        flipped = {AT_LEAST: AT_MOST, AT_MOST: AT_LEAST}
        rules = [rule for rule in self.rules if rule.kind in flipped]
        rules = [rule for rule in rules if rule.variable == name] + [
            Rule(name, flipped[it.kind], [it.variable], it.factor) for it in rules if it.others == [name]
        ]
        lows, highs = ([rule for rule in rules if rule.kind == kind and rule.others[0] in allowed] for kind in flipped)
        step = self._frame.resolutions.get(name, 0)

        def leave_room(low: str, high: str) -> bool:
            is_on_grid = any(
                not step or (own >= step and abs(own / step - round(own / step)) < 1e-9)
                for own in map(self._frame.resolutions.__getitem__, (low, high))
            )
            return (is_on_grid or (self._frame.is_time(name) and step == unit_of(DATE))) and self._is_below(low, high)

        return lows + [rule for rule in highs if all(leave_room(low.others[0], rule.others[0]) for low in lows)]
