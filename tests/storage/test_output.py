"""What a scheduler relies on: reruns, overwrites, interruptions and rivals."""

import errno
import itertools
import json
import shutil
import threading
from functools import partial

import numpy as np
import pytest
from pyarrow import fs

from tcl_spark import Model, TclSparkError, generate, verify
from tcl_spark.ingest.files.listing import list_files
from tcl_spark.model.model import read_model
from tcl_spark.pipeline.staging import SiteStager
from tcl_spark.runtime.secrets import redact, remember_secrets
from tcl_spark.storage import lease
from tcl_spark.storage.arrow import ArrowLocation
from tcl_spark.storage.contents import OF_OUTPUT
from tcl_spark.storage.local import LocalLocation
from tcl_spark.storage.output import Output
from tcl_spark.storage.work import WorkFolder
from tcl_spark.tables.options import FileOptions
from tests.helpers import MODEL, after_each_kill, local_edges, manifest_of, read_edges, snapshot

DRAFT = ".draft-" + "a" * 32


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def job(cli, out):
    return lambda *flags: cli("generate", MODEL, out, "--engine", "local", "--rows-per-file", 900, *flags)


def test_a_finished_job_is_not_redone_and_another_does_not_touch_it(job, out):
    assert job()[0] == 0
    assert sorted(path.name for path in out.iterdir()) == ["edges", "manifest.json", "model.json", "vertices"]
    before = snapshot(out)
    code, summary, _ = job()
    assert code == 0 and "already finished" in summary
    code, _, error = job("--seed", 1)
    assert code == 2 and "--overwrite" in error
    assert snapshot(out) == before


def test_overwrite_replaces_only_what_the_tool_wrote(job, out):
    job()
    (out / ".draft-notes").write_text("mine")
    (out / "notes.txt").write_text("mine")
    assert job("--seed", 1, "--overwrite")[0] == 0
    assert np.array_equal(read_edges(out), local_edges(Model.load(MODEL), seed=1))
    assert (out / "notes.txt").read_text() == (out / ".draft-notes").read_text() == "mine"
    (out / "edges/mine.parquet").write_text("mine")
    before = snapshot(out)
    code, _, error = job("--seed", 2, "--overwrite")
    assert code == 2 and "edges/mine.parquet" in error and snapshot(out) == before


def test_the_input_is_never_overwritten(cli, job, out):
    job()
    before = snapshot(out)
    for command in (["generate", out / "model.json", out, "--seed", 1], ["run", out, out], ["run", out, out / "x"]):
        code, _, error = cli(*command, "--overwrite")
        assert code == 2 and "Choose another output" in error
    assert snapshot(out) == before


def test_a_full_disk_leaves_the_old_result_whole(job, out, monkeypatch):
    job()
    before = snapshot(out)

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("tcl_spark.tables.files.write_file", full)
    code, _, error = job("--seed", 1, "--overwrite")
    assert code == 1 and "No space left on device" in error and "Traceback" not in error
    assert before.items() <= snapshot(out).items()


def test_an_unwritable_output_fails_before_the_work(cli, tmp_path):
    (tmp_path / "file").write_text("")
    code, _, error = cli("generate", MODEL, tmp_path / "file/out", "--engine", "local")
    assert code == 1 and "Cannot write" in error and "generating" not in error


def test_a_kill_at_any_file_operation_leaves_no_mixture_and_resumes(job, out, tmp_path, monkeypatch):
    job()
    new, kills = local_edges(Model.load(MODEL), seed=1), 0
    for _ in after_each_kill(lambda: job("--seed", 1, "--overwrite"), out, tmp_path / "old", monkeypatch):
        kills += 1
        if (out / "manifest.json").exists():
            assert not OF_OUTPUT.problems(LocalLocation(out), manifest_of(out)["files"])
        assert job("--seed", 1, "--overwrite")[0] == 0
        assert np.array_equal(read_edges(out), new)
        assert sorted(path.name for path in out.iterdir()) == ["edges", "manifest.json", "model.json", "vertices"]
    assert kills > 20


@pytest.mark.cluster
@pytest.mark.parametrize("fault", ["error", "success that reports an error", "short write"])
def test_a_fault_at_any_file_operation_publishes_the_right_graph_or_none(job, out, tmp_path, monkeypatch, fault):
    job()
    old = shutil.copytree(out, tmp_path / "old")
    graphs = [local_edges(Model.load(MODEL), seed=seed) for seed in (0, 1)]
    monkeypatch.setattr(lease, "_has_ended", lambda _: True)

    def failing(original, calls, nth, place, *arguments):
        if next(calls) != nth:
            return original(place, *arguments)
        if fault == "short write":
            return original(place, arguments[0][: len(arguments[0]) // 2])
        if fault != "error":
            original(place, *arguments)
        raise TclSparkError(f"Cannot write {place}: injected")

    for nth in itertools.count():
        shutil.rmtree(out)
        shutil.copytree(old, out)
        calls = itertools.count()
        with monkeypatch.context() as patch:
            for name in ["write_in_place"] + ["_replace", "delete", "move_to"] * (fault != "short write"):
                faulty = partial(failing, getattr(LocalLocation, name), calls, nth)
                patch.setattr(LocalLocation, name, lambda *arguments, faulty=faulty: faulty(*arguments))
            code, _, printed = job("--seed", 1, "--overwrite")
        if next(calls) <= nth:
            break
        assert code == 0 or (code == 1 and printed.splitlines()[-1].startswith("tcl-spark: Cannot write"))
        if code == 0 or (out / "manifest.json").exists():
            assert np.array_equal(read_edges(out), graphs[verify(out, engine="local")["options"]["seed"]])
        assert job("--seed", 1, "--overwrite")[0] == 0
        assert np.array_equal(read_edges(out), graphs[1]) and not (out / "_work").exists()
    assert nth > 4


@pytest.mark.parametrize("has_finished", [False, True])
@pytest.mark.parametrize(
    "leftover",
    [f"_work/claims/{DRAFT}", "_work/claims/a.beat", "_work/claims/a.claim", f"_work/{DRAFT}", "_work/jobs/a", DRAFT],
)
def test_a_finished_job_leaves_nothing_of_a_write_that_was_cut_short(job, out, leftover, has_finished, monkeypatch):
    monkeypatch.setattr(lease, "BEAT_SECONDS", 0.02)
    if has_finished:
        job()
    (out / leftover).parent.mkdir(parents=True, exist_ok=True)
    (out / leftover).write_text('{"ho')
    assert job()[0] == 0
    assert sorted(path.name for path in out.iterdir()) == ["edges", "manifest.json", "model.json", "vertices"]


def test_two_runs_at_one_output_leave_one_whole_result(out, monkeypatch):
    monkeypatch.setattr(lease, "BEAT_SECONDS", 0.05)
    graphs = [generate(Model.load(MODEL), seed=seed, engine="local") for seed in range(2)]
    expected = [local_edges(Model.load(MODEL), seed=seed) for seed in range(2)]
    graphs[0].write(out, format="csv")

    def write(graph, refusals):
        try:
            graph.write(out, overwrite=True, rows_per_file=50)
        except TclSparkError as error:
            refusals.append(str(error))

    graphs[0].write(out, overwrite=True)
    for _ in range(8):
        refusals = []
        threads = [threading.Thread(target=write, args=(graph, refusals)) for graph in graphs]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
        assert all("Another run" in refusal for refusal in refusals), refusals
        assert np.array_equal(read_edges(out), expected[manifest_of(out)["options"]["seed"]])


def test_a_live_claim_is_respected_and_a_silent_one_taken_over(job, out, monkeypatch):
    monkeypatch.setattr(lease, "BEAT_SECONDS", 0.05)
    rival = lease.Lease(LocalLocation(out / "_work/claims"), LocalLocation(out))
    rival.acquire()
    code, _, error = job()
    assert code == 1 and "Another run is writing" in error
    rival.release()
    (out / "_work/claims").mkdir(parents=True)
    (out / "_work/claims/gone.claim").write_text(json.dumps({"host": "elsewhere", "pid": 1, "space": "other"}))
    assert job()[0] == 0


def test_a_manifest_cannot_name_files_outside_the_tables(job, out, tmp_path):
    job()
    (tmp_path / "precious").write_text("x")
    (out / "manifest.json").write_text(json.dumps(manifest_of(out) | {"files": {"edges/../../precious": 1}}))
    assert job("--seed", 1, "--overwrite")[0] == 2
    assert (tmp_path / "precious").exists()


def test_spark_connects_file_access_publishes_overwrites_and_lists(out):
    """Over PyArrow's local file system, which has the interface of its S3 and HDFS ones."""
    root = ArrowLocation(fs.LocalFileSystem(), f"remote://{out}", str(out))
    for seed in (0, 1):
        graph = generate(Model.load(MODEL), seed=seed, engine="local")
        Output(root, str(seed), overwrite=True).publish(
            lambda _, folder, g=graph: g._built.stage(folder, FileOptions()), SiteStager(graph._site)
        )
        assert np.array_equal(read_edges(out), local_edges(Model.load(MODEL), seed=seed))
    assert read_model(root) == Model.load(MODEL) and not (out / "_work").exists()
    assert [info.size for info in list_files(root / "e*/part-*").files] == [
        next(out.glob("edges/part-*")).stat().st_size
    ]


def test_credentials_are_masked():
    remember_secrets({"spark.hadoop.fs.s3a.secret.key": "hunter2hunter2", "spark.app.name": "an ordinary name"})
    text = redact("s3a://AKIA:se/cret@bucket/a?X-Amz-Signature=abc hunter2hunter2 an ordinary name abfs://box@account/")
    assert text == "s3a://***@bucket/a?X-Amz-Signature=*** *** an ordinary name abfs://box@account/"


@pytest.mark.parametrize("size", [0, 9, 200])
@pytest.mark.parametrize("marker", [False, True])
def test_a_half_written_manifest_or_marker_does_not_block_overwrite(cli, job, out, size, marker):
    job()
    (out / "manifest.json").write_bytes((out / "manifest.json").read_bytes()[:size])
    assert "empty or half written" in cli("verify", out, "--engine", "local")[2]
    if marker:
        (out / "_work").mkdir()
        (out / "_work/swap.json").write_text('{"files": ["edges/pa'[:size])
    else:
        assert "--overwrite" in job("--seed", 1)[2]
    assert job("--seed", 1, "--overwrite")[0] == 0 and not (out / "_work").exists()
    assert np.array_equal(read_edges(out), local_edges(Model.load(MODEL), seed=1))


@pytest.mark.parametrize(("name", "manifest"), [("edges/mine.csv", ""), ("manifest.json", "my own notes")])
def test_a_damaged_manifest_does_not_give_the_users_files_away(job, out, name, manifest):
    job()
    (out / name).write_text("mine")
    (out / "manifest.json").write_text(manifest)
    before = snapshot(out)
    assert f"holds {name}" in job("--overwrite")[2] and snapshot(out) == before


@pytest.mark.parametrize("size", [0, 9, -1])
def test_a_step_with_a_half_written_record_is_done_again(tmp_path, size):
    WorkFolder(LocalLocation(tmp_path)).step("a").finish(b"the result")
    assert WorkFolder(LocalLocation(tmp_path)).step("a").result() == b"the result"
    (record,) = tmp_path.iterdir()
    record.write_bytes(record.read_bytes()[:size])
    assert not WorkFolder(LocalLocation(tmp_path)).step("a").is_done
