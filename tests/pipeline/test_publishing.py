"""A finished output is only the output."""

import json
import os
import stat

import numpy as np
import pandas as pd
import pytest

from tcl_spark import InputError, TclSparkError, fit, generate, run, verify
from tcl_spark.pipeline import running
from tests.helpers import Killed, after_each_kill, manifest_of, snapshot, write_edges
from tests.trait_sources import FOLLOWS, NODES, frame

LOCAL = ["--engine", "local"]
NAMED = frame(FOLLOWS[:60]).map("secret{}".format)


def killed(*_):
    raise Killed


@pytest.mark.parametrize("work", [None, "work"])
@pytest.mark.parametrize(("umask", "mode"), [(0o022, 0o700), (0o002, 0o770)], ids=["usual", "a group that may write"])
def test_the_work_folder_is_private_and_the_output_is_not(tmp_path, monkeypatch, umask, mode, work):
    out, work_dir, before = tmp_path / "out", work and tmp_path / work, os.umask(umask)
    try:
        with monkeypatch.context() as patch, pytest.raises(Killed):
            patch.setattr(running, "build_and_stage", killed)
            run(NAMED, out, keep_ids=True, work_dir=work_dir, engine="local")
        (folder,) = work_dir.iterdir() if work_dir else [out / "_work"]
        assert stat.S_IMODE(folder.stat().st_mode) == mode and any(folder.rglob("*.parquet"))
        run(NAMED, out, keep_ids=True, work_dir=work_dir, engine="local")
    finally:
        os.umask(before)
    assert all(path.stat().st_mode & stat.S_IROTH for path in out.rglob("*"))


def test_after_any_kill_a_manifest_means_markers_a_report_and_nothing_of_the_source(tmp_path, monkeypatch):
    (folder := tmp_path / "jobs").mkdir()
    monkeypatch.setattr("tcl_spark.pipeline.judging.page_of", lambda _: "a page takes a second to draw")
    out, seen = folder / "out", set()

    def job():
        return run(NAMED, out, report=True, method="cl", engine="local")

    for _ in after_each_kill(job, folder, tmp_path / "backup", monkeypatch):
        has_source = any(b"secret" in data for _, data in snapshot(folder).values())
        markers = [(out / table / "_SUCCESS").exists() for table in ("edges", "vertices")]
        assert not (any(markers) and has_source)
        if is_finished := (out / "manifest.json").exists():
            assert all(markers) and (out / "report.json").exists() and verify(out, engine="local")
        seen.add((is_finished, has_source))
    assert seen == {(False, False), (False, True), (True, False)}


def test_verify_finds_the_source_that_a_later_run_has_left(tmp_path, monkeypatch):
    run(NAMED, tmp_path, engine="local")
    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(running, "build_and_stage", killed)
        run(NAMED, tmp_path, seed=1, overwrite=True, engine="local")
    with pytest.raises(TclSparkError, match="has data of the source"):
        verify(tmp_path, engine="local")
    run(NAMED, tmp_path, engine="local")
    assert verify(tmp_path, engine="local")["options"]["seed"] == 0


def test_a_graph_beyond_a_limit_is_not_published(cli, tmp_path, engine):
    source, out, rejected = write_edges(tmp_path / "in.txt", FOLLOWS), tmp_path / "out", tmp_path / "out.rejected"
    poor = ["--method", "cl", "--limit", "mean_clustering=0.2", "--overwrite"]
    code, table, error = cli("run", source, out, *poor, *LOCAL)
    assert code == 1 and not out.exists() and "mean clustering" in table and str(rejected / "report.json") in error
    assert cli("run", source, out, "--method", "matched", "--limit", "mean_clustering=0.2", *LOCAL)[0] == 0
    assert not rejected.exists()
    before = snapshot(out)
    assert cli("run", source, out, *poor, "--report", "--engine", engine)[0] == 1
    assert snapshot(out) == before and (rejected / "report.html").exists()
    report = json.loads((rejected / "report.json").read_text())
    assert [graph["name"] for graph in report["graphs"]] == ["in.txt", "out"]
    assert report["comparisons"][0]["measures"]["mean_clustering"]["error"] < -0.2


def test_tables_that_a_killed_run_staged_without_a_limit_do_not_pass_one(tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr("tcl_spark.storage.output.Output._commit", killed)
        run(frame(FOLLOWS), tmp_path / "out", method="cl", engine="local")
    with pytest.raises(TclSparkError, match="not published"):
        run(frame(FOLLOWS), tmp_path / "out", method="cl", limit={"mean_clustering": 0.2}, engine="local")
    assert not (tmp_path / "out/manifest.json").exists()


def test_a_rejected_report_replaces_no_other_file(tmp_path):
    (other := tmp_path / "out.rejected/report.json").parent.mkdir()
    other.write_text('{"graphs": ["mine"]}')
    with pytest.raises(TclSparkError, match="is another file"):
        run(frame(FOLLOWS), tmp_path / "out", method="cl", limit={"mean_clustering": 0.2}, engine="local")
    assert other.read_text() == '{"graphs": ["mine"]}'


@pytest.mark.parametrize("text", ["=1+1", "@SUM(A1)", "+cmd|x", "-2+3"])
@pytest.mark.parametrize("place", ["id", "label", "node column", "edge column", "name"])
def test_a_formula_stops_a_text_format(tmp_path, text, place):
    rows = frame(FOLLOWS[:300])
    rows, options = {
        "id": (rows.astype(str).replace(str(FOLLOWS[0, 0]), text), {"keep_ids": True, "null": ""}),
        "label": (rows, {"nodes": NODES.assign(team=text), "label": "team"}),
        "node column": (rows, {"nodes": NODES.assign(team=text), "node_columns": "team"}),
        "edge column": (rows.assign(x=text), {"edge_columns": "x", "method": "cl"}),
        "name": (rows.assign(**{text: 1}), {"edge_columns": [text], "method": "cl"}),
    }[place]
    with pytest.raises(InputError, match=r"--format parquet, or --allow-formulas"):
        run(rows, tmp_path / "out", format="tsv" if place == "label" else "csv", engine="local", **options)
    assert not (tmp_path / "out").exists()


def test_the_ways_out_keep_the_value_and_a_negative_number_needs_none(tmp_path):
    options = {"edge_columns": "x", "method": "cl", "engine": "local"}
    graph = generate(fit(frame(FOLLOWS).assign(x="=1+1"), **options), engine="local")
    graph.write(tmp_path / "a")
    graph.write(tmp_path / "b", format="csv", allow_formulas=True)
    assert set(pd.read_parquet(tmp_path / "a/edges")["x"]) == {"=1+1"}
    assert set(pd.read_csv(next((tmp_path / "b/edges").glob("*.csv")))["x"]) == {"=1+1"}
    assert run(frame(FOLLOWS).assign(x="-1.5"), tmp_path / "c", format="csv", **options)["warnings"] == []


@pytest.mark.parametrize(("days", "kind"), [(30, "parquet"), (3000, "parquet"), (3000, "csv")])
def test_a_dry_run_counts_the_files_of_the_periods(tmp_path, days, kind):
    rng = np.random.default_rng(0)
    rows = frame(rng.integers(200, size=(1500, 2))).assign(at=10**9 + rng.integers(days * 86_400, size=1500), x=1.5)
    options = {"time": "at", "edge_columns": "x", "method": "cl", "partition_by": "day", "format": kind}
    expected = run(rows, dry_run=True, engine="local", **options)
    run(rows, tmp_path, engine="local", **options)
    files = manifest_of(tmp_path)["files"]
    assert expected["files"] == pytest.approx(len(files), rel=0.25)
    assert expected["bytes"]["output"] == pytest.approx(sum(files.values()), rel=0.6)
