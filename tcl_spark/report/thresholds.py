"""Limits that fail a job on a poor graph."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

from tcl_spark.measure.judging import applies_to_any
from tcl_spark.measure.keys import KEY_MEASURES, kind_of
from tcl_spark.measure.measures import Kind, Measure
from tcl_spark.report.differences import measures_for
from tcl_spark.runtime.errors import InputError, LimitError
from tcl_spark.runtime.options import not_negative, option, options_of
from tcl_spark.traits.registry import all_measures

_ERRORS = {Kind.RELATIVE: "relative error of", Kind.DIFFERENCE: "difference in", Kind.KS: "KS distance of the"}


def judged_measures() -> dict[str, Measure]:
    return {measure.name: measure for measure in all_measures() if measure.limit is not None} | KEY_MEASURES


def _short_for(name: str) -> Any:
    return option(None, f"the same as --limit {name}=X", "X", not_negative, stands_for=name)


@dataclass(frozen=True)
class Thresholds:
    limit: Mapping[str, float] | None = option(
        None, "fail if a graph's error in that measure is over X", "NAME=X", not_negative
    )
    max_clustering_error: float | None = _short_for("mean_clustering")
    max_triangle_error: float | None = _short_for("triangles_per_edge")
    max_distance_error: float | None = _short_for("mean_distance")
    max_assortativity_error: float | None = _short_for("assortativity")
    max_degree_ks: float | None = _short_for("degree_ks")
    max_clustering_ks: float | None = _short_for("clustering_ks")
    max_component_error: float | None = _short_for("largest_component")
    max_modularity_error: float | None = _short_for("modularity")
    max_crossing_error: float | None = _short_for("between_communities")

    def __post_init__(self) -> None:
        if not isinstance(self.limit or {}, Mapping):
            raise InputError(f"limit must be a dict such as {{'degree_ks': 0.05}}, not {self.limit!r}.")
        names = list(judged_measures())
        for flag, name, value in self._given():
            if name not in names:
                close = "".join(f" Did you mean {match}?" for match in get_close_matches(str(name), names, 1))
                raise InputError(f"--limit knows no measure {name!r}.{close} The measures are {', '.join(names)}.")
            if not (isinstance(value, int | float) and value >= 0):
                raise InputError(f"{flag} must be a number of at least 0, not {value!r}.")

    def _given(self) -> Iterator[tuple[str, str, float]]:
        """How each limit was given, its measure and its value."""
        yield from ((f"--limit {name}", name, value) for name, value in (self.limit or {}).items())
        for item in options_of(self):
            if item.stands_for and (value := getattr(self, item.name)) is not None:
                yield item.flag, item.stands_for, value

    def __bool__(self) -> bool:
        return any(self._given())

    def enforce(self, report: dict[str, Any]) -> None:
        """In a schema, a limit holds wherever the first has that measure."""
        sections, failures = report.get("sections", {"": report}), list[str]()
        for flag, name, allowed in self._given():
            judged = [
                (title, section, measure)
                for title, section in sections.items()
                for measure in measures_for(section["graphs"])
                if kind_of(measure.name) == name and measure.key in section["graphs"][0]
            ]
            for title, section, measure in judged or [("", report, judged_measures()[name])]:
                failures += (f"{title}, " * bool(title) + it for it in _failures(section, measure, flag, allowed))
        if failures:
            raise LimitError("\n".join(failures))


def _failures(report: dict[str, Any], measure: Measure, flag: str, allowed: float) -> Iterator[str]:
    if all(measure.key in graph for graph in report["graphs"]) and not applies_to_any(measure, report["graphs"]):
        return
    for found in report["comparisons"]:
        error = found["measures"].get(measure.name, {}).get("error")
        if error is None or abs(error) > allowed:
            size = "undefined" if error is None else f"{abs(error):.3f}"
            size += "" if measure.name in found["measures"] else ", since one of the graphs has no such figure"
            what = f"the {_ERRORS[measure.kind]} {measure.title.replace('{}', 'a reference')}"
            yield f"{found['graph']}: {what} is {size}, and {flag} is {allowed:g}."
