"""Draw the columns of a schema's table, or the activity of its nodes, as those of a log are drawn."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from tcl_spark.relational.givens import COVARIATE, Given
from tcl_spark.schema.columns import edge_key
from tcl_spark.schema.times import TIME, TimeType
from tcl_spark.shards.arrays import Array, Arrays, ints
from tcl_spark.shards.hashing import hashed
from tcl_spark.shards.rows import Rows
from tcl_spark.traits.columns.edges import KEY, effects_of, own_givens
from tcl_spark.traits.columns.frame import ENDS, at_end
from tcl_spark.traits.columns.part import ColumnModel
from tcl_spark.traits.columns.samples import TRIAL_ROWS, Drawing, rows_for, sample_rows
from tcl_spark.traits.columns.table import Table, drawing_kernel

_ENDS = ("src", "dst")


def _key_of(prefix: str, columns: Sequence[str], column: str) -> str:
    return f"{prefix} {columns.index(column)}"


def drawn_key(prefix: str, model: ColumnModel, column: str) -> str:
    """A user's name could hold anything, so an array has its column's place."""
    return _key_of(prefix, model.columns, column)


def _with_ends(keys: Sequence[str], _: int, rows: Arrays) -> Arrays:
    return rows | {end: rows[key] for end, key in zip(_ENDS, keys, strict=True)}


@dataclass(frozen=True, eq=False)
class _Givens:
    givens: Mapping[str, Given]
    time: TimeType | None

    def of_rows(self, rows: Arrays, places: Callable[[], Array], name: str) -> Array:
        times = {edge_key(TIME): self.time.values(rows[TIME])} if self.time else {}
        if name in (own := own_givens(rows | times, self.time, places)):
            return own[name]()
        for side, end in enumerate(ENDS):
            if name == at_end(end, KEY):
                return hashed(rows[_ENDS[side]], ints(side))
        return self.givens[name].values(rows).astype(float)

    def of_shard(self, _: int, rows: Arrays, first: int) -> Callable[[str], Array]:
        return partial(self.of_rows, rows, partial(np.arange, first, first + len(rows["src"])))


@dataclass(frozen=True)
class Drawn:
    """How the rows of one table take a model's columns."""

    ends: tuple[str, str]  # the arrays with the nodes at both
    groups: list[str]
    time: TimeType | None
    seed: int
    warn: Callable[[str], None]

    def with_columns(self, rows: Rows, prefix: str, model: ColumnModel, givens: Mapping[str, Given]) -> Rows:
        """Under the `drawn_key` of each."""
        rows, of = rows.map(partial(_with_ends, self.ends)), _Givens(givens, self.time)
        names = list(dict.fromkeys([*_ENDS, *(key for given in givens.values() for key in given.keys)]))
        drawing = Drawing(rows.engine.shards, self.seed, rows_for(TRIAL_ROWS, len(model.columns)), rows.size)
        drawn = sample_rows(rows.ask, drawing, self.groups, names)
        given = cache(partial(of.of_rows, drawn.rows, lambda: drawn.places))
        sample = drawn.sample({name: given(name) for name, it in givens.items() if it.categories == COVARIATE})
        key, effects = partial(_key_of, prefix, model.columns), partial(effects_of, self.groups, False)
        table = Table(prefix, "src", key, of.of_shard, effects, drawn.sizes)
        return rows.updated("draw columns", drawing_kernel(self.seed, self.warn, table, model, sample, given)).without(
            *_ENDS
        )


def used_givens(model: ColumnModel, givens: Mapping[str, Given]) -> dict[str, Given]:
    used = {it.name for it in model.given}
    return {name: it for name, it in givens.items() if name in used or it.categories == COVARIATE}
