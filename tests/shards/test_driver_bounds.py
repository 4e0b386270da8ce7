"""Guarantee 3 at the shard count of 10^12 edges.

So many shards cannot run here. So each command runs on one graph with few shards and with more, and what the further
shards add to each step is extended to 65,536 of them. The bounded samples are made small, so that they hide nothing.
"""

import re
from collections import Counter

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from pyspark.sql import DataFrame

from tcl_spark import compare, fit, generate, run, verify
from tcl_spark.ingest.chunks import MOST_LISTED
from tcl_spark.ingest.stores.summaries import Summary
from tcl_spark.shards import sums
from tcl_spark.shards.engines import wire
from tcl_spark.shards.engines.local import LocalEngine
from tcl_spark.shards.exchange import shard_count
from tcl_spark.storage import hadoop
from tcl_spark.storage.work import WorkFolder
from tests.helpers import SPLITTING, write_edges
from tests.schema_sources import social, write_schema
from tests.trait_sources import fitted

TRILLION = shard_count(10**12)
FEW, MORE = 4, 32
COUNTS_PER_SHARD = 16
STEP_BYTES = 128 << 20
_RANDOM = np.random.default_rng(0)
_SOCIAL = nx.disjoint_union_all([nx.powerlaw_cluster_graph(2500, 3, 0.5, seed=1), *map(nx.path_graph, range(2, 40))])
ARCS = pd.DataFrame(_RANDOM.permuted(np.array(_SOCIAL.edges), axis=1), columns=["src", "dst"])
NODES = pd.DataFrame({"id": list(_SOCIAL), "team": _RANDOM.integers(0, 50, len(_SOCIAL))})
LABELLED = {"directed": True, "nodes": NODES, "label": "team"}
COMMANDS = {
    "run": lambda out: run(ARCS, out, engine="local", max_degree=60, report=True),
    "run, with direction and labels": lambda out: run(ARCS, out, engine="local", method="matched", **LABELLED),
    "fit and generate, with two sides": lambda _: generate(
        fit(ARCS, engine="local", method="matched", bipartite=True), engine="local", method="matched"
    ),
    "run, with a schema": lambda out: run(write_schema(out / "source", social(1500)), out / "out", engine="local"),
    "compare": lambda _: compare(ARCS, engine="local", **LABELLED),
}


@pytest.fixture
def growth(monkeypatch, tmp_path):
    """For a command: per step, the values that each further shard sends the driver, and the bytes at 10^12 edges."""
    small = {
        "generation.collisions.QUEUE_BOUND": 4,
        "measure.communities.finding.SKETCH_EDGES": 2000,
        "measure.communities.finding.SEEDS": 100,
        "measure.components.GATHERED_EDGES": 300,
        "measure.distances.source_count": lambda _: 32,
        "traits.direction.strong.source_count": lambda _: 32,
        "methods.matched.fitting.trials.DRIVER_EDGES": 2000,
        "methods.matched.method.DRIVER_EDGES": 2000,
        "methods.matched.fitting.calibration._RUNS": (1, 1),
        "methods.matched.fitting.calibration._SHRINKING_EDGES": 1,
        "methods.matched.fitting.calibration._FEWEST_SHRINKING_RUNS": 1,
        "shards.sums.FEW_SHARDS": 1,
    }
    for name, value in small.items():
        monkeypatch.setattr(f"tcl_spark.{name}", value)
    chain = LocalEngine._chain

    def sent(command, shards):
        values, size = Counter(), Counter()

        def watched(engine, states, kernels, outboxes):
            reports = chain(engine, states, kernels, outboxes)
            step = " ".join(sorted({name.partition(".")[0] for report in reports for name in report}))
            if engine.shards == shards:
                values[step] = max(values[step], sum(array.size for report in reports for array in report.values()))
                size[step] = max(size[step], len(wire.encode_many(reports)))
            return reports

        monkeypatch.setattr(LocalEngine, "_chain", watched)
        for module in (*SPLITTING, "methods.matched.fitting.trials"):
            monkeypatch.setattr(f"tcl_spark.{module}.shard_count", lambda _: shards)
        COMMANDS[command](tmp_path / str(shards))
        return values, size

    def per_step(command):
        (few, few_bytes), (more, more_bytes) = sent(command, FEW), sent(command, MORE)
        return {
            step: (
                (more[step] - few[step]) / (MORE - FEW),
                (more_bytes[step] - few_bytes[step]) / (MORE - FEW) * TRILLION,
            )
            for step in more
        }

    return per_step


@pytest.mark.parametrize(
    "command", ["compare", *(pytest.param(name, marks=pytest.mark.cluster) for name in list(COMMANDS)[:4])]
)
def test_every_step_sends_the_driver_only_a_few_counts_for_each_shard(growth, command):
    steps = growth(command)
    assert TRILLION == 65_536 and len(steps) > 10
    assert {step: sent for step, sent in steps.items() if sent[0] > COUNTS_PER_SHARD or sent[1] > STEP_BYTES} == {}


@pytest.mark.cluster
def test_tables_that_the_shards_do_not_add_up_would_break_that_bound(growth, monkeypatch):
    monkeypatch.setattr(sums, "FEW_SHARDS", MORE)
    over = " ".join(step for step, (values, _) in growth("compare").items() if values > COUNTS_PER_SHARD)
    assert {"bins", "spread", "labels", "reached", "sources", "degrees"} <= set(over.split())


@pytest.mark.cluster
def test_spark_adds_little_to_that_and_nothing_for_each_block_of_the_input(spark, many_shards, monkeypatch, tmp_path):
    """On top of its report, a shard names its files. `verify` runs no kernel, and collects only totals."""
    kind, collected = type(spark.range(1)), []
    collect = kind.collect

    def watched(frame: DataFrame):
        collected.append((frame.columns, rows := collect(frame)))
        return rows

    monkeypatch.setattr(kind, "collect", watched)
    (tmp_path / "in").mkdir()
    for part in range(8):
        write_edges(tmp_path / f"in/part-{part}.txt", ARCS.to_numpy()[part::8])
    compare(tmp_path / "in", directed=True)
    generate(fitted("teams")).write(tmp_path / "out")
    verify(tmp_path / "out")
    names = [len(row.data or b"") for columns, rows in collected if "report" in columns for row in rows]
    assert 0 < max(names) * TRILLION < STEP_BYTES
    others = {" ".join(columns): len(rows) for columns, rows in collected if len(rows) > 1 and "report" not in columns}
    assert ["summary"] in [columns for columns, _ in collected]
    assert all(re.match("file |label ", columns) for columns in others), others


def test_the_summary_of_a_column_that_is_no_label_stays_small():
    total = Summary()
    for block in range(20):
        counts = Counter(f"label:{block} {value}" for value in range(1000))
        total.add(Summary(counts))
    assert len(total.counts) == MOST_LISTED["label:"] + 1


def test_a_record_passes_through_py4j_in_pieces(spark, tmp_path, monkeypatch):
    assert hadoop._CALL_BYTES < 2**28
    monkeypatch.setattr(hadoop, "_CALL_BYTES", 1000)
    java, conf = spark._jvm.org.apache.hadoop.fs, spark._jsc.hadoopConfiguration()
    system = java.FileSystem.getLocal(conf).getRaw()
    step = WorkFolder(hadoop.HadoopLocation(spark._jvm, conf, system, java.Path(tmp_path.as_uri()))).step("large")
    step.finish(data := np.random.default_rng(0).bytes(4321))
    assert step.result() == data
