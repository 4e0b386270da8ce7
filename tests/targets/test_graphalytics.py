"""The files are set beside the specification's rules, with NetworkX and plain sorting as the oracle."""

import datetime as dt

import networkx as nx
import pyarrow as pa
import pytest

from tcl_spark import InputError, export, run
from tests.helpers import manifest_of
from tests.targets.outputs import log_source, output, rows_of


def read(folder):
    """The properties, and the fields of each line of the two files that those name."""
    (file,) = folder.glob("*.properties")
    pairs = [line.split(" = ") for line in file.read_text("ascii").splitlines()]
    assert all(key.startswith(f"graph.{file.stem}.") for key, _ in pairs)
    settings = {key.split(".", 2)[2]: value for key, value in pairs}
    texts = [(folder / settings[f"{kind}-file"]).read_bytes().decode("ascii") for kind in ("vertex", "edge")]
    vertices, edges = ([line.split(" ") for line in text.split("\n")[:-1]] for text in texts)
    assert [len(vertices), len(edges)] == [int(settings[f"meta.{name}"]) for name in ("vertices", "edges")]
    return settings, vertices, edges


def assert_sorted_like(folder, source):
    settings, vertices, edges = read(folder)
    assert [int(line[0]) for line in vertices] == sorted(row["id"] for row in rows_of(source, "vertices"))
    pairs = sorted({(row["src"], row["dst"]) for row in rows_of(source, "edges")})
    assert [(int(line[0]), int(line[1])) for line in edges] == pairs
    assert settings["directed"] == str("mutual_arcs" in manifest_of(source)["counts"]).lower()
    assert settings["directed"] == "true" or all(src < dst for src, dst in pairs)
    return settings, vertices, edges


@pytest.mark.parametrize("name", ["version1", "version2", "wide ids"])
def test_a_plain_graph_has_only_ids_and_starts_its_search_in_the_largest_component(tmp_path, name):
    export(output(name), tmp_path, as_="graphalytics", engine="local")
    settings, vertices, edges = assert_sorted_like(tmp_path, output(name))
    assert {len(line) for line in vertices} == {1} and {len(line) for line in edges} == {2}
    assert settings["bfs.source-vertex"] in max(nx.connected_components(nx.Graph(edges)), key=len)


def test_two_sides_have_the_smaller_id_first(tmp_path):
    export(output("version3-sides"), tmp_path, as_="graphalytics", engine="local")
    settings, vertices, edges = read(tmp_path)
    assert (settings["vertex-properties.names"], settings["vertex-properties.types"]) == ("side", "int")
    assert sorted(map(tuple, vertices)) == sorted(
        (str(row["id"]), str(row["side"])) for row in rows_of(output("version3-sides"), "vertices")
    )
    pairs = sorted(tuple(sorted(row.values())) for row in rows_of(output("version3-sides"), "edges"))
    assert [tuple(map(int, line)) for line in edges] == pairs


@pytest.mark.parametrize(("name", "leave_out"), [("wide ids", []), ("repeats", ["time"]), ("version3-sides", [])])
def test_sorting_in_many_pieces_gives_the_same_bytes(engine, monkeypatch, tmp_path, name, leave_out):
    options = {"as_": "graphalytics", "leave_out": leave_out}
    files = export(output(name), tmp_path / "whole/g", engine="local", **options)["files"]
    monkeypatch.setattr("tcl_spark.targets.files.local._BUCKET_ROWS", 40)
    monkeypatch.setattr("tcl_spark.targets.files.local._BATCH_ROWS", 7)
    monkeypatch.setattr("tcl_spark.targets.files.spark._PARTITION_ROWS", 140)
    assert export(output(name), tmp_path / "pieces/g", engine=engine, **options)["files"] == files
    assert all(
        (tmp_path / "whole/g" / file).read_bytes() == (tmp_path / "pieces/g" / file).read_bytes() for file in files
    )


def test_a_log_that_repeats_edges_is_refused_until_its_columns_are_left_out(tmp_path):
    with pytest.raises(InputError, match=r"has more rows.*'time' in --leave-out"):
        export(output("repeats"), tmp_path / "g", as_="graphalytics", engine="local")
    manifest = export(output("repeats"), tmp_path / "g", as_="graphalytics", leave_out="time", engine="local")
    assert manifest["counts"]["edges"] == len(assert_sorted_like(tmp_path / "g", output("repeats"))[2]) < 1500


def test_a_log_without_repeats_keeps_its_times_and_numbers(tmp_path):
    ends = list(zip(*nx.gnm_random_graph(60, 300, seed=0).edges, strict=True))
    days = [dt.date(2024, 1, 1 + n % 20) for n in range(300)]
    columns = {"src": ends[0], "dst": ends[1], "on": days, "weight": [n % 7 / 4 for n in range(300)]}
    columns["is new"] = [n % 2 == 0 for n in range(300)]
    run(pa.table(columns), tmp_path / "out", time="on", edge_columns="weight,is new", engine="local")
    export(tmp_path / "out", tmp_path / "g", as_="graphalytics", engine="local")
    settings, _, edges = assert_sorted_like(tmp_path / "g", tmp_path / "out")
    assert settings["edge-properties.names"] == "time, weight, is new"
    assert settings["edge-properties.types"] == "int, real, int"
    rows = sorted(tuple(row.values()) for row in rows_of(tmp_path / "out", "edges"))
    wanted = [((day - dt.date(1970, 1, 1)).days, weight, flag) for _, _, day, weight, flag in rows]
    assert [(int(line[2]), float(line[3]), int(line[4])) for line in edges] == wanted


def test_text_ids_and_text_labels_are_refused(tmp_path):
    with pytest.raises(InputError, match="only integer ids"):
        export(output("texts"), tmp_path / "g", as_="graphalytics", engine="local")
    with pytest.raises(InputError, match=r"'label' cannot be exported: .* only numbers"):
        export(output("version3-directed-labels"), tmp_path / "g", as_="graphalytics", engine="local")
    assert not (tmp_path / "g").exists()
    export(output("version3-directed-labels"), tmp_path / "g", as_="graphalytics", leave_out="label", engine="local")
    assert_sorted_like(tmp_path / "g", output("version3-directed-labels"))


@pytest.mark.parametrize(
    ("column", "cause"), [("small", "it has nulls"), ("wide", "all its digits"), ("a,b", "only ASCII letters")]
)
def test_a_column_that_the_format_cannot_hold_is_refused(tmp_path, column, cause):
    source = log_source(["text", "a,b", "wide"])
    source = source.set_column(0, "src", [range(1500)]).set_column(1, "dst", [[1500 + n % 40 for n in range(1500)]])
    run(source, tmp_path / "out", src="src", dst="dst", edge_columns=[column], engine="local")
    with pytest.raises(InputError, match=f"'{column}' cannot be exported: .*{cause}"):
        export(tmp_path / "out", tmp_path / "g", as_="graphalytics", engine="local")
    assert not (tmp_path / "g").exists()


def test_the_folders_name_stays_text_in_the_properties(tmp_path):
    files = export(output("version1"), tmp_path / "a.b = ${c},é", as_="graphalytics", engine="local")["files"]
    assert sorted(files) == ["a_b_c.e", "a_b_c.properties", "a_b_c.v"]
    assert_sorted_like(tmp_path / "a.b = ${c},é", output("version1"))
