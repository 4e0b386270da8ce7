import re
import shutil
from functools import partial

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

from tcl_spark import Model, TclSparkError, fit, generate, run, verify
from tcl_spark.ingest.sharding import edge_rows
from tcl_spark.model.outputs import described_by
from tcl_spark.shards.digests import digests_of
from tcl_spark.shards.engines.probe import SWITCH
from tcl_spark.shards.hashing import mix
from tcl_spark.storage.local import LocalLocation
from tcl_spark.tables import audit_local
from tcl_spark.tables.audit import AuditedFiles
from tests.helpers import MODEL, ROOT, local_edges, manifest_of, ordered, read_edges


@pytest.mark.parametrize(("engine", "kind"), [("spark", "csv"), ("local", "tsv")])
def test_text_output_in_small_files_verifies_and_reads_back(spark, cli, tmp_path, engine, kind):
    out = tmp_path / "out"
    assert (
        cli("generate", MODEL, out, "--method", "cl", "--engine", engine, "--format", kind, "--rows-per-file", 700)[0]
        == 0
    )
    parts = [
        np.loadtxt(p, int, delimiter="," if kind == "csv" else "\t", skiprows=1, ndmin=2)
        for p in out.glob("edges/part-*")
    ]
    assert max(map(len, parts)) == 700
    assert np.array_equal(ordered(np.concatenate(parts)), local_edges(Model.load(MODEL), method="cl"))
    assert verify(out) == verify(out, engine="local") == manifest_of(out)
    assert fit(out, engine=engine).edges == manifest_of(out)["counts"]["edges"]


@pytest.mark.parametrize(
    ("edit", "finding"),
    [
        (lambda rows: [rows[0], *rows[:-1]], "repeated edges: found 1"),
        (lambda rows: ["5,5", *rows[1:]], "self-loops"),
        (lambda rows: rows[1:], "edges: found"),
        (lambda rows: ["0,99999", *rows[1:]], "outside"),
    ],
)
def test_verify_finds_damage(engine, cli, tmp_path, edit, finding):
    generate(Model.load(MODEL), engine="local").write(tmp_path / "out", format="csv")
    (part,) = (tmp_path / "out/edges").glob("part-*")
    header, *rows = part.read_text().split()
    part.write_text("\n".join([header, *edit(rows)]) + "\n")
    code, _, error = cli("verify", tmp_path / "out", "--engine", engine)
    assert code == 1 and finding in error and "checksum" in error


@pytest.mark.parametrize("is_packed", [True, False])
@pytest.mark.parametrize("fixture", ["version1", "version3-directed-labels", "version3-sides"])
def test_verify_counts_alike_in_many_passes_and_is_not_fooled_by_a_shared_digest(
    tmp_path, monkeypatch, fixture, is_packed
):
    out = shutil.copytree(ROOT / "tests/fixtures" / fixture, tmp_path / "out")
    edges, manifest = pq.read_table(out / "edges").to_pandas(), manifest_of(out)
    edges = pd.concat([edges, edges[:7], edges[7:12].rename(columns={"src": "dst", "dst": "src"})])
    shutil.rmtree(out / "edges")
    (out / "edges").mkdir()
    edges.to_parquet(out / "edges/part-0.parquet", index=False, row_group_size=500)
    monkeypatch.setattr(audit_local, "_MAX_HELD_BYTES", 4000 if is_packed else 40_000)
    if not is_packed:
        monkeypatch.setattr(audit_local, "_MAX_PACKED_NODES", 0)
        if "sides" not in fixture:
            monkeypatch.setattr(audit_local, "digests_of", lambda rows: mix(digests_of(rows) % 997).view(np.int64))
    schema, nodes = described_by(manifest, Model.load(out))[0], manifest["counts"]["nodes"]
    found = audit_local.LocalAudit(AuditedFiles(LocalLocation(out), "parquet", schema.relation, schema.nodes, nodes))
    arcs = set(map(tuple, edges.values))
    assert (found.edges.rows, found.distinct_edges, found.vertices) == (len(edges), len(arcs), (nodes, nodes))
    if "directed" in fixture:
        assert found.distinct_pairs == len(set(map(frozenset, arcs)))
    if "sides" in fixture:
        assert found.nodes_by("side") == dict(enumerate(manifest["counts"]["sides"]))
        assert found.not_crossing() == 5


def test_few_large_files_do_not_send_one_worker_all_the_states(spark, many_tasks, tmp_path):
    graph = generate(Model.load(MODEL), method="cl", conf={SWITCH: False})
    spark.conf.unset(SWITCH)
    engine = graph._built.engine
    plan = engine.table(graph._built.shards, edge_rows, "src long, dst long", 1)._jdf.queryExecution().executedPlan()
    assert re.search(r"(?s)Coalesce 1.*MapInArrow", plan.toString())
    manifest = graph.write(tmp_path / "out", rows_per_file=10**9)
    assert manifest["data_path"] == {"work": "jvm", "output": "direct"} and len(manifest["files"]) == 2
    assert np.array_equal(read_edges(tmp_path / "out"), local_edges(Model.load(MODEL), method="cl"))


def test_verify_names_a_part_that_cannot_be_decoded(engine, tmp_path):
    generate(Model.load(MODEL), engine="local").write(tmp_path / "out")
    (part,) = (tmp_path / "out/edges").glob("part-*")
    part.write_bytes(part.read_bytes()[:-9] + bytes(9))
    with pytest.raises(TclSparkError, match=f"{part.name} is truncated or corrupt"):
        verify(tmp_path / "out", engine=engine)


@pytest.mark.parametrize(
    ("name", "kind"),
    [(lambda node: 10 * node - 50, "parquet"), (lambda node: f' é{"x" * 3 * node}, "\\{node}"\n', "csv")],
    ids=["integers", "names"],
)
@pytest.mark.cluster
def test_both_engines_keep_ids_alike(spark, tmp_path, name, kind):
    def rows(table):
        parsing = pyarrow.csv.ParseOptions(newlines_in_values=True)
        read = pq.read_table if kind == "parquet" else partial(pyarrow.csv.read_csv, parse_options=parsing)
        return [tuple(row.values()) for part in table.glob("part-*") for row in read(part).to_pylist()]

    graph, checksums, vertices = nx.relabel_nodes(nx.karate_club_graph(), name), set(), set()
    for engine, other in [("local", "spark"), ("spark", "local")]:
        out = tmp_path / engine
        checksums.add(run(graph, out, keep_ids=True, method="matched", format=kind, engine=engine)["checksum"])
        generated = nx.Graph(rows(out / "edges"))
        vertices.add(frozenset(rows(out / "vertices")))
        community = {node: label for node, _, label in rows(out / "vertices")}
        assert nx.community.modularity(generated, nx.utils.groups(community).values()) > 0.3
        assert dict(row[:2] for row in rows(out / "vertices")) == dict(generated.degree) == dict(graph.degree)
        assert not nx.utils.edges_equal(generated.edges, graph.edges)
        assert verify(out, engine=other)["options"]["keep_ids"]
    assert len(checksums) == len(vertices) == 1


def test_digests_are_spark_sqls(spark):
    rng = np.random.default_rng(0)
    texts = ["".join(rng.choice(list("abé€"), size)) for size in range(120)]
    table = pa.table({"a": texts, "b": rng.integers(-(2**63), 2**63 - 1, 120), "c": texts[::-1]})
    frame = spark.createDataFrame([tuple(row.values()) for row in table.to_pylist()], "a string, b long, c string")
    expected = [row[0] for row in frame.selectExpr("xxhash64(a, b, c)").collect()]
    assert digests_of(table).tolist() == expected and digests_of(table[50:]).tolist() == expected[50:]
