"""The kinds of trait, in the order of a report."""

from tcl_spark.measure.measures import MEASURES, Measure, grouped
from tcl_spark.traits.base import Trait
from tcl_spark.traits.columns.trait import EdgeColumns, NodeColumns
from tcl_spark.traits.direction.trait import Direction
from tcl_spark.traits.events.loops import Loops
from tcl_spark.traits.events.trait import Time
from tcl_spark.traits.events.untimed import Repeats
from tcl_spark.traits.labels.trait import Labels

TRAITS: tuple[type[Trait], ...] = (Direction, Labels, NodeColumns, Repeats, Time, Loops, EdgeColumns)


def all_measures() -> list[Measure]:
    return [*MEASURES, *(measure for kind in TRAITS for measure in grouped(kind.name, *kind.measures))]
