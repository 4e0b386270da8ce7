"""Columns in a comparison. Each measure is the worst over a table's columns, which are matched by name."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from typing import Any

import numpy as np

from tcl_spark.measure.curves import curve
from tcl_spark.measure.judging import ks_distance
from tcl_spark.measure.measures import Kind, Measure, Statistics
from tcl_spark.schema.columns import MAX_CATEGORIES
from tcl_spark.shards.arrays import distinct, numbered
from tcl_spark.shards.privacy import LEAST_NODES
from tcl_spark.shards.samples import CATEGORY, DATE, NUMBER, TIMESTAMP, SourceColumn, SourceTable
from tcl_spark.traits.columns.fitting import PIECES, levels_of
from tcl_spark.traits.columns.pieces import pieces_of, public_names
from tcl_spark.traits.columns.samples import is_headline
from tcl_spark.traits.columns.ties import measure_ties

_STEPS = 1024
_TICKS = {DATE: timedelta(days=1), TIMESTAMP: timedelta(microseconds=1)}

Figures = dict[str, Any]  # of one column


def _of_numbers(column: SourceColumn) -> Figures:
    """From the pieces that a model would hold, with a range as its mean."""
    column = column._replace(holders=replace(column.holders, least=LEAST_NODES))  # a report needs no more detail
    if not (pieces := pieces_of(column, PIECES).pieces):
        return {}
    values, rows = (np.array([float(piece[end]) for piece in pieces]) for end in (0, -1))
    at_least = np.cumsum(rows[::-1])[::-1] / rows.sum()
    typical = {"median": float(values[at_least >= 0.5][-1]), "mean": float(values @ (rows / rows.sum()))}
    return {"ccdf": curve(values, at_least), **typical}


def _distribution(column: SourceColumn) -> Figures:
    """Numbers with few values get shares too, since a text file cannot say that they are categories."""
    rows = max(float(column.weights.sum()), 1)
    found: Figures = {"name": column.name, "type": column.type, "form": column.form}
    found["nulls"] = column.nulls / (column.nulls + float(column.weights.sum()))
    if column.distinct <= MAX_CATEGORIES:
        shares = defaultdict[str, float](float)
        for name, share in zip(public_names(column)[0], (column.weights / rows).tolist(), strict=True):
            shares[" ".join(name.split())] += share  # as the readers of text files leave it
        found["shares"] = dict(sorted(shares.items()))  # their first order follows from their hashes
    return found if column.form == CATEGORY else found | _of_numbers(column)


def _exact_curve(column: SourceColumn) -> Figures:
    if column.form == CATEGORY:
        return {}
    values, shares = distinct(column.numbers), column.weights / max(float(column.weights.sum()), 1)
    at_least = np.cumsum(np.bincount(numbered(column.numbers), shares)[::-1])[::-1]
    places = np.searchsorted(-at_least, -np.arange(_STEPS + 1) / _STEPS)
    places = distinct(np.clip(np.append(places, places - 1), 0, len(values) - 1))  # so that a tie is one step
    return {"ccdf": curve(values.take(places), at_least.take(places))}


def figures_of(table: SourceTable) -> tuple[list[Figures], list[Figures]]:
    """Those that may be written, and those to compare. Categories are ranked by name, as in any other graph."""
    keys = (np.array(public_names(it)[0], object) if it.form == CATEGORY else it.numbers for it in table.columns)
    ties = measure_ties(list(map(levels_of, table.columns, map(numbered, keys))), table.sample)
    between = {column.name: row for column, row in zip(table.columns, ties.between, strict=True)}
    covariates = {name: row for name, row in ties.covariates.items() if is_headline(name)}
    named = {"columns": between, "covariates": covariates, "relations": ties.relations}
    written = [
        _distribution(column)
        | {key: {name: float(row[place]) for name, row in rows.items()} for key, rows in named.items()}
        for place, column in enumerate(table.columns)
    ]
    return written, [figures | _exact_curve(column) for figures, column in zip(written, table.columns, strict=True)]


def _distances(one: Figures, other: Figures) -> Iterator[float]:
    yield abs(other["nulls"] - one["nulls"])
    if "ccdf" in one and "ccdf" in other:
        yield ks_distance(one["ccdf"], other["ccdf"])
    elif "shares" in one and "shares" in other:
        shares = one["shares"], other["shares"]
        yield sum(abs(shares[0].get(name, 0) - shares[1].get(name, 0)) for name in shares[0] | shares[1]) / 2
    else:
        yield 1.0


def _differences(key: str, one: Figures, other: Figures) -> Iterator[float]:
    return (other[key][name] - value for name, value in one[key].items() if name in other[key])


def _worst(key: str, gaps: Callable[[Figures, Figures], Iterator[float]], *graphs: Statistics) -> float:
    """A column that only the first graph has is as wrong as can be."""
    reference, other = ({column["name"]: column for column in graph[key]} for graph in graphs)
    found = (gap for name, own in reference.items() for gap in (gaps(own, other[name]) if name in other else [1.0]))
    return max(found, key=abs, default=0.0)


def measures_of(key: str, related: str, limit: float) -> tuple[Measure, ...]:
    """For the columns under that key of a graph's statistics. `limit` is for how alike `related` rows are."""
    kind = key.removesuffix("_columns")
    rows = (
        ("values", "column's distribution", 0.02, _distances),
        ("correlation", "columns' rank correlation", 0.08, partial(_differences, "columns")),
        ("degree", "column's rank correlation with the graph", 0.08, partial(_differences, "covariates")),
        ("likeness", f"column's likeness {related}", limit, partial(_differences, "relations")),
    )
    return tuple(
        Measure(
            f"{kind}_column_{name}",
            f"{kind} {title}, at worst",
            Kind.DIFFERENCE,
            most,
            key,
            error=partial(_worst, key, gaps),
        )
        for name, title, most, gaps in rows
    )


def _typical(column: Figures) -> str:
    nulls = f", {column['nulls']:.1%} null" if column["nulls"] else ""
    if column["form"] == CATEGORY:
        name, share = max(column["shares"].items(), key=lambda item: item[1], default=("", 0))
        return f"{share:.1%} {name[:20]!r}{nulls}"
    if "mean" not in column:
        return f"on too few nodes{nulls}"
    if column["form"] in _TICKS:
        return f"median {datetime(1970, 1, 1) + column['median'] * _TICKS[column['form']]:%Y-%m-%d}{nulls}"
    if column["form"] == NUMBER:
        return f"median {column['median']:.4g}, mean {column['mean']:.4g}{nulls}"
    return f"{column['mean']:.1%} true{nulls}"


def details_of(key: str, graphs: Sequence[Statistics]) -> list[list[str]]:
    found = [{column["name"]: column for column in graph.get(key, ())} for graph in graphs]
    return [
        [f"column {name[:40]!r}", *(_typical(own[name]) if name in own else "n/a" for own in found)]
        for name in next(filter(None, found), {})
    ]
