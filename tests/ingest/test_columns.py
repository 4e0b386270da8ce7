"""Every reader gives whichever columns it is asked for."""

import datetime

import pandas as pd
import pyarrow as pa
import pytest

from tcl_spark.ingest.options import ReadOptions
from tcl_spark.pipeline.inputs import find_inputs
from tcl_spark.pipeline.site import Site

LOG = pd.DataFrame(
    {
        "day": [datetime.date(2024, 1, day) for day in (1, 2, 3)],
        "payer": [1, 2, 3],
        "note": ["a, b", "c", "d"],
        "payee": [2, 3, 1],
        "amount": [0.5, 1.25, 7.5],
        "is_late": [True, False, True],
    }
)
WANTED = ["payer", "payee", "amount", "day", "is_late", "note"]
# How to write it, and whether the format has types.
FORMATS = {
    "csv": (lambda path: LOG.to_csv(path, index=False), False),
    "json": (lambda path: LOG.astype({"day": str}).to_json(path, orient="records", lines=True), False),
    "parquet": (LOG.to_parquet, True),
    "partitioned": (lambda path: LOG.to_parquet(path, partition_cols=["note"]), True),
    "orc": (LOG.to_orc, True),
    "feather": (LOG.to_feather, True),
}


def columns_of(source, spark=None):
    options, tables = ReadOptions(src="payer", dst="payee", edge_columns=WANTED[2:]), []
    for scan, split in find_inputs(Site("local"), [source], options)[0].source(options).parts:
        frame = spark and scan.frame(spark)
        batches = frame.toArrow().to_batches() if frame else (batch for _, batch in scan.batches())
        tables += [pa.table(split(batch).columns, WANTED) for batch in batches]
    return pa.concat_tables(tables).sort_by("payer")


@pytest.mark.parametrize("name", FORMATS)
def test_a_file_gives_the_named_columns_with_their_types(tmp_path, request, engine, name):
    write, has_types = FORMATS[name]
    write(tmp_path / "log")
    found = columns_of(tmp_path / "log", request.getfixturevalue("spark") if engine == "spark" else None)
    if has_types:
        assert found.to_pydict() == LOG[WANTED].to_dict("list")
    else:
        assert {key: [str(value).lower() for value in values] for key, values in found.to_pydict().items()} == {
            key: [str(value).lower() for value in LOG[key]] for key in WANTED
        }


def test_so_does_a_table_in_memory_or_in_spark(spark):
    for source in (LOG, pa.Table.from_pandas(LOG), spark.createDataFrame(LOG)):
        assert columns_of(source, spark).to_pydict() == LOG[WANTED].to_dict("list")
