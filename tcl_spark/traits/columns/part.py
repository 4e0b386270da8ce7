"""A model's part for the columns of one table. docs/design.md explains features."""

from dataclasses import dataclass, field

from tcl_spark.runtime.records import INLINE, require
from tcl_spark.shards.samples import MAX_COLUMNS
from tcl_spark.traits.columns.marginal import Marginal
from tcl_spark.traits.columns.ties import Ties, columns_of_features


@dataclass(frozen=True, eq=False)
class ColumnModel:
    columns: list[Marginal]
    ties: Ties = field(metadata=INLINE)

    @property
    def features(self) -> int:
        return len(columns_of_features(self.columns))

    def check(self) -> None:
        require("columns", 0 < len(self.columns) <= MAX_COLUMNS, f"1 to {MAX_COLUMNS} objects")
        count = self.features
        require("between", self.ties.between.shape == (count, count), f"{count} rows of {count} correlations")
        for key, rows in (("covariates", self.ties.covariates), ("relations", self.ties.relations)):
            require(key, all(len(row) == count for row in rows.values()), f"{count} correlations under each name")
