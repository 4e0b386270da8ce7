"""A measure's error between two graphs, and whether that is a match."""

import math
from collections.abc import Iterable

import numpy as np

from tcl_spark.measure.curves import values_at
from tcl_spark.measure.measures import Kind, Measure, Statistics

FEW = 1000  # up to here, a count of motifs is mostly chance


def widest_gap(one: list[list[float]], other: list[list[float]], is_ccdf: bool = True) -> tuple[float, float, float]:
    """The first place at which two step curves are furthest apart, and the value of each there."""
    points = sorted({x for x, _ in one + other})
    ones, others = (values_at(steps, points, is_ccdf) for steps in (one, other))
    at = np.abs(ones - others).argmax()
    return points[at], float(ones[at]), float(others[at])


def ks_distance(one: list[list[float]], other: list[list[float]], is_ccdf: bool = True) -> float:
    _, first, second = widest_gap(one, other, is_ccdf)
    return abs(first - second)


def relative_error(reference: float, found: float) -> float | None:
    """None where the reference is 0 and the other is not."""
    return (found - reference) / reference if reference else None if found else 0.0


def applies_to_any(measure: Measure, graphs: Iterable[Statistics]) -> bool:
    return any(measure.key in graph and measure.applies(graph) for graph in graphs)


def are_comparable(measure: Measure, *graphs: Statistics) -> bool:
    return all(graph.get(measure.key) is not None for graph in graphs) and applies_to_any(measure, graphs)


def error_in(measure: Measure, *graphs: Statistics) -> float | None:
    """The reference comes first."""
    if measure.error:
        return measure.error(*graphs)
    if measure.kind is Kind.KS:
        return ks_distance(graphs[0][measure.key], graphs[1][measure.key], measure.key.endswith("ccdf"))
    wanted, found = (graph[measure.key] / (sum(graph[key] for key in measure.per) or 1) for graph in graphs)
    return relative_error(wanted, found) if measure.kind is Kind.RELATIVE else found - wanted


def _are_too_few(measure: Measure, *graphs: Statistics) -> bool:
    """Whether both counts are small at the smaller graph's size, or the samples met too few to tell them apart."""
    edges = min(graph["edges"] for graph in graphs)
    counts = [graph[measure.key] * edges / graph["edges"] for graph in graphs]
    errors = [graph.get("standard_errors", {}).get(measure.key, 0) * edges / graph["edges"] for graph in graphs]
    return max(counts) <= FEW or abs(counts[0] - counts[1]) <= 2 * math.hypot(*errors)


def is_match(measure: Measure, *graphs: Statistics) -> bool:
    error = error_in(measure, *graphs)
    is_near = measure.limit is None or (error is not None and abs(error) <= measure.limit)
    return is_near or (measure.is_rare and _are_too_few(measure, *graphs))
