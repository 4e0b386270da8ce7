"""Limits that fail a job on a poor graph."""

from dataclasses import asdict, dataclass, field, fields
from functools import reduce
from typing import Any

from tcl_spark.runtime.errors import InputError, TclSparkError


def _limit(what: str, *path: str) -> Any:
    """`path` leads to the figure in a comparison."""
    return field(default=None, metadata={"what": what, "path": path})


@dataclass(frozen=True)
class Thresholds:
    max_clustering_error: float | None = _limit(
        "the relative error of mean clustering", "relative_errors", "mean_clustering"
    )
    max_triangle_error: float | None = _limit(
        "the relative error of triangles per edge", "relative_errors", "triangles_per_edge"
    )
    max_distance_error: float | None = _limit("the relative error of mean distance", "relative_errors", "mean_distance")
    max_assortativity_error: float | None = _limit("the difference in assortativity", "assortativity_difference")
    max_degree_ks: float | None = _limit("the KS distance between the degree distributions", "ks", "degree")
    max_clustering_ks: float | None = _limit("the KS distance between the clustering distributions", "ks", "clustering")
    max_component_error: float | None = _limit(
        "the difference in the largest component's share of the nodes", "differences", "largest_component"
    )
    max_modularity_error: float | None = _limit("the difference in modularity", "differences", "modularity")
    max_crossing_error: float | None = _limit(
        "the difference in the share of edges between communities", "differences", "between_communities"
    )

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            if value is not None and not (isinstance(value, int | float) and value >= 0):
                raise InputError(f"{name} must be a number of at least 0, not {value!r}.")

    def __bool__(self) -> bool:
        return any(value is not None for value in asdict(self).values())

    def enforce(self, report: dict[str, Any]) -> None:
        failures = []
        for found in report["comparisons"]:
            for limit in fields(self):
                if (allowed := getattr(self, limit.name)) is None:
                    continue
                error = reduce(lambda at, key: at[key], limit.metadata["path"], found)
                if error is None or abs(error) > allowed:
                    size, flag = "undefined" if error is None else f"{abs(error):.3f}", limit.name.replace("_", "-")
                    failures.append(
                        f"{found['graph']}: {limit.metadata['what']} is {size}, and --{flag} is {allowed:g}."
                    )
        if failures:
            raise TclSparkError("\n".join(failures))
