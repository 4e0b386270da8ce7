"""One checksum on every supported stack, and from an installed package."""

import json
import shutil
import sys
import venv

import pytest

from tests.cluster.programs import (
    QUICK_JVM,
    SPARK_HOME,
    conf_flags,
    finished,
    free_port,
    is_listening,
    started,
    wait_for,
)
from tests.helpers import ROOT, manifest_of

pytestmark = pytest.mark.cluster
SOURCE = ROOT / "examples/synthetic.txt"
RELEASED = json.loads((ROOT / "tests/fixtures/checksums.json").read_text())
QUICK = conf_flags({"spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1"})


def test_spark_3_5_with_numpy_1_26(tmp_path):
    program = [ROOT / ".cache/spark35/bin/python", "-m", "tcl_spark"]
    finished([*program, "run", SOURCE, tmp_path / "tcl", *QUICK], tmp_path, PYTHONPATH=ROOT)
    manifest = manifest_of(tmp_path / "tcl")
    assert manifest["checksum"] == RELEASED["tcl"]["1"]
    assert manifest["versions"]["spark"].startswith("3.5") and manifest["versions"]["numpy"].startswith("1.26")
    finished(
        [*program, "run", SOURCE, tmp_path / "matched", "--method", "matched", "--scale", 300, *QUICK],
        tmp_path,
        PYTHONPATH=ROOT,
    )
    assert manifest_of(tmp_path / "matched")["checksum"] == RELEASED["matched"]["300"]
    assert "is sound" in finished([*program, "verify", tmp_path / "tcl", *QUICK], tmp_path, PYTHONPATH=ROOT)


def test_spark_connect(tmp_path):
    port = free_port()
    settings = {"spark.connect.grpc.binding.port": port, "spark.connect.grpc.binding.address": "127.0.0.1"}
    settings |= {"spark.ui.enabled": "false", "spark.driver.extraJavaOptions": QUICK_JVM}
    server = [SPARK_HOME / "bin/spark-submit", "--master", "local[2]", *conf_flags(settings)]
    server += ["--class", "org.apache.spark.sql.connect.service.SparkConnectServer", "spark-internal"]
    with started(server, tmp_path / "server.log", SPARK_HOME=SPARK_HOME, PYSPARK_PYTHON=sys.executable):
        wait_for(lambda: is_listening(port), "the Spark Connect server")
        command = [sys.executable, "-m", "tcl_spark", "run", SOURCE, tmp_path / "out", "--report"]
        printed = finished(command, tmp_path, SPARK_REMOTE=f"sc://127.0.0.1:{port}")
    assert manifest_of(tmp_path / "out")["checksum"] == RELEASED["tcl"]["1"]
    assert "mean clustering" in printed and "Execute" in (tmp_path / "server.log").read_text()


def test_installed_from_a_wheel_and_from_git(tmp_path):
    """With the dependencies that a user would get, which include the newest Spark."""
    junk = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "out")
    project = shutil.copytree(ROOT, tmp_path / "project", ignore=junk)
    for command in ("init -q", "add .", "-c user.name=test -c user.email=test@example.invalid commit -qm test"):
        finished(["git", *command.split()], project)
    finished([sys.executable, "-m", "build", "--wheel", "-o", tmp_path / "dist"], project)
    venv.create(tmp_path / "env", with_pip=True)
    pip, program = (tmp_path / "env/bin" / name for name in ("pip", "tcl-spark"))
    shutil.copy(ROOT / "conf/local.toml", tmp_path)
    for index, source in enumerate([next((tmp_path / "dist").iterdir()), f"git+file://{project}"]):
        finished([pip, "install", "-q", "--no-compile", source], tmp_path)
        printed = finished(
            [program, "run", SOURCE, f"out{index}", "--config", "local.toml", "--scale=1", "--seed=0", *QUICK], tmp_path
        )
        assert manifest_of(tmp_path / f"out{index}")["checksum"] == RELEASED["tcl"]["1"]
        assert "WARN" not in printed
        assert "405,740" in finished([program, "generate", "example:epinions", "--dry-run"], tmp_path)
        finished([pip, "uninstall", "-qy", "tcl-spark"], tmp_path)
    shutil.rmtree(tmp_path / "env")
