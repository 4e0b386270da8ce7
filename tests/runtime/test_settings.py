import os
import re

import numpy as np
import pytest

from tcl_spark import TclSparkError, fit
from tcl_spark.runtime import graphframes_jar
from tcl_spark.runtime.settings import local_settings, parse_properties

PROPERTIES = (
    "# a comment \\\nspark.a=file\\:///x\n  ! another\nspark.b : one \\\n    two  \nspark.c\nspark.d\\ e\tC\\\\\n"
    "spark.f = =\\u00e9\\t#\n\n"
)


def test_properties_are_read_as_java_reads_them(spark):
    java = spark._jvm.java.util.Properties()
    java.load(spark._jvm.java.io.StringReader(PROPERTIES))
    assert parse_properties(PROPERTIES) == {key: java.getProperty(key).strip() for key in java.stringPropertyNames()}


def test_our_collector_gives_way_to_any_other(monkeypatch):
    def options(**chosen):
        return local_settings(chosen)["spark.driver.defaultJavaOptions"]

    assert "ParallelGC" in options() and "GC" not in options(**{"spark.driver.extraJavaOptions": "-XX:+UseZGC"})
    monkeypatch.setenv("JAVA_TOOL_OPTIONS", "-XX:+UseG1GC")
    assert "GC" not in options()


def test_a_running_session_takes_what_it_can_and_names_the_rest(spark, caplog):
    conf = {"spark.sql.files.openCostInBytes": 4_000_000, "spark.driver.memory": "77g", "spark.master": "local[2]"}
    try:
        fit(np.array([[1, 2]]), conf=conf)
        assert spark.conf.get("spark.sql.files.openCostInBytes") == "4000000"
    finally:
        spark.conf.unset("spark.sql.files.openCostInBytes")
    assert re.findall(r"(\S+) has no effect", caplog.text) == ["spark.driver.memory"]


def test_graphframes_coordinates_follow_sparks_scala(spark):
    scala = spark._jvm.scala.util.Properties.versionNumberString()[:4]
    assert f"_{scala}:" in graphframes_jar.coordinates(spark)


def test_a_killed_python_worker_is_explained(spark):
    def dying(_):
        os.kill(os.getpid(), 9)
        yield

    with pytest.raises(TclSparkError, match=r"Python worker was killed.*memoryOverhead"):
        fit(spark.range(1, numPartitions=1).mapInArrow(dying, "src long, dst long"))
