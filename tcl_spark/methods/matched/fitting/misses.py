"""Say which of the source's figures calibration did not reach, by the limits of a comparison."""

from collections.abc import Iterator

from tcl_spark.generation.misses import Miss
from tcl_spark.measure.judging import are_comparable, is_match, widest_gap
from tcl_spark.measure.measures import Kind, Measure, Statistics
from tcl_spark.traits.registry import all_measures

_STRAY_TRIANGLES = 1e-5  # per edge: so many can close where a trial's shards meet, though one shard would give a tree
_CHANCE_COUNT = 100  # of triangles or cycles


def _miss(measure: Measure, source: Statistics, trial: Statistics) -> Miss:
    wanted, found = source[measure.key], trial[measure.key]
    if measure.kind is Kind.KS:
        degree, wanted, found = widest_gap(wanted, found)
        figures = f"{found:.1%} of the nodes have {degree:,} or more, against {wanted:.1%} in the source"
    else:
        style = "," if isinstance(wanted, int) else ".3g"
        figures = f"{found:{style}}, against {wanted:{style}} in the source"
    sentence = f"The matched fit missed the {measure.title}: {figures}."
    return Miss.of(sentence, wanted, found, _chance_level(measure, source))


def _chance_level(measure: Measure, source: Statistics) -> float:
    """Below this, a figure is as good as 0."""
    if measure.kind is not Kind.RELATIVE:
        return measure.limit or 1
    if measure.key == "mean_clustering":  # about what so many triangles give
        return _CHANCE_COUNT / source["edges"]
    return _CHANCE_COUNT if measure.per else 1


def misses(source: Statistics, trial: Statistics) -> Iterator[Miss]:
    """`trial` has the figures of trial graphs, as they would be at the source's size."""
    counts = {name: round(value) for name, value in trial.items() if isinstance(source.get(name), int)}
    trial = trial | counts | {"edges": source["edges"]}
    if source["triangles"] == 0 and trial.get("triangles", 0) <= _STRAY_TRIANGLES * source["edges"]:
        trial |= {"triangles": None, "mean_clustering": None}
    for measure in all_measures():
        if are_comparable(measure, source, trial) and not is_match(measure, source, trial):
            yield _miss(measure, source, trial)
