"""Markers that few nodes have are planted in a source, and searched for in every file that a job writes."""

import base64
import datetime as dt
import json
import re
from functools import cache

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from tcl_spark import InputError, Model, compare, fit, generate, run
from tcl_spark.ingest.columns import sampling
from tcl_spark.model.model import encode_model
from tests.helpers import DATA, ROOT, manifest_of, needs_data
from tests.trait_sources import FOLLOWS, RATINGS, frame

START, DAY = 1_700_000_000, 86_400
KEPT = {"time": "at", "edge_columns": "amount,note,tip", "label": "team", "node_columns": "salary,born,city,is_vip"}
NODES = 600


@cache
def source():
    """Every planted text begins with MARK. Nodes from 500 on are the planted ones."""
    rng = np.random.default_rng(0)
    ends = np.append(rng.integers(250, size=(4000, 2)) * 2 + [0, 1], [[n, n + 1] for n in range(500, NODES, 2)], axis=0)
    rows = frame(ends).assign(at=START + rng.integers(90 * DAY, size=len(ends)), note="plain", tip=np.nan)
    rows["amount"] = rng.lognormal(3, 1, len(rows)).round(4)

    def planted(src, dst, **values):
        return rows.sample(np.broadcast(src, dst).size, random_state=len(values)).assign(src=src, dst=dst, **values)

    others = np.arange(30)
    extra = [
        planted(500, others, note="MARK-sender@example.org"),
        planted(others, 501, note="MARK-receiver@example.org"),
        planted(np.append([502] * 15, others[:15]), np.append(others[15:], [502] * 15), note="MARK-both-ends"),
        planted(np.repeat(range(510, 519), 4), np.arange(100, 136), note="MARK-nine-senders"),
        planted(np.arange(520, 530), np.arange(200, 210), note="ten senders"),
        planted(503, np.arange(40), amount=61.7283),
        planted(504, [1], amount=987_654.3219, tip=4242.4242),
        planted(505, [2, 3], at=[START - 4000 * DAY, START + 4000 * DAY]),
    ]
    nodes = pd.DataFrame(
        {"id": range(NODES), "team": rng.choice(["red", "blue"], NODES), "city": "Bonn", "is_vip": False}
    )
    nodes["salary"] = rng.lognormal(10, 0.3, NODES).round(3)
    nodes["born"] = [dt.date(1950, 1, 1) + dt.timedelta(int(days)) for days in rng.integers(20_000, size=NODES)]
    nodes.loc[7, ["team", "city", "salary", "born", "is_vip"]] = (
        "MARK Ann",
        "MARKtown",
        7_654_321.987,
        dt.date(1881, 2, 3),
        True,
    )
    nodes.loc[10:18, "team"], nodes.loc[20:29, "team"] = "MARK nine", "ten"
    return pd.concat([rows, *extra], ignore_index=True), nodes


def texts_in(folder):
    """Of every file, by name: tables as their values, and a page with its plots."""
    found = {}
    for file in (file for file in folder.rglob("*") if file.is_file()):
        text = file.read_bytes().decode("latin-1")
        text += str(pq.ParquetFile(file).read().to_pydict()) if file.suffix == ".parquet" else ""
        plots = (base64.b64decode(plot).decode() for plot in re.findall(r"base64,([^\"]+)", text))
        found[str(file.relative_to(folder))] = text + "".join(plots)
    return found


def numbers_in(document):
    if isinstance(document, dict | list):
        return [n for it in (document.values() if isinstance(document, dict) else document) for n in numbers_in(it)]
    return [float(document)] if re.fullmatch(r"-?\d+(\.\d+)?(e[-+]?\d+)?", str(document)) else []


@pytest.mark.parametrize("directed", [True, pytest.param(False, marks=pytest.mark.cluster)])
def test_no_file_has_a_value_that_few_nodes_have(tmp_path, directed, many_shards):
    (rows, nodes), folder, out = source(), tmp_path / "MARK-folder", tmp_path / "out"
    folder.mkdir()
    pd.concat([rows, rows[:1].assign(src="MARK-total")]).to_csv(folder / "rows.csv", index=False)
    nodes.to_csv(folder / "nodes.csv", index=False)
    options = {"directed": directed, "report": True, "null": "", "engine": "local"}
    run(folder / "rows.csv", out, nodes=folder / "nodes.csv", **options, **KEPT)

    texts = texts_in(out)
    assert {"model.json", "manifest.json", "report.json", "report.html"} < texts.keys()
    markers = ["MARK", str(tmp_path), "61.7283", "987654", "4242.4242", "7654321", "1881-", "(1881,"]
    assert [(name, marker) for name, text in texts.items() for marker in markers if marker in text] == []

    edges, vertices = (pd.read_parquet(out / table) for table in ("edges", "vertices"))
    assert edges["note"].value_counts()["ten senders"] == pytest.approx(10, abs=1) and edges["tip"].isna().all()
    assert vertices["label"].value_counts()[["ten", "rare_1", "rare_2"]].tolist() == [10, 9, 1]
    assert not vertices["is_vip"].any()
    assert edges["amount"].max() < rows["amount"].nlargest(10).min()
    assert vertices["salary"].max() < nodes["salary"].nlargest(10).min()
    assert vertices["born"].dropna().min() > sorted(nodes["born"].dropna())[9]
    usual = rows["at"][rows["src"] != 505]
    assert usual.min() < edges["time"].min() and edges["time"].max() < usual.max()

    written = [json.loads(texts[name]) for name in ("model.json", "manifest.json", "report.json")]
    numbers = np.array(numbers_in(written))
    assert not np.isin(numbers, nodes["salary"]).any() and np.isin(numbers, rows["at"]).sum() < 5  # by chance
    dates = [graph["node_columns"][1]["ccdf"] for graph in written[2]["graphs"]]
    assert max(map(len, dates)) <= NODES // 10
    assert len(written[0]["events"]["timelines"]) <= (NODES + 1) // 10


def test_an_outlier_leaves_no_trace():
    """If the model and the report's figures are the same wherever it lies, it cannot be worked out from them."""
    (rows, nodes), found = source(), []
    for factor in (1, 3):
        moved = rows.assign(amount=rows["amount"].where(rows["amount"] < 9e5, rows["amount"] * factor))
        moved["at"] = rows["at"].where(rows["src"] != 505, START + (rows["at"] - START) * factor)
        table = nodes.assign(salary=nodes["salary"].where(nodes["id"] != 7, nodes["salary"] * factor))
        model = json.loads(encode_model(fit(moved, nodes=table, engine="local", **KEPT)))
        figures = compare(moved, nodes=table, engine="local", **KEPT)["graphs"][0]
        columns = [model["edge_columns"], model["node_columns"]]
        curves = [figures[f"{name}_ccdf"] for name in ("time", "lifetime", "sender_gap", "arc_gap")]
        curves += [column.get("ccdf") for column in figures["edge_columns"] + figures["node_columns"]]
        found.append([model["events"], columns, curves])
    assert found[0] == found[1]


@pytest.mark.parametrize("strays", [5, 9, 10, 16, 40])
def test_outliers_beside_common_values_are_capped_however_few_others_are_rare(strays):
    values = [1e6, 2e6, 3e6, *(0.5 + np.arange(strays) / 7), *np.arange(300) % 10]
    rows = frame(np.arange(2 * len(values)).reshape(-1, 2)).assign(x=values)
    found = generate(fit(rows, edge_columns="x", method="cl", engine="local"), engine="local").to_arrow()["x"]
    assert found.to_numpy().max() == 9


def test_a_value_that_the_sample_misses_is_kept_if_enough_nodes_have_it(monkeypatch, many_shards):
    monkeypatch.setattr(sampling, "SOURCE_ROWS", 50)
    text = encode_model(fit(source()[0], edge_columns="note", method="cl", engine="local"))
    assert b"ten senders" in text and b"MARK" not in text


@pytest.mark.cluster
def test_spark_withholds_the_same(spark, many_shards):
    options = {"time": "at", "edge_columns": "amount,note,tip", "method": "cl"}
    assert fit(source()[0], **options) == fit(source()[0], engine="local", **options)


def test_public_keeps_all_values_of_those_columns_alone(cli, tmp_path):
    for name, table in zip(("rows.csv", "nodes.csv"), source(), strict=True):
        table.to_csv(tmp_path / name, index=False)
    flags = ["--nodes", tmp_path / "nodes.csv", "--label", "team", "--node-columns", "city,is_vip", "--engine", "local"]
    flags += ["--edge-columns", "note", "--public"]
    code, summary, _ = cli("run", tmp_path / "rows.csv", tmp_path / "out", *flags, "Team,city,is_vip")
    vertices = pd.read_parquet(tmp_path / "out/vertices")
    assert code == 0 and [
        (vertices[name] == it).sum() for name, it in (("label", "MARK Ann"), ("city", "MARKtown"))
    ] == [1, 1]
    assert vertices["is_vip"].sum() == 1 and "example.org" not in "".join(texts_in(tmp_path / "out").values())
    assert re.search(r"Withheld: +2.98% of 'note', which", summary)
    code, _, error = cli("run", tmp_path / "rows.csv", tmp_path / "other", *flags, "salary")
    assert code == 2 and "--public names 'salary'" in error


def test_rare_integer_labels_stay_integers():
    nodes = pd.DataFrame({"id": range(400), "team": [5551234, 5559876, 5559876] + [7] * 397})
    model = fit(frame(FOLLOWS), nodes=nodes, label="team", engine="local")
    labels = generate(model, engine="local").to_arrow("vertices").to_pandas()["label"]
    assert labels.value_counts().to_dict() == {7: 397, -1: 2, -2: 1}


@pytest.mark.parametrize("shops", [2, 3, 9])
def test_a_log_of_few_shops_keeps_its_times_and_amounts_but_not_what_is_theirs(shops):
    rng = np.random.default_rng(0)
    rows = frame(rng.integers([500, shops], size=(3000, 2)) + np.array([10, 0]))
    rows = rows.assign(at=START + rng.integers(30 * DAY, size=3000), iban=4000 + rows["dst"], amount=rng.random(3000))
    rows["note"] = np.where(rng.random(3000) < 0.5, "by card", "MARK" + rows["dst"].astype(str))
    rows.loc[::2, ["src", "dst"]] = rows[["dst", "src"]][::2].to_numpy()  # refunds
    options = {"src": "src", "dst": "dst", "method": "cl", "engine": "local"}
    model = fit(rows, time="at", edge_columns="amount,note", **options)
    found = generate(model, engine="local").to_arrow().to_pandas()
    assert np.abs(np.sort(found["time"]) - np.sort(rows["at"])).max() < DAY / 2
    assert np.abs(np.sort(found["amount"]) - np.sort(rows["amount"])).max() < 0.03
    assert b"by card" in encode_model(model) and b"MARK" not in encode_model(model)
    with pytest.raises(InputError, match=r"'iban' could reveal single nodes.*--public"):
        fit(rows, edge_columns="iban", **options)


def test_nothing_of_a_mailboxs_owner_is_kept():
    rows = frame([(0, n) for n in range(1, 100)] + [(n, 0) for n in range(50, 150)]).assign(owner="MARK")
    assert b"MARK" not in encode_model(fit(rows, edge_columns="owner", method="cl", engine="local"))


def test_a_log_of_few_nodes_stops_a_fit_and_gives_a_comparison_no_times():
    rows = frame([(n % 3, 3 + n % 4) for n in range(200)]).assign(at=START + 977 * np.arange(200))
    with pytest.raises(InputError, match=r"too few nodes.*--public"):
        fit(rows, time="at", engine="local")
    report = compare(rows, rows.assign(at=rows["at"] + 97_700), time="at", engine="local")
    assert report["comparisons"][0]["measures"]["time_ks"]["error"] == pytest.approx(0.5, abs=0.01)
    assert not np.isin(numbers_in(report), rows["at"]).any()


def test_an_older_model_with_values_says_that_it_may_reveal_nodes(tmp_path):
    warnings = generate(Model.load(ROOT / "tests/fixtures/version5"), engine="local").write(tmp_path)["warnings"]
    assert "may hold values that one node has" in warnings[-1]


def pairs_in(edges):
    return set(map(frozenset, edges[["src", "dst"]].to_numpy().tolist()))


@pytest.mark.parametrize(
    ("kind", "engine"),
    [("directed", "local"), ("two sides", "local"), pytest.param("directed", "spark", marks=pytest.mark.cluster)],
    indirect=["engine"],
)
def test_keep_ids_says_how_many_real_edges_recur(cli, tmp_path, engine, kind, many_shards):
    rows, flags = (frame(FOLLOWS), ["--directed"]) if kind == "directed" else (frame(RATINGS), ["--bipartite"])
    rows.to_csv(tmp_path / "rows.csv", index=False)
    flags += ["--keep-ids", "--method", "cl", "--engine", engine]
    code, summary, _ = cli("run", tmp_path / "rows.csv", tmp_path / "out", *flags)
    real = pairs_in(rows if kind == "directed" else rows.apply(lambda ids: f"{ids.name}:" + ids.astype(str)))
    both = len(real & pairs_in(pd.read_parquet(tmp_path / "out/edges")))
    assert code == 0 and manifest_of(tmp_path / "out")["real_edges"] == both > 0
    assert f"{both} of the source's {len(real):,} recur ({both / len(real):.1%})" in summary


@needs_data
def test_real_edges_on_a_public_graph(tmp_path):
    manifest = run(DATA / "graphs/CA-GrQc.txt", tmp_path, keep_ids=True, engine="local")
    real = pd.read_csv(DATA / "graphs/CA-GrQc.txt", sep="\t", comment="#", names=["src", "dst"])
    assert manifest["real_edges"] == len(pairs_in(real) & pairs_in(pd.read_parquet(tmp_path / "edges"))) > 0
