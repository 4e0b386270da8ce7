import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tcl_spark.runtime import machine

machine.tune_process()
# In the processes that the tests start, too.
os.environ["NUMBA_BOUNDSCHECK"] = "1"
os.environ.setdefault("NUMBA_CACHE_DIR", str(Path(__file__).parent.parent / ".cache"))

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    """One session for all tests, with the GraphFrames jar if Maven has fetched it."""

    from tcl_spark.runtime.session import get_session
    from tests.helpers import QUICK_JVM, ROOT

    options = {"spark.master": "local[2]", "spark.sql.warehouse.dir": str(tmp_path_factory.mktemp("warehouse"))}
    if (folder := ROOT / ".cache/jars/graphframes").joinpath("fetched").exists():
        options["spark.jars"] = ",".join(map(str, folder.glob("graphframes-*.jar")))
    options["spark.local.dir"] = str(tmp_path_factory.mktemp("scratch"))
    options["spark.driver.extraJavaOptions"] = QUICK_JVM
    session = get_session(options)
    yield session
    session.stop()


@pytest.fixture(params=["local", pytest.param("spark", marks=pytest.mark.cluster)])
def engine(request):
    """Spark's side takes minutes in all, so it runs with the cluster tests."""
    if request.param == "spark":
        request.getfixturevalue("spark")
    return request.param


@pytest.fixture
def graphframes(spark):
    assert "graphframes" in spark.conf.get("spark.jars", ""), "run tests/cluster/fetch-jars first"


@pytest.fixture
def many_shards(monkeypatch, many_tasks):
    """Split even a small graph that is read over several shards."""
    from tcl_spark.ingest import load

    monkeypatch.setattr(load, "shard_count", lambda _: 4)


@pytest.fixture
def many_tasks(monkeypatch):
    """Give even a small graph's shards to several Spark tasks, so that its mail is shuffled."""
    monkeypatch.setattr("tcl_spark.shards.engines.parallelism.ONE_TASK_EDGES", 0)


@pytest.fixture
def eight_shards(monkeypatch):
    """Split even a small graph that is generated."""
    monkeypatch.setattr("tcl_spark.methods.base.shard_count", lambda _: 8)


@pytest.fixture
def split_tables(monkeypatch, many_tasks):
    """Split even the small tables of a schema, wherever they are read, joined or generated."""
    from tests.helpers import SPLITTING

    for module in SPLITTING:
        monkeypatch.setattr(f"tcl_spark.{module}.shard_count", lambda _: 4)


@pytest.fixture
def untuned(monkeypatch):
    """Spare the calibration of columns, where their ties play no part."""
    from tests.column_oracles import leave_untuned

    leave_untuned(monkeypatch)


@pytest.fixture
def retried_kernels(monkeypatch):
    """Have the local engine run each kernel twice, on arrays that it cannot write to."""
    from tcl_spark.shards.engines.local import LocalEngine

    superstep = LocalEngine._superstep

    def twice(self, states, kernel, *rest):
        def retried(shard, state, inbox):
            for array in (*state.values(), *inbox.values()):
                array.flags.writeable = False
            kernel(shard, state, inbox)
            return kernel(shard, state, inbox)

        return superstep(self, states, retried, *rest)

    monkeypatch.setattr(LocalEngine, "_superstep", twice)


@pytest.fixture
def cli(capsys, monkeypatch):
    """Run the command in this process. Returns its exit code, standard output and standard error."""
    from tcl_spark.cli.main import main
    from tcl_spark.runtime.progress import log

    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr(sys, "argv", ["tcl-spark"])

    yield lambda *arguments: (main([str(argument) for argument in arguments]), *capsys.readouterr())
    log.handlers, log.propagate = [], True
