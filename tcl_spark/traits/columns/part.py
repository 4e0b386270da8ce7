"""A model's part for the columns of one table."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import chain
from typing import Annotated, NamedTuple

import numpy as np

from tcl_spark.runtime.records import INLINE, Correlation, Count, Positive, Within, require
from tcl_spark.schema.columns import LABEL, Column
from tcl_spark.shards.arrays import Array, ints, owners_of, starts_of
from tcl_spark.shards.samples import MAX_COLUMNS, NUMBER
from tcl_spark.traits.columns.decoding import decoded
from tcl_spark.traits.columns.frame import ENDS, GAP, USUAL, VALUE, Frame, at_end, end_of, named
from tcl_spark.traits.columns.made_up import INTEGER, MadeUp
from tcl_spark.traits.columns.marginal import MAX_PIECES, Marginal
from tcl_spark.traits.columns.rules import DECIDED, Rule

_Whole = Annotated[int, Within(0, MAX_PIECES + 1)]


class Layer(NamedTuple):
    """It splits each group of rows so far by the levels of one variable."""

    parent: str
    cuts: list[list[_Whole]]  # for each group, in order: the levels from which a further one begins

    def groups(self, count: int) -> Array:
        """For each group so far and each of so many levels, the new one."""
        sizes = ints(list(map(len, self.cuts)))
        heads = np.zeros((len(sizes), count + 1), np.int32)
        np.add.at(heads, (owners_of(sizes), np.minimum(ints(list(chain(*self.cuts))), count)), 1)
        heads[1:, 0] += 1
        return np.cumsum(heads, dtype=np.int32).reshape(heads.shape)[:, :count]


@dataclass(frozen=True, eq=False)
class Tree:
    """Its last groups are its leaves."""

    layers: list[Layer]
    bins: list[list[_Whole]]  # that each leaf has, in order
    rows: list[list[Positive]]  # of a sample, in each of those

    @staticmethod
    def of_one_leaf(marginal: Marginal) -> "Tree":
        rows = np.add.reduceat(marginal.rows, starts_of(ints(marginal.bins))[:-1]).tolist()
        return Tree([], [list(range(len(rows)))], [rows])

    def check(self) -> None:
        sizes = [1, *(len(cuts) + sum(map(len, cuts)) for _, cuts in self.layers)]
        is_sound = sizes == [*(len(cuts) for _, cuts in self.layers), len(self.bins)]
        require(
            "layers", is_sound, "layers with cuts for each group of the one before, and as many leaves as they give"
        )
        require("rows", list(map(len, self.rows)) == list(map(len, self.bins)), 'as many as the "bins" of each leaf')

    @cached_property
    def entries(self) -> tuple[Array, Array, Array]:
        """For each bin of each leaf: the leaf, the bin and its rows."""
        return owners_of(ints(list(map(len, self.bins)))), ints(list(chain(*self.bins))), ints(list(chain(*self.rows)))

    def leaves(self, frame: Frame) -> Array:
        groups = np.zeros(frame.size, np.int32)
        for layer in self.layers:
            count = frame.scales[layer.parent].size
            groups = layer.groups(count).ravel().take(groups * count + frame.levels(layer.parent))
        return groups


@dataclass(frozen=True, eq=False, kw_only=True)
class Variable:
    """A column's values, or something that they follow from."""

    role: str
    marginal: Marginal = field(metadata=INLINE)
    unless: str | None = None  # a flag that must be 0, or this is null
    key: list[str] = field(default_factory=list)  # Rows that agree in these variables share one draw.
    tree: Tree
    ties: dict[str, Correlation] = field(default_factory=dict)  # rank correlations with given and earlier variables
    likeness: dict[str, Correlation] = field(default_factory=dict)  # of related rows, such as those of one sender
    twin: str | None = None  # the sender's variable, if this is the same of the receiver
    bin_rows: list[Count] | None = None  # for twins, whose marginal is of both ends: those at its own
    made_up: MadeUp | None = None
    decides: list[str] = field(default_factory=list)  # if it is made up: earlier variables, in which its rows agree

    @property
    def name(self) -> str:
        return named(self.role, self.marginal.name)

    def check(self) -> None:
        count = len(self.marginal.bins)
        is_sound = all(
            own == sorted(set(own)) and (own[-1:] < [count] and own if count else not own) for own in self.tree.bins
        )
        require("bins", is_sound, f"for each leaf some of {count} bins, in order")
        require("bin_rows", self.bin_rows is None or len(self.bin_rows) == count, f"{count} counts")
        is_sound = not self.made_up or self.made_up.style == INTEGER or (count > 0 and self.marginal.form == NUMBER)
        require("pieces", is_sound, "the lengths of the made-up texts")

    @property
    def column(self) -> Column:
        own, twin = self.marginal, self.twin and self.twin.partition(" ")[2]
        if self.made_up:
            return Column(own.name, value_type=self.made_up.type, decode=partial(self.made_up.decoded, own), twin=twin)
        return Column(own.name, value_type=own.type, decode=partial(decoded, own), twin=twin)


def functions_of(key: Sequence[str], givens: Iterable[str], variables: Sequence[Variable]) -> set[str]:
    """The variables in which rows agree if they agree in the key. A null in a key gives a row its own draw."""
    found = {*key, *(name for name in givens if end_of(name) in key)}
    nullable = {it.name for it in variables if it.unless} | {
        it for it in givens if f"'s {VALUE} " in it or it.endswith(LABEL)
    }
    for variable in variables:
        is_fixed = variable.key and found >= {*variable.key, *filter(None, [variable.unless])}
        if is_fixed and not nullable & set(variable.key):
            found.add(variable.name)
    return found


def twins_among(variables: Iterable[Variable]) -> dict[str, str]:
    """The receiver's, by the sender's."""
    return {variable.twin: variable.name for variable in variables if variable.twin}


@dataclass(frozen=True, eq=False)
class ColumnModel:
    columns: list[str]
    rules: list[Rule]
    variables: list[Variable]  # in the order in which they are drawn
    given: list[Marginal] = field(default_factory=list)  # the labels and node columns that they use, by variable

    @cached_property
    def by_name(self) -> dict[str, Variable]:
        return {variable.name: variable for variable in self.variables}

    @property
    def visible(self) -> list[Variable]:
        """Those that are written, in the order of the columns."""
        return [self.by_name[named(VALUE, column)] for column in self.columns]

    @cached_property
    def marginals(self) -> dict[str, Marginal]:
        """By variable, for all that a tree can split by their bins."""
        given = {name: it for it in self.given for name in (it.name, *(at_end(end, it.name) for end in ENDS))}
        return given | {it.name: it.marginal for it in self.variables if not it.made_up}

    def formula_of(self, variable: Variable) -> Rule | None:
        return next((rule for rule in self.rules if rule.variable == variable.name and rule.is_formula), None)

    @property
    def sentences(self) -> list[str]:
        """Of the rules about the source's own columns."""
        is_inner = re.compile(f"({USUAL}|{GAP}) ").match
        return [rule.sentence for rule in self.rules if not any(map(is_inner, [rule.variable, *rule.others]))]

    def needs(self, variable: Variable) -> list[str]:
        """What must be known before it is drawn."""
        others = (
            name
            for rule in self.rules
            if rule.variable == variable.name and rule.kind != DECIDED
            for name in rule.others
        )
        parents = (layer.parent for layer in variable.tree.layers)
        return [*others, *parents, *variable.key, *variable.decides, *filter(None, [variable.unless, variable.twin])]

    def check_against(self, givens: Collection[str], scaled: Collection[str]) -> None:
        """`givens` are the variables that the graph has, and `scaled` those of them that a tree can split."""
        is_sound = 0 < len(self.columns) <= MAX_COLUMNS and all(named(VALUE, it) in self.by_name for it in self.columns)
        require("columns", is_sound, f"1 to {MAX_COLUMNS} names, each of which has a variable")
        known, parents = set(givens), set(scaled)
        for variable in self.variables:
            is_sound = known >= set(self.needs(variable)) and parents >= {
                layer.parent for layer in variable.tree.layers
            }
            is_sound = is_sound and variable.name not in known and (variable.twin or variable.name) in self.by_name
            require("variables", is_sound, "in an order in which each comes once, after all that it needs")
            known.add(variable.name)
            parents |= set() if variable.made_up else {variable.name}
        require("rules", all(known >= {it.variable, *it.others} for it in self.rules), "about its variables")
