"""A Spark Connect server whose default file system is S3."""

import json
import sys

import pytest

from tests.cluster.programs import (
    RELEASED,
    SECRET,
    SOURCE,
    SPARK_HOME,
    conf_flags,
    finished,
    free_port,
    is_listening,
    started,
)
from tests.helpers import MODEL, QUICK_JVM, manifest_of, wait_for
from tests.targets.outputs import output
from tests.targets.test_neptune import assert_holds

pytestmark = pytest.mark.cluster


@pytest.fixture(scope="module")
def client(s3, tmp_path_factory):
    port, folder = free_port(), tmp_path_factory.mktemp("connect")
    settings = {"spark.connect.grpc.binding.port": port, "spark.connect.grpc.binding.address": "127.0.0.1"}
    settings |= {"spark.ui.enabled": "false", "spark.driver.extraJavaOptions": QUICK_JVM}
    settings |= s3.settings | {"spark.hadoop.fs.defaultFS": "s3a://graphs", "spark.sql.shuffle.partitions": 2}
    server = [SPARK_HOME / "bin/spark-submit", "--master", "local[2]", *conf_flags(settings)]
    server += ["--class", "org.apache.spark.sql.connect.service.SparkConnectServer", "spark-internal"]
    variables = {
        "SPARK_REMOTE": f"sc://127.0.0.1:{port}",
        "AWS_ENDPOINT_URL": s3.settings["spark.hadoop.fs.s3a.endpoint"],
        "AWS_ACCESS_KEY_ID": "dummy-access-key",
        "AWS_SECRET_ACCESS_KEY": SECRET,
    }
    with started(server, folder / "server.log", SPARK_HOME=SPARK_HOME, PYSPARK_PYTHON=sys.executable):
        wait_for(lambda: is_listening(port), "the Spark Connect server")
        yield lambda *words, expect=0: finished(
            [sys.executable, "-m", "tcl_spark", *words], folder, expect, **variables
        )


def test_paths_without_a_scheme_are_the_servers(client, s3, tmp_path):
    s3.client.put_object(Bucket="graphs", Key="in/edges.txt", Body=SOURCE.read_bytes())
    printed = client("run", "/in", "/out", "--method", "cl", "--report", "--conf", "spark.executor.memory=7g")
    assert "s3a://graphs/out" in printed and "mean clustering" in printed and SECRET not in printed
    assert "spark.executor.memory has no effect" in printed
    assert manifest_of(s3.get("out", tmp_path))["checksum"] == RELEASED["cl"]["1"]
    assert [key for key in s3.keys("") if "_work" in key] == []
    assert "is sound" in client("verify", "s3a://graphs/out")


def test_a_server_on_local_files(client, tmp_path):
    client("fit", SOURCE, tmp_path / "m.json", "--conf", "spark.hadoop.fs.defaultFS=file:///")
    assert json.loads((tmp_path / "m.json").read_text())["rho"] == json.loads(MODEL.read_text())["rho"]


def test_dbfs_off_databricks_gets_advice(client):
    assert "is not mounted here" in client("generate", "example:epinions", "dbfs:/Volumes/a/b/c", expect=2)


def test_the_client_does_not_write_what_it_cannot_encrypt(client, s3):
    setting = "spark.hadoop.fs.s3a.bucket.graphs.encryption.algorithm=SSE-KMS"
    printed = client("generate", "example:epinions", "s3a://graphs/secret", "--conf", setting, expect=2)
    assert "encrypt the bucket graphs with SSE-KMS" in printed and s3.keys("secret") == []


def test_an_export_to_the_servers_storage(client, s3, tmp_path):
    client("export", f"file://{output('log')}", "/neptune", "--as", "neptune")
    assert_holds(s3.get("neptune", tmp_path), output("log"))
