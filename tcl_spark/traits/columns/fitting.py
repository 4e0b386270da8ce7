"""Describe a source's columns: choose for each the variables from which it is drawn."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from tcl_spark.schema.columns import NO_CODE
from tcl_spark.schema.times import TIME
from tcl_spark.shards.arrays import Array, distinct, ints
from tcl_spark.shards.samples import CATEGORY, FLAG, NUMBER, SourceColumn, SourceTable
from tcl_spark.traits.columns.adding import Adding
from tcl_spark.traits.columns.checking import STRAY_SHARE, choices_in, slack_of
from tcl_spark.traits.columns.frame import (
    CHOICE,
    ENDS,
    GAP,
    NO_GAP,
    NULL,
    RECEIVER,
    SENDER,
    USUAL,
    VALUE,
    at_end,
    end_of,
    named,
)
from tcl_spark.traits.columns.made_up import MadeUp, lengths_of, made_up_like
from tcl_spark.traits.columns.marginal import Marginal, Piece, counted_marginal
from tcl_spark.traits.columns.ordering import flag_of, spread_of
from tcl_spark.traits.columns.part import ColumnModel, Tree, Variable
from tcl_spark.traits.columns.pieces import bulk_of
from tcl_spark.traits.columns.rules import DECIDED, SUM, Rule
from tcl_spark.traits.columns.source import MADE_UP
from tcl_spark.traits.columns.variables import Request

_CHOICES = 32  # of values, that a node has at most
_NARROW = 1 / 8  # of a column's spread. A tree's bins could not keep so close a tie.
_SECRET_LENGTH = 12


def _made_up(
    fit: Adding, column: SourceColumn, key: Sequence[str], twin: SourceColumn | None = None
) -> tuple[Marginal, MadeUp]:
    """With the marginal of its lengths."""
    frame = fit.frame.of_both_ends(fit.twins) if twin else fit.frame
    name = named(VALUE, column.name)
    share = column.distinct / max(float(column.weights.sum()), 1)
    if key:
        rows = np.flatnonzero(~np.isnan(frame[name]))
        share = len(distinct(frame[name].take(rows))) / max(len(distinct(frame.keys(key).take(rows))), 1)
    made_up = made_up_like(column, 1.0 if share > 1 - STRAY_SHARE else round(share, 6))
    lengths = counted_marginal(column.name, NUMBER, ints())
    if column.form == CATEGORY:
        places = np.append(column.places, twin.places) if twin else column.places
        lengths = fit.sampled(column, np.append(lengths_of(column.texts), np.nan).take(places), bool(twin))
        lengths = lengths if lengths.pieces else replace(lengths, pieces=[(str(_SECRET_LENGTH), 1)]).binned()
    return lengths, made_up


def _add_made_up(fit: Adding, column: SourceColumn, unless: str | None) -> None:
    name = named(VALUE, column.name)
    rule = fit.order.key(name)
    lengths, made_up = _made_up(fit, column, key := rule.others if rule else [])
    variable = Variable(
        role=VALUE, marginal=lengths, key=key, unless=unless, tree=Tree.of_one_leaf(lengths), made_up=made_up
    )
    decided = [it for it in fit.order.rules if it.others == [name] and it.variable in fit.order.known and not key]
    fit.append(replace(variable, decides=[it.variable for it in decided]), ints(), rule, *decided)


def _add_twins(fit: Adding, role: str, column: SourceColumn, twin: SourceColumn) -> None:
    """One variable of a node, which each row has for both of its ends."""
    one, other = named(role, column.name), named(role, twin.name)
    rule = fit.order.key(one, [SENDER, *(name for name in fit.twins if role == VALUE)]) or Rule(one, DECIDED, [SENDER])
    fit.twins[one], made_up = other, None
    both = column._replace(weights=column.weights + twin.weights, nulls=column.nulls + twin.nulls)
    if role == NULL:
        marginal = counted_marginal(column.name, FLAG, np.array([both.weights.sum(), both.nulls]))
    elif fit.frame.forms[one] == MADE_UP:
        marginal, made_up = _made_up(fit, both, rule.others, twin)
    else:
        marginal = fit.marginal(both)
        fit.withheld[twin.name] = fit.withheld[column.name]
    flag = flag_of(one) if role == VALUE and flag_of(one) in fit.twins else None
    variable = Variable(
        role=role, marginal=marginal, key=rule.others, unless=flag, tree=Tree.of_one_leaf(marginal), made_up=made_up
    )
    mirrored = [fit.twins.get(name, RECEIVER) for name in rule.others]
    second = replace(
        variable,
        marginal=replace(marginal, name=twin.name),
        key=mirrored,
        unless=flag and fit.twins[flag],
        twin=one,
    )
    if not fit.register(variable).made_up:
        frame = fit.frame.of_both_ends(fit.twins)
        parents = [
            name for name in fit.parents(rule.others) if name not in (one, flag) and (end_of(name) or name in fit.twins)
        ]
        request = Request(variable, ~np.isnan(frame[one]), parents, both.holders.least == 1, fit.lookup(rule))
        variable = replace(variable, tree=fit.fitter.tree(request, frame)[0])
    for own, kept in ((variable, rule), (fit.register(second), Rule(other, DECIDED, mirrored))):
        levels = np.zeros(fit.frame.size, int) if made_up else fit.frame.levels(own.name)
        rows = ints(np.bincount(levels, fit.fitter.counts, len(marginal.bins) + 1))[1 : len(marginal.bins) + 1].tolist()
        fit.append(replace(own, bin_rows=rows), ~np.isnan(fit.frame[own.name]), kept)


def _add_usual(fit: Adding, column: SourceColumn, marginal: Marginal, end: str, unless: str | None) -> None:
    """A node has a few values. A row makes its choice among them, and mostly takes the first."""
    frame, name = fit.frame, named(VALUE, column.name)
    rows, nodes = np.flatnonzero(~np.isnan(frame[name])), ints(frame[end])
    choices, usual = np.full(frame.size, np.nan), np.full(nodes.max() + 1, np.nan)
    choices[rows] = np.minimum(choices_in(nodes.take(rows), frame[name].take(rows).view(np.int64)), _CHOICES - 1)
    usual[nodes.compress(choices == 0)] = frame[name].compress(choices == 0)
    frame.add(named(USUAL, column.name), usual.take(nodes), column.form, column)
    frame.add(named(CHOICE, column.name), choices, NUMBER)
    counts = np.bincount(marginal.pieces_near(usual.take(nodes)) - NO_CODE, fit.fitter.counts, len(marginal.pieces) + 1)
    # A piece that is no node's usual value keeps its place, with next to no rows.
    pieces = [(*piece[:-1], int(count) << 10 | 1) for piece, count in zip(marginal.pieces, counts[1:], strict=True)]
    fit.add(USUAL, replace(marginal, pieces=cast(list[Piece], pieces)).binned(), [end])
    counts = np.bincount(ints(choices.take(rows)), fit.fitter.counts.take(rows))
    fit.add(CHOICE, counted_marginal(column.name, NUMBER, counts), unless=unless)
    others = [named(USUAL, column.name), named(CHOICE, column.name)]
    fit.add(VALUE, marginal, [end, others[1]], unless, Rule(name, USUAL, others))


def _base(fit: Adding, name: str, marginal: Marginal) -> tuple[str, Array] | None:
    """An earlier quantity that it lies close to, or a time that it follows, and the gaps from that."""
    frame, found = fit.frame, list[tuple[bool, bool, float, str]]()
    if not frame.is_quantity(name) or (marginal.is_exact.all() and not frame.is_time(name)):
        return None

    def bulk(own: str) -> Array:
        values = frame[own].compress(~np.isnan(frame[own]))
        low, high = bulk_of(values, np.ones(len(values)))
        return np.where((frame[own] >= low) & (frame[own] <= high), frame[own], np.nan)

    values = bulk(name)
    bounds = {rule.others[0] for rule in fit.order.bounds(name, fit.order.known)}
    for other in (it for it in frame.resolutions if it in fit.order.known and frame.is_time(it) == frame.is_time(name)):
        most = (1 if other in bounds else 0.5) if frame.is_time(name) else _NARROW * (other in (*bounds, TIME))
        if most and (spread := spread_of(values - frame[other])) < most * spread_of(values):
            lacks_some = np.isnan(frame[other]).compress(~np.isnan(values)).any()
            if other == TIME or np.array_equal(bulk(other), frame[other], True):
                found.append((bool(lacks_some), other not in bounds, spread, other))
    return (min(found)[-1], values - frame[min(found)[-1]]) if found else None


def _add_gap(
    fit: Adding, column: SourceColumn, marginal: Marginal, base: str, gaps: Array, unless: str | None
) -> Rule | None:
    """Where a sentinel or a null leaves no gap, the column is drawn by itfit."""
    gaps = gaps if fit.frame.is_time(base) else replace(marginal, step=1).rounded(gaps)
    if not (of_gaps := fit.sampled(column, gaps)).pieces:
        return None
    name, is_set = named(GAP, column.name), ~np.isnan(fit.frame[named(VALUE, column.name)])
    if np.isnan(gaps.compress(is_set)).any():
        fit.frame.add(named(NO_GAP, column.name), np.where(is_set, np.isnan(gaps), np.nan), FLAG)
        rows = np.bincount(np.isnan(gaps).compress(is_set), fit.fitter.counts.compress(is_set), 2)
        fit.add(NO_GAP, counted_marginal(column.name, FLAG, rows), unless=unless)
        unless = named(NO_GAP, column.name)
    fit.frame.add(name, gaps, NUMBER, column)
    fit.add(GAP, of_gaps, unless=unless)
    return Rule(named(VALUE, column.name), SUM, [base, name])


def _add(fit: Adding, name: str) -> None:
    role, _, heading = name.partition(" ")
    frame, column = fit.frame, fit.frame.columns[named(VALUE, heading)]
    unless = flag_of(name) if role == VALUE and flag_of(name) in frame.drawn else None
    if twin := next((it for it in frame.table.columns if it.twin == heading), None):
        return _add_twins(fit, role, column, twin)
    if frame.forms[name] == MADE_UP:
        return _add_made_up(fit, column, unless)
    formula, decided = fit.order.formula(name), fit.order.key(name)
    rule, key = formula or decided, decided.others if decided else []
    if formula and not fit.order.functions_of(key) >= set(formula.others):  # A key serves where an operand is null.
        key = []
    if role == NULL:
        return fit.add(
            NULL, counted_marginal(heading, FLAG, np.array([column.weights.sum(), column.nulls])), key, rule=rule
        )
    marginal = fit.marginal(column, is_fine=bool(rule and (rule.is_formula or fit.lookup(rule))))
    if not rule and name in fit.order.owners and marginal.pieces:
        return _add_usual(fit, column, marginal, fit.order.owners[name], unless)
    if not rule and marginal.pieces and (base := _base(fit, name, marginal)):
        rule = _add_gap(fit, column, marginal, *base, unless)
    if rule and rule.is_formula:
        del fit.withheld[heading]
        is_exact = column.form == NUMBER and rule.others[-1] != named(GAP, heading) and not slack_of(frame, rule)
        marginal = replace(marginal, step=1) if is_exact else marginal
    return fit.add(VALUE, marginal, key, unless, rule)


def fit_columns(table: SourceTable) -> tuple[ColumnModel, dict[str, float]]:
    """Also returns the share of each column's rows whose values were withheld."""
    fit = Adding(table)
    for name in fit.order:
        _add(fit, name)
    model = ColumnModel([column.name for column in table.columns], fit.order.kept, fit.order.variables)
    used = {name for it in model.variables for name in (*model.needs(it), *it.ties)}
    given = [it for name, it in fit.given.items() if used & {name, *(at_end(end, name) for end in ENDS)}]
    return replace(model, given=given), fit.withheld
