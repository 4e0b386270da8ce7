"""A rule that the rows of a table keep."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tcl_spark.runtime.records import require
from tcl_spark.schema.times import TIME
from tcl_spark.shards.arrays import Array
from tcl_spark.traits.columns.calendar import PARTS, Zone
from tcl_spark.traits.columns.frame import INSTANT, NULL, USUAL, VALUE, Frame, at_end, end_of

DECIDED, AT_LEAST, AT_MOST = "decided", "at least", "at most"
SUM, DIFFERENCE, PRODUCT, MULTIPLE = "sum", "difference", "product", "multiple"
# With a rule's operands and its factor.
_FORMULAS: dict[str, Callable[..., Array]] = {
    SUM: lambda one, other, factor: one + factor * other,
    DIFFERENCE: lambda one, other, factor: (one - other) / factor,
    PRODUCT: lambda one, other, factor: one * other * factor,
    USUAL: lambda usual, choice, _: np.where(choice == 0, usual, np.nan),
    MULTIPLE: lambda one, factor: one * factor,
}
_OPERANDS = {SUM: 2, DIFFERENCE: 2, PRODUCT: 2, USUAL: 2} | dict.fromkeys((MULTIPLE, AT_LEAST, AT_MOST, *PARTS), 1)
DURATIONS = {1e3: "milliseconds", 1e6: "seconds", 6e7: "minutes", 3.6e9: "hours", 8.64e10: "days"}  # in microseconds


def phrase(name: str) -> str:
    end = end_of(name)
    role, _, column = name.removeprefix(at_end(end, "") if end else "").partition(" ")
    if role in (VALUE, NULL):
        found = (f"the {at_end(end, '')}" if end else "") + repr(column)
        return found if role == VALUE else f"whether {found} is null"
    return f"the {TIME if name == INSTANT else name}"


@dataclass(frozen=True)
class Rule:
    """It says nothing of a row in which one of its variables is null."""

    variable: str
    kind: str  # one of those above, or a part of a time
    others: list[str]
    factor: float = 1
    zone: Zone | None = None

    def check(self) -> None:
        require("kind", self.kind in (DECIDED, *_OPERANDS), f"one of {', '.join((DECIDED, *_OPERANDS))}")
        require(
            "others", len(self.others) == _OPERANDS.get(self.kind, len(self.others) or 1), f"what {self.kind} takes"
        )
        require("factor", self.factor, "other than 0")

    @property
    def is_formula(self) -> bool:
        return self.kind not in (DECIDED, AT_LEAST, AT_MOST)

    def values(self, frame: Frame) -> Array:
        """Of a formula, before any rounding."""
        operands = [frame[name].astype(float, copy=False) for name in self.others]
        if self.kind in _FORMULAS:
            return _FORMULAS[self.kind](*operands, self.factor)
        times = np.nan_to_num(operands[0])
        return np.where(np.isnan(operands[0]), np.nan, PARTS[self.kind](self.zone.local(times) if self.zone else times))

    def bound(self, frame: Frame) -> Array:
        """Its `factor` is a day if only the days are compared, since one of the two has no time of day."""
        values = frame[self.others[0]].astype(float, copy=False)
        return values if self.factor == 1 else PARTS["date"](values) + (self.factor - 1) * (self.kind == AT_MOST)

    @property
    def sentence(self) -> str:
        own, (one, *others) = phrase(self.variable), map(phrase, self.others)
        other, size, sign = "".join(others), abs(self.factor), "+" if self.factor > 0 else "-"
        unit = f" in {DURATIONS[size]}" if size in DURATIONS else ""
        times = f"{size:g} x " if size != 1 and not unit else ""
        if self.kind == DECIDED:
            return f"{' and '.join([one, *others])} decide{'s' * (not others)} {own}"
        zone = f" in {self.zone.name}" if self.zone else ""
        return own + {
            AT_LEAST: f" >= {one}",
            AT_MOST: f" <= {one}",
            SUM: f" = {one} {sign} {times}{other}{unit}",
            DIFFERENCE: f" = {one} - {other}{unit}",
            PRODUCT: f" = {times}{one} x {other}",
            MULTIPLE: f" = {f'{self.factor:g} x ' * (self.factor != 1)}{one}",
        }.get(self.kind, f" is the {self.kind} of {one}{zone}")
