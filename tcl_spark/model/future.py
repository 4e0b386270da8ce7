"""The model of a log that has gone on beyond its source."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from tcl_spark.model.model import Model, arcs_of, histogram_of, rows_of, traits_of
from tcl_spark.runtime.errors import InputError
from tcl_spark.shards.powers import power
from tcl_spark.traits.base import Trait
from tcl_spark.traits.columns.moving import moved_on
from tcl_spark.traits.events.clock import Clock
from tcl_spark.traits.events.growing import Grown, grown
from tcl_spark.traits.events.laws import Laws


def laws_of(model: Model) -> Laws:
    if model.events is None:
        raise InputError("--until needs a log with times. Fit the model with --time.")
    if model.events.laws is None:
        raise InputError("--until needs to know how the source grew, and this model is from before that. Fit it again.")
    return model.events.laws


@dataclass(frozen=True, eq=False)
class Future:
    """Its sizes are those before any scaling."""

    model: Model
    clock: Clock
    rows: int  # with the source's
    most_nodes: Sequence[float] = (math.inf, math.inf)  # for each node type: the factor by which it may grow

    @property
    def growth(self) -> float:
        return self.rows / rows_of(self.model)

    @cached_property
    def degrees(self) -> Grown:
        return grown(histogram_of(self.model), laws_of(self.model), self.growth, self.most_nodes)

    @property
    def arcs(self) -> int:
        """A source without repeats stays so."""
        model, laws, edges = self.model, laws_of(self.model), self.degrees.histogram.edges
        if arcs_of(model) == rows_of(model) and edges >= 0.99 * model.edges * power(self.growth, laws.pairs):
            return min(self.rows, 2 * edges)
        return round(edges * min(max(arcs_of(model) / model.edges * power(self.growth, laws.arcs - laws.pairs), 1), 2))

    @property
    def edges(self) -> int:
        return self.degrees.histogram.edges if arcs_of(self.model) > self.model.edges else self.arcs

    @property
    def traits(self) -> list[Trait]:
        model = self.model
        assert model.events is not None
        nodes, edges = (own and moved_on(own, self.clock) for own in (model.node_columns, model.edge_columns))
        events = replace(model.events, clock=self.clock)
        return traits_of(replace(model, events=events, node_columns=nodes, edge_columns=edges))  # type: ignore[arg-type]
