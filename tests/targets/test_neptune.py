"""Neptune cannot be run here. So a reader that is written from its specification stands in for the loader."""

import csv
import re

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tcl_spark import InputError, export, run
from tcl_spark.targets.files.neptune import _edge_ids
from tests.helpers import manifest_of
from tests.targets.outputs import STORED, as_in, bag, log_source, output, rows_of


def _whole(bits):
    def parse(text):
        assert re.fullmatch(r"-?\d+", text) and -(2 ** (bits - 1)) <= int(text) < 2 ** (bits - 1)
        return int(text)

    return parse


def _date(text):
    assert re.fullmatch(r"\d{4}-\d\d-\d\d(T\d\d:\d\d(:\d\dZ?)?)?", text)
    return text


PARSERS = {"byte": _whole(8), "short": _whole(16), "int": _whole(32), "long": _whole(64), "date": _date}
PARSERS |= {"float": float, "double": float, "string": str, "bool": {"true": True, "false": False}.get}


def _column(heading, is_edge):
    if heading.startswith("~"):
        assert heading in (("~id", "~from", "~to", "~label") if is_edge else ("~id", "~label"))
        return heading, str
    name, kind, cardinality = re.fullmatch(r"((?:[^\s,:]|\\:)+):(\w+)(\(single\))?", heading).groups()
    assert bool(cardinality) != is_edge
    return name.replace("\\:", ":"), PARSERS[kind.lower()]


def loaded(folder):
    """Every file below the source is read, and each by its own header."""
    found = {True: [], False: []}
    for file in (path for path in (folder / "csv").rglob("*") if path.is_file()):
        with file.open(encoding="utf-8", newline="") as stream:
            header, *lines = csv.reader(stream, strict=True)
        columns = [_column(heading, "~from" in header) for heading in header]
        for line in lines:
            cells = zip(columns, line, strict=True)
            found["~from" in header].append({name: parse(text) for (name, parse), text in cells if text})
    return found[False], found[True]


def assert_holds(target, source):
    vertices, edges = loaded(target)
    assert len({edge["~id"] for edge in edges}) == len(edges)
    real = [{"~id": str(row.pop("id")), **row} for row in rows_of(source, "vertices")]
    real = [row | {"~label": f"Node;Side{row['side']}" if "side" in row else "Node"} for row in real]
    assert bag(as_in(vertices, real)) == bag(real)
    src, dst = ("payer", "payee") if manifest_of(source)["options"].get("keep_names") else ("src", "dst")
    real = [
        {"~from": str(row.pop(src)), "~to": str(row.pop(dst)), "~label": "EDGE", **row}
        for row in rows_of(source, "edges")
    ]
    assert bag(as_in([edge | {"~id": None} for edge in edges], real)) == bag(real)
    return bag(edges)


@pytest.mark.parametrize("name", [*STORED, "sides", "wide ids", "repeats"])
def test_every_row_arrives(name, tmp_path):
    export(output(name), tmp_path, as_="neptune", engine="local")
    assert_holds(tmp_path, output(name))


@pytest.mark.parametrize(("name", "other"), [("texts", "texts as csv"), ("log", "log as tsv")])
@pytest.mark.cluster
def test_values_and_edge_ids_are_the_same_from_any_engine_path_and_file_format(
    spark, monkeypatch, tmp_path, name, other
):
    export(output(name), tmp_path / "whole", as_="neptune", engine="local")
    wanted = assert_holds(tmp_path / "whole", output(name))
    monkeypatch.setattr("tcl_spark.targets.files.local._BUCKET_ROWS", 100)
    monkeypatch.setattr("tcl_spark.targets.files.local._BATCH_ROWS", 7)
    monkeypatch.setattr("tcl_spark.targets.files.spark._PARTITION_ROWS", 600)
    settings = {"spark.sql.session.timeZone": "Asia/Kathmandu", "spark.sql.execution.arrow.maxRecordsPerBatch": 50}
    runs = [("local", other, {}), ("spark", name, settings), ("spark", other, {"spark.tcl.direct": False})]
    for index, (engine, source, conf) in enumerate(runs):
        try:
            export(output(source), tmp_path / str(index), as_="neptune", engine=engine, conf=conf)
        finally:
            for key in conf:
                spark.conf.unset(key)
        assert assert_holds(tmp_path / str(index), output(name)) == wanted


def test_what_no_type_can_hold_arrives_as_text_with_a_warning(cli, tmp_path):
    code, summary, _ = cli("export", output("repeats"), tmp_path / "times", "--as", "neptune", "--engine", "local")
    assert code == 0 and "Column 'time' arrives as text" in summary and "specification only" in summary
    assert f"a copy on S3 of {tmp_path}/times/csv/ as its source" in summary
    (warning,) = export(output("log"), tmp_path / "amounts", as_="neptune", engine="local")["warnings"]
    assert "'x.y`z' arrives as text" in warning


@pytest.mark.parametrize("name", ["two words", "a,b", "~id", "back\\"])
def test_a_name_that_a_header_cannot_hold_is_refused_and_can_be_left_out(tmp_path, name):
    run(log_source([name]), tmp_path / "out", edge_columns=[name, "small"], engine="local")
    with pytest.raises(InputError, match=re.escape(f"Column {name!r} cannot be exported") + ".*--leave-out"):
        export(tmp_path / "out", tmp_path / "target", as_="neptune", engine="local")
    assert not (tmp_path / "target").exists()
    export(tmp_path / "out", tmp_path / "target", as_="neptune", leave_out=[name], engine="local")
    assert {key for edge in loaded(tmp_path / "target")[1] for key in edge} == {
        "~id",
        "~from",
        "~to",
        "~label",
        "small",
    }


@settings(max_examples=50)
@given(st.lists(st.tuples(*[st.text("1_é", min_size=1, max_size=3)] * 2, st.integers(0, 11)), min_size=1, unique=True))
def test_distinct_rows_never_share_an_edge_id(rows):
    src, dst, numbers = map(list, zip(*rows, strict=True))
    assert len(set(_edge_ids(pa.record_batch([src, dst], ["src", "dst"]), numbers).to_pylist())) == len(rows)
