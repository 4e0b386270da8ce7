"""A source's sample as a frame, with what the search for rules must know of each variable."""

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property

import numpy as np

from tcl_spark.schema.columns import LABEL
from tcl_spark.schema.times import TIME
from tcl_spark.shards.arrays import Array, ints, numbered, ordered_sum
from tcl_spark.shards.samples import CATEGORY, DATE, FLAG, NUMBER, TIMESTAMP, SourceColumn, SourceTable
from tcl_spark.traits.columns.frame import (
    ENDS,
    INSTANT,
    NULL,
    RECEIVER,
    ROLE,
    SENDER,
    VALUE,
    Frame,
    at_end,
    named,
    row_givens,
    scales_of,
    time_givens,
)
from tcl_spark.traits.columns.made_up import needs_making_up
from tcl_spark.traits.columns.marginal import MAX_DIGITS, unit_of

MADE_UP, NODE = "made up", "node"  # forms, beside those of a column
_ON_THE_GRID = 0.99  # the share of the rows that must have no more digits than the ranges give
_EXACT_FLOATS = 2.0**53
_RESOLVED_ROWS = 1 << 13


def grid_of(numbers: Array, weights: Array) -> tuple[int | None, int]:
    """The digits after the point that nearly all have, and the step between them."""
    for digits in range(MAX_DIGITS + 1):
        units = np.rint(numbers * 10**digits)
        fits = (units / 10**digits == numbers) & ((np.abs(units) < _EXACT_FLOATS) | (digits == 0))
        if ordered_sum(weights * fits) >= _ON_THE_GRID * ordered_sum(weights):
            return digits, max(int(np.gcd.reduce(ints(units.compress(fits & (np.abs(units) < _EXACT_FLOATS))))), 1)
    return None, 1


def by_frequency(column: SourceColumn) -> Array:
    """The places of a column's categories, the commonest first."""
    return np.argsort(-column.counts, kind="stable")


def values_of(column: SourceColumn, is_made_up: bool = False) -> Array:
    """In each row of the sample, as a shard would hold them."""
    if is_made_up or column.form == CATEGORY:
        numbers = np.argsort(by_frequency(column)).astype(float)
    else:
        numbers = column.numbers * unit_of(column.form)
    return np.append(numbers, np.nan).take(column.places)


class SourceFrame(Frame):
    def __init__(self, table: SourceTable, made_up: Collection[str]) -> None:
        """`made_up` names the columns that hold ids or free text."""
        sample, self.table = table.sample, table
        super().__init__(sample.size, dict[str, Array]().__getitem__, {})
        self.forms: dict[str, str] = {}
        self.columns: dict[str, SourceColumn] = {}  # by variable
        self._add_givens(table)
        covariates = {name: self.values.get(name, own) for name, own in sample.covariates.items()}
        self.givens, self.scales = list(self.values), scales_of(replace(sample, covariates=covariates), self.values)
        for column in table.columns:
            values = values_of(column, column.name in made_up)
            twins = [it for it in table.columns if column.name == it.twin or column.twin == it.name]
            if any(it.nulls for it in (column, *twins)):
                self.add(named(NULL, column.name), np.isnan(values).astype(float), FLAG)
            self.add(named(VALUE, column.name), values, MADE_UP if column.name in made_up else column.form, column)
        self.drawn = list(self.values)[len(self.givens) :]

    def add(self, name: str, values: Array, form: str, column: SourceColumn | None = None) -> None:
        self.values[name], self.forms[name] = values.astype(float), form
        self.columns |= {name: column} if column else {}

    def _add_givens(self, table: SourceTable) -> None:
        for name, values in table.sample.covariates.items():
            if name not in table.sample.among:
                self.add(name, values, CATEGORY if name == ROLE else NODE)
        time = table.time
        times = time.values(table.sample.covariates[TIME]) if time else None
        if table.ends is None:
            givens = time_givens(time, times)
        else:
            src, dst = numbered(table.ends.ravel()).reshape(2, -1)
            givens = row_givens(src, dst, time, times)
        form = {"date": DATE, "timestamp": TIMESTAMP, "timestamp_ntz": TIMESTAMP}.get(time.type if time else "", NUMBER)
        forms = {SENDER: NODE, RECEIVER: NODE, TIME: form, INSTANT: TIMESTAMP}
        for name, given in givens.items():
            self.add(name, given(), forms.get(name, CATEGORY))
        for name, column in table.of_nodes.items():
            if not needs_making_up(column):
                values = (
                    np.append(np.arange(len(column.counts)), np.nan).take(column.places)
                    if name == LABEL
                    else values_of(column)
                )
                names = [name] if len(values) == self.size else [at_end(end, name) for end in ENDS]
                for own, part in zip(names, np.split(values, len(names)), strict=True):
                    self.add(own, part, column.form, column)

    def is_quantity(self, name: str) -> bool:
        """Whether it can be added and compared."""
        return self.forms[name] in (NUMBER, DATE, TIMESTAMP) and not (
            name in self.columns and self.columns[name].origin
        )

    def is_time(self, name: str) -> bool:
        return self.forms[name] in (DATE, TIMESTAMP)

    @cached_property
    def resolutions(self) -> dict[str, float]:
        """Of each quantity: the step between its values, or 0 if they have all the digits of a double."""
        found = {}
        for name in filter(self.is_quantity, self.forms):
            values = self[name].compress(~np.isnan(self[name]))[:_RESOLVED_ROWS]
            digits, step = grid_of(values, np.ones(len(values)))
            found[name] = 0 if digits is None else step / 10**digits
        return found
