"""Give a table its columns, once it is known what the graph gives each of its rows."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from tcl_spark.schema.columns import SPENT
from tcl_spark.shards.arrays import Array, Arrays
from tcl_spark.shards.exchange import Inbox, Kernel, Step
from tcl_spark.shards.samples import Sample
from tcl_spark.traits.columns.calibration import Effects, calibrated
from tcl_spark.traits.columns.drawing import Drawer, Tuning, draw_into
from tcl_spark.traits.columns.frame import CYCLES, LOOP, ROLE, VALUE, Frame, Scale, named, scales_of
from tcl_spark.traits.columns.part import ColumnModel

_WARNINGS = 3

# (shard, its state, its first row's place among all) -> the given variables of its rows.
Givens = Callable[[int, Arrays, int], Callable[[str], Array]]


@dataclass(frozen=True, eq=False)
class Table:
    name: str  # of its phase
    size: str  # the key of an array that has an entry for each row
    key: Callable[[str], str]  # of a column's array
    givens: Givens
    effects: Effects
    sizes: Array  # of the shards


def scales_in(model: ColumnModel, sample: Sample) -> dict[str, Scale]:
    return scales_of(sample, [*CYCLES, LOOP, ROLE]) | {
        name: marginal.scale for name, marginal in model.marginals.items()
    }


def _draw(
    table: Table,
    model: ColumnModel,
    seed: int,
    scales: dict[str, Scale],
    tunings: dict[str, Tuning],
    shard: int,
    state: Arrays,
    _: Inbox,
) -> Step:
    frame = Frame(len(state[table.size]), table.givens(shard, state, int(table.sizes[:shard].sum())), scales)
    for variable in model.variables:
        draw_into(frame, Drawer(seed, shard, model.rules), model, variable, tunings)
    kept = {name: values for name, values in state.items() if not name.startswith(SPENT)}
    return Step(kept | {table.key(column): frame[named(VALUE, column)] for column in model.columns})


def drawing_kernel(
    seed: int,
    warn: Callable[[str], None],
    table: Table,
    model: ColumnModel,
    sample: Sample,
    given: Callable[[str], Array],
) -> Kernel:
    """`given` has the variables of the sample's rows."""
    scales = scales_in(model, sample)
    tunings, misses = calibrated(
        Drawer(seed, 0, model.rules), model, Frame(sample.size, given, scales), sample, table.effects
    )
    for miss in misses[:_WARNINGS]:
        warn(miss)
    return partial(_draw, table, model, seed, scales, tunings)
