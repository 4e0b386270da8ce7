"""What runs out of memory says so."""

import subprocess
import sys
from unittest.mock import Mock

import psutil
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tcl_spark.runtime.failures import known_failure
from tests.cluster.programs import QUICK, finished, started
from tests.helpers import MODEL, wait_for, with_an_endless_line

pytestmark = pytest.mark.cluster
PROGRAM = [sys.executable, "-m", "tcl_spark"]


def test_an_endless_line_is_refused_within_a_small_heap(tmp_path):
    source = with_an_endless_line(tmp_path / "e.csv.gz")
    printed = finished([*PROGRAM, "fit", source, "m", "--conf", "spark.driver.memory=600m", *QUICK], tmp_path, expect=2)
    assert "e.csv.gz has a line of more than" in printed


def test_a_full_heap(tmp_path):
    ids = [f"n{n}" for n in range(100_000)]  # The driver looks only at the first rows.
    rows = pa.table({"src": [*ids, "x" * (400 << 20)], "dst": ["y", *ids]})
    pq.write_table(rows, tmp_path / "e.parquet", len(ids), compression="zstd", write_statistics=False)
    command = [*PROGRAM, "fit", "e.parquet", "m", "--conf", "spark.driver.memory=600m", *QUICK]
    printed = finished(command, tmp_path, expect=1)
    assert "ran out of heap" in printed and "spark.driver.memory" in printed and "Traceback" not in printed


def test_a_jvm_that_is_still_shutting_down_after_a_full_heap(monkeypatch):
    jvm = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(1); exit(52)"])
    monkeypatch.setattr("pyspark.SparkContext._gateway", Mock(proc=jvm))
    assert known_failure(RuntimeError("something else")) is None
    masked = RuntimeError('the return value of "org.apache.spark.SparkContext.dagScheduler()" is null')
    assert "ran out of heap" in str(known_failure(masked))


def test_a_killed_jvm(tmp_path):
    log = tmp_path / "log"
    with started([*PROGRAM, "generate", MODEL, "out", *QUICK], log) as driver:
        wait_for(lambda: "data path" in log.read_text(), "the first task's end")
        next(child for child in psutil.Process(driver.pid).children() if child.name() == "java").kill()
        assert driver.wait(60) == 1
    assert "JVM was killed" in log.read_text().splitlines()[-1] and "Traceback" not in log.read_text()
