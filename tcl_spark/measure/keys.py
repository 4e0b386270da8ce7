"""The measures of a schema. Each comes once for every reference, or for every two, that it applies to."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from tcl_spark.measure.measures import Kind, Measure, Statistics

SIZE = "size"  # the statistic that a count is set against: the rows of all tables that grow, or 1
_OF = " of "


def _relative_to_size(key: str, reference: Statistics, other: Statistics) -> float:
    wanted = reference[key] * other[SIZE] / reference[SIZE]
    return (other[key] - wanted) / max(wanted, 1)


KEY_MEASURES = {
    measure.name: measure
    for measure in (
        Measure("table_rows", "rows", Kind.RELATIVE, 0.01, group="keys"),
        Measure("null", "nulls in {}", Kind.DIFFERENCE, 0.01, group="keys"),
        Measure("orphan", "unknown keys in {}", Kind.DIFFERENCE, 0.01, group="keys"),
        Measure("per_parent", "rows per parent in {}", Kind.KS, 0.05, group="keys"),
        Measure("before_parent", "rows older than their {}", Kind.DIFFERENCE, 0.01, group="keys"),
        Measure("distinct", "distinct pairs of {}", Kind.DIFFERENCE, 0.03, group="keys"),
        Measure("counts", "{}", Kind.DIFFERENCE, 0.1, group="rank correlation of a parent's rows"),
        Measure("cross", "{}", Kind.RELATIVE, 0.25, group="triangles across two tables"),
    )
}


def key_of(name: str, subject: str) -> str:
    """Among the statistics."""
    return f"{name}{_OF}{subject}" + " ccdf" * (KEY_MEASURES[name].kind is Kind.KS)


def kind_of(name: str) -> str:
    """The name by which --limit knows a measure."""
    return name.partition(_OF)[0]


def key_measures(graph: Statistics) -> Iterator[Measure]:
    for key in graph:
        if _OF in key and (measure := KEY_MEASURES.get(kind_of(key))):
            subject = key.partition(_OF)[2].removesuffix(" ccdf" * (measure.kind is Kind.KS))
            error = partial(_relative_to_size, key) if measure.kind is Kind.RELATIVE else None
            yield replace(measure, name=key, title=measure.title.format(subject), error=error)
