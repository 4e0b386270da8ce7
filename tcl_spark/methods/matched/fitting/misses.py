"""Say which of the source's figures calibration did not reach, by the limits of a comparison."""

from collections.abc import Iterator

from tcl_spark.measure.judging import are_comparable, is_match, widest_gap
from tcl_spark.measure.measures import Kind, Measure, Statistics
from tcl_spark.traits.registry import all_measures

_STRAY_TRIANGLES = 1e-5  # per edge: so many can close where a trial's shards meet, though one shard would give a tree


def _both_figures(measure: Measure, source: Statistics, trial: Statistics) -> str:
    wanted, found = source[measure.key], trial[measure.key]
    if measure.kind is Kind.KS:
        degree, wanted, found = widest_gap(wanted, found)
        return f"{found:.1%} of the nodes have {degree:,} or more, against {wanted:.1%} in the source"
    style = "," if isinstance(wanted, int) else ".3g"
    return f"{found:{style}}, against {wanted:{style}} in the source"


def misses(source: Statistics, trial: Statistics) -> Iterator[str]:
    """`trial` has the figures of trial graphs, as they would be at the source's size."""
    counts = {name: round(value) for name, value in trial.items() if isinstance(source.get(name), int)}
    trial = trial | counts | {"edges": source["edges"]}
    if source["triangles"] == 0 and trial.get("triangles", 0) <= _STRAY_TRIANGLES * source["edges"]:
        trial |= {"triangles": None, "mean_clustering": None}
    for measure in all_measures():
        if are_comparable(measure, source, trial) and not is_match(measure, source, trial):
            yield f"The matched fit missed the {measure.title}: {_both_figures(measure, source, trial)}."
