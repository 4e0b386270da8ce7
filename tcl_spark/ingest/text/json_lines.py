"""Open JSON Lines."""

import json
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import Any

from tcl_spark.ingest.files.listing import FileSet, unlike_the_rest
from tcl_spark.ingest.files.partitions import partition_columns
from tcl_spark.ingest.sample import SAMPLE_ROWS, Column, Sample
from tcl_spark.ingest.table import Part, Selection, Table
from tcl_spark.ingest.text.head import Head
from tcl_spark.ingest.text.json_rows import JsonFormat
from tcl_spark.ingest.text.scans import encoding_of_lines, part_of
from tcl_spark.ingest.values.nesting import FieldPath
from tcl_spark.runtime.errors import InputError

_WHOLE_GRAPH = ("nodes", "links", "edges", "adjacency", "data", "elements")


def _flattened(record: dict[str, Any], above: FieldPath = ()) -> Iterator[tuple[FieldPath, str]]:
    """A list stands as a value that is no id."""
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flattened(value, (*above, key))
        else:
            yield (*above, key), "[]" if isinstance(value, list) else "" if value is None else str(value)


def _records(head: Head) -> list[dict[FieldPath, str]]:
    records, lines = [], [line for line in head.lines if line.strip()]
    for line in lines[:SAMPLE_ROWS]:
        with suppress(ValueError, RecursionError, AttributeError):
            records.append(dict(_flattened(json.loads(line, parse_int=str, parse_float=str))))
        if not records:
            break
    if not records or (
        len(lines) == 1 and any(value == "[]" and path[-1] in _WHOLE_GRAPH for path, value in records[0].items())
    ):
        raise InputError(f"{head.name} is JSON, but not JSON Lines with one edge an object and one object a line.")
    return records


def open_json_lines(files: FileSet, heads: dict[int, Head]) -> Table:
    found = {head.name: _records(head) for head in heads.values()}
    records = list(islice(chain.from_iterable(found.values()), SAMPLE_ROWS))
    paths = list(dict.fromkeys(path for record in records for path in record))
    own = [Column(".".join(path), [record.get(path, "") for record in records]) for path in paths]
    columns = [*own, *partition_columns(files, (path[0] for path in paths))]

    def parts(selection: Selection) -> list[Part]:
        inside = tuple(paths[index] for index in selection.columns if index < len(paths)) or (paths[0],)
        for name, rows in found.items():
            if not all(any(path in record for record in rows) for path in inside):
                raise unlike_the_rest(name)
        keys = [columns[index].name if index >= len(paths) else None for index in selection.columns]
        form = JsonFormat(inside, encoding_of_lines(heads[0].encoding))
        return [part_of(files, heads.values(), heads[0].encoding, form.split, keys)]

    is_whole = len(records) < SAMPLE_ROWS and all(head.is_whole_file for head in heads.values())
    return Table(
        str(files.given), {"format": "json lines", "files": len(files.files)}, Sample(columns, is_whole), parts
    )
