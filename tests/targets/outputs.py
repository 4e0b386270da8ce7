"""Outputs to export, and their rows as Python values, read by PyArrow alone."""

import datetime as dt
import functools
import tempfile
from collections import Counter
from decimal import Decimal
from pathlib import Path

import networkx as nx
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from tcl_spark import run
from tests.helpers import FIXTURES

STORED = sorted(folder.name for folder in FIXTURES.glob("version*"))
AWKWARD_TEXTS = [
    'say "hi"',
    "a,b",
    "two\nlines",
    "cr\r\nlf",
    "Zoë 東京",
    "semi;colon",
    "back\\",
    "'; --",
    "1_2",
    "x\ty",
]
# Names that mean something to SQL, to a shell or to a header, and that every target but Graphalytics takes.
AWKWARD_NAMES = ['a"b', "a:long", "x.y`z", "it's", "größe", "$HOME"]
_FOLDER = tempfile.TemporaryDirectory()
_PAIRS = np.array(nx.powerlaw_cluster_graph(150, 3, 0.4, seed=1).edges)


def _texts(count):
    return [f"{AWKWARD_TEXTS[n % len(AWKWARD_TEXTS)]}{n // len(AWKWARD_TEXTS) or ''}" for n in range(count)]


def log_source(names=AWKWARD_NAMES, unit_microseconds=1_000_000):
    """Every type of column, with nulls, and with rows that repeat exactly."""
    rng = np.random.default_rng(0)
    pairs = _PAIRS[rng.zipf(1.3, 1500) % len(_PAIRS)]
    picks = [rng.integers(4, size=len(pairs)) for _ in range(10)]
    times = 1_700_000_000_000_000 + rng.integers(90, size=len(pairs)) * (86_400_000_000 + unit_microseconds)
    values = [
        pa.array([None, *AWKWARD_TEXTS[:3]]),
        pa.array([Decimal("0.10"), Decimal("-12.25"), Decimal("99999.99"), None], pa.decimal128(18, 2)),
        pa.array([Decimal(10**30 + n) for n in range(4)], pa.decimal128(38, 0)),
        pa.array([True, False, True, None]),
        pa.array([dt.date(1969, 12, 31), dt.date(2024, 2, 29), dt.date(2000, 1, 1), None]),
        pa.array([0.1, 1e-7, 1e22, None]),
    ]
    columns = dict(zip(names, values, strict=False))
    columns["small"] = pa.array([-128, 0, 127, None], pa.int8())
    columns["local"] = pa.array([dt.datetime(2024, 3, 31, 2, 30, n) for n in range(4)], pa.timestamp("us"))
    table = {"src": pairs[:, 0], "dst": pairs[:, 1], "at": pa.array(times, pa.timestamp("us", "UTC"))}
    return pa.table(
        table | {name: values.take(pick) for (name, values), pick in zip(columns.items(), picks, strict=False)}
    )


def _recipes():
    ids = np.array(_texts(150), object)
    named = pa.table([ids[_PAIRS[:, 0]], ids[_PAIRS[:, 1]]], ["src", "dst"])
    teams = pa.table({"id": ids, "team": [None if n % 11 == 0 else AWKWARD_TEXTS[n % 10] for n in range(150)]})
    texts = {"method": "matched", "directed": True, "keep_ids": True, "nodes": teams, "label": "team"}
    log = {"time": "at", "directed": True, "edge_columns": log_source().column_names[3:], "partition_by": "month"}
    spaced = ["kind of row", "amount (usd)", "${env:HOME}"]
    return {
        "texts": (named, texts),
        "texts as csv": (named, texts | {"format": "csv", "rows_per_file": 100}),
        "log": (log_source(), log),
        "log as tsv": (log_source(), log | {"format": "tsv"}),
        "repeats": (log_source(unit_microseconds=1).select([0, 1, 2]), {"time": "at", "rows_per_file": 400}),
        "spaced": (log_source(spaced), {"time": "at", "edge_columns": spaced, "partition_by": "year"}),
        "wide ids": (_PAIRS * (2**61 // 150) - 2**40, {"keep_ids": True, "rows_per_file": 100}),
        "sides": (_PAIRS, {"bipartite": True, "method": "cl", "keep_ids": True}),
    }


@functools.cache
def output(name):
    """One that a release has stored, or one that is made once for all tests. No test may change it."""
    if name in STORED:
        return FIXTURES / name
    source, options = _recipes()[name]
    run(source, folder := Path(_FOLDER.name, name), engine="local", **options)
    return folder


def rows_of(folder, table):
    """Of an output in Parquet, without the column of a period."""
    files = sorted(Path(folder, table).rglob("*.parquet"))
    return [row for file in files for row in pq.ParquetFile(file).read().to_pylist()]


def bag(rows):
    """Rows in no order, without their nulls."""
    return Counter(tuple(sorted((key, value) for key, value in row.items() if value is not None)) for row in rows)


def like(value, model):
    """What a target's text or double stands for in a column whose values are like that one."""
    if isinstance(model, Decimal):
        return Decimal(str(value))
    if isinstance(model, dt.date) and isinstance(value, str):
        return type(model).fromisoformat(value.replace("Z", "+00:00"))
    return value


def as_in(rows, wanted):
    """The rows with each value of the type that its column has in the wanted ones."""
    models = {key: value for row in wanted for key, value in row.items() if value is not None}
    return [{key: like(value, models[key]) for key, value in row.items() if value is not None} for row in rows]
