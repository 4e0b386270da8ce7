"""The traits, by name."""

from tcl_spark.measure.measures import MEASURES, Measure, grouped
from tcl_spark.shards.graph import Fields
from tcl_spark.traits.base import Trait
from tcl_spark.traits.columns.trait import EdgeColumns, NodeColumns
from tcl_spark.traits.direction.trait import Direction
from tcl_spark.traits.events.trait import Time
from tcl_spark.traits.events.untimed import Repeats
from tcl_spark.traits.labels.trait import Labels

# Applied in this order, but those that need communities first. The first two reorder the edges, so one that adds an
# edge column goes after them. Repeats or Time turns edges into rows, and keeps no such column.
TRAITS: dict[str, type[Trait]] = {
    trait.name: trait for trait in (Direction, Labels, NodeColumns, Repeats, Time, EdgeColumns)
}


def traits_in(fitted: Fields) -> list[Trait]:
    return [kind(fitted) for kind in TRAITS.values() if kind.is_in(fitted)]


def all_measures() -> list[Measure]:
    return [*MEASURES, *(measure for kind in TRAITS.values() for measure in grouped(kind.name, *kind.measures))]
