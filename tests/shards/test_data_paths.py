"""The direct path and the JVM's, and the ways from one to the other."""

import logging
import os
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as drawn

from tcl_spark import Model, fit, generate, run, verify
from tcl_spark.generation.growth import Growth
from tcl_spark.runtime.errors import DamageError
from tcl_spark.schema.table import TableSchema
from tcl_spark.shards.engines import wire
from tcl_spark.shards.engines.probe import SWITCH
from tcl_spark.shards.engines.states import Carrier, Loaded, filed_in
from tcl_spark.storage.direct import DirectError, DirectFolder
from tcl_spark.storage.local import LocalLocation
from tcl_spark.tables import files
from tcl_spark.tables.options import FileOptions
from tests.helpers import MODEL, ROOT, edges_of, local_edges, read_edges

SOURCE = ROOT / "examples/synthetic.txt"
OPTIONS = {"scale": 20, "rounds": 2}
NOTHING = Loaded({}, {})


@pytest.fixture
def switch(spark):
    yield lambda path: spark.conf.set(SWITCH, str(path == "direct").lower())
    spark.conf.unset(SWITCH)


def expected():
    return local_edges(Model.load(MODEL), **OPTIONS)


@pytest.mark.parametrize("path", ["direct", "jvm"])
@pytest.mark.cluster
def test_either_path_gives_the_local_engines_graph_and_is_named(switch, many_shards, tmp_path, caplog, path):
    switch(path)
    with caplog.at_level(logging.INFO, "tcl_spark"):
        manifest = run(SOURCE, tmp_path / "out", **OPTIONS)
    assert np.array_equal(read_edges(tmp_path / "out"), expected())
    assert manifest["data_path"] == {"work": path, "output": path}
    assert caplog.text.count(f"data path to the work folder: {path}") == (1 if path == "direct" else 2)
    assert sorted(os.listdir(tmp_path / "out")) == ["edges", "manifest.json", "model.json", "vertices"]
    verify(tmp_path / "out", engine="local")


@pytest.mark.parametrize(("before", "after"), [("direct", "jvm"), ("jvm", "direct")])
@pytest.mark.cluster
def test_a_rerun_resumes_on_the_other_path(switch, many_tasks, tmp_path, monkeypatch, before, after):
    propose = Growth.propose

    def interrupted(growth, name, *rest):
        if name == "TCL round 2 of 2":
            raise KeyboardInterrupt
        return propose(growth, name, *rest)

    switch(before)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Growth, "propose", interrupted)
        run(SOURCE, tmp_path / "out", **OPTIONS)
    switch(after)
    manifest = run(SOURCE, tmp_path / "out", **OPTIONS)
    assert manifest["resumed_steps"] >= 3 and manifest["data_path"]["work"] == after
    assert np.array_equal(read_edges(tmp_path / "out"), expected())


def test_executors_that_see_another_folder_fail_the_probe(spark, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(LocalLocation, "direct", lambda _: DirectFolder.on(pa.fs.LocalFileSystem, str(tmp_path / "no")))
    with caplog.at_level(logging.INFO, "tcl_spark"):
        assert fit(SOURCE) == fit(SOURCE, engine="local")
    assert "jvm, because an executor's PyArrow says" in caplog.text


@pytest.mark.parametrize("step", ["TCL round 2 of 2", "writing"])
@pytest.mark.cluster
def test_access_that_is_lost_midway_is_done_without(spark, many_tasks, tmp_path, monkeypatch, caplog, step):
    """Only PyArrow goes through the link, so that removing it is like losing a mount or a credential."""
    (link := tmp_path / "link").symlink_to(tmp_path)

    def through_the_link(own):
        return DirectFolder.on(pa.fs.LocalFileSystem, str(link / own.path.relative_to(tmp_path)))

    monkeypatch.setattr(LocalLocation, "direct", through_the_link)
    propose = Growth.propose

    def losing(growth, name, *rest):
        if name == step:
            link.unlink(missing_ok=True)
        return propose(growth, name, *rest)

    monkeypatch.setattr(Growth, "propose", losing)
    graph = generate(Model.load(MODEL), work_dir=tmp_path, **OPTIONS)
    link.unlink(missing_ok=True)
    assert graph.write(tmp_path / "out")["data_path"] == {"work": "jvm", "output": "jvm"}
    assert "jvm from here on" in caplog.text
    assert np.array_equal(read_edges(tmp_path / "out"), expected()) and np.array_equal(edges_of(graph), expected())


def test_files_of_an_attempt_that_spark_dropped_stay_out_of_the_output(spark, many_tasks, tmp_path, monkeypatch):
    def written_twice(*arguments, **options):
        pieces = list(arguments[-1])
        files.write_parts(*arguments[:-1], iter(pieces), **options)
        return files.write_parts(*arguments[:-1], iter(pieces), **options)

    monkeypatch.setattr("tcl_spark.tables.spark.write_parts", written_twice)
    generate(Model.load(MODEL), **OPTIONS).write(tmp_path / "out", rows_per_file=30_000)
    assert np.array_equal(read_edges(tmp_path / "out"), expected())
    verify(tmp_path / "out", engine="local")


@pytest.mark.parametrize(("codec", "path"), [("zstd", "direct"), ("lz4", "jvm")])
def test_the_sessions_parquet_codec_is_used(spark, tmp_path, codec, path):
    spark.conf.set("spark.sql.parquet.compression.codec", codec)
    try:
        manifest = generate(Model.load(MODEL), method="cl").write(tmp_path / "out")
    finally:
        spark.conf.unset("spark.sql.parquet.compression.codec")
    column = pq.read_metadata(tmp_path / "out" / min(manifest["files"])).row_group(0).column(0)
    assert column.compression != "SNAPPY" and manifest["data_path"]["output"] == path


@given(st.lists(st.integers(0, 40), max_size=6), st.integers(1, 50), st.sampled_from(["parquet", "csv"]))
def test_parts_keep_every_row_in_order_within_the_limit(tmp_path_factory, sizes, limit, kind):
    from pyarrow import csv

    folder, bounds = tmp_path_factory.mktemp("parts"), np.cumsum([0, *sizes])
    pieces = (pa.table({"id": np.arange(low, low + size)}) for low, size in zip(bounds, sizes, strict=False))
    table = TableSchema(name="t", ids=("id",))
    written = files.write_parts(LocalLocation(folder).direct().create, table, FileOptions(kind, limit), 0, pieces)
    parts = [
        (pq.read_table if kind == "parquet" else csv.read_csv)(folder / name)["id"].to_pylist() for name in written
    ]
    assert parts == [list(range(bounds[-1]))[start : start + limit] for start in range(0, bounds[-1], limit)]
    assert [part[:2] for part in written.values()] == [
        ((folder / name).stat().st_size, len(rows)) for name, rows in zip(written, parts, strict=True)
    ]


@given(st.dictionaries(st.text(max_size=3), drawn.arrays(drawn.integer_dtypes(), drawn.array_shapes(min_side=0))))
def test_any_state_comes_back_from_its_files(tmp_path_factory, state):
    (folder := tmp_path_factory.mktemp("work") / "step").mkdir()
    carrier = Carrier(LocalLocation(folder.parent).direct(), "step")
    found = carrier.load(3, [carrier.save(3, 0, state, NOTHING, is_last=True)]).state
    assert found.keys() == state.keys()
    assert all(found[name].dtype == array.dtype and np.array_equal(found[name], array) for name, array in state.items())


def test_an_unchanged_array_is_stored_again_only_when_its_step_is_to_go(tmp_path):
    first, second = (Carrier(LocalLocation(tmp_path).direct(), step) for step in "ab")
    for step in "ab":
        (tmp_path / step).mkdir()
    loaded = first.load(0, [first.save(0, 0, {"big": np.arange(10**5)}, NOTHING, is_last=True)])
    within, last = (
        filed_in(second.save(0, 1, dict(loaded.state), loaded, is_last))["big"] for is_last in (False, True)
    )
    assert within.file.startswith("a/") and last.file.startswith("b/")
    os.truncate(tmp_path / within.file, 1000)
    with pytest.raises(DamageError, match="cut short"):
        second.load(0, [second.save(0, 1, dict(loaded.state), loaded, False)])


def test_a_second_attempt_gives_the_same_row_and_mends_only_a_damaged_file(tmp_path):
    (tmp_path / "step").mkdir()
    attempt = partial(Carrier(LocalLocation(tmp_path).direct(), "step").save, 7, 0, {"a": np.arange(9)}, NOTHING, True)
    row = attempt()
    file = tmp_path / filed_in(row)["a"].file
    inode = file.stat().st_ino
    assert attempt() == row and file.stat().st_ino == inode
    os.truncate(file, 5)
    assert attempt() == row and file.read_bytes() == np.arange(9).tobytes()


def test_a_late_task_does_not_bring_back_a_deleted_step(tmp_path):
    with pytest.raises(DirectError):
        Carrier(LocalLocation(tmp_path).direct(), "gone").save(0, 0, {"a": np.arange(3)}, NOTHING, is_last=True)
    assert not os.listdir(tmp_path)


@given(st.lists(st.sampled_from([-(2**63), -1, 0, 1, 2**31, 2**32 - 1, 2**32, 2**62])))
def test_narrowing_keeps_every_value(values):
    narrowed = wire.narrowed(np.array(values, np.int64))
    assert narrowed.tolist() == values
    assert (narrowed.itemsize == 4) == (bool(values) and all(0 <= value < 2**32 for value in values))
