"""Node tables, and what the summary says about direction and sides."""

import gzip

import networkx as nx
import pandas as pd
import pytest

from tcl_spark import InputError, fit
from tests.helpers import write_edges
from tests.ingest.reading import labels_read

EDGES = pd.DataFrame({"payer_id": [1, 2, 3, 4], "payee_id": [2, 3, 4, 5]})
TABLE = pd.DataFrame({"age": [30, 40, 50, 60, 70], "id": [1, 2, 3, 4, 9], "kind": ["a", "b, c", None, "a", "unused"]})
WANTED = {"1": "a", "2": "b, c", "3": None, "4": "a", "5": None}


def read(tmp_path, nodes, label="kind", edges=EDGES, engine="local", **options):
    labels, report = labels_read(tmp_path, edges, engine, nodes=nodes, label=label, **options)
    return labels, report["node_table"]


def text(tmp_path, content):
    (tmp_path / "table.txt").write_text(content)
    return tmp_path / "table.txt"


WRITERS = {
    "n.csv": lambda table, path: table.to_csv(path),
    "n.tsv.gz": lambda table, path: path.write_bytes(gzip.compress(table.to_csv(sep="\t", index=False).encode())),
    "n.jsonl": lambda table, path: table.to_json(path, orient="records", lines=True),
    "n.parquet": pd.DataFrame.to_parquet,
    "n.orc": pd.DataFrame.to_orc,
    "n.feather": pd.DataFrame.to_feather,
}


@pytest.mark.parametrize(
    ("name", "engine"), [*((name, "local") for name in WRITERS), ("n.csv", "spark")], indirect=["engine"]
)
def test_every_format_gives_the_same_labels(tmp_path, many_shards, name, engine):
    WRITERS[name](TABLE, tmp_path / name)
    labels, report = read(tmp_path, tmp_path / name, engine=engine)
    assert labels == WANTED
    assert [report[key] for key in ("id", "rows", "rows_without_node", "nodes_without_label")] == ["id", 5, 1, 2]


@pytest.mark.parametrize(
    ("name", "engine"), [*((name, "local") for name in WRITERS), ("n.parquet", "spark")], indirect=["engine"]
)
def test_a_flag_is_a_label(tmp_path, name, engine):
    WRITERS[name](pd.DataFrame({"id": [1, 2], "kind": [True, False]}), tmp_path / name)
    labels = read(tmp_path, tmp_path / name, engine=engine)[0]
    assert (labels["1"].lower(), labels["2"].lower()) == ("true", "false")


@pytest.mark.parametrize(
    ("content", "label", "wanted"),
    [
        ("5 4\n1 1\n2 0\n3 0\n4 0\n", 1, [1, 0, 0, 0, 4]),  # its first row could be a line of counts
        ("id,kind\n1,7.0\n2,NA\n3,7\n4,\n5,-1\n", "kind", [7, None, 7, None, -1]),
        ("id,kind\n1,NA\n2,EU\n3,007\n4,1.0\n5,\\N\n", "KIND", ["NA", "EU", "007", "1.0", None]),
        ("kind,user_id\nx,1\nx,1\n,1\ny,2.0\n", "kind", ["x", "y", None, None, None]),
        ("id,kind\n1,Zu\u0308rich\n2,Z\xfcrich\n", "kind", ["Z\xfcrich", "Z\xfcrich", None, None, None]),
        ("# node kind\n1 x\n2 y\n", "kind", ["x", "y", None, None, None]),
        ("name,personId:ID(P),:LABEL\nann,1,x\nbob,2,y\n", ":LABEL", ["x", "y", None, None, None]),
        ("".join(f"{node}\t{'0	' * 300}c{node}\n" for node in (1, 2)), "301", ["c1", "c2", None, None, None]),
    ],
)
def test_labels_are_read_as_they_are_meant(tmp_path, content, label, wanted):
    assert read(tmp_path, text(tmp_path, content), label)[0] == dict(zip("12345", wanted, strict=True))


def test_the_label_may_be_a_partition_column(tmp_path):
    TABLE.to_parquet(tmp_path / "parts", partition_cols=["kind"])
    assert read(tmp_path, tmp_path / "parts")[0] == WANTED


def test_names_as_ids_and_a_stated_id_column(tmp_path):
    edges = pd.DataFrame({"src": ["ann", "bob"], "dst": ["bob", "cy"]})
    table = pd.DataFrame({"id": [0, 1], "name": ["cy", "ann"], "kind": [3, 4]})
    with pytest.raises(InputError, match=r"No id in column 'id'.*--node-id"):
        read(tmp_path, table, edges=edges, node_id="id")
    for stated in ("name", None):
        assert read(tmp_path, table, edges=edges, node_id=stated)[0] == {"ann": 4, "bob": None, "cy": 3}


def test_a_table_lists_the_side_that_its_id_column_is_named_for(tmp_path):
    edges = pd.DataFrame({"userId": [1, 2], "movieId": [2, 1]})
    options = {"edges": edges, "bipartite": True, "src": "userId", "dst": "movieId"}
    with pytest.raises(InputError, match="--node-id src:id or --node-id dst:id"):
        labels_read(tmp_path, nodes=TABLE, label="kind", **options)
    for table, stated in ((TABLE.rename(columns={"id": "movieId"}), None), (TABLE, "dst:id")):
        labels, report = labels_read(tmp_path, nodes=table, label="kind", node_id=stated, **options)
        assert labels == {"src:1": None, "src:2": None, "dst:1": "a", "dst:2": "b, c"} and not report["warnings"]


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        ("id,kind\n2,x\n1,x\n1,y\n", [], "both of the labels 'x' and 'y'. Its first row is '1,x'"),
        ("id,kind\n" + "".join(f"{n},k{n}\n" for n in range(1001)), [], "over 1,000 distinct"),
        ("id,kind\n" + "".join(f"{n},k{n}\n" for n in range(3000)), [], "over 1,000 distinct"),
        ("id,sort\n1,x\n", [], "no column 'kind' for --label"),
        ("id,kind\n1,x\n", ["--node-id", "key"], "no column 'key' for --node-id"),
        ("id,kind\n", [], "has no rows"),
        ("id,kind\n1,\n9,x\n", [], "empty for every node"),
        ("id,kind\n1,x\n2,y,z\n3,x\n", [], "more fields than the header or most rows in '2,y,z'"),
        (f"id,kind\n1,x\n2,{'y' * 2000}\n", [], "a label of over 1,024 bytes"),
    ],
    ids=range(9),
)
def test_a_bad_table_is_refused_by_its_cause(cli, tmp_path, content, flags, message):
    edges, table = write_edges(tmp_path / "e.txt", EDGES.to_numpy()), text(tmp_path, content)
    flags = ["--nodes", table, "--label", "kind", "--method", "matched", "--engine", "local", *flags]
    code, _, error = cli("fit", edges, tmp_path / "m.json", *flags)
    assert code == 2 and message in error and "Traceback" not in error and not (tmp_path / "m.json").exists()


def test_a_table_that_hardly_matches_needs_its_id_named_and_labels_keep_their_case():
    table = pd.DataFrame({"id": [1, 2, 7, 8, 9], "kind": ["a", "A", "a", "a", "a"]})
    with pytest.raises(InputError, match=r"Under half of the ids .* --node-id"):
        fit(EDGES, nodes=table, label="kind", engine="local")
    (note,) = fit(EDGES, nodes=table, label="kind", node_id="id", engine="local").input_report["warnings"]
    assert "only in case" in note


def test_a_thousand_labels_are_allowed(tmp_path):
    table = pd.DataFrame({"id": range(1000), "kind": range(1000)})
    assert read(tmp_path, table)[0] == {str(node): node for node in range(1, 6)}


def test_spark_finds_two_labels_for_an_id_too(spark, tmp_path):
    table = spark.createDataFrame([("1", "x"), ("2", "x"), ("1", "y")], "id string, kind string").repartition(3)
    with pytest.raises(InputError, match="both of the labels 'x' and 'y'"):
        read(tmp_path, table)


@pytest.mark.parametrize(
    ("options", "message"), [({"nodes": TABLE}, "Give --label"), ({"label": "kind"}, "Give --nodes")]
)
def test_a_table_and_its_label_go_together(options, message):
    with pytest.raises(InputError, match=message):
        fit(EDGES, method="matched", engine="local", **options)


PATH = "".join(f"{node} {node + 1}\n" for node in range(20))


@pytest.mark.parametrize(
    ("content", "hint"),
    [
        (PATH + "1 0\n", "looks directed, since 5.0% of its edges"),
        ("# Directed graph\n" + PATH, "looks directed, since it says so"),
        ("follower followee\n" + PATH, "looks directed, since its columns"),
        ("".join(f"{node} {100 + node % 7}\n" for node in range(20)), "looks bipartite"),
        ("# Directed graph\n" + PATH + "".join(f"{node + 1} {node}\n" for node in range(20)), None),
        ("# Undirected graph\n# FromNodeId ToNodeId\n" + PATH, None),
        ("source target\n" + PATH, None),
    ],
    ids=range(7),
)
def test_the_summary_says_what_the_input_seems_to_have(cli, tmp_path, content, hint):
    command = ["fit", text(tmp_path, content), tmp_path / "m.json", "--engine", "local", "--overwrite"]
    summary = cli(*command)[1]
    assert hint in summary if hint else "Hint" not in summary
    assert "role_histograms" not in (tmp_path / "m.json").read_text()
    assert "Hint" not in cli(*command, "--directed")[1]


def test_a_graph_object_says_whether_it_is_directed():
    assert "looks directed" in fit(nx.cycle_graph(5, nx.DiGraph), engine="local").input_report["hint"]
    assert "is undirected" in fit(nx.cycle_graph(5), directed=True, engine="local").input_report["warnings"][0]
