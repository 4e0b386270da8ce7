"""Start the product in processes of its own, with no way to reach anything but loopback."""

import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import pandas as pd
import psutil
import pyarrow as pa
import pyspark

from tcl_spark import Model, generate, verify
from tcl_spark.shards.digests import checksum_of
from tests.helpers import FIXTURES, MODEL, QUICK_JVM, ROOT, read_edges
from tests.trait_sources import fitted

SPARK_HOME = Path(pyspark.__path__[0])
JARS = ROOT / ".cache/jars"
# What PyArrow needs on an executor to open HDFS.
WITH_LIBHDFS = {
    "spark.executorEnv.ARROW_LIBHDFS_DIR": ROOT / ".cache/libhdfs",
    "spark.executorEnv.JAVA_HOME": Path(shutil.which("java") or "/bin/java").resolve().parent.parent,
    "spark.executorEnv.CLASSPATH": f"{SPARK_HOME}/jars/*",
    "spark.executorEnv.LIBHDFS_OPTS": f"{QUICK_JVM} -Xmx256m",
}
OLDEST = ROOT / ".cache/oldest/bin/python"
SPARK_4 = ROOT / ".cache/spark4"  # for PYTHONPATH
WHEELS = ROOT / ".cache/wheels"  # PySpark comes as source, from which each Python would build the same wheel
SOURCE = ROOT / "examples/synthetic.txt"
# The model, the method and the scale of some jobs. Without a model, it is a run from SOURCE.
JOBS = {
    "a fit": (None, "cl", 1),
    "sides": ("ratings", "cl", 700),
    "matched sides": ("ratings", "matched", 1),
    "direction and labels": ("teams", "matched", 1),
}
COLUMNS = FIXTURES / "version8/model.json"  # a log with self-loops, rules, text, labels and a node column
_models = tempfile.TemporaryDirectory()
# For a run that needs no second executor. Each takes seconds to start.
ONE_EXECUTOR = {"spark.cores.max": 1}
QUICK = ["--conf", f"spark.driver.extraJavaOptions={QUICK_JVM}"]
SECRET = "dummy-secret-for-tests"


def environment(**more):
    """Without the variables that tie a process to this one's Spark, and without any cloud credentials."""
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("PYSPARK_", "SPARK_", "AWS_", "PYTHONPATH"))}
    return (
        inherited
        | {"SPARK_LOCAL_IP": "127.0.0.1", "AWS_EC2_METADATA_DISABLED": "true", "SPARK_LAUNCHER_OPTS": QUICK_JVM}
        | {k: str(v) for k, v in more.items()}
    )


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def kill(process):
    """End a process that we started, and its descendants, with no chance to clean up."""
    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(process.pid)
        for member in [*parent.children(recursive=True), parent]:
            with suppress(psutil.NoSuchProcess):
                member.kill()
    process.wait()


@contextmanager
def started(command, log, **variables):
    with log.open("w") as output:
        process = subprocess.Popen(
            list(map(str, command)), stdout=output, stderr=output, cwd=log.parent, env=environment(**variables)
        )
        try:
            yield process
        finally:
            if process.poll() is None:
                kill(process)


def finished(command, cwd, expect=0, **variables):
    """Run to the end, and return all that it printed."""
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, cwd=cwd, env=environment(**variables), timeout=900
    )
    assert done.returncode == expect, done.stdout[-3000:] + done.stderr[-6000:]
    return done.stdout + done.stderr


def python_of(version):
    return finished([ROOT / "tests/cluster/find-python", version], ROOT).strip()


def events_in(folder):
    logs = [log for log in folder.rglob("*") if log.is_file() and not log.name.startswith(".")]
    return [json.loads(line) for log in logs for line in log.read_text().splitlines()]


def event_log(folder):
    folder.mkdir()
    return {"spark.eventLog.enabled": "true", "spark.eventLog.dir": folder.as_uri(), "spark.eventLog.compress": "false"}


def conf_flags(settings):
    return [part for key, value in settings.items() for part in ("--conf", f"{key}={value}")]


def generate_all(settings, seed, models, folder):
    script = """
import json, pathlib, sys
import tcl_spark, tcl_spark.runtime.session
settings, seed, folder, *models = sys.argv[1:]
tcl_spark.runtime.session.get_session(json.loads(settings))
for model in models:
    graph = tcl_spark.generate(tcl_spark.Model.load(model), seed=int(seed))
    graph.write(pathlib.Path(folder, pathlib.Path(model).name))
"""
    settings = settings | {"spark.driver.extraJavaOptions": QUICK_JVM}
    finished([sys.executable, "-c", script, json.dumps(settings), seed, folder, *models], ROOT)


@cache
def known_job(name):
    """The command, less its output, and the checksum that the local engine gives it. Its model is fitted today."""
    source, method, scale = JOBS[name]
    model, path = fitted(source) if source else Model.load(MODEL), Path(_models.name, name.replace(" ", "-"))
    checksum = generate(model, method=method, scale=scale, engine="local").write(path)["checksum"]
    start = ["generate", f"file://{path}/model.json"] if source else ["run", f"file://{SOURCE}"]
    return [*start, "--method", method, "--scale", str(scale)], checksum


@cache
def _with_columns():
    path = Path(_models.name, "columns")
    return generate(Model.load(COLUMNS), engine="local").write(path)


def assert_has_columns(output):
    """The files of a job on COLUMNS hold the local engine's rows, with their rules."""
    manifest, rows = verify(output, engine="local"), pd.read_parquet(output / "edges")
    assert all(manifest[key] == _with_columns()[key] for key in ("checksum", "vertex_checksum"))
    assert (rows["total"] == (rows["price"] * rows["quantity"]).round(2)).all() and rows["order_id"].is_unique
    return manifest


def on_path(path):
    return ["--conf", f"spark.tcl.direct={str(path == 'direct').lower()}"]


def assert_published(output, checksum):
    """Whoever reads the folder gets that graph, whatever the manifest says."""
    manifest, edges = verify(output, engine="local"), read_edges(output)
    assert manifest["checksum"] == checksum == f"{checksum_of(pa.table(list(edges.T), ['src', 'dst'])) % 2**64:016x}"
    assert len(edges) == manifest["counts"]["edges"]
    return manifest
