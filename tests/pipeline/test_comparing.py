import json
import re

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from tcl_spark import InputError, Model, TclSparkError, compare, fit, generate, run
from tcl_spark.measure.judging import ks_distance
from tcl_spark.measure.keys import KEY_MEASURES
from tcl_spark.report.thresholds import Thresholds, judged_measures
from tests.helpers import MODEL, ROOT, SHOP, TABLES, write_edges


def test_ks_distance():
    assert ks_distance([[1, 1.0], [3, 0.5]], [[1, 1.0], [2, 0.9], [5, 0.1]]) == pytest.approx(0.4)
    assert ks_distance([[1, 0.2], [2, 1.0]], [[1, 0.1], [2, 0.5], [3, 1.0]], is_ccdf=False) == pytest.approx(0.5)


def test_run_reports_and_fails_on_a_threshold(cli, tmp_path):
    source = write_edges(tmp_path / "<b>$x$&.txt", nx.connected_caveman_graph(30, 6).edges)
    command = ["run", source, tmp_path / "out", "--engine", "local", "--report", "--max-clustering-error"]
    (code, table, error), saved = cli(*command, 0.1), tmp_path / "out.rejected"
    assert code == 1 and "--max-clustering-error is 0.1" in error
    assert "mean clustering" in table and re.search(r"out differs from <b>", table)
    page, report = (saved / "report.html").read_text(), json.loads((saved / "report.json").read_text())
    assert "<b>" not in page and "&lt;b&gt;$x$&amp;.txt" in page
    assert page.count("data:image/svg+xml") == 2 and "http" not in page
    first, second = report["graphs"]
    assert first["nodes"] == second["nodes"] + second["isolated_nodes"] == 180
    assert [cli(*command, limit)[0] for limit in (0.1, 1, 0.1)] == [1, 0, 1]


LOG = {"time": "paid_at", "directed": True, "edge_columns": "amount", "nodes": ROOT / "examples/accounts.csv"}


@pytest.mark.parametrize(
    ("source", "method", "reading", "engine"),
    [
        ("payments.csv", "matched", LOG | {"node_columns": "age"}, "local"),
        ("payments.csv", "tcl", {"edge_columns": "amount"}, "local"),
        pytest.param("payments.csv", "cl", {"time": "paid_at"}, "spark", marks=pytest.mark.cluster),
    ],
    indirect=["engine"],
)
def test_run_reads_its_source_once_for_the_model_and_the_report(tmp_path, caplog, source, method, reading, engine):
    caplog.set_level("INFO", "tcl_spark")
    source, out = ROOT / "examples" / source, tmp_path / "out"
    run(source, out, method=method, report=True, seed=3, engine=engine, **reading)
    assert sum(line.startswith(f"reading {source}") for line in caplog.messages) == 1
    assert Model.load(out) == fit(source, method=method, engine="local", **reading)
    assert json.loads((out / "report.json").read_text()) == compare(source, out, seed=3, engine="local", **reading)


def test_compare_writes_its_files_but_not_over_others(cli, tmp_path):
    source = write_edges(tmp_path / "ring.txt", nx.cycle_graph(40).edges)
    (tmp_path / "mine.json").write_text("{}")
    assert cli("compare", source, "--json", tmp_path / "mine.json")[0] == 2
    assert (
        cli(
            "compare", source, source, "--engine", "local", "--json", tmp_path / "r.json", "--html", tmp_path / "r.html"
        )[0]
        == 0
    )
    report = json.loads((tmp_path / "r.json").read_text())
    assert report["graphs"][0]["assortativity"] is None and report["graphs"][1]["triangles"] == 0
    assert report["comparisons"][0]["ks"] == {"degree": 0, "clustering": 0, "hops": 0}
    assert "Graph comparison" in (tmp_path / "r.html").read_text()


def test_python_has_the_reports_and_thresholds_too(tmp_path):
    cliques, ring = nx.connected_caveman_graph(9, 5), nx.cycle_graph(45)
    with pytest.raises(TclSparkError, match="mean clustering is 1"):
        compare(cliques, ring, engine="local", max_clustering_error=0.5, json=tmp_path / "r.json")
    assert json.loads((tmp_path / "r.json").read_text()) == compare(
        cliques, ring, engine="local", max_clustering_error=1
    )
    with pytest.raises(InputError, match="at least 0"):
        compare(cliques, ring, engine="local", max_degree_ks=-1)


def test_a_generated_graph_is_measured_alike_wherever_it_is_held(spark, tmp_path):
    held = {engine: generate(Model.load(MODEL), method="cl", engine=engine) for engine in ("local", "spark")}
    held["local"].write(tmp_path / "out")
    graphs = compare(tmp_path / "out", *held.values(), engine="local")["graphs"]
    found = [{key: value for key, value in graph.items() if key not in ("name", "input")} for graph in graphs]
    assert found[0] == found[1] == found[2] and found[0]["isolated_nodes"] > 0


def test_the_verdict_and_the_thresholds_cover_components_and_communities(tmp_path):
    joined, apart = nx.connected_caveman_graph(40, 8), nx.caveman_graph(40, 8)
    random = nx.random_regular_graph(7, 320, seed=1)
    same, split = compare(joined, joined, apart, engine="local")["comparisons"]
    # The verdict names the three worst, and only in a denser graph are those well ahead of the clustering.
    dense = nx.connected_caveman_graph(20, 16), nx.random_regular_graph(15, 320, seed=1)
    (mixed,) = compare(*dense, engine="local")["comparisons"]
    assert "in every measure" in same["summary"]
    assert "in largest component (-0.975 per node), " in split["summary"]
    assert (
        split["summary"].endswith("and 12 more of 20 measures.") and not split["measures"]["clustering_ks"]["matches"]
    )
    assert "modularity (-0." in mixed["summary"] and "between communities (+0." in mixed["summary"]
    for name, other in {
        "component_error": apart,
        "clustering_ks": apart,
        "modularity_error": random,
        "crossing_error": random,
    }.items():
        limit = {f"max_{name}": 0.05}
        assert compare(joined, joined, engine="local", **limit)
        with pytest.raises(TclSparkError, match=f"--max-{name.replace('_', '-')} is 0.05"):
            compare(joined, other, engine="local", **limit)


@pytest.mark.cluster
def test_every_judged_row_is_marked_in_both_reports_and_can_be_a_limit(cli, tmp_path):
    graphs = [
        ROOT / "tests/fixtures" / name
        for name in ("version3-directed-labels", "version3-sides", "version5", "version5-columns")
    ]
    rng, options = np.random.default_rng(0), {"edge_columns": "a,b,c,d,e", "node_columns": "a,b,c,d,e"}
    columns = pd.DataFrame(rng.integers(1, 9, (3000, 2)), columns=["a", "b"]).eval("c = a * b")
    columns = columns.assign(d=rng.choice([*"xyz"], 3000), e=rng.choice([*"uv"], 3000)).query("d != 'x' or e == 'u'")
    rows, nodes = columns.assign(src=rng.permutation(columns.index) % 600, dst=columns.index // 5), columns[:600]
    graphs.append(tmp_path / "source/rules")
    run(
        rows,
        graphs[-1],
        src="src",
        dst="dst",
        nodes=nodes.assign(id=range(600))[["id", *"abcde"]],
        engine="local",
        **options,
    )
    # Triangles in time are judged only where the source has many: here, a cycle within one of 30 groups in each hour.
    cycles = np.argsort(rng.random((900, 8)))[:, :3] + 8 * rng.integers(30, size=(900, 1))
    seconds = 3600 * np.arange(900)[:, None] + [60, 120, 180]
    log = pd.DataFrame({"src": cycles.ravel(), "dst": np.roll(cycles, -1, axis=1).ravel(), "time": seconds.ravel()})
    graphs.append(tmp_path / "source/cycles")
    run(log.astype({"time": "datetime64[s]"}), graphs[-1], time="time", directed=True, engine="local")
    seen = set()
    for source in graphs:
        other = generate(Model.load(source), method="matched", scale=0.3, engine="local")
        other.write(tmp_path / source.name)
        files = ["--json", tmp_path / "r.json", "--html", tmp_path / "r.html"]
        table = cli("compare", source, tmp_path / source.name, "--engine", "local", *files)[1]
        report, page = json.loads((tmp_path / "r.json").read_text()), (tmp_path / "r.html").read_text()
        rows = report["comparisons"][0]["measures"]
        differing = sum(not row["matches"] for row in rows.values())
        assert 0 < differing == table.count(" DIFFERS ") == page.count("&cross; differs")
        assert len(rows) - differing == table.count(" ok ") == page.count("&check; ok")
        assert table.splitlines()[-1].count("(") == 3
        assert ("\nClustering\n  triangles" in table) == ("sides" not in source.name)
        assert "grow with a graph's size" in table
        for name, row in rows.items():
            assert f"<code>{name}</code>" in page
            if row["error"]:
                Thresholds({name: abs(row["error"])}).enforce(report)
                with pytest.raises(TclSparkError, match=f"--limit {name} is"):
                    Thresholds({name: 0.99 * abs(row["error"])}).enforce(report)
        seen |= rows.keys()
    assert seen == judged_measures().keys() - KEY_MEASURES.keys()


def test_every_measure_of_keys_is_marked_in_both_reports_and_can_be_a_limit(cli, tmp_path):
    generate(Model.load(TABLES), engine="local").write(tmp_path / "out")
    files = ["--json", tmp_path / "r.json", "--html", tmp_path / "r.html"]
    table = cli("compare", SHOP, tmp_path / "out", "--engine", "local", *files)[1]
    report, page = json.loads((tmp_path / "r.json").read_text()), (tmp_path / "r.html").read_text()
    rows = report["comparisons"][0]["measures"]
    differing = sum(not row["matches"] for row in rows.values())
    assert differing == table.count(" DIFFERS ") == page.count("&cross; differs")
    assert len(rows) - differing == table.count(" ok ") == page.count("&check; ok")
    for name in KEY_MEASURES:
        worst = max(abs(row["error"]) for key, row in rows.items() if f": {name} of " in key)
        assert f"<code>{name}</code>" in page
        Thresholds({name: worst + 1e-9}).enforce(report)
        if worst:
            with pytest.raises(TclSparkError, match=f"--limit {name} is"):
                Thresholds({name: 0.99 * worst}).enforce(report)


def test_limits_add_up_over_the_config_file_and_the_flags(cli, tmp_path):
    caves = write_edges(tmp_path / "caves.txt", nx.connected_caveman_graph(9, 5).edges)
    ring = write_edges(tmp_path / "ring.txt", nx.cycle_graph(45).edges)
    (tmp_path / "job.toml").write_text("[limit]\ntransitivity = 0.1\nmean_clustering = 0.1\n")
    command = ["compare", caves, ring, "--engine", "local", "--config", tmp_path / "job.toml", "--quiet"]
    code, _, error = cli(*command, "--limit", "mean_clustering=1", "--limit", "max_degree=0", "--limit", "homophily=1")
    assert code == 1 and re.findall(r"--limit (\w+)", error) == ["transitivity", "max_degree", "homophily"]
    assert "one of the graphs has no such figure" in error


@pytest.mark.parametrize(
    ("limit", "message"),
    [("modularty=1", "Did you mean modularity?"), ("modularity", "takes NAME=X"), ("modularity=-1", "at least 0")],
)
def test_a_bad_limit_is_refused_before_any_work(cli, tmp_path, limit, message):
    code, _, error = cli("run", ROOT / "examples/synthetic.txt", tmp_path / "out", "--limit", limit)
    assert code == 2 and message in error and not (tmp_path / "out").exists()


def test_a_report_from_before_the_newest_measures_is_made_again(cli, tmp_path):
    source = write_edges(tmp_path / "caves.txt", nx.connected_caveman_graph(9, 5).edges)
    command, path = ["run", source, tmp_path / "out", "--engine", "local", "--report"], tmp_path / "out/report.json"
    assert cli(*command)[0] == 0
    report = json.loads(path.read_text())
    graphs = [{key: value for key, value in graph.items() if key != "two_hop_reach"} for graph in report["graphs"]]
    path.write_text(json.dumps(report | {"graphs": graphs}))
    assert cli(*command, "--limit", "two_hop_reach=9")[0] == 0 and json.loads(path.read_text()) == report
