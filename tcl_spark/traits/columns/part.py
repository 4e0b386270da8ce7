"""A model's part for the columns of one table. docs/formats.md describes its fields."""

from collections.abc import Collection
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np
import pyarrow as pa

from tcl_spark.runtime.checks import is_list, is_number, is_whole, refuse_unknown, require
from tcl_spark.shards.samples import (
    CATEGORY,
    DATE,
    FLAG,
    FORMS,
    MAX_COLUMNS,
    MAX_NUMBER,
    NUMBER,
    TIMESTAMP,
    is_column_name,
    is_text,
)
from tcl_spark.shards.times import CALENDAR_TYPES
from tcl_spark.shards.types import arrow_type
from tcl_spark.traits.columns.marginal import Marginal
from tcl_spark.traits.columns.ties import Ties, columns_of_features

MAX_DIGITS = 15
MAX_LEADING = 3
_TYPES = {FLAG: ("boolean",), DATE: ("date", "string"), TIMESTAMP: ("timestamp", "timestamp_ntz", "string")}


def _is_piece(piece: Any, form: str) -> bool:
    if not (is_list(piece) and len(piece) in (2, 3) and is_whole(piece[-1], 1)):
        return False
    if len(piece) == 2:
        return is_text(piece[0])
    return (
        form not in (CATEGORY, FLAG)
        and is_number(piece[0], -MAX_NUMBER, MAX_NUMBER)
        and is_number(piece[1], 0, MAX_NUMBER)
    )


def _marginal(document: dict[str, Any], taken: Collection[str]) -> Marginal:
    name, kind, form, pieces = map(document.get, ("name", "type", "form", "pieces"))
    refuse_unknown(document, [item.name for item in fields(Marginal)])
    require(
        document, "name", is_column_name(name) and str(name).lower() not in taken, "a name that no other column has"
    )
    require(document, "form", form in FORMS, f"one of {', '.join(FORMS)}")
    is_sound = isinstance(kind, str) and arrow_type(kind) is not None and kind in _TYPES.get(str(form), (kind,))
    is_sound = is_sound and (form != NUMBER or kind not in ("boolean", *CALENDAR_TYPES))
    require(document, "type", is_sound, "a type of Spark SQL that suits the form")
    require(document, "nulls", is_whole(document.get("nulls"), 0 if pieces else 1), "a count")
    is_sound = document.get("digits", "") is None or is_whole(document.get("digits"), 0, MAX_DIGITS)
    require(document, "digits", is_sound, f"null, or from 0 to {MAX_DIGITS}")
    require(document, "step", is_whole(document.get("step"), 1, 2**53), "a positive whole number")
    expected = "rows of [value, rows] or [mean, spread, rows], with values of the column's type"
    require(document, "pieces", isinstance(pieces, list) and all(_is_piece(row, str(form)) for row in pieces), expected)
    most = min(max(len(document["pieces"]) - 1, 0), MAX_LEADING) * (form == CATEGORY)
    require(document, "leading", is_whole(document.get("leading"), 0, most), f"from 0 to {most}")
    marginal = Marginal(**document)
    try:
        marginal.exact_values()
    except pa.ArrowException:
        require(document, "pieces", False, expected)
    return marginal


def _are_correlations(values: Any, count: int) -> bool:
    return is_list(values, count) and all(is_number(value, -1, 1) for value in values)


@dataclass(frozen=True, eq=False)
class ColumnModel:
    marginals: list[Marginal]
    ties: Ties

    @staticmethod
    def load(document: dict[str, Any], taken: Collection[str] = ()) -> "ColumnModel":
        """Raises InputError unless every field is sound. The table has those names already."""
        refuse_unknown(document, ["columns", *Ties._fields])
        columns: Any = document.get("columns")
        is_sound = is_list(columns) and 0 < len(columns) <= MAX_COLUMNS and all(isinstance(it, dict) for it in columns)
        require(document, "columns", is_sound, f"1 to {MAX_COLUMNS} objects")
        marginals = list[Marginal]()
        for column in columns:
            marginals.append(_marginal(column, {*taken, *(earlier.name.lower() for earlier in marginals)}))
        count, between = len(columns_of_features(marginals)), document.get("between")
        is_sound = isinstance(between, list) and len(between) == count
        is_sound = is_sound and all(_are_correlations(row, count) for row in document["between"])
        require(document, "between", is_sound, f"{count} rows of {count} correlations")
        named = []
        for name in ("covariates", "relations"):
            rows = document.get(name)
            is_sound = isinstance(rows, dict) and all(_are_correlations(row, count) for row in rows.values())
            require(document, name, is_sound, f"{count} correlations under each name")
            named.append({key: np.array(row, float) for key, row in document[name].items()})
        return ColumnModel(marginals, Ties(np.array(between, float), *named))

    @property
    def features(self) -> int:
        return len(self.ties.between)

    def stored(self) -> dict[str, Any]:
        def listed(values: Any) -> Any:
            return (np.rint(values * 1e4) / 1e4 + 0.0).tolist()

        between, *named = self.ties
        tables = [listed(between), *({name: listed(row) for name, row in rows.items()} for rows in named)]
        return {"columns": list(map(asdict, self.marginals)), **dict(zip(Ties._fields, tables, strict=True))}
