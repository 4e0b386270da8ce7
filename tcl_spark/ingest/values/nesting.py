"""Fields within fields, which users name as from.id."""

from collections.abc import Iterable
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

FieldPath = tuple[str, ...]
_MAX_DEPTH = 8


def leaves_of(fields: Iterable[pa.Field], above: FieldPath = ()) -> dict[FieldPath, pa.DataType]:
    found: dict[FieldPath, pa.DataType] = {}
    for field in fields:
        path = (*above, field.name)
        found |= (
            leaves_of(field.type, path)
            if pa.types.is_struct(field.type) and len(path) < _MAX_DEPTH
            else {path: field.type}
        )
    return found


def nested_fields(leaves: dict[FieldPath, pa.DataType]) -> list[pa.Field]:
    """The inverse of `leaves_of`."""
    fields = []
    for name in dict.fromkeys(path[0] for path in leaves):
        below = {path[1:]: kind for path, kind in leaves.items() if path[0] == name}
        fields.append(pa.field(name, below[()] if () in below else pa.struct(nested_fields(below))))
    return fields


def field_at(rows: pa.Table | pa.RecordBatch, path: FieldPath) -> Any:
    column = rows.column(path[0])
    for name in path[1:]:
        column = pc.struct_field(column, column.type.get_field_index(name))
    return column
