"""Real services on loopback. Each fixture starts its own and stops it."""

import itertools
import sys
import sysconfig
import venv
from collections.abc import Callable
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest

from tests.cluster.driver import Driver
from tests.cluster.faults import in_front_of
from tests.cluster.programs import (
    JARS,
    SECRET,
    SPARK_HOME,
    conf_flags,
    finished,
    free_port,
    is_listening,
    started,
)
from tests.helpers import QUICK_DRIVER, QUICK_JVM, ROOT, wait_for


@dataclass
class Cluster:
    url: str
    workers: list
    python: Path
    bundle: Path
    worker_on: Callable  # a further worker at a loopback address, for the length of a block

    @property
    def variables(self):
        return {"SPARK_HOME": SPARK_HOME, "PYSPARK_PYTHON": self.python, "PYSPARK_DRIVER_PYTHON": self.python}

    def submit(self, job, *arguments, settings=()):
        defaults = {
            "spark.driver.host": "127.0.0.1",
            "spark.ui.enabled": "false",
            "spark.executor.memory": "1g",
            **QUICK_DRIVER,
            "spark.executor.extraJavaOptions": QUICK_JVM,
        }
        flags = ["--master", self.url, "--py-files", self.bundle, *conf_flags(defaults | dict(settings))]
        return [SPARK_HOME / "bin/spark-submit", *flags, ROOT / f"jobs/{job}.py", *arguments]


@pytest.fixture(scope="session")
def bundle(tmp_path_factory):
    target = tmp_path_factory.mktemp("bundle") / "tcl_spark.zip"
    finished([sys.executable, "-m", "tcl_spark", "bundle", target], ROOT)
    return target


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, bundle):
    """A master and two workers, whose Python has NumPy and PyArrow but not tcl-spark."""
    folder = tmp_path_factory.mktemp("cluster")
    venv.create(folder / "python")
    python = folder / "python/bin/python"
    next((folder / "python/lib").glob("*/site-packages")).joinpath("libraries.pth").write_text(
        sysconfig.get_path("purelib")
    )
    assert "No module named 'tcl_spark'" in finished([python, "-c", "import tcl_spark"], folder, expect=1)

    port, page = free_port(), free_port()
    url, launcher = f"spark://127.0.0.1:{port}", SPARK_HOME / "bin/spark-class"
    daemon = {"SPARK_HOME": SPARK_HOME, "SPARK_DAEMON_JAVA_OPTS": f"{QUICK_JVM} -Dspark.master.rest.enabled=false"}
    with ExitStack() as stack:
        command = [
            launcher,
            "org.apache.spark.deploy.master.Master",
            "-h",
            "127.0.0.1",
            "-p",
            port,
            "--webui-port",
            page,
        ]
        stack.enter_context(started(command, folder / "master.log", **daemon))
        wait_for(lambda: is_listening(port), "the master")
        names = map(str, itertools.count())

        @contextmanager
        def worker_on(host):
            name = next(names)
            command = [launcher, "org.apache.spark.deploy.worker.Worker", "-h", host, "-c", 1, "-m", "2g"]
            command += ["-d", folder / name, "--webui-port", free_port(), url]
            own = {"SPARK_LOCAL_DIRS": folder / f"{name}-disk", "SPARK_LOCAL_IP": host}
            with started(command, log := folder / f"{name}.log", **own, **daemon) as worker:
                wait_for(lambda: "Successfully registered" in log.read_text(), "a worker")
                yield worker

        workers = [stack.enter_context(worker_on("127.0.0.1")) for _ in range(2)]
        yield Cluster(url, workers, python, bundle, worker_on)


@pytest.fixture(scope="module")
def hdfs(tmp_path_factory):
    """A NameNode and a DataNode, in a JVM driven through Py4J. Yields the URI and a Hadoop client for it."""
    from py4j.java_gateway import GatewayParameters, JavaGateway

    folder, port = tmp_path_factory.mktemp("hdfs"), free_port()
    command = [
        "java",
        *QUICK_JVM.split(),
        "--add-opens=java.base/java.lang=ALL-UNNAMED",
        "-cp",
        f"{SPARK_HOME}/jars/*:{JARS}/hdfs/*",
        "py4j.GatewayServer",
        port,
    ]
    with started(command, folder / "hdfs.log"):
        wait_for(lambda: is_listening(port), "the JVM for HDFS")
        gateway = JavaGateway(gateway_parameters=GatewayParameters(port=port))
        hadoop = gateway.jvm.org.apache.hadoop
        settings = hadoop.conf.Configuration()
        settings.set("hdfs.minidfs.basedir", str(folder / "data"))
        mini = getattr(hadoop.hdfs, "MiniDFSCluster$Builder")(settings).numDataNodes(1).build()
        mini.waitActive()
        yield Hdfs(f"hdfs://127.0.0.1:{mini.getNameNodePort()}", mini.getFileSystem(), hadoop.fs.Path, hadoop)
        gateway.close()


@dataclass
class Hdfs:
    uri: str
    system: object
    path: object
    hadoop: object  # the Java package, in that JVM

    def put(self, file, name):
        self.system.copyFromLocalFile(self.path(f"file://{file}"), self.path(name))

    def get(self, name, folder):
        self.system.copyToLocalFile(False, self.path(name), self.path(f"file://{folder}"), True)
        return folder

    def names(self, name):
        return sorted(status.getPath().getName() for status in self.system.listStatus(self.path(name)))


@dataclass
class S3:
    client: object
    settings: dict

    def keys(self, prefix, bucket="graphs"):
        return [item["Key"] for item in self.client.list_objects_v2(Bucket=bucket, Prefix=prefix).get("Contents", [])]

    def read(self, key, bucket="graphs"):
        return self.client.get_object(Bucket=bucket, Key=key)["Body"].read()

    def get(self, prefix, folder, bucket="graphs"):
        for key in self.keys(prefix + "/", bucket):
            if not key.endswith("/"):
                (target := folder / key.removeprefix(prefix + "/")).parent.mkdir(parents=True, exist_ok=True)
                target.write_bytes(self.read(key, bucket))
        return folder


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    import boto3

    port = free_port()
    endpoint = f"http://127.0.0.1:{port}"
    with started(
        [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port], tmp_path_factory.mktemp("s3") / "s3.log"
    ):
        wait_for(lambda: is_listening(port), "the S3 server")
        keys = {"aws_access_key_id": "dummy-access-key", "aws_secret_access_key": SECRET}
        client = boto3.client("s3", endpoint_url=endpoint, region_name="us-east-1", **keys)
        client.create_bucket(Bucket="graphs")
        options = {
            "endpoint": endpoint,
            "endpoint.region": "us-east-1",
            "connection.expect.continue": "false",  # moto's web server answers that header twice
            "retry.limit": "2",
            "path.style.access": "true",
            "aws.credentials.provider": "org.apache.hadoop.fs.s3a.SimpleAWSCredentialsProvider",
            "access.key": keys["aws_access_key_id"],
            "secret.key": SECRET,
        }
        settings = {f"spark.hadoop.fs.s3a.{key}": value for key, value in options.items()}
        # Spark's own jars come first, in its own order, or the JVM would pass over its archive of their classes.
        jars = ":".join(map(str, [*SPARK_HOME.glob("jars/slf4j-api-*"), SPARK_HOME / "jars/*", JARS / "s3/*"]))
        yield S3(client, settings | {f"spark.{role}.extraClassPath": jars for role in ("driver", "executor")})


@pytest.fixture(scope="module")
def faulty_s3(s3, tmp_path_factory):
    """The layer that injects faults, and a driver that reaches S3 through it and gives up within a second."""
    with in_front_of(s3.settings["spark.hadoop.fs.s3a.endpoint"]) as (faults, endpoint):
        options = {"endpoint": endpoint, "attempts.maximum": 1, "retry.interval": "20ms"}
        options |= {"retry.throttle.limit": 2, "retry.throttle.interval": "20ms"}
        settings = s3.settings | {f"spark.hadoop.fs.s3a.{key}": str(value) for key, value in options.items()}
        driver = Driver(settings, tmp_path_factory.mktemp("driver") / "driver.log")
        yield faults, driver
        driver.kill()
