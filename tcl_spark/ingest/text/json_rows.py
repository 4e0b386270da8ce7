"""Executor side: take the selected columns from lines of JSON, a batch at a time."""

import json
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from tcl_spark.ingest.table import Rows
from tcl_spark.ingest.text.fields import PADDING, joined
from tcl_spark.ingest.text.lines import NO_TEXT, decoded
from tcl_spark.ingest.values.cells import UNDECODED, flags, matches
from tcl_spark.ingest.values.nesting import FieldPath, field_at, nested_fields

_BARE_VALUE = r"-?\d[\d.eE+-]*|true|false"


@dataclass(frozen=True)
class JsonFormat:
    paths: tuple[FieldPath, ...]  # the keys that lead to each column
    encoding: str

    def split(self, lines: pa.Array) -> Rows:
        lines, is_undecoded = decoded(lines, self.encoding)
        lines = pc.utf8_trim(lines, PADDING)
        kept = flags(pc.greater(pc.binary_length(lines), 0))
        lines = lines.filter(pa.array(kept))
        objects = pc.if_else(pc.and_(pc.starts_with(lines, "{"), pc.ends_with(lines, "}")), lines, "{}")
        table = self._parsed(self._with_quoted_values(objects))
        columns = [field_at(table, path).combine_chunks() for path in self.paths]
        is_unread = np.all([flags(column.is_null()) for column in columns], axis=0)
        if is_unread.any():
            is_unread &= matches(lines, rf'(?:(?:{self._keys})\s*:\s*["\d].*){{2}}')
        if (is_undecoded := is_undecoded.compress(kept)).any():
            is_undecoded &= np.any([matches(column, UNDECODED) for column in columns], axis=0)
        return Rows(columns, lines, {NO_TEXT: is_undecoded, "JSON that is not sound": is_unread}, kept=kept)

    @property
    def _keys(self) -> str:
        """A pattern for the columns' own keys, in either spelling."""
        keys = {json.dumps(path[-1], ensure_ascii=escaped) for path in self.paths for escaped in (True, False)}
        return "|".join("".join(f"\\x{{{ord(letter):x}}}" for letter in key) for key in sorted(keys))

    def _with_quoted_values(self, lines: pa.Array) -> pa.Array:
        """An id keeps its spelling, however many digits it has, and a key may hold numbers and strings alike."""
        return pc.replace_substring_regex(lines, rf"((?:{self._keys})\s*:\s*)({_BARE_VALUE})", r'\1"\2"')

    def _parsed(self, lines: pa.Array) -> pa.Table:
        """A row a line. Halving the batch finds the lines that are not sound, and they get no values."""
        schema = pa.schema(nested_fields(dict.fromkeys(self.paths, pa.string())))
        text = joined(lines, b"\n")
        reading = pyarrow.json.ReadOptions(use_threads=False, block_size=text.size + 1)
        parsing = pyarrow.json.ParseOptions(explicit_schema=schema, unexpected_field_behavior="ignore")
        with suppress(pa.ArrowInvalid):
            if len(table := pyarrow.json.read_json(pa.BufferReader(text), reading, parsing)) == len(lines):
                return table
        if len(lines) < 2:
            return pa.table([pa.nulls(len(lines), field.type) for field in schema], schema=schema)
        return pa.concat_tables([self._parsed(lines[: len(lines) // 2]), self._parsed(lines[len(lines) // 2 :])])
