"""Direction, two sides and labels through whole jobs."""

import json
import os
import subprocess
import sys
from dataclasses import replace
from html import escape

import numpy as np
import pandas as pd
import pytest

from tcl_spark import TclSparkError, compare, fit, generate, run, verify
from tests import trait_oracles as oracle
from tests.helpers import ROOT, edges_of, manifest_of
from tests.trait_sources import FOLLOWS, NODES, RATINGS, SOURCES, TEAMS, assert_two_sided, fitted, frame


@pytest.fixture
def known_fit(monkeypatch):
    """Calibration is tested elsewhere, and takes most of a job's time."""

    def use(name):
        model = fitted(name)
        monkeypatch.setattr(
            "tcl_spark.pipeline.running.fit_graph",
            lambda graph, _: replace(model, input_report=graph.report),
        )
        return frame(SOURCES[name][0]), SOURCES[name][1] | {"method": "matched"}

    return use


def test_a_job_reports_its_labels_as_text_and_knows_its_node_table(cli, tmp_path, known_fit):
    known_fit("teams")
    edges, nodes, out = tmp_path / "e.csv", tmp_path / "n.csv", tmp_path / "out"
    frame(FOLLOWS).to_csv(edges, index=False)
    NODES.to_csv(nodes, index=False)
    command = ["run", edges, out, "--directed", "--nodes", nodes, "--label", "team", "--method", "matched"]
    command += ["--engine", "local", "--format", "csv"]
    assert f"{len(FOLLOWS):,} arcs" in cli(*command, "--dry-run")[1] and not out.exists()
    code, summary, _ = cli(*command, "--report")
    assert code == 0 and "20 nodes without a label" in summary and "4 labels" in summary
    page, report = (out / "report.html").read_text(), json.loads((out / "report.json").read_text())
    assert escape("<b>web</b>") in page and "<b>web" not in page
    source, output = ({row["label"] for row in graph["labels"]} for graph in report["graphs"])
    assert source == output == set(TEAMS)
    (found,) = report["comparisons"]
    assert (
        found["differences"]["reciprocity"] == 0 and "homophily" in found["differences"] and "in_degree" in found["ks"]
    )
    assert "already finished" in cli(*command)[1]
    NODES[1:].to_csv(nodes, index=False)
    assert cli(*command)[0] == 2
    assert cli("fit", edges, nodes, *command[3:-2], "--overwrite")[0] == 2 and nodes.read_text().startswith("id")


def test_compare_says_what_a_graph_has_lost():
    graphs = (generate(fitted("ratings"), method=method, engine="local") for method in ("cl", "tcl"))
    kept, lost = compare(frame(RATINGS), *graphs, bipartite=True, engine="local")["comparisons"]
    assert "four_cycles" in kept["relative_errors"] and "lacks" not in kept
    assert "two sides (which only the first has)" in lost["summary"]


@pytest.mark.cluster
@pytest.mark.parametrize("name", ["teams", "ratings"])
def test_kept_ids_keep_their_role_and_label_on_both_engines(spark, tmp_path, known_fit, name):
    rows, options = known_fit(name)
    local, on_spark = (run(rows, tmp_path / e, keep_ids=True, engine=e, **options) for e in ("local", "spark"))
    assert local["checksum"] == on_spark["checksum"] == verify(tmp_path / "local")["checksum"]
    verify(tmp_path / "spark", engine="local")
    edges, vertices = pd.read_parquet(tmp_path / "spark/edges").to_numpy(), pd.read_parquet(tmp_path / "spark/vertices")
    if name == "ratings":
        assert_two_sided(edges, vertices)
        for end, column in zip(("src", "dst"), edges.T, strict=True):
            assert (
                pd.Series(column).value_counts().to_dict() == rows[end].value_counts().add_prefix(f"{end}:").to_dict()
            )
        return
    labels = vertices.set_index("id")["label"]
    assert np.mean(labels.fillna("") == TEAMS.reindex(labels.index).fillna("")) > 0.98
    assert oracle.labelling(edges, TEAMS)["homophily"] == pytest.approx(
        oracle.labelling(FOLLOWS, TEAMS)["homophily"], abs=0.04
    )
    assert np.mean([(node in edges[:, 1]) == (node in FOLLOWS[:, 1]) for node in labels.index]) > 0.95


def edited(folder, edit):
    (part,) = folder.glob("part-*")
    edit(pd.read_csv(part, keep_default_na=False)).to_csv(part, index=False)


def test_verify_finds_damage_to_each_trait(engine, tmp_path):
    for name in ("teams", "ratings"):
        generate(fitted(name), method="matched", engine="local").write(tmp_path / name, format="csv")
    assert verify(tmp_path / "teams", engine=engine) == manifest_of(tmp_path / "teams")
    edited(tmp_path / "teams/vertices", lambda table: table.replace({"label": {"NA": "EU"}}))
    edited(tmp_path / "teams/edges", lambda table: table.assign(dst=table["dst"].to_numpy()[::-1]))
    edited(tmp_path / "ratings/vertices", lambda table: table.assign(side=np.where(table["id"] == 0, 1, table["side"])))
    with pytest.raises(TclSparkError, match=r"(?s)mutual arcs.*label 'NA': found 0.*label 'EU'"):
        verify(tmp_path / "teams", engine=engine)
    with pytest.raises(TclSparkError, match=r"(?s)vertices on each side.*do not lead from side 0"):
        verify(tmp_path / "ratings", engine=engine)


def test_an_output_is_a_source_with_all_that_it_has(tmp_path):
    generate(fitted("ratings"), method="matched", engine="local").write(tmp_path / "out")
    graph = generate(fit(tmp_path / "out", engine="local"), method="cl", engine="local")
    assert_two_sided(edges_of(graph), graph.to_arrow("vertices").to_pandas())


def test_labels_are_printed_where_the_locale_is_ascii():
    command = [
        sys.executable,
        "-m",
        "tcl_spark",
        "compare",
        ROOT / "tests/fixtures/version3-directed-labels",
        "--engine",
        "local",
    ]
    printed = subprocess.run(command, env=os.environ | {"PYTHONIOENCODING": "ascii"}, capture_output=True, check=True)
    assert rb"gr\xf6\xdfe" in printed.stdout


def test_a_dry_run_counts_the_sides():
    plan = run(frame(RATINGS), bipartite=True, method="cl", scale=10, dry_run=True, engine="local")
    assert plan["sides"] == [10 * len(set(column)) for column in RATINGS.T]


@pytest.mark.cluster
def test_a_graphframe_gives_and_gets_its_labels_and_arcs(spark, graphframes):
    from graphframes import GraphFrame

    source = GraphFrame(spark.createDataFrame(NODES), spark.createDataFrame(frame(FOLLOWS)))
    model = fit(source, method="matched", directed=True, label="team")
    assert model == fitted("teams")
    graph = generate(model, method="matched").to_graphframe()
    assert graph.find("(a)-[]->(b); (b)-[]->(a)").count() == 2 * (model.arcs - model.edges)
    assert graph.vertices.where("label = 'NA'").count() == pytest.approx(sum(TEAMS == "NA"), abs=2)
