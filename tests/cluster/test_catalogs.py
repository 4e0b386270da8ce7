"""A real Hive metastore, and the real Delta and Iceberg jars."""

import json
import sys

import pytest

from tests.cluster.programs import JARS, OLDEST, SPARK_4, conf_flags, finished
from tests.helpers import QUICK_DRIVER, ROOT
from tests.targets.outputs import output

pytestmark = pytest.mark.cluster
JOBS = ROOT / "tests/cluster/table_jobs.py"


def test_a_hive_table_under_a_sites_own_settings(tmp_path):
    (conf := tmp_path / "conf").mkdir()
    metastore = f"<name>javax.jdo.option.ConnectionURL</name><value>jdbc:derby:{tmp_path}/hive;create=true</value>"
    (conf / "hive-site.xml").write_text(f"<configuration><property>{metastore}</property></configuration>")
    (conf / "spark-defaults.conf").write_text(
        f"spark.sql.warehouse.dir=file\\://{tmp_path}/ware\\ house\n"
        "spark.driver.extraJavaOptions -XX\\:+UseG1GC \\\n  -XX:TieredStopAtLevel=1\n"
    )
    finished([sys.executable, JOBS, "hive"], tmp_path, SPARK_CONF_DIR=conf)
    assert (tmp_path / "hive").is_dir()


def with_lakes(jars, folder):
    return QUICK_DRIVER | {
        "spark.sql.shuffle.partitions": "2",
        "spark.sql.adaptive.enabled": "false",
        "spark.ui.enabled": "false",
        "spark.jars": ",".join(map(str, JARS.glob(f"{jars}/*.jar"))),
        "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension,"
        "org.apache.iceberg.spark.extensions.IcebergSparkSessionExtensions",
        "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
        "spark.databricks.delta.snapshotPartitions": "1",
        "spark.databricks.delta.writeChecksumFile.enabled": "false",  # It reads the whole log after each commit.
        "spark.sql.catalog.ice": "org.apache.iceberg.spark.SparkCatalog",
        "spark.sql.catalog.ice.type": "hadoop",
        "spark.sql.catalog.ice.warehouse": str(folder / "ice"),
    }


def test_delta_and_iceberg_as_folders_and_as_tables(tmp_path, bundle):
    settings = with_lakes("lakes", tmp_path)
    finished([OLDEST, JOBS, "lakes", *conf_flags(settings)], tmp_path, PYTHONPATH=bundle)


@pytest.mark.parametrize("release", ["3.5", "4.1"])
def test_tables_are_exported_to_a_hive_metastore_and_to_iceberg_and_survive_kills(tmp_path, bundle, release):
    python, jars, path = (OLDEST, "lakes", bundle) if release == "3.5" else (sys.executable, "lakes4", SPARK_4)
    settings = with_lakes(jars, tmp_path) | {
        "spark.hadoop.javax.jdo.option.ConnectionURL": f"jdbc:derby:{tmp_path}/hive;create=true",
        "spark.sql.warehouse.dir": str(tmp_path / "ware house"),
        "spark.sql.session.timeZone": "Asia/Kathmandu",
    }
    outputs = {name: str(output(name)) for name in ("log", "texts", "spaced")} | {"plain": str(output("version1"))}
    for step, code in (("begin", -9), ("go_on", -9), ("end", 0)):
        command = [python, ROOT / "tests/cluster/export_jobs.py", step, json.dumps(settings), json.dumps(outputs)]
        finished(command, tmp_path, expect=code, PYTHONPATH=path)
