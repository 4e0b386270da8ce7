"""spark-submit on a standalone cluster, against HDFS and S3, with executors and drivers killed."""

import re
import sys
import venv
from contextlib import suppress

import numpy as np
import psutil
import pytest

from tcl_spark import Model
from tests.cluster.driver import Driver
from tests.cluster.programs import (
    ONE_EXECUTOR,
    QUICK,
    SECRET,
    SOURCE,
    SPARK_HOME,
    WITH_LIBHDFS,
    conf_flags,
    event_log,
    events_in,
    finished,
    kill,
    python_of,
    started,
)
from tests.helpers import MODEL, ROOT, local_edges, manifest_of, read_edges, wait_for

pytestmark = pytest.mark.cluster


def assert_right(output, path=None, **options):
    assert path is None or manifest_of(output)["data_path"] == {"work": path, "output": path}
    assert np.array_equal(read_edges(output), local_edges(Model.load(MODEL), **options))
    assert sorted(path.name for path in output.iterdir()) == ["edges", "manifest.json", "model.json", "vertices"]


def test_the_standalone_example_on_hdfs(cluster, hdfs, tmp_path):
    hdfs.put(SOURCE, "/data/edges/part-0.txt")
    hdfs.put(ROOT / "conf/standalone.toml", "/job.toml")
    settings = {"spark.hadoop.fs.defaultFS": hdfs.uri, "spark.shuffle.compress": "true"} | event_log(
        tmp_path / "events"
    )
    flags = ["--scale", 150, *conf_flags({"spark.task.maxFailures": 7, "spark.driver.memory": "9g"})]
    command = cluster.submit("run", "--config", "hdfs:///job.toml", "--work-dir", "/scratch", *flags, settings=settings)
    printed = finished(command, tmp_path, **cluster.variables)
    assert "spark.executor.memory has no effect" in printed and "spark.driver.memory has no effect" in printed
    assert "jvm, because an executor's PyArrow says: Unable to load lib" in printed and "Traceback" not in printed
    assert_right(hdfs.get("/data/generated", tmp_path / "out"), "jvm", scale=150)
    assert hdfs.names("/scratch") == []

    events = events_in(tmp_path / "events")
    used = next(event["Spark Properties"] for event in events if "Spark Properties" in event)
    assert (used["spark.master"], used["spark.shuffle.compress"], used["spark.executor.memory"]) == (
        cluster.url,
        "true",
        "1g",
    )
    assert (used["spark.executor.cores"], used["spark.task.maxFailures"]) == ("1", "7")
    assert "tcl-spark: TCL round 3 of 5" in {
        event.get("Properties", {}).get("spark.job.description") for event in events
    }
    assert len({event["Task Info"]["Executor ID"] for event in events if "Task Info" in event}) == 2
    assert "already finished" in finished(command, tmp_path, **cluster.variables)


def test_hdfs_that_is_unwritable_or_full(hdfs, tmp_path):
    command = [sys.executable, "-m", "tcl_spark", "generate", MODEL]
    printed = finished([*command, f"{hdfs.uri}/locked/out", *QUICK], tmp_path, expect=1, HADOOP_USER_NAME="visitor")
    assert "Permission denied" in printed and "generating" not in printed and "\tat " not in printed

    hdfs.system.mkdirs(hdfs.path("/small"))
    hdfs.system.setQuota(hdfs.path("/small"), 2**63 - 1, 5 << 20)
    command += [f"{hdfs.uri}/small/out", "--scale", 300, "--method", "cl"]
    (tmp_path / "job.toml").write_text('[spark]\nhadoop.dfs.blocksize = "1m"\ndriver.memory = "1234m"\n')
    hdfs.put(tmp_path / "job.toml", "/small.toml")
    command += ["--config", f"{hdfs.uri}/small.toml", *QUICK]
    command += conf_flags({"spark.hadoop.dfs.replication": 1} | event_log(tmp_path / "events"))
    printed = finished(command, tmp_path, expect=1)
    assert "The disk is full" in printed and "generating" in printed and "\tat " not in printed
    used = next(event["Spark Properties"] for event in events_in(tmp_path / "events") if "Spark Properties" in event)
    assert (used["spark.driver.memory"], used["spark.hadoop.dfs.replication"]) == ("1234m", "1")
    assert not hdfs.system.exists(hdfs.path("/small/out/manifest.json"))


def test_everything_on_s3(cluster, s3, tmp_path, request):
    s3.client.put_object(Bucket="graphs", Key="in/mes arêtes 10:30.txt", Body=SOURCE.read_bytes())
    fitting = ["fit", "s3a://graphs/in/*.{txt,csv}", "s3a://graphs/model.json"]
    printed = finished(cluster.submit(*fitting, settings=s3.settings | ONE_EXECUTOR), tmp_path, **cluster.variables)
    generating = ["generate", "s3a://graphs/model.json", "s3a://graphs/out"]
    driver = Driver(s3.settings, tmp_path / "driver.log")
    request.addfinalizer(driver.kill)
    results = [driver.run(*generating, "--engine=local", "--seed=9")]
    generating += ["--rounds=2", "--scale=150", "--overwrite", "--work-dir=s3a://graphs/work"]
    printed += finished(cluster.submit(*generating, settings=s3.settings), tmp_path, **cluster.variables)
    results.append(driver.run("verify", "s3a://graphs/out"))
    assert [code for code, _ in results] == [0, 0], results
    assert_right(s3.get("out", tmp_path / "out"), "direct", rounds=2, scale=150)
    assert [key for key in s3.keys("") if "_work" in key or "_tcl-spark" in key] == []
    assert SECRET not in printed + str(results) + (tmp_path / "out/manifest.json").read_text()


def test_a_missing_connector_is_named_by_its_coordinates(s3, tmp_path):
    settings = {key: value for key, value in s3.settings.items() if "ClassPath" not in key}
    printed = finished(
        [sys.executable, "-m", "tcl_spark", "generate", MODEL, "s3a://graphs/x", *QUICK, *conf_flags(settings)],
        tmp_path,
        expect=1,
    )
    hadoop = next(SPARK_HOME.glob("jars/hadoop-client-api-*")).stem.rpartition("-")[2]
    assert f"--packages org.apache.hadoop:hadoop-aws:{hadoop}" in printed and "Traceback" not in printed


@pytest.mark.parametrize("path", ["direct", "jvm"])
def test_a_killed_executor_changes_nothing(cluster, hdfs, tmp_path, path):
    log, settings = tmp_path / "job.log", {"spark.log.level": "INFO"} | (WITH_LIBHDFS if path == "direct" else {})
    # As in a caller's own session, Spark checks that a task that it redoes gives the same rows.
    checks = ("enabled", "enableFullRetryOnMismatch")
    settings |= {f"spark.sql.shuffle.orderIndependentChecksum.{key}": "true" for key in checks}
    arguments = [f"file://{MODEL}", f"{hdfs.uri}/survivor-{path}", "--scale", 500, "--rounds", 2]
    command = cluster.submit("generate", *arguments, settings=settings)
    with started(command, log, **cluster.variables) as driver:
        # Once a stage of round 2 has finished, the executor holds shuffle files that the round still needs.
        wait_for(
            lambda: re.search(r"(?s)INFO TCL round 1 of 2.*ShuffleMapStage \d+ .* finished", log.read_text()), "round 2"
        )
        for process in psutil.Process(cluster.workers[0].pid).children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                process.kill()
        assert driver.wait(600) == 0, log.read_text()[-5000:]
    assert "Lost executor" in log.read_text() and not re.search(r"(?i)checksum mismatch|indeterminate", log.read_text())
    assert_right(hdfs.get(f"/survivor-{path}", tmp_path / "out"), path, scale=500, rounds=2)


def test_tasks_that_race_their_own_copies_change_nothing(cluster, tmp_path):
    eager = {"": "true", ".interval": "10ms", ".multiplier": 0, ".quantile": 0, ".minTaskRuntime": 0}
    settings = {f"spark.speculation{key}": value for key, value in eager.items()} | event_log(tmp_path / "events")
    settings |= {"spark.speculation.efficiency.enabled": "false"}
    with cluster.worker_on("127.0.0.2"):  # Spark runs a copy only on another host
        command = cluster.submit("run", SOURCE, tmp_path / "out", "--scale", 150, "--rounds", 2, settings=settings)
        finished(command, tmp_path, **cluster.variables)
    assert any(event["Task Info"]["Speculative"] for event in events_in(tmp_path / "events") if "Task Info" in event)
    assert_right(tmp_path / "out", "direct", scale=150, rounds=2)


def test_a_driver_killed_in_every_phase_resumes_on_more_executors(cluster, hdfs, tmp_path):
    hdfs.put(SOURCE, "/edges.txt")
    log, job = (
        tmp_path / "job.log",
        ["run", f"{hdfs.uri}/edges.txt", f"{hdfs.uri}/phoenix", "--scale=150", "--rounds=2"],
    )
    command = cluster.submit(*job, settings=WITH_LIBHDFS | ONE_EXECUTOR)
    for sign in ("INFO reading", "INFO generating", "INFO TCL round 1 of 2:", "INFO TCL round 2 of 2:", "INFO writing"):
        with started(command, log, **cluster.variables) as driver:
            wait_for(lambda sign=sign: sign in log.read_text() or driver.poll() is not None, sign)
            assert driver.poll() is None, log.read_text()[-5000:]
            kill(driver)
        assert hdfs.names("/phoenix") == ["_work"]
    for folder in ("/_work/claims", "/_work", ""):  # as a kill within a write leaves them
        hdfs.put(MODEL, f"/phoenix{folder}/.draft-{'a' * 32}")
    assert "resuming: settle" in finished(cluster.submit(*job, settings=WITH_LIBHDFS), tmp_path, **cluster.variables)
    assert_right(hdfs.get("/phoenix", tmp_path / "out"), "direct", scale=150, rounds=2)
    assert manifest_of(tmp_path / "out")["resumed_steps"] > 5


def test_dynamic_allocation_from_no_executor_gets_a_task_for_every_shard(cluster, tmp_path):
    settings = {f"spark.dynamicAllocation.{key}": value for key, value in [("enabled", "true"), ("minExecutors", 0)]}
    settings |= event_log(tmp_path / "events")
    command = cluster.submit("generate", MODEL, tmp_path / "out", "--method", "cl", "--scale", 150, settings=settings)
    finished(command, tmp_path, **cluster.variables)
    assert_right(tmp_path / "out", method="cl", scale=150)
    events = events_in(tmp_path / "events")
    kinds = [event["Event"] for event in events]
    assert kinds.index("SparkListenerJobStart") < kinds.index("SparkListenerExecutorAdded")
    stages = [event for event in events if event["Event"] == "SparkListenerStageSubmitted"]
    first_pass = [
        s for s in stages if s["Properties"].get("spark.job.description") == "tcl-spark: Chung-Lu pass 1 of 1"
    ]
    assert {stage["Stage Info"]["Number of Tasks"] for stage in first_pass} == {4}  # the cluster has 2 cores


@pytest.mark.parametrize("is_old", [False, True])
def test_an_executors_python_that_will_not_do_is_named_in_one_sentence(cluster, tmp_path, is_old):
    venv.create(tmp_path / "bare")
    python = python_of("3.9") if is_old else tmp_path / "bare/bin/python"
    command = cluster.submit("generate", MODEL, tmp_path / "out", settings=ONE_EXECUTOR)
    printed = finished(command, tmp_path, expect=1, **cluster.variables | {"PYSPARK_PYTHON": python})
    (line,) = [line for line in printed.splitlines() if "PYSPARK_PYTHON" in line]
    assert ("not the driver's version" if is_old else "lacks numpy and pyarrow and pandas and numba") in line
    assert "Traceback" not in printed and "\tat " not in printed
