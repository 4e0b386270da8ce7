"""A Spark Connect server whose default file system is S3."""

import json
import sys

import pytest

from tcl_spark import run, verify
from tcl_spark.storage import arrow
from tcl_spark.storage.s3 import open_s3
from tests.cluster.programs import SECRET, SOURCE, SPARK_HOME, conf_flags, finished, free_port, is_listening, started
from tests.helpers import CHECKSUMS, MODEL, QUICK_DRIVER, ROOT, manifest_of, wait_for
from tests.targets.outputs import output
from tests.targets.test_neptune import assert_holds

pytestmark = pytest.mark.cluster


@pytest.fixture(scope="module")
def client(s3, tmp_path_factory):
    port, folder = free_port(), tmp_path_factory.mktemp("connect")
    settings = {"spark.connect.grpc.binding.port": port, "spark.connect.grpc.binding.address": "127.0.0.1"}
    settings |= {"spark.ui.enabled": "false"} | QUICK_DRIVER
    settings |= s3.settings | {"spark.hadoop.fs.defaultFS": "s3a://graphs", "spark.sql.shuffle.partitions": 2}
    settings["spark.hadoop.fs.s3a.bucket.guarded.access.key"] = "another-dummy-key"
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
        yield lambda *words, expect=0, **more: finished(
            [sys.executable, "-m", "tcl_spark", *words], folder, expect, **variables | more
        )


def test_paths_without_a_scheme_are_the_servers(client, s3, tmp_path):
    s3.client.put_object(Bucket="graphs", Key="in/edges.txt", Body=SOURCE.read_bytes())
    printed = client("run", "/in", "/out", "--method", "cl", "--report", "--conf", "spark.executor.memory=7g")
    assert "s3a://graphs/out" in printed and "mean clustering" in printed and SECRET not in printed
    assert "spark.executor.memory has no effect" in printed
    assert manifest_of(s3.get("out", tmp_path))["checksum"] == CHECKSUMS["cl"]["1"]
    assert [key for key in s3.keys("") if "_work" in key] == []
    assert "is sound" in client("verify", "s3a://graphs/out")


def test_columns_are_fitted_and_drawn_as_by_the_local_engine(client, s3, tmp_path):
    s3.client.put_object(Bucket="graphs", Key="orders.csv", Body=(source := ROOT / "examples/orders.csv").read_bytes())
    options = {
        "src": "buyer",
        "dst": "seller",
        "method": "cl",
        "edge_columns": "order_id,city,price,quantity,total,note",
    }
    printed = client(
        "run", "/orders.csv", "/orders", *(f"--{name.replace('_', '-')}={value}" for name, value in options.items())
    )
    assert "'total' = 'price' x 'quantity'" in printed
    expected = run(source, tmp_path / "local", engine="local", **options)
    assert verify(s3.get("orders", tmp_path / "out"), engine="local")["checksum"] == expected["checksum"]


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


def test_a_buckets_own_settings_win(client, s3):
    """The general endpoint leads nowhere."""
    own = {"endpoint": s3.settings["spark.hadoop.fs.s3a.endpoint"], "access.key": "own-key", "secret.key": SECRET}
    nowhere = {"AWS_ENDPOINT_URL": f"http://127.0.0.1:{free_port()}"}
    command = ["generate", f"file://{MODEL}", "s3a://graphs/own", "--engine", "local"]
    settings = {f"spark.hadoop.fs.s3a.bucket.graphs.{key}": value for key, value in own.items()}
    client(*command, *conf_flags(settings), **nowhere)
    assert "own/edges/_SUCCESS" in s3.keys("own")
    assert "bucket.guarded.access.key, and hides it" in client("verify", "s3a://guarded/out", expect=2)
    assert "has no manifest.json" in client("verify", "s3a://tokens/out", expect=2)  # whose every setting looks hidden


def test_a_file_too_large_for_one_copy_is_moved(s3, monkeypatch):
    monkeypatch.setattr(arrow, "MAX_COPY_BYTES", 1 << 20)
    monkeypatch.setattr("tcl_spark.storage.s3._PIECE_BYTES", 5 << 20)
    s3.client.put_object(Bucket="graphs", Key="large/a", Body=(data := bytes(range(251)) * 50_000))
    keys = {"access_key": "dummy-access-key", "secret_key": SECRET}
    system = open_s3("graphs", s3.settings["spark.hadoop.fs.s3a.endpoint"], "us-east-1", **keys)
    folder = arrow.ArrowLocation(system, "s3a://graphs/large", "graphs/large")
    (folder / "a").move_to(folder / "b")
    assert [key for key in s3.keys("large/") if not key.endswith("/")] == ["large/b"] and s3.read("large/b") == data
    assert "-" in s3.client.head_object(Bucket="graphs", Key="large/b")["ETag"]  # as after an upload in parts
