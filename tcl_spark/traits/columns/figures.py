"""A table's columns in a comparison. Any graph but the first is measured by the first one's rules and categories."""

import json
import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pyarrow as pa

from tcl_spark.measure.curves import curve
from tcl_spark.measure.measures import Statistics
from tcl_spark.runtime.records import compact_json, record_from
from tcl_spark.schema.columns import MAX_CATEGORIES, NO_CODE
from tcl_spark.schema.types import array_of
from tcl_spark.shards.arrays import Array, contains, distinct, ints, numbered
from tcl_spark.shards.codec import summed_by_key
from tcl_spark.shards.privacy import EXACT, LEAST_NODES
from tcl_spark.shards.samples import CATEGORY, FLAG, NUMBER, Sample, SourceColumn, SourceTable
from tcl_spark.traits.columns.checking import breaches
from tcl_spark.traits.columns.finding import find_rules
from tcl_spark.traits.columns.frame import VALUE, named
from tcl_spark.traits.columns.made_up import lengths_of, needs_making_up
from tcl_spark.traits.columns.marginal import category_ranks, unit_of
from tcl_spark.traits.columns.ordering import flag_of
from tcl_spark.traits.columns.pieces import PIECES, marginal_of, public_names
from tcl_spark.traits.columns.rules import Rule
from tcl_spark.traits.columns.samples import is_headline
from tcl_spark.traits.columns.source import SourceFrame, values_of
from tcl_spark.traits.columns.ties import Gauge, correlations, ranks_of

_STEPS = 1024
_NOTABLE_MIX = 0.02  # the share of shuffled rows with a new combination, from which two columns are looked at
_MOST_PAIRS = 32
TEXT, ID = "text", "id"  # the forms of columns that are made up
PRODUCTS = "products of "  # begins the key of their mean
_RARE = re.compile(r"rare_\d+").fullmatch

Figures = dict[str, Any]  # of one column


def _names(column: SourceColumn) -> list[str]:
    """As the readers of text files leave them."""
    return [" ".join(name.split()) for name in public_names(column)[0]]


def _written_curve(column: SourceColumn) -> Figures:
    """From the pieces that a model would hold, with a range as its mean."""
    column = column._replace(holders=replace(column.holders, least=LEAST_NODES))  # a report needs no more detail
    if not (marginal := marginal_of(column, PIECES // 2)[0]).pieces:
        return {}
    values, rows = marginal.numbers / unit_of(column.form) + float(column.origin), marginal.rows
    at_least = np.cumsum(rows[::-1])[::-1] / rows.sum()
    typical = {"median": float(values[at_least >= 0.5][-1]), "mean": float(values @ (rows / rows.sum()))}
    return {"ccdf": curve(values, at_least), **typical}


def _exact_curve(column: SourceColumn, origin: int) -> list[list[float]]:
    values = distinct(column.numbers) + float(column.origin - origin)
    shares = column.weights / max(float(column.weights.sum()), 1)
    at_least = np.cumsum(np.bincount(numbered(column.numbers), shares)[::-1])[::-1]
    places = np.searchsorted(-at_least, -np.arange(_STEPS + 1) / _STEPS)
    places = distinct(np.clip(np.append(places, places - 1), 0, len(values) - 1))  # so that a tie is one step
    return curve(values.take(places), at_least.take(places))


def _as_lengths(column: SourceColumn) -> SourceColumn:
    lengths = lengths_of(column.texts)
    values, places = np.unique(lengths, return_inverse=True)
    counts, weights = (np.bincount(places, own) for own in (column.counts, column.weights))
    texts, holders = array_of(values, pa.int64()).cast(pa.string()), column.holders.of(places)
    return SourceColumn(
        column.name, "bigint", NUMBER, texts, values + 0.0, ints(counts), weights, 0, len(values), ints(), holders
    )


def _distribution(column: SourceColumn, is_made_up: bool, first: Figures) -> tuple[Figures, Figures]:
    """What may be written, and what more is compared. Few numbers get shares too, since they may be categories."""
    rows = float(column.weights.sum())
    found: Figures = {
        "name": column.name,
        "type": column.type,
        "form": column.form,
        "nulls": column.nulls / (column.nulls + rows),
    }
    if is_made_up:
        found |= {"form": TEXT if column.form == CATEGORY else ID, "distinct": column.distinct / max(rows, 1)}
        if column.form != CATEGORY or not rows:
            return found, {}
        column = _as_lengths(column)
    elif column.distinct <= MAX_CATEGORIES:
        shares = defaultdict[str, float](float)
        for name, share in zip(_names(column), (column.weights / max(rows, 1)).tolist(), strict=True):
            shares[name] += share
        found["shares"] = dict(sorted(shares.items()))  # their first order follows from their hashes
    if column.form == CATEGORY:
        return found, {}
    origin = int(first.get("origin", column.origin))
    return found | _written_curve(column), {"ccdf": _exact_curve(column, origin), "origin": str(origin)}


def _ranks(column: SourceColumn, first: Figures) -> Array:
    """Categories are ranked by their rows in the first graph."""
    if column.form != CATEGORY:
        return ranks_of(values_of(column))
    order = sorted(shares := first.get("shares", {}), key=lambda name: -shares[name])
    ranks = dict(zip(order, category_ranks(np.array(list(map(shares.get, order)))).tolist(), strict=True))
    return ints([*(ranks.get(name, max(ranks.values(), default=0)) for name in _names(column)), NO_CODE]).take(
        column.places
    )


def _ties(sample: Sample, ranks: dict[str, Array]) -> Iterator[Figures]:
    gauge = Gauge(sample)
    between = correlations(list(ranks.values()), sample.uniform) if ranks else ()
    covariates = {name: gauge.covariate(name, own) for name, own in sample.levels.items() if is_headline(name)}
    for own, row in zip(ranks.values(), between, strict=True):
        yield {
            "columns": dict(zip(ranks, row.tolist(), strict=True)),
            "covariates": dict(zip(covariates, gauge.correlations(own, covariates.values()), strict=True)),
            "relations": {name: gauge.likeness(own, name) for name in sample.relations},
        }


def _means(table: SourceTable, caps: dict[str, list[float]]) -> dict[str, list[float]]:
    """Of each column of numbers and each product of two, within the caps. Also of their sizes, and a standard error."""
    columns = {it.name: it for it in table.columns if it.name in caps and it.form == NUMBER and it.weights.any()}
    scales, found, rows = {name: max(map(abs, own)) or 1 for name, own in caps.items()}, {}, {}
    for name, column in columns.items():
        numbers = np.clip(column.numbers + float(column.origin), min(caps[name]), max(caps[name])) / scales[name]
        shares = column.weights / (column.weights.sum() + column.nulls)
        found[repr(name)] = [float(numbers @ shares), float(np.abs(numbers) @ shares), 0.0]
        rows[name] = np.append(numbers, 0).take(column.places.take(table.sample.pooled))
    is_sampled = _is_sampled(table)
    for one, other in combinations(rows, 2):
        own = rows[one] * rows[other]
        error = float(own.std()) / math.sqrt(table.sample.size) * is_sampled
        found[f"{PRODUCTS}{sorted([one, other])}"] = [float(own.mean()), float(np.abs(own).mean()), error]
    return found


def _is_sampled(table: SourceTable) -> bool:
    return bool(table.sample.size < table.columns[0].weights.sum() + table.columns[0].nulls - 0.5)


def _codes(column: SourceColumn, first: Figures) -> Array:
    """Each row's place among the first graph's categories. A made-up name counts as no value."""
    places = {name: place for place, name in enumerate(first["shares"]) if not _RARE(name)}
    return ints([*(places.get(name, NO_CODE) for name in _names(column)), NO_CODE]).take(column.places)


def _combinations(
    table: SourceTable, firsts: dict[str, Figures], seen: list[Any] | None
) -> tuple[list[Any], dict[str, float]]:
    """Those of the first graph, for columns in which some are missing. Then the share of rows that have another.

    A sample misses about as many rows as it has of combinations that it has only once.
    """
    columns = (
        it
        for it in table.columns
        if firsts.get(it.name, {}).get("form") in (CATEGORY, FLAG) and it.distinct <= MAX_CATEGORIES
    )
    codes = {column.name: _codes(column, firsts[column.name]) for column in columns}

    def cells(one: Array, other: Array) -> Array:
        return (one * (2 * MAX_CATEGORIES) + other).compress((one != NO_CODE) & (other != NO_CODE))

    def new_share(known: Array, own: Array) -> float:
        return float(np.count_nonzero(~contains(known, own)) / max(len(own), 1))

    if seen is not None:
        pairs = ((one, other, ints(known)) for one, other, known in seen if {one, other} <= codes.keys())
        return seen, {
            f"{one!r} and {other!r}": new_share(known, cells(codes[one], codes[other])) for one, other, known in pairs
        }
    found = {}
    for one, other in combinations(codes, 2):
        known, counts = summed_by_key(cells(codes[one], codes[other]))
        by_chance = new_share(known, cells(codes[one], np.roll(codes[other], len(codes[other]) // 3)))
        if by_chance >= _NOTABLE_MIX:
            found[one, other] = (
                by_chance,
                known.tolist(),
                float((counts == 1).sum() / counts.sum()) * _is_sampled(table),
            )
    chosen = sorted(found, key=lambda pair: -found[pair][0])[:_MOST_PAIRS]
    return [[*pair, found[pair][1]] for pair in chosen], {
        "{!r} and {!r}".format(*pair): found[pair][2] for pair in chosen
    }


def _broken(frame: SourceFrame, rule: Rule) -> float | None:
    """None if the graph lacks a column of the rule. One without nulls has no flag for them."""
    for name in (name for name in (rule.variable, *rule.others) if name not in frame.forms):
        if name != flag_of(name) or named(VALUE, name.partition(" ")[2]) not in frame.forms:
            return None
        frame.add(name, np.zeros(frame.size), FLAG)
    return breaches(frame, rule).share


def figures_of(key: str, table: SourceTable, reference: Statistics) -> Statistics:
    """A graph's statistics under that key, and under others that begin with it."""
    firsts = {it["name"]: it for it in reference.get(EXACT + key, ())}
    basis = reference.get(f"{EXACT}{key} basis", {})
    made_up = [
        it.name
        for it in table.columns
        if (firsts[it.name]["form"] in (TEXT, ID) if it.name in firsts else needs_making_up(it))
        or (it.form == CATEGORY and it.distinct > MAX_CATEGORIES)
    ]
    written, exact = zip(
        *(_distribution(it, it.name in made_up, firsts.get(it.name, {})) for it in table.columns), strict=True
    )
    by_name = {figures["name"]: figures for figures in written}
    firsts = firsts or by_name
    ranks = {
        it.name: _ranks(it, firsts.get(it.name, by_name[it.name])) for it in table.columns if it.name not in made_up
    }
    for name, ties in zip(ranks, _ties(table.sample, ranks), strict=True):
        by_name[name] |= ties

    frame = SourceFrame(table, made_up)
    rules = [record_from(Rule, it) for it in basis["rules"]] if basis else find_rules(frame)
    numbers = (it for it in written if it["form"] == NUMBER and "ccdf" in it)
    caps = basis["caps"] if basis else {it["name"]: [it["ccdf"][0][0], it["ccdf"][-1][0]] for it in numbers}
    seen, mixed = _combinations(table, firsts, basis.get("seen"))
    shares = {rule.sentence: share for rule in rules if (share := _broken(frame, rule)) is not None}
    return {
        key: list(written),
        EXACT + key: [one | other for one, other in zip(written, exact, strict=True)],
        f"{key}_rules": shares,
        f"{key}_combinations": mixed,
        f"{EXACT}{key}_means": _means(table, caps),
        f"{EXACT}{key} basis": {"rules": json.loads(compact_json(rules)), "caps": caps, "seen": seen},
    }
