import networkx as nx
import numpy as np
import pandas as pd
import pytest

from tcl_spark import InputError, Model, TclSparkError, run, verify
from tcl_spark.storage.local import LocalLocation
from tcl_spark.storage.work import WorkStep
from tests.helpers import frame_of, local_edges, manifest_of, read_edges, write_edges

KARATE = nx.karate_club_graph()


def test_an_interrupted_run_resumes_its_own_work_and_no_other(spark, cli, tmp_path, monkeypatch):
    source, out = write_edges(tmp_path / "e.txt", nx.karate_club_graph().edges), tmp_path / "out"
    finish = WorkStep.finish

    def dying(step, result):
        if "round-2" in step.folder.name:
            raise KeyboardInterrupt
        finish(step, result)

    def attempt(seed):
        return cli("run", source, out, "--rounds", 2, "--seed", seed, "--work-dir", tmp_path / "work")

    with monkeypatch.context() as patch:
        patch.setattr(WorkStep, "finish", dying)
        assert attempt(1)[0] == 1
        code, _, log = attempt(2)
    assert code == 1 and "resuming" not in log and not (out / "manifest.json").exists()
    code, _, log = attempt(2)
    assert (
        code == 0 and "resuming: fit" in log and "resuming: TCL round 1" in log and "resuming: TCL round 2" not in log
    )
    assert np.array_equal(read_edges(out), local_edges(Model.load(out), seed=2, rounds=2))
    assert not list((tmp_path / "work").iterdir())
    write_edges(source, nx.karate_club_graph().edges)
    assert attempt(2)[0] == 2  # the input has been written again, so this is another job


def test_python_and_the_command_line_name_one_job(cli, tmp_path):
    source, out = write_edges(tmp_path / "e.txt", KARATE.edges), tmp_path / "out"
    manifest = run(source, out, edges=1e3, rho=1, seed=np.int64(3), rows_per_file=4e2, engine="local")
    assert manifest == manifest_of(out) == verify(out, engine="local") and len(read_edges(out)) == 1000
    code, summary, _ = cli("run", source, out, "--edges=1e3", "--rho=1", "--seed=3", "--rows-per-file=400")
    assert code == 0 and "already finished" in summary


def test_a_table_in_memory_is_the_same_job_until_its_ends_change(tmp_path):
    table, out = pd.DataFrame(KARATE.edges, columns=["src", "dst"]), tmp_path / "out"
    manifest = run(table, out, engine="local")
    assert run(table.assign(note="x"), out, engine="local") == manifest
    with pytest.raises(InputError, match="not this job's result"):
        run(table[1:], out, engine="local")


def test_a_dry_run_returns_estimates_and_writes_nothing(tmp_path):
    found = run(KARATE, tmp_path / "out", scale=1000, dry_run=True, engine="local")
    assert found["edges"] == 78_000 and found["bytes"]["output"] > 78_000 and not list(tmp_path.iterdir())
    with pytest.raises(InputError, match="Give an output"):
        run(KARATE, engine="local")


def test_a_finished_output_is_judged_by_a_later_call(tmp_path):
    run(KARATE, tmp_path, method="cl", engine="local")
    with pytest.raises(TclSparkError, match="max-clustering-error"):
        run(KARATE, tmp_path, method="cl", report=True, max_clustering_error=0.1, engine="local")
    names = ["edges", "manifest.json", "model.json", "report.html", "report.json", "vertices"]
    assert sorted(path.name for path in tmp_path.iterdir()) == names


def test_the_input_is_listed_once(cli, tmp_path, monkeypatch):
    (folder := tmp_path / "in").mkdir()
    write_edges(folder / "e.txt", KARATE.edges)
    listed, children = [], LocalLocation.children
    monkeypatch.setattr(LocalLocation, "children", lambda place: (listed.append(place.path), children(place))[1])
    for command in (
        ["run", folder, tmp_path / "out", "--report"],
        ["compare", folder],
        ["fit", folder, tmp_path / "m"],
    ):
        listed.clear()
        assert cli(*command, "--engine", "local")[0] == 0 and listed.count(folder) == 1


@pytest.mark.parametrize("why", ["only Spark can open table:", "does not fit"])
def test_the_local_engine_lets_spark_read_what_it_cannot(spark, cli, tmp_path, monkeypatch, why):
    source = write_edges(tmp_path / "e.txt", KARATE.edges)
    expected = run(source, tmp_path / "expected", keep_ids=True, engine="local")["checksum"]
    if "table" in why:
        frame_of(spark, KARATE).createOrReplaceTempView("karate")
        source = "table:karate"
    monkeypatch.setattr("tcl_spark.ingest.stores.local._BYTES_PER_ROW", 2**40)
    code, summary, log = cli("run", source, tmp_path / "out", "--keep-ids", "--engine", "local")
    assert code == 0 and why in log and expected in summary
