"""When a process changes over to Numba, and where it keeps the compiled code."""

import itertools
import os
import shutil
import subprocess
import sys
from functools import partial
from time import monotonic
from unittest.mock import Mock

import numpy as np
import pytest

from tcl_spark.runtime import twins
from tcl_spark.runtime.bundle import write_bundle
from tcl_spark.shards.arrays import contains
from tcl_spark.shards.exchange import Step
from tests.helpers import ROOT

# It prints how many twins ran, and how many of our functions Numba had to compile. The one twin has two.
SCRIPT = """
import contextlib, sys
import numpy as np
from tcl_spark.runtime import twins
from tcl_spark.shards.exchange import post
twins.SECONDS_IN_ALL = twins.SECONDS_IN_ONE = 0
compiled = []
with contextlib.suppress(ImportError):
    from numba.core import event
    event.register("numba:compile", recorder := event.RecordingListener())
    compiled = recorder.buffer
values = np.array([5, 6, 7], sys.argv[1])
assert post(np.array([1, 0, 1]), 2, values=values)["values"].values.tolist() == [6, 5, 7]
modules = [entry.data["dispatcher"].py_func.__module__ for _, entry in compiled if entry.is_start]
print(len(twins.run_since(0)), modules.count("tcl_spark.fast.shards"))
"""
COMPILED, CACHED, BY_NUMPY = (1, 2), (1, 0), (0, 0)


def started(package, kind="i8", before="", **variables):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    environment |= {name: str(value) for name, value in {"PYTHONPATH": package, **variables}.items()}
    command = [sys.executable, "-c", before + SCRIPT, kind]
    return subprocess.Popen(command, cwd=package.parent, env=environment, stdout=subprocess.PIPE, text=True)


def outcome(process):
    printed = process.communicate()[0]
    assert process.returncode == 0
    return tuple(map(int, printed.split()))


@pytest.fixture
def package(tmp_path):
    shutil.copytree(ROOT / "tcl_spark", tmp_path / "site/tcl_spark", ignore=shutil.ignore_patterns("__pycache__"))
    return tmp_path / "site"


@pytest.fixture
def step(monkeypatch):
    """One that takes a quarter of a second by the clock, in a process that has run no other. And its twin."""
    monkeypatch.setattr(twins, "CHOICES", {})
    monkeypatch.setattr(twins, "SECONDS_IN_ALL", 1)
    monkeypatch.setattr(twins, "time", Mock(perf_counter=partial(next, itertools.count(0, 0.25)), monotonic=monotonic))
    either = twins.twinned("some.step")(lambda: "NumPy")
    twins.CHOICES["some.step"].twin = twin = Mock(return_value="Numba")
    return either, twin


def test_a_process_changes_over_only_after_enough_work(step):
    assert [step[0]() for _ in range(6)] == ["NumPy"] * 4 + ["Numba"] * 2
    seldom = twins.twinned("other.step")(lambda: "NumPy")
    assert seldom() == "NumPy"


def test_a_twin_that_cannot_be_compiled_is_given_up(step, caplog):
    from tcl_spark.fast.compiling import compiled

    step[1].side_effect = compiled(lambda: os.getcwd())
    assert [step[0]() for _ in range(7)] == ["NumPy"] * 7
    assert step[1].call_count == 1 and "NumPy runs some.step, because Numba cannot compile it" in caplog.text


@pytest.mark.parametrize("how", [{"before": "import sys; sys.modules['numba'] = None"}, {"NUMBA_DISABLE_JIT": 1}])
def test_without_numba(how):
    assert outcome(started(ROOT, **how)) == BY_NUMPY


@pytest.mark.cluster
def test_workers_share_one_cache_and_get_over_its_damage(package):
    workers = [started(package, kind) for kind in ("i8", "i8", "i2")]
    ran, compiled = zip(*map(outcome, workers), strict=True)
    # Any worker may come first to each function. One is compiled for both types of values, and the other once.
    assert ran == (1, 1, 1) and sum(compiled) == 3
    assert outcome(started(package, "i2")) == CACHED
    for file in package.rglob("*.nbc"):
        file.write_bytes(file.read_bytes()[:100])
    assert outcome(started(package)) == COMPILED


@pytest.mark.cluster
def test_a_read_only_install_and_the_zip(package, tmp_path):
    """A file in the place of a folder stops even root."""
    (package / "tcl_spark/fast/__pycache__").touch()
    home = {"HOME": tmp_path / "home", "XDG_CACHE_HOME": tmp_path / "home"}
    assert [outcome(started(package, **home)) for _ in range(2)] == [COMPILED, CACHED]
    shutil.rmtree(tmp_path / "home")
    assert outcome(started(write_bundle(tmp_path / "tcl_spark.zip"), **home)) == COMPILED
    assert not (tmp_path / "home").exists()
    (tmp_path / "home").touch()
    assert outcome(started(package, **home)) == COMPILED


@pytest.mark.cluster
def test_sparks_workers_tell_the_driver(spark):
    from tcl_spark.shards.engines.probe import Access
    from tcl_spark.shards.engines.spark import SparkEngine
    from tcl_spark.storage.scratch import session_work

    def kernel(*_):
        from unittest.mock import patch

        with patch.multiple("tcl_spark.runtime.twins", SECONDS_IN_ALL=0, SECONDS_IN_ONE=0):
            return Step({}, report={"found": contains(np.arange(3), np.array([2, 7]))})

    work, began = session_work(spark, None), monotonic()
    engine = SparkEngine(spark, work, 2, 1, Access(spark, work.folder, "the work folder"))
    reports = engine.advance("twins", None, [kernel]).reports
    assert [{name: values.tolist() for name, values in report.items()} for report in reports] == [
        {"found": [True, False]}
    ] * 2
    assert "shards.contains" in twins.run_since(began)
