"""Give a table its columns, once it is known how to get each row's terms."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from tcl_spark.generation.finish import SimpleGraph
from tcl_spark.shards.arrays import Array, Arrays
from tcl_spark.shards.draws import Stream
from tcl_spark.shards.exchange import Inbox, Step
from tcl_spark.shards.samples import Sample
from tcl_spark.shards.sums import dense_table, read_dense, reduced
from tcl_spark.traits.columns.calibration import calibrate
from tcl_spark.traits.columns.copula import Copula
from tcl_spark.traits.columns.part import ColumnModel
from tcl_spark.traits.columns.trials import Trials

_SLICE_ROWS = 1 << 15  # at once, so that the terms stay in the cache
_NOTABLE_GAP = 0.1
_TELLING_ROWS = 1000  # With fewer, chance alone gives such a gap.

# (shard, its state, some of its rows) -> their covariates, and their effects of each kind.
Terms = Callable[[int, Arrays, slice], tuple[Arrays, Sequence[Sequence[Array]]]]


@dataclass(frozen=True, eq=False)
class Table:
    name: str  # of its phase
    size: str  # the key of an array that has an entry for each row
    key: Callable[[str], str]  # of a column's array
    terms: Terms
    spent: tuple[str, ...] = ()  # the arrays that only the terms need


def _place(table: Table, seed: int, copula: Copula, earlier: Array, shard: int, state: Arrays, _: Inbox) -> Step:
    slices = (slice(start, start + _SLICE_ROWS) for start in range(0, max(len(state[table.size]), 1), _SLICE_ROWS))
    positions = np.hstack([copula.positions(copula.terms(*table.terms(shard, state, rows))) for rows in slices])
    counts = copula.counted(positions, Stream(seed, f"{table.name}, nulls", shard), slice(None), earlier)
    kept = {name: values for name, values in state.items() if name not in table.spent}
    return Step(kept | {"latent": positions}, report=dense_table("latent", rows=counts))


def _rank(table: Table, seed: int, copula: Copula, counts: Array, shard: int, state: Arrays, _: Inbox) -> Step:
    quantiles = copula.quantiles(state["latent"], Stream(seed, f"{table.name}, values", shard), counts)
    columns = {table.key(marginal.name): own for marginal, own in zip(copula.marginals, quantiles, strict=True)}
    return Step({name: values for name, values in state.items() if name != "latent"} | columns)


def draw_columns(
    graph: SimpleGraph, table: Table, model: ColumnModel, sample: Sample, shared: Sequence[Sequence[Array]]
) -> None:
    """The latent numbers of all rows are counted before they are ranked, so even a rare value gets its share."""
    best = calibrate(trials := Trials(model, sample, shared))
    if best.gap > _NOTABLE_GAP and len(sample.uniform) >= _TELLING_ROWS:
        graph.warn(trials.worst_miss(best))
    layout, copula, earlier = graph.layout, best.copula, best.counts
    kernels = reduced(layout.shards, partial(_place, table, layout.seed, copula, earlier), is_large=True)
    counts = read_dense(graph.advance(f"{table.name}, latent", kernels), "latent", "rows", *earlier.shape)
    graph.defer(f"{table.name}, values", [partial(_rank, table, layout.seed, copula, counts)])
