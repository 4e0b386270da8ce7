"""conf/yarn.toml in cluster mode, on a resource manager and a node manager with HDFS."""

import shutil
import sys

import numpy as np
import psutil
import pytest

from tcl_spark import Model
from tests.cluster.programs import SOURCE, SPARK_HOME, conf_flags, finished, started
from tests.helpers import MODEL, QUICK_DRIVER, QUICK_JVM, ROOT, local_edges, manifest_of, read_edges, wait_for

pytestmark = pytest.mark.cluster


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    """The recipe of docs/cluster.md. The nodes' own Python has no NumPy."""
    folder = tmp_path_factory.mktemp("environment")
    finished([sys.executable, "-m", "venv", "--copies", "env"], folder)
    finished([folder / "env/bin/pip", "install", "-q", "--no-compile", "numpy", "pyarrow", "pandas<3", "numba"], folder)
    finished(["tar", "-C", "env", "-cf", "env.tar", "."], folder)
    shutil.rmtree(folder / "env")
    return folder / "env.tar"


@pytest.fixture(scope="module")
def yarn(hdfs, tmp_path_factory):
    folder, hadoop = tmp_path_factory.mktemp("yarn"), hdfs.hadoop
    settings = hadoop.yarn.conf.YarnConfiguration()
    for key, value in {
        "fs.defaultFS": hdfs.uri,
        "yarn.resourcemanager.bind-host": "127.0.0.1",
        "yarn.nodemanager.bind-host": "127.0.0.1",
        "yarn.minicluster.yarn.nodemanager.resource.memory-mb": "8192",
        "yarn.nodemanager.disk-health-checker.enable": "false",
        "yarn.nodemanager.pmem-check-enabled": "false",
        "yarn.nodemanager.vmem-check-enabled": "false",
        "yarn.resourcemanager.am.max-attempts": "3",
        "yarn.scheduler.capacity.root.queues": "default",
        "yarn.scheduler.capacity.root.default.capacity": "100",
        "yarn.scheduler.capacity.maximum-am-resource-percent": "1",
    }.items():
        settings.set(key, value)
    mini = hadoop.yarn.server.MiniYARNCluster("yarn", 1, 1, 1)
    mini.init(settings)
    mini.start()
    names = ["fs.defaultFS", *(f"yarn.resourcemanager.{role}address" for role in ("", "scheduler.", "webapp."))]
    properties = "".join(
        f"<property><name>{n}</name><value>{mini.getConfig().get(n)}</value></property>" for n in names
    )
    for name in ("core-site.xml", "yarn-site.xml"):
        (folder / name).write_text(f"<configuration>{properties}</configuration>")
    hdfs.put(SOURCE, "/data/edges/part-0.txt")
    return mini, {"HADOOP_CONF_DIR": folder, "SPARK_HOME": SPARK_HOME}  # It ends with the JVM of HDFS.


@pytest.fixture(scope="module")
def submit(hdfs, bundle, environment):
    hdfs.put(environment, "/env.tar")
    settings = {
        "spark.yarn.jars": f"local:{SPARK_HOME}/jars/*",
        "spark.pyspark.python": "env/bin/python",
        "spark.yarn.maxAppAttempts": 3,
        "spark.executor.instances": 1,
        "spark.ui.enabled": "false",
        "spark.yarn.appMasterEnv.SPARK_LOCAL_IP": "127.0.0.1",
        "spark.executorEnv.SPARK_LOCAL_IP": "127.0.0.1",
        **QUICK_DRIVER,
        "spark.executor.extraJavaOptions": QUICK_JVM,
    }
    command = [SPARK_HOME / "bin/spark-submit", "--master", "yarn", "--deploy-mode", "cluster", *conf_flags(settings)]
    command += ["--archives", "hdfs:///env.tar#env", "--files", ROOT / "conf/yarn.toml", "--py-files", bundle]
    return [*command, ROOT / "jobs/run.py", "--config", "yarn.toml", "--edges", 50_000, "--rounds", 2]


def attempts(mini):
    """Of the latest application."""
    applications = mini.getResourceManager().getRMContext().getRMApps().values()
    return len(max(applications, key=lambda found: found.getSubmitTime()).getAppAttempts())


def test_a_killed_application_master_resumes_and_needs_no_further_attempt(yarn, hdfs, submit, tmp_path):
    (mini, variables), log = yarn, tmp_path / "submit.log"

    def has_done_a_round():
        found = hdfs.system.globStatus(hdfs.path("/data/generated/_work/jobs/*/*round-1*.done"))
        return bool(found) or client.poll() is not None

    with started(submit, log, **variables) as client:
        wait_for(has_done_a_round, "the first round", 300)
        assert client.poll() is None, log.read_text()[-5000:]
        ours = psutil.Process().children(recursive=True)
        (master,) = [
            p for p in ours if p.name() == "java" and any(w.endswith(".ApplicationMaster") for w in p.cmdline())
        ]
        for process in [master, *master.children(recursive=True)]:
            process.kill()
        assert client.wait(600) == 0, log.read_text()[-5000:]
    out = hdfs.get("/data/generated", tmp_path / "out")
    assert np.array_equal(read_edges(out), local_edges(Model.load(MODEL), edges=50_000, rounds=2))
    assert attempts(mini) == 2 and manifest_of(out)["resumed_steps"] >= 3 and not (out / "_work").exists()


def test_bad_input_fails_at_once_with_its_message(yarn, hdfs, submit, tmp_path):
    mini, variables = yarn
    printed = finished([*submit, "hdfs:///nowhere"], tmp_path, expect=1, **variables)
    assert "/nowhere: no such file or folder" in printed and attempts(mini) == 1
    assert not hdfs.system.globStatus(hdfs.path("/user/*/.sparkStaging/*"))
