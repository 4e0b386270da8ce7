"""Fit one variable of a source: its tree, and its ties to those before it."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from tcl_spark.schema.columns import NO_CODE
from tcl_spark.shards.arrays import Array, distinct, ints, numbered, ordered_sum, starts_of
from tcl_spark.shards.privacy import LEAST_NODES, Holders, least_nodes
from tcl_spark.shards.samples import NUMBER
from tcl_spark.traits.columns.checking import is_usual
from tcl_spark.traits.columns.frame import ENDS, NULL, ROLE, Frame
from tcl_spark.traits.columns.growing import Growth, Parent
from tcl_spark.traits.columns.marginal import QUANTILES, Marginal
from tcl_spark.traits.columns.part import Tree, Variable
from tcl_spark.traits.columns.source import SourceFrame
from tcl_spark.traits.columns.ties import Gauge

_TIED = 8  # variables, beside the covariates
_NOTABLE_TIE = 0.03
_MOST_IMPORTANCE = 256


class Request(NamedTuple):
    variable: Variable  # with a tree of one leaf
    is_open: Array  # per row: whether it is drawn there
    parents: list[str]
    is_public: bool
    lookup: str | None = None  # a parent that decides it, and is split fully
    coarser: str | None = None  # a parent that it decides, likewise
    has_formula: bool = False


def _short(value: float) -> float:
    return round(value, 4) + 0.0


class Fitter:
    def __init__(self, frame: SourceFrame, marginals: dict[str, Marginal], room: int) -> None:
        """`marginals` grows with the fit. `room` is for the bins of one tree's leaves."""
        self._frame = frame
        self._marginals = marginals
        self._room = room
        self._sample = frame.table.sample
        self.counts = np.bincount(self._sample.pooled, minlength=frame.size)
        self._gauge = Gauge(self._sample)
        self._ranks = cache(self._ranks_of)
        self._covariate = cache(lambda name: self._gauge.covariate(name, self._ranks(name)))
        self._tie = cache(lambda one, other: self._gauge.correlations(self._ranks(one), [self._covariate(other)])[0])

    def holders(self, is_public: bool, has_twin: bool = False) -> Holders:
        """Of the sample's rows. A twin's value is known to describe the node at its own end."""
        table = self._frame.table
        nodes, counted = table.ends if table.described is None else table.described, table.counted
        rows = np.arange(self._frame.size * (1 + has_twin))
        if nodes is None or counted is None:
            return Holders(rows, (rows, rows), least_nodes(is_public))
        if has_twin:
            nodes, counted = np.hstack([nodes, np.vstack([nodes[1::-1], nodes[2:]])]), counted.apart()
        return Holders(rows, counted.of(*nodes), least_nodes(is_public), len(counted.hubs) > 0)

    def _ranks_of(self, name: str) -> Array:
        if name in self._sample.covariates:
            return self._sample.levels[name]
        marginal = self._marginals[name]
        return np.append(marginal.ranks, NO_CODE).take(marginal.pieces_near(self._frame[name]))

    def _importance(self, frame: Frame, names: Iterable[str], rows: Array) -> Array:
        """A row counts for more if it holds much of a sum, so that a tree tells the largest numbers apart."""
        found = [np.ones(len(rows))]
        for name in names:
            if not (marginal := self._marginals.get(name)) or marginal.form != NUMBER or not marginal.pieces:
                continue
            sizes = np.abs(marginal.numbers - marginal.numbers[marginal.pieces_at(ints([QUANTILES // 2]))])
            sizes = np.minimum(
                sizes * marginal.rows.sum() / (ordered_sum(sizes * marginal.rows) or 1), _MOST_IMPORTANCE
            )
            found.append(
                np.append(0, sizes.take(starts_of(ints(marginal.bins))[:-1])).take(frame.levels(name).take(rows))
            )
        return np.max(found, axis=0)

    def tree(self, request: Request, frame: Frame) -> tuple[Tree, bool]:
        """On the source's frame, or on that of both ends. Also returns whether every level of `coarser` has a leaf."""
        variable, forced = request.variable, request.lookup or request.coarser
        counts = np.resize(self.counts, frame.size)
        holders = self.holders(request.is_public, frame.size > self._frame.size)
        rows = np.flatnonzero(request.is_open & (counts > 0))
        bins = ints(frame.levels(variable.name)) - 1
        if forced:
            levels = ints(frame.levels(forced)).take(rows)
            is_kept = is_usual(levels, bins.take(rows)) if request.lookup else is_usual(bins.take(rows), levels)
            rows = rows.compress(is_kept | ((levels == 0) & (variable.role != NULL)))
        holders = holders.at(rows, np.arange(len(rows)))
        if len(variable.marginal.bins) < 2 or not holders.of(np.zeros_like(rows)).are_enough(1)[0]:
            return variable.tree, False
        draws = numbered(frame.keys(variable.key).take(rows)) if {*variable.key} & {*ENDS} else np.arange(len(rows))
        importance = self._importance(frame, [variable.name, *request.parents], rows)
        growth = Growth(variable.marginal, bins.take(rows), counts.take(rows), importance, draws, self._room)
        if forced:
            growth.split_fully(forced, frame.levels(forced).take(rows))
        elif variable.role == NULL and ROLE in request.parents:  # A node table may list only one side.
            growth.split_fully(ROLE, frame.levels(ROLE).take(rows))
        is_whole = (
            bool(forced)
            and len(distinct(frame.levels(forced or "").take(rows).clip(1))) == frame.scales[forced or ""].size - 1
        )

        def parent(name: str) -> Parent:
            is_secret = name in self._frame.columns and self._frame.columns[name].holders.least > 1
            own = replace(holders, least=LEAST_NODES) if is_secret else holders
            return Parent(frame.levels(name).take(rows), frame.scales[name].is_counted, own)

        if not request.lookup:
            growth.grow({name: parent(name) for name in request.parents if name != forced})
        return growth.tree(has_every_bin=not (forced or request.has_formula)), is_whole

    def _closest(self, ties: dict[str, float]) -> Iterator[str]:
        """By forward selection: each has the strongest tie that those before it do not explain."""
        names, left, factors = list(ties), np.array(list(ties.values())), list[Array]()
        least = max(_NOTABLE_TIE, 2 / math.sqrt(len(self._sample.uniform)))  # Chance gives a smaller one.
        for _ in range(min(_TIED, len(names))):
            if abs(left[best := int(np.abs(left).argmax())]) < least:
                return
            yield names[best]
            own = np.array([self._tie(names[best], name) for name in names]) - sum(it * it[best] for it in factors)
            factors.append(own / math.sqrt(max(own[best], _NOTABLE_TIE)))
            left = left - factors[-1] * left[best] / math.sqrt(max(own[best], _NOTABLE_TIE))
            left[best] = 0

    def with_ties(self, variable: Variable, is_open: Array, earlier: Iterable[str]) -> Variable:
        ranks = np.where(is_open, self._ranks(variable.name), NO_CODE)
        if len(distinct(ranks.compress(is_open & (self._gauge.weights > 0)))) < 2:
            return variable
        names = [name for name in earlier if name in self._marginals and name not in self._sample.covariates]
        every = [*self._sample.covariates, *names]
        found = dict(zip(every, self._gauge.correlations(ranks, map(self._covariate, every)), strict=True))
        chosen = [
            *self._sample.covariates,
            *self._closest({name: found[name] for name in names}),
            *filter(None, [variable.twin]),
        ]
        relations: Iterable[str] = self._sample.relations
        if len(variable.key) == 1 and variable.key[0] in ENDS:  # Only the other end's rows can differ.
            relations = [end for end in ENDS if end in self._sample.relations and end not in variable.key]
        likeness = {name: _short(self._gauge.likeness(ranks, name)) for name in relations}
        return replace(variable, ties={name: _short(found[name]) for name in chosen}, likeness=likeness)
