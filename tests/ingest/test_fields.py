"""Lines become the fields that Python's csv module wrote, wherever a batch ends."""

import csv
import io
import re

import pyarrow as pa
from hypothesis import given, settings
from hypothesis import strategies as st

from tcl_spark.ingest.text.fields import split_fields, whole_records

VALUES = st.text('a,;"\\é\n', max_size=5).map(lambda text: f"x{text}x")


@settings(max_examples=150)
@given(
    st.lists(st.lists(VALUES, min_size=1, max_size=4), min_size=1, max_size=6), st.sampled_from(",;"), st.integers(1, 5)
)
def test_any_rows_in_batches_of_any_size(rows, delimiter, size):
    csv.writer(text := io.StringIO(), delimiter=delimiter, lineterminator="\n").writerows(rows)
    lines = pa.record_batch([pa.array(text.getvalue().splitlines(), pa.binary())], ["lines"])
    batches = whole_records(delimiter, 0, (lines[start : start + size] for start in range(0, len(lines), size)))
    found = [row for it in batches for row in split_fields(it[0].cast(pa.string()), delimiter).values.to_pylist()]
    assert found == [[re.sub(r"\n+", " ", value) for value in row] for row in rows]
