"""Columns for the rows of a log. Rows share an effect with those of their sender, receiver, pair and arc."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from tcl_spark.generation.finish import SimpleGraph
from tcl_spark.generation.layout import Layout
from tcl_spark.schema.columns import edge_key
from tcl_spark.schema.times import TIME
from tcl_spark.shards.arrays import Array, Arrays, ints, owners_at
from tcl_spark.shards.engines.base import Reports
from tcl_spark.shards.exchange import Kernel
from tcl_spark.shards.samples import Sample
from tcl_spark.traits.columns.copula import effects
from tcl_spark.traits.columns.drawing import Table, draw_columns
from tcl_spark.traits.columns.part import ColumnModel
from tcl_spark.traits.columns.samples import GROUPS, ROW, TRIAL_ROWS, Drawing, groups_in, row_covariates, sample_rows

_PHASE = "edge columns"


def _names(layout: Layout) -> list[str]:
    return ["src", "dst", *[edge_key(TIME)] * bool(layout.relation.time)]


def _terms(layout: Layout, features: int, rows: Arrays) -> tuple[Arrays, list[list[Array]]]:
    """Without direction, which end is the sender means nothing, so a node has the same effect at either."""
    src, dst = rows["src"], rows["dst"]
    nodes = ints(layout.public_ids(np.append(src, dst), is_inverse=True))
    degrees = np.split(layout.histogram.degrees.take(owners_at(layout.histogram.first_nodes, nodes)), 2)
    purposes = {"receiver": "sender"} if layout.relation.is_ordered else {}
    keys = [(purposes.get(name, name), GROUPS[name](src, dst)) for name in groups_in(layout.relation)]
    shared = [effects(layout.seed, purpose, own, features) for purpose, own in [*keys, ("row", rows["row"])]]
    return row_covariates(degrees[0], degrees[1], rows.get(edge_key(TIME))), shared


def _terms_in(
    layout: Layout, features: int, shard: int, state: Arrays, rows: slice
) -> tuple[Arrays, list[list[Array]]]:
    columns = {name: state[name][rows] for name in _names(layout)}
    return _terms(
        layout, features, columns | {"row": ROW.pack(ints(shard), rows.start) + np.arange(len(columns["src"]))}
    )


def add_edge_columns(graph: SimpleGraph, model: ColumnModel) -> None:
    def ask(name: str, kernels: Sequence[Kernel]) -> Reports:
        return graph.ask(f"{_PHASE}, {name}", kernels)

    layout, features = graph.layout, model.features
    drawing = Drawing(layout.shards, layout.seed, TRIAL_ROWS, layout.rows)
    rows, uniform, relations = sample_rows(ask, drawing, layout.relation, _names(layout))
    covariates, shared = _terms(layout, features, rows)
    table = Table(_PHASE, "src", edge_key, partial(_terms_in, layout, features))
    draw_columns(graph, table, model, Sample(uniform, covariates, relations), shared)
