"""Columns in a comparison. Each measure is the worst over a table's columns, which are matched by name."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from datetime import datetime, timedelta
from functools import partial

from tcl_spark.measure.judging import ks_distance
from tcl_spark.measure.measures import Kind, Measure, Statistics
from tcl_spark.shards.samples import CATEGORY, DATE, FORMS, NUMBER, TIMESTAMP
from tcl_spark.traits.columns.checking import STRAY_SHARE
from tcl_spark.traits.columns.figures import ID, PRODUCTS, TEXT, Figures

_TICKS = {DATE: timedelta(days=1), TIMESTAMP: timedelta(microseconds=1)}

_TIES = ("columns", "covariates", "relations")
_SHOWN = 12  # rules and combinations


def _distances(one: Figures, other: Figures) -> Iterator[float]:
    yield abs(other["nulls"] - one["nulls"])
    if "distinct" in one:
        yield abs(other.get("distinct", 0) - one["distinct"])
    if one["form"] == ID:
        return
    if "ccdf" in one and "ccdf" in other:
        yield ks_distance(one["ccdf"], other["ccdf"])
    elif "shares" in one and "shares" in other:
        shares = one["shares"], other["shares"]
        yield sum(abs(shares[0].get(name, 0) - shares[1].get(name, 0)) for name in shares[0] | shares[1]) / 2
    else:
        yield 1.0


def _differences(key: str, one: Figures, other: Figures) -> Iterator[float]:
    return (other[key][name] - value for name, value in one.get(key, {}).items() if name in other.get(key, ()))


def _worst(key: str, gaps: Callable[[Figures, Figures], Iterator[float]], *graphs: Statistics) -> float:
    """A column that only the first graph has is as wrong as can be."""
    reference, other = ({column["name"]: column for column in graph[key]} for graph in graphs)
    found = (gap for name, own in reference.items() for gap in (gaps(own, other[name]) if name in other else [1.0]))
    return max(found, key=abs, default=0.0)


def _excess(key: str, reference: Statistics, other: Statistics) -> float:
    """The most by which a share is higher than in the first graph."""
    return max([0.0, *(share - reference[key].get(name, 0) for name, share in other[key].items())])


def _sum_error(key: str, is_product: bool, reference: Statistics, other: Statistics) -> float:
    """For each row. It is a share of the sum of the sizes, which cannot cancel, beyond two standard errors."""
    errors = [0.0]
    for name in reference[key].keys() & other[key].keys():
        (wanted, size, error), (found, _, its_error) = reference[key][name], other[key][name]
        if name.startswith(PRODUCTS) == is_product and size:
            errors.append(
                math.copysign(max(abs(found - wanted) - 2 * math.hypot(error, its_error), 0), found - wanted) / size
            )
    return max(sorted(errors), key=abs)


def _has(key: str, count: int, forms: Collection[str], graph: Statistics) -> bool:
    return sum(column["form"] in forms for column in graph[key]) >= count


def _lists(key: str, graph: Statistics) -> bool:
    return bool(graph.get(key))


def measures_of(key: str, related: str, limit: float) -> tuple[Measure, ...]:
    """For the columns under that key of a graph's statistics. `limit` is for how alike `related` rows are."""
    kind, rules, mixed = key.removesuffix("_columns"), f"{key}_rules", f"{key}_combinations"
    ranked, two_ranked = (partial(_has, key, count, FORMS) for count in (1, 2))
    number, two_numbers = (partial(_has, key, count, [NUMBER]) for count in (1, 2))
    sums, products = (partial(_sum_error, f"{key}_means", is_product) for is_product in (False, True))
    between, covariates, relations = (partial(_worst, key, partial(_differences, name)) for name in _TIES)
    rows: list[tuple[str, str, float, Callable[..., float], Callable[[Statistics], bool]]] = [
        ("values", "column's distribution", 0.02, partial(_worst, key, _distances), bool),
        ("rules", "rule's broken rows", STRAY_SHARE, partial(_excess, rules), partial(_lists, rules)),
        ("combinations", "categories in new combinations", 0.02, partial(_excess, mixed), partial(_lists, mixed)),
        ("sum", "column's sum", 0.15, sums, number),
        ("product", "columns' sum of products", 0.15, products, two_numbers),
        ("correlation", "columns' rank correlation", 0.08, between, two_ranked),
        ("degree", "column's rank correlation with the graph", 0.08, covariates, ranked),
        ("likeness", f"column's likeness {related}", limit, relations, ranked),
    ]
    return tuple(
        Measure(
            f"{kind}_column_{name}",
            f"{kind} {title}, at worst",
            Kind.RELATIVE if error in (sums, products) else Kind.DIFFERENCE,
            most,
            key,
            error=error,
            applies=applies,
        )
        for name, title, most, error, applies in rows
    )


def _typical(column: Figures) -> str:
    nulls = f", {column['nulls']:.1%} null" if column["nulls"] else ""
    if column["form"] in (TEXT, ID):
        return (
            f"{column['distinct']:.1%} distinct"
            + (f", {column['mean']:.0f} letters" if "mean" in column else "")
            + nulls
        )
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
    rows = [
        [f"column {name[:40]!r}", *(_typical(own[name]) if name in own else "n/a" for own in found)]
        for name in next(filter(None, found), {})
    ]
    for suffix, title, cell in (("rules", "rule: {}", "{:.2%} broken"), ("combinations", "{} together", "{:.2%} new")):
        shares = [graph.get(f"{key}_{suffix}", {}) for graph in graphs]
        for name in sorted(shares[0], key=lambda name: -max(own.get(name, 0) for own in shares))[:_SHOWN]:
            rows.append(
                [title.format(name[:100]), *(cell.format(own[name]) if name in own else "n/a" for own in shares)]
            )
    return rows
