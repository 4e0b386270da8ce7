"""Add variables to a table's model, each with its tree, its ties and the rules that it keeps."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tcl_spark.runtime.errors import InputError
from tcl_spark.schema.columns import LABEL
from tcl_spark.shards.arrays import Array
from tcl_spark.shards.privacy import LEAST_NODES
from tcl_spark.shards.samples import CATEGORY, SourceColumn, SourceTable
from tcl_spark.traits.columns.checking import is_null_rule
from tcl_spark.traits.columns.finding import find_rules
from tcl_spark.traits.columns.frame import (
    CHOICE,
    ENDS,
    GAP,
    PROMINENCE,
    VALUE,
    at_end,
    named,
)
from tcl_spark.traits.columns.made_up import needs_making_up
from tcl_spark.traits.columns.marginal import Marginal, counted_marginal
from tcl_spark.traits.columns.ordering import Order
from tcl_spark.traits.columns.part import Tree, Variable
from tcl_spark.traits.columns.pieces import PIECES, marginal_of, sampled_column
from tcl_spark.traits.columns.rules import Rule
from tcl_spark.traits.columns.source import SourceFrame, by_frequency
from tcl_spark.traits.columns.variables import Fitter, Request

_ROOM = 40_000  # for the bins of the leaves of all a table's trees


class Adding:
    """The variables of one table so far."""

    def __init__(self, table: SourceTable) -> None:
        self.frame = frame = SourceFrame(table, [it.name for it in table.columns if needs_making_up(it)])
        self.order, self.withheld = Order(frame, find_rules(frame)), dict[str, float]()
        self._room, self.twins = PIECES // len(table.columns), dict[str, str]()
        self.given = {
            name: self._given(name, column) for name, column in table.of_nodes.items() if not needs_making_up(column)
        }
        self.given = {name: marginal for name, marginal in self.given.items() if marginal.pieces}
        self._marginals = {
            name: it
            for own, it in self.given.items()
            for name in (own, *(at_end(end, own) for end in ENDS))
            if name in frame.forms
        }
        frame.scales |= {name: marginal.scale for name, marginal in self._marginals.items()}
        self.order.known -= {name for name in frame.columns if name in frame.givens and name not in self._marginals}
        self.fitter = Fitter(frame, self._marginals, _ROOM // len(frame.drawn))

    def _given(self, name: str, column: SourceColumn) -> Marginal:
        """A category's name does not matter here."""
        if column.form == CATEGORY:
            return counted_marginal(
                name, CATEGORY, column.counts if name == LABEL else column.weights.take(by_frequency(column))
            )
        return replace(marginal_of(column, self._room)[0], name=name)

    def parents(self, key: Sequence[str]) -> list[str]:
        """Prominence is left to the calibration, which needs it to make neighbours differ."""
        allowed = self.order.functions_of(key) if key else self.order.known
        return [name for name in self.frame.scales if name in allowed and name != PROMINENCE]

    def register(self, variable: Variable) -> Variable:
        if not variable.made_up:
            self._marginals[variable.name] = variable.marginal
            self.frame.scales[variable.name] = variable.marginal.scale
        return variable

    def append(self, variable: Variable, is_open: Array, *rules: Rule | None) -> None:
        earlier = [
            name
            for name in self._marginals
            if name in self.order.known and name not in (variable.unless, *variable.key)
        ]
        has_ties = not variable.made_up and variable.marginal.pieces
        self.order.variables.append(self.fitter.with_ties(variable, is_open, earlier) if has_ties else variable)
        self.order.kept += filter(None, rules)
        self.order.known.add(variable.name)

    def lookup(self, rule: Rule | None) -> str | None:
        """The one variable that decides another, if its levels do too."""
        if rule is None or len(rule.others) > 1 or (name := rule.others[0]) not in self.frame.scales:
            return None
        is_exact = self.frame.scales[name].is_counted or (
            name in self._marginals and self._marginals[name].is_exact.all()
        )
        return name if is_exact or is_null_rule(self.frame, rule) else None

    def add(
        self,
        role: str,
        marginal: Marginal,
        key: Sequence[str] = (),
        unless: str | None = None,
        rule: Rule | None = None,
    ) -> None:
        """`rule` is its formula, or says what decides it."""
        variable = self.register(
            Variable(role=role, marginal=marginal, key=list(key), unless=unless, tree=Tree.of_one_leaf(marginal))
        )
        frame, name, formula = self.frame, variable.name, rule if rule and rule.is_formula else None
        is_open = ~np.isnan(frame[name]) & (np.isnan(formula.values(frame)) if formula else True)
        parents = [parent for parent in self.parents(key) if parent not in (name, unless)]
        coarser = None if rule or not marginal.is_exact.all() else self.order.coarser(name, parents)
        is_public = frame.columns[named(VALUE, marginal.name)].holders.least == 1
        lookup = None if formula else self.lookup(rule)
        request = Request(
            variable, is_open, parents, is_public, lookup, coarser.variable if coarser else None, bool(formula)
        )
        tree, is_whole = self.fitter.tree(request, frame)
        is_free = role == VALUE and not (formula and formula.others[-1].partition(" ")[0] not in (GAP, CHOICE))
        allowed = self.order.known if formula or not key else self.order.functions_of(key)
        bounds = self.order.bounds(name, allowed) if is_free and marginal.pieces else []
        self.append(
            replace(variable, tree=tree),
            is_open & (not (lookup or formula)),
            rule,
            coarser if is_whole else None,
            *bounds,
        )

    def marginal(self, column: SourceColumn, is_fine: bool = False) -> Marginal:
        marginal, rows = marginal_of(column, self._room, is_fine)
        if not marginal.pieces and rows > column.nulls:
            raise InputError(
                f"Column {column.name!r} could reveal single nodes: fewer than {LEAST_NODES} have its values, or those "
                "describe a few hubs. Leave it out, or name it in --public if its values are no secret."
            )
        self.withheld[column.name] = rows / (column.nulls + float(column.weights.sum()))
        return marginal

    def sampled(self, column: SourceColumn, values: Array, has_twin: bool = False) -> Marginal:
        counts = np.resize(self.fitter.counts, len(values))
        holders = self.fitter.holders(column.holders.least == 1, has_twin)
        return marginal_of(sampled_column(column.name, values, counts, holders), self._room)[0]
