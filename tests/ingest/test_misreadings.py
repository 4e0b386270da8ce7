"""Node tables and wide logs that invite a wrong reading. Each is read right, or stops with a way out."""

import re
import shlex
from functools import partial

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tcl_spark import InputError, fit
from tcl_spark.storage.local import LocalLocation
from tests.helpers import DATA, needs_data, write_edges
from tests.ingest.reading import labels_read

# Flags; and what the summary, or else the error, must match.
CASES = {
    "unclosed_quote.csv --multiline": "tcl-spark: .*found an unclosed quote in",
    "banks_and_accounts.csv --directed": "tcl-spark: .*cannot tell which two.*--src 2 --dst 4",
    "countries_and_accounts.csv --directed": "tcl-spark: .*cannot tell which two",
    "header01.tsv": "tcl-spark: .*Give --header",
    "header01.tsv --header": "30 nodes, 60 edges",
    "orders.csv --bipartite": "columns 'customer_id' and 'vendor_id'",
    "edges40.csv --nodes pandas_index.csv --label dept": "ids in column 0 .* 0 nodes without a label",
    "payments.csv --directed --nodes alerts.csv --label ALERT_TYPE": "tcl-spark: .*--node-id ACCOUNT_ID",
    "hashtag_edges.csv --nodes hashtag_nodes.csv --label dept": "; 40 rows, .* 0 nodes without a label",
    "edges30.txt --nodes spaced_labels.txt --label 1": "tcl-spark: .*more fields.* '1 Mr. Lo'.*Put quotes",
    "edges30.txt --nodes several_labels.txt --label 1": "tcl-spark: .*more fields.* 8 bad rows.*only one label",
    "edges30.txt --nodes community_lines.txt --label 1": "tcl-spark: .*a community on each line",
    "from_zero.csv --nodes from_one.csv --label team": r"tcl-spark: .*0\.\.29.* 1\.\.30",
    "ratings.tsv --bipartite --nodes users.txt --label 3": "tcl-spark: .*--node-id src:0",
    "ratings.tsv --bipartite --nodes users.txt --label 3 --node-id src:0": "12 nodes without a label",
    "user_item.csv --bipartite --nodes user_item_nodes.csv --label kind": " 0 nodes without a label.* 30 nodes",
    "edges40.csv --nodes films.dat --label 2": " 0 nodes without a label.* 3 labels",
    "edges40.csv --nodes semicolons.csv --label 2": " 0 nodes without a label.* 4 labels",
    "edges40.csv --nodes trailing_comma.csv --label dept": " 0 nodes without a label.* 4 labels",
}
EDGES = pd.DataFrame(nx.connected_watts_strogatz_graph(60, 4, 0.3, seed=1).edges, columns=["src", "dst"])
TEAMS = {str(node): f"team {node % 4}" for node in range(60)}


def people(seed=0, rows=60):
    """In no order, and with ages that are mostly ids too."""
    random = np.random.default_rng(seed)
    ids = random.permutation(60)[:rows]
    return pd.DataFrame({"who": ids, "age": random.permutation(60)[:rows] + 25, "team": [TEAMS[str(i)] for i in ids]})


@needs_data
@pytest.mark.parametrize("engine", ["local", pytest.param("spark", marks=pytest.mark.cluster)], indirect=True)
@pytest.mark.parametrize("flags", CASES)
def test_the_listed_cases(cli, monkeypatch, tmp_path, engine, flags):
    monkeypatch.setattr("tcl_spark.methods.matched.fitting.calibration._RUNS", (1, 1))
    name, *rest = (DATA / "tables" / word if "." in word else word for word in shlex.split(flags))
    method = "matched" if "--label" in rest else "cl"
    code, summary, error = cli("fit", name, tmp_path / "m.json", *rest, "--method", method, "--engine", engine)
    assert code == 2 * CASES[flags].startswith("tcl-spark")
    assert re.search(CASES[flags], error if code else summary, re.S), summary


INDEXED = {
    "unnamed": lambda table, path: table.rename_axis(None).to_csv(path),
    "unnamed and last": lambda table, path: table.assign(**{"": table.index}).to_csv(path, index=False),
    "read back by pandas": lambda table, path: table.rename_axis("Unnamed: 0").to_csv(path),
    "R's write.csv": lambda table, path: table.rename_axis("").to_csv(path, quoting=1),
    "R's write.table": lambda table, path: table.to_csv(path, sep=" ", quoting=2, index_label=False),
    "Parquet": lambda table, path: table.rename_axis(None).to_parquet(path),
    "beside row numbers": lambda table, path: table.reset_index().to_csv(path),
    "beside a serial key": lambda table, path: table.reset_index().rename_axis("id").iloc[:, ::-1].to_csv(path),
}


@pytest.mark.parametrize("form", INDEXED)
@pytest.mark.parametrize("rows", [60, 25])
def test_the_ids_are_found_by_their_values_wherever_they_stand(tmp_path, form, rows):
    table = people(rows=rows).set_index("who")
    INDEXED[form](table, tmp_path / "nodes")
    read = partial(labels_read, tmp_path, EDGES, nodes=tmp_path / "nodes", label="team")
    if "serial" in form:  # with a key named `id` that counts up, both readings fit every node
        with pytest.raises(InputError, match="--node-id id or --node-id who"):
            read()
        read = partial(read, node_id="who")
    assert read()[0] == {node: team if int(node) in table.index else None for node, team in TEAMS.items()}


@pytest.mark.parametrize("name", ["id", None])
def test_the_ids_may_be_the_index_of_a_dataframe(tmp_path, name):
    table = people().set_index("who").rename_axis(name)
    for nodes in (table, table.sort_index().set_axis(pd.RangeIndex(60, name=name))):
        assert labels_read(tmp_path, EDGES, nodes=nodes, label="team")[0] == TEAMS


@settings(max_examples=25)
@given(st.permutations(["who", "age", "team", "id"]), st.integers(0, 100))
def test_a_well_known_name_does_not_overrule_the_values(tmp_path_factory, order, seed):
    table = people(seed).assign(id=np.arange(60) + 50)[order]
    labels, report = labels_read(tmp_path_factory.mktemp("out"), EDGES, nodes=table, label="team")
    assert labels == TEAMS and not report["warnings"]


def test_a_serial_key_is_never_taken_beside_another_that_matches(tmp_path):
    for shift in (0, 20):  # then a third of the users are no nodes
        serial = people().rename(columns={"who": "user"}).assign(id=range(60)).eval(f"user = user + {shift}")
        with pytest.raises(InputError, match="--node-id user"):
            labels_read(tmp_path, EDGES, nodes=serial, label="team")


def test_row_numbers_and_a_repeating_column_give_way(tmp_path):
    others = pd.DataFrame({"id": range(100, 3100), "age": np.arange(3000) % 1500, "team": "none"})
    late = pd.concat([others, people().rename(columns={"who": "id"})], ignore_index=True)
    assert labels_read(tmp_path, EDGES, nodes=late, label="team")[0] == TEAMS
    by_position = pd.DataFrame({"id": range(5000, 8000), "team": [f"team {row % 4}" for row in range(3000)]})
    assert labels_read(tmp_path, EDGES, nodes=by_position, label="team")[0] == TEAMS


def test_a_dataframes_numbered_header_is_no_node_and_a_community_is_no_row(tmp_path):
    pd.DataFrame([(node, node % 3 + 5) for node in range(60)]).to_csv(tmp_path / "n.csv", index=False)
    assert set(labels_read(tmp_path, EDGES, nodes=tmp_path / "n.csv", label=1)[0].values()) == {5, 6, 7}
    np.savetxt(tmp_path / "n.txt", people()["who"].to_numpy().reshape(6, 10), "%d")
    with pytest.raises(InputError, match="a community on each line"):
        labels_read(tmp_path, EDGES, nodes=tmp_path / "n.txt", label=1)


@pytest.mark.parametrize("rows", [150, 6000])
@pytest.mark.parametrize(
    ("groups", "nodes"),
    [
        ("from_branch to_branch", "debtor creditor"),
        ("source_country target_country", "payer payee"),
        ("from_bank to_bank", "acct_a acct_b"),
        ("source destination", "customer product"),
    ],
)
def test_a_wide_log_never_gives_the_graph_of_its_groups(rows, groups, nodes):
    ends = np.random.default_rng(0).integers(0, rows // 3, (rows, 2))
    log = pd.DataFrame(np.column_stack([ends % 7, ends]), columns=[*groups.split(), *nodes.split()])
    with pytest.raises(InputError, match="--src {} --dst {}".format(*nodes.split())):
        fit(log, engine="local")


def test_all_nodes_overturn_what_the_first_edges_suggest(tmp_path, engine, many_shards):
    """The head of the edge file has only the few nodes whose ids are also ranks."""
    head = [(node % 50, (node * 7 + 1) % 50) for node in range(40_000)]
    edges = write_edges(tmp_path / "e.txt", head + [(node, node + 1) for node in range(1000, 1399)])
    table = pd.DataFrame({"rank": range(400), "who": range(1000, 1400), "team": ["a", "b"] * 200})
    labels, report = labels_read(tmp_path, edges, engine, nodes=table, label="team")
    assert report["node_table"]["id"] == "who" and (labels["1001"], labels["1"]) == ("b", None)


def test_every_line_is_a_row_a_comment_a_header_or_blank(tmp_path, engine):
    (tmp_path / "e.csv").write_text("# made today\nsrc,dst\n1,2\n \n# more\n2,3\n3,3\n2,1\n")
    (tmp_path / "n.csv").write_text("# people\nid,team\n1,a\n,\n2,b\n# left\n9,a\n")
    report = labels_read(tmp_path, tmp_path / "e.csv", engine, nodes=tmp_path / "n.csv", label="team")[1]
    for found, lines in ((report, 8), (report["node_table"], 7)):
        assert found["rows"] + sum(found["other_lines"].values()) == lines
    assert (report["rows"], report["node_table"]["rows"]) == (4, 3)


@pytest.mark.parametrize("line", [1, 30, 60, 30_000])
def test_an_unclosed_quote_never_swallows_rows(tmp_path, engine, line):
    rows = [f"{n},{n + 1}," + '"' * (n == line) + "note\n" for n in range(1, max(line, 59) + 2)]
    (tmp_path / "e.csv").write_text("src,dst,note\n" + "".join(rows))
    with pytest.raises(InputError, match="unclosed quote"):
        fit(tmp_path / "e.csv", multiline=True, engine=engine)


@pytest.mark.parametrize(
    ("names", "are_alike"),
    [
        (["network.dat", "community.dat"], False),
        (["train.txt", "test.txt"], False),
        (["friends2024.csv", "blocks2024.csv"], False),
        (["e_k3j9x2pq.csv", "e_7qw4zzt1.csv"], True),
        (["friends/part-0", "blocks/part-0"], False),
        (["2024/01/part-0", "2024/02/part-0"], True),
        (["land=DE/part-0", "land=FR/part-0"], True),
        (
            ["part-00000-9f0c1d2e-77aa-4c1b-8e0f-0a1b2c3d4e5f-c000.csv", "part-00001-ab12cdef-beef-4fed-a1-c000.csv"],
            True,
        ),
        (["000000_0", "000001_0", "000001_0_copy_1"], True),
        (["xaa", "xab"], True),
        (["edges_a.txt", "edges_b.txt.gz"], True),
        (["log-2024-01-31.csv", "log-2024-02-01.csv"], True),
        (["20240101_120000_00001_abcde_0f8e", "20240101_120000_00002_fghij_77aa"], True),
    ],
)
def test_a_folder_of_files_with_unlike_names_needs_a_glob(tmp_path, names, are_alike):
    for node, name in enumerate(names):
        LocalLocation(tmp_path / name).write(f"{node} 8\n8 9\n".encode())
    if not are_alike:
        with pytest.raises(InputError, match=rf"{min(names)}.*{max(names)}.*give the glob '{tmp_path}/\*'"):
            fit(tmp_path, engine="local")
    assert fit(tmp_path if are_alike else tmp_path / "*", engine="local").edges == len(names) + 1
