"""How far a graph is from the first one, in numbers."""

from typing import Any

import numpy as np

from tcl_spark.report.verdict import verdict

RELATIVE = (
    "nodes",
    "edges",
    "max_degree",
    "triangles",
    "mean_clustering",
    "transitivity",
    "mean_distance",
    "effective_diameter",
)
Statistics = dict[str, Any]
# Measures that only graphs with direction, sides or labels have.
_TRAIT_CURVES = ("out_degree", "in_degree", "side_0_degree", "side_1_degree")
_TRAIT_FIGURES = ("reciprocity", "strong", "side_assortativity", "homophily")
_LARGE_LABEL = 0.05  # of the nodes. The mean degree of a rarer label is mostly noise.


def _at(curve: list[list[float]], points: Any, is_ccdf: bool) -> Any:
    """A step curve's values: P(X >= x) falls to 0 past its end, and P(X <= x) starts from 0."""
    xs, ys = np.array(curve).T
    if is_ccdf:
        return np.append(ys, 0)[np.searchsorted(xs, points)]
    return np.append(0, ys)[np.searchsorted(xs, points, side="right")]


def ks_distance(one: list[list[float]], other: list[list[float]], is_ccdf: bool = True) -> float:
    points = [x for x, _ in one + other]
    return float(np.abs(_at(one, points, is_ccdf) - _at(other, points, is_ccdf)).max())


def _relative(found: float, reference: float) -> float | None:
    """None where the reference is 0 and the other is not."""
    return (found - reference) / reference if reference else None if found else 0.0


def _bin_error(reference: Statistics, other: Statistics) -> float | None:
    """The node-weighted absolute error of clustering by degree bin, as a share of the reference's mean."""
    floors, wanted = np.array(reference["clustering_by_degree"]).T
    weights = -np.diff(np.append(_at(reference["degree_ccdf"], floors, is_ccdf=True), 0))
    found = dict(map(tuple, other["clustering_by_degree"]))
    error = float(weights @ np.abs([found.get(floor, 0.0) for floor in floors] - wanted))
    return error / float(weights @ wanted) if weights @ wanted else None if error else 0.0


def _shares(graph: Statistics) -> dict[str, float]:
    """The measures that lie between 0 and 1 at any size."""
    shares = {key: graph[key] / graph["nodes"] for key in ("components", "largest_component", "second_component")}
    shares["isolated_nodes"] = graph["isolated_nodes"] / (graph["isolated_nodes"] + graph["nodes"])
    return shares | {key: graph[key] for key in ("modularity", "between_communities")}


def _label_errors(reference: Statistics, other: Statistics) -> tuple[float, float]:
    """The worst error of a label's share, and of a large label's mean degree. Labels are matched as text."""
    wanted, found = ({str(row["label"]): row for row in graph["labels"]} for graph in (reference, other))
    absent = {"share": 0.0, "mean_degree": 0.0}
    shares = [found.get(name, absent)["share"] - wanted.get(name, absent)["share"] for name in wanted | found]
    large = {name: row["mean_degree"] for name, row in wanted.items() if row["share"] >= _LARGE_LABEL}
    degrees = [found.get(name, absent)["mean_degree"] / degree - 1 for name, degree in large.items()]
    return max(shares, key=abs), max(degrees, key=abs, default=0.0)


def _add_traits(found: dict[str, Any], reference: Statistics, other: Statistics) -> None:
    """Only what both graphs have can be compared."""
    shared = {key for key in reference if reference[key] is not None and other.get(key) is not None}
    curves = {name: f"{name}_ccdf" for name in _TRAIT_CURVES if f"{name}_ccdf" in shared}
    found["ks"] |= {name: ks_distance(reference[key], other[key]) for name, key in curves.items()}
    found["differences"] |= {key: other[key] - reference[key] for key in _TRAIT_FIGURES if key in shared}
    relative = found["relative_errors"]
    relative |= {key: _relative(other[key], reference[key]) for key in ("arcs", "four_cycles") if key in shared}
    if "four_cycles" in shared:
        relative["four_cycles_per_edge"] = _relative(
            *(graph["four_cycles"] / graph["edges"] for graph in (other, reference))
        )
    if "labels" in shared:
        found["differences"]["label_share"], relative["label_degree"] = _label_errors(reference, other)
    marks = {"direction": "arcs", "two sides": "four_cycles", "labels": "labels"}
    if lacking := [trait for trait, key in marks.items() if key in reference and key not in other]:
        found["lacks"] = lacking


def difference(reference: Statistics, other: Statistics) -> dict[str, Any]:
    mixings = (other["assortativity"], reference["assortativity"])
    relative = {name: _relative(other[name], reference[name]) for name in RELATIVE}
    for key in ("nodes", "triangles"):
        relative[f"{key}_per_edge"] = _relative(*(graph[key] / graph["edges"] for graph in (other, reference)))
    found = {
        "graph": other["name"],
        "reference": reference["name"],
        "ks": {
            "degree": ks_distance(reference["degree_ccdf"], other["degree_ccdf"]),
            "clustering": ks_distance(reference["clustering_ccdf"], other["clustering_ccdf"]),
            "hops": ks_distance(reference["hop_plot"], other["hop_plot"], is_ccdf=False),
        },
        "relative_errors": relative,
        "differences": {key: share - _shares(reference)[key] for key, share in _shares(other).items()},
        "clustering_by_degree_error": _bin_error(reference, other),
        "assortativity_difference": None if None in mixings else mixings[0] - mixings[1],
    }
    _add_traits(found, reference, other)
    return found | {"summary": verdict(found)}
