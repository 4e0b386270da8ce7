"""How far a graph is from the first one: an error for each measure, and a verdict."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from tcl_spark.measure.curves import values_at
from tcl_spark.measure.judging import are_comparable, error_in, is_match, relative_error
from tcl_spark.measure.keys import key_measures
from tcl_spark.measure.measures import Kind, Measure, Statistics
from tcl_spark.traits.registry import all_measures

_NAMED_IN_A_VERDICT = 3


def _bin_error(reference: Statistics, other: Statistics) -> float | None:
    """The node-weighted absolute error of clustering by degree bin, as a share of the reference's mean."""
    floors, wanted = np.array(reference["clustering_by_degree"]).T
    weights = -np.diff(np.append(values_at(reference["degree_ccdf"], floors, is_ccdf=True), 0))
    found = dict(map(tuple, other["clustering_by_degree"]))
    error = float(weights @ np.abs([found.get(floor, 0.0) for floor in floors] - wanted))
    return error / float(weights @ wanted) if weights @ wanted else None if error else 0.0


def measures_for(graphs: Sequence[Statistics]) -> list[Measure]:
    """With those of the keys, if the first is a section of a schema."""
    return [*key_measures(graphs[0]), *all_measures()]


def is_alike(found: dict[str, Any]) -> bool:
    """Whether a comparison matches in every measure."""
    return "lacks" not in found and all(row["matches"] for row in found["measures"].values())


def error_text(measure: Measure, error: float | None) -> str:
    if error is None:
        return "the first has none"
    text = {Kind.RELATIVE: "{:+.1%}", Kind.DIFFERENCE: "{:+.3f}", Kind.KS: "KS {:.3f}"}[measure.kind].format(error)
    return f"{text} per {measure.per[0].removesuffix('s')}" if measure.per else text


def _verdict(found: dict[str, Any], measures: list[Measure]) -> str:
    """It names the errors that are furthest beyond their limits."""

    def excess(measure: Measure) -> float:
        row = found["measures"][measure.name]
        return math.inf if row["error"] is None else abs(row["error"]) / row["limit"]

    growth = found["relative_errors"].get("edges")
    name = found["graph"] + (f", with {1 + growth:,.4g} times the edges," if growth else "")
    differing = [measure for measure in measures if not found["measures"].get(measure.name, {}).get("matches", True)]
    items = [f"{trait} (which only the first has)" for trait in found.get("lacks", ())]
    for measure in sorted(differing, key=excess, reverse=True):
        items.append(f"{measure.title} ({error_text(measure, found['measures'][measure.name]['error'])})")
    if not items:
        return f"{name} matches {found['reference']} in every measure."
    if (more := len(items) - _NAMED_IN_A_VERDICT) > 0:
        items[_NAMED_IN_A_VERDICT:] = [f"{more} more of {len(found['measures'])} measures"]
    listed = " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
    return f"{name} differs from {found['reference']} in {listed}."


def difference(reference: Statistics, other: Statistics) -> dict[str, Any]:
    """Only what both graphs have can be compared."""
    found: dict[str, Any] = {"graph": other["name"], "reference": reference["name"], "measures": {}}
    found |= {kind.value: {} for kind in Kind}
    measures = measures_for([reference])
    for measure in measures:
        if not are_comparable(measure, reference, other):
            continue
        error = found[measure.kind.value][measure.name.removesuffix("_ks")] = error_in(measure, reference, other)
        if measure.kind is Kind.RELATIVE and measure.per:
            found[measure.kind.value][measure.key] = relative_error(reference[measure.key], other[measure.key])
        if measure.limit is not None:
            matches = is_match(measure, reference, other)
            found["measures"][measure.name] = {"error": error, "limit": measure.limit, "matches": matches}
    if "clustering_by_degree" in reference.keys() & other.keys():
        found["clustering_by_degree_error"] = _bin_error(reference, other)
    if lacking := [measure.group for measure in measures if measure.key in reference and measure.key not in other]:
        found["lacks"] = list(dict.fromkeys(lacking))
    return found | {"summary": _verdict(found, measures)}
