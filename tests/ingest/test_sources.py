"""Reading and fitting, on both engines."""

import bz2
import gzip
import json
import random
from collections import Counter
from functools import partial

import networkx as nx
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings

from tcl_spark import InputError, fit
from tcl_spark.ingest.source import Source
from tcl_spark.ingest.stores import chunk_files
from tcl_spark.ingest.values.ids import hash_names
from tests import reference
from tests.helpers import AWKWARD, model_of, with_an_endless_line, write_edges
from tests.ingest.test_text_forms import written_graphs

GRAPH = nx.powerlaw_cluster_graph(300, 3, 0.5, seed=4)
EDGES = list(GRAPH.edges)


def as_text(edges, row="{},{}\n"):
    return "".join(row.format(*edge) for edge in edges)


@pytest.fixture
def read(engine):
    return partial(fit, engine=engine)


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return fit(write_edges(tmp_path_factory.mktemp("clean") / "edges.txt", EDGES), engine="local")


def test_fit_agrees_with_the_sequential_reference(clean):
    assert clean.degree_histogram == model_of(GRAPH).degree_histogram
    assert clean.rho == pytest.approx(reference.em_rho(EDGES), abs=1e-5)
    assert clean.em_trace[0] == 0.5 and clean.em_trace[-1] == clean.rho
    assert clean.matched is None


@pytest.mark.cluster
def test_a_sampled_fit_is_the_same_however_the_input_is_split(spark, monkeypatch, request):
    monkeypatch.setattr("tcl_spark.methods.tcl.em.MAX_SAMPLE", 400)
    whole = fit(spark.createDataFrame(EDGES, "src long, dst long").coalesce(1))
    request.getfixturevalue("many_shards")
    noisy = EDGES + [edge[::-1] for edge in EDGES[:50]] + EDGES[:7] + [(1, 1), (999, 999)]
    random.Random(0).shuffle(noisy)
    split = fit(spark.createDataFrame(noisy, "src int, dst int").repartition(5))
    assert split == whole and 300 < whole.em_sample_edges < 500
    assert split.input_report["dropped"] == {"self_loops": 2, "repeats": 7, "reversed": 50, "bad_rows": 0}
    assert split.input_report["rows"] == len(noisy)


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_graphs_fit(read, name, tmp_path):
    model = read(write_edges(tmp_path / "e.txt", AWKWARD[name].edges), src=0, dst=1)
    assert model.degree_histogram == model_of(AWKWARD[name]).degree_histogram
    assert model.rho == pytest.approx(reference.em_rho(AWKWARD[name].edges), abs=1e-3)


@pytest.mark.cluster
def test_hubs_of_degree_one_million(spark):
    leaves = spark.range(2, 1_000_002, numPartitions=3).selectExpr("id as src", "explode(array(0L, 1L)) as dst")
    model = fit(leaves.union(spark.sql("select 0L, 1L")))
    assert model.degree_histogram == [[2, 1_000_000], [1_000_001, 2]]


def test_the_source_is_read_once(spark):
    seen = spark.sparkContext.accumulator(0)

    def counting(batches):
        for batch in batches:
            seen.add(batch.num_rows)
            yield batch

    fit(spark.createDataFrame(EDGES, "src long, dst long").mapInArrow(counting, "src long, dst long"))
    assert seen.value == len(EDGES)


def parts_with_headers(folder, _):
    (folder / "_SUCCESS").write_text("")
    (folder / "part-0.csv").write_text("weight,src,dst\n" + as_text(EDGES[:300], "1,{},{}\n"))
    (folder / "part-1.csv.gz").write_bytes(
        gzip.compress(("weight,src,dst\n" + as_text(EDGES[300:500], "1,{},{}\n")).encode())
    )
    (folder / "part-2.csv.bz2").write_bytes(
        bz2.compress(("dst,src,weight\n" + as_text(EDGES[500:700], "{},{},1\n")).encode())
    )
    (folder / "part-3.csv").write_text(as_text(EDGES[700:], "1,{},{}\n"))
    (folder / "part-4.csv").write_text("weight,src,dst\n")
    return folder


def a_glob(folder, _):
    write_edges(folder / "a1.txt", EDGES[:100])
    write_edges(folder / "a2.txt", EDGES[100:])
    write_edges(folder / "b.txt", [(7000, 7001)])
    return folder / "a*.txt"


def an_odd_name(folder, _):
    return write_edges(folder / "arêtes [v2] 100%.txt", EDGES)


def partitioned_parquet(folder, spark):
    frame = spark.createDataFrame(EDGES, "Target long, Source int").selectExpr("*", "Source % 3 as day")
    frame.write.partitionBy("day").parquet(str(folder / "t"))
    return folder / "t"


def orc(folder, spark):
    spark.createDataFrame([(f"n{a}", f"n{b}") for a, b in EDGES], "`a.b` string, `c d` string").write.orc(
        str(folder / "t")
    )
    return folder / "t"


def float_parquet(folder, _):
    src, dst = np.array(EDGES).T
    pq.write_table(pa.table({"u": src.astype(float), "v": dst.astype(str), "weight": src}), folder / "e.parquet")
    return folder / "e.parquet"


def json_lines(folder, _):
    rows = [json.dumps({"w": {"x": 1}, "to": str(b), "from": a}) for a, b in EDGES]
    (folder / "e.jsonl").write_text("\n".join(rows) + "\n\n")
    return folder / "e.jsonl"


def json_of_mixed_spellings(folder, _):
    rows = [f'{{"from" : {a if b % 2 else json.dumps(str(a))}, "x": {{"to": 0}}, "to":{b}.0}}' for a, b in EDGES]
    (folder / "e.json.gz").write_bytes(gzip.compress("\r\n".join(rows).encode("utf-16")))
    return folder / "e.json.gz"


def parquet_of_other_types(folder, _):
    src, dst = np.array(EDGES).T
    times = pa.array(src, pa.timestamp("ns"))
    decimals = pa.array(src).cast(pa.decimal128(38, 10))
    pq.write_table(pa.table({"time": times, "src": decimals, "dst": dst.astype(np.uint64)}), folder / "e.parquet")
    return folder / "e.parquet"


def binary_ids(folder, _):
    src, dst = (pa.array([bytes(divmod(node, 256)) for node in end], pa.binary(2)) for end in zip(*EDGES, strict=True))
    pq.write_table(pa.table({"src": src, "dst": dst.cast(pa.binary()).dictionary_encode()}), folder / "e.parquet")
    return folder / "e.parquet"


def a_table(_, spark):
    frame = spark.createDataFrame(EDGES, "a long, dst long").selectExpr("cast(a as decimal(22, 2)) as src", "dst")
    frame.write.mode("overwrite").saveAsTable("links")
    return "table:default.links"


def utf_16(folder, _):
    (folder / "e.txt").write_text(
        "Source\tTarget\r\n" + as_text(EDGES, '"é {}"\té {}\r\n'), encoding="utf-16", newline=""
    )
    return folder / "e.txt"


def values_that_span_lines(folder, _):
    (folder / "e.csv").write_text("note,source,target\n" + as_text(EDGES, '"said ""hi"",\n1,2",{},{}\n'))
    return folder / "e.csv"


@pytest.mark.parametrize(
    "write",
    [
        parts_with_headers,
        a_glob,
        an_odd_name,
        partitioned_parquet,
        orc,
        float_parquet,
        json_lines,
        json_of_mixed_spellings,
        parquet_of_other_types,
        binary_ids,
        a_table,
        utf_16,
        values_that_span_lines,
    ],
)
def test_every_source_gives_the_model_of_the_clean_file(read, write, spark, tmp_path, clean):
    (folder := tmp_path / "mes données").mkdir()
    assert read(write(folder, spark)) == clean


@settings(max_examples=8)
@given(written_graphs())
def test_any_graph_in_any_form_gives_its_model(read, tmp_path_factory, written):
    pairs, name, data, options = written
    (path := tmp_path_factory.mktemp("form") / name).write_bytes(data)
    graph = nx.Graph([(a, b) for a, b in pairs if a != b])
    model = read(path, **options)
    assert model.degree_histogram == model_of(graph).degree_histogram
    assert model.rho == pytest.approx(reference.em_rho(graph.edges), abs=1e-3)


def test_1_and_1_point_0_differ_among_other_names(read, tmp_path):
    assert read(write_edges(tmp_path / "e.txt", [("1.0", "1"), ("1.1", "1.0")])).nodes == 3


def test_names_that_share_a_hash_are_hashed_again(read, tmp_path, monkeypatch):
    original, salts, read_with = chunk_files.unpack_names, [], Source.read_with

    def colliding_at_first(salt, batches):
        for batch in original(salt, batches):
            yield batch if salt else batch.set_column(0, "id", pa.array(np.zeros(len(batch), np.int64)))

    monkeypatch.setattr(colliding_at_first, "__module__", "__main__")  # so that it travels by value
    monkeypatch.setattr(chunk_files, "unpack_names", colliding_at_first)
    monkeypatch.setattr("tcl_spark.ingest.stores.local.hash_names", lambda names, salt: hash_names(names, salt) * salt)
    monkeypatch.setattr(
        Source, "read_with", lambda source, rules: (salts.append(rules.salt), read_with(source, rules))[1]
    )
    assert read(write_edges(tmp_path / "e.txt", [("a", "b"), ("b", "c")])).nodes == 3
    assert salts == [1]


def test_bad_rows_stop_the_job_unless_skipped(read, tmp_path, clean):
    (tmp_path / "a.csv").write_text(as_text(EDGES[:500]))
    (tmp_path / "b c.csv").write_text(as_text(EDGES[500:]) + "4711,\n9\n")
    with pytest.raises(InputError, match=r"b c\.csv: .*empty end in '4711,'.* 2 bad rows.*--skip-bad-rows"):
        read(tmp_path)
    model = read(tmp_path, skip_bad_rows=True)
    assert model == clean and model.input_report["dropped"]["bad_rows"] == 2


def test_null_ends_and_missing_columns(spark):
    with pytest.raises(InputError, match=r"\(3, None\).* 1 bad row\."):
        fit(spark.createDataFrame([(1, 2), (3, None)], "src long, dst long"))
    with pytest.raises(InputError, match="'src', 'weight'"):
        fit(spark.createDataFrame([(1, 2)], "src long, weight long"))


@pytest.mark.parametrize("rows", [100, 400_000])
@pytest.mark.parametrize(("suffix", "pack"), [("gz", gzip.compress), ("bz2", bz2.compress)])
@pytest.mark.cluster
def test_a_truncated_archive_is_named(read, tmp_path, suffix, pack, rows):
    data = pack(as_text(np.random.default_rng(0).integers(10**6, size=(rows, 2)).tolist()).encode())
    (tmp_path / f"e.csv.{suffix}").write_bytes(data[: len(data) * 4 // 5])
    with pytest.raises(InputError, match=rf"e\.csv\.{suffix} is truncated"):
        read(tmp_path / f"e.csv.{suffix}", skip_bad_rows=True)


@pytest.mark.parametrize("damage", [lambda data: data[:-50], lambda data: data[:8] + b"\xff" * 200 + data[208:]])
def test_a_corrupt_parquet_part_is_named_even_if_spark_would_skip_it(read, spark, tmp_path, damage):
    for part in "abc":
        pq.write_table(
            pa.table(dict(zip(("src", "dst"), np.array(EDGES).T, strict=True))), tmp_path / f"{part}.parquet"
        )
    (tmp_path / "b.parquet").write_bytes(damage((tmp_path / "b.parquet").read_bytes()))
    spark.conf.set("spark.sql.files.ignoreCorruptFiles", "true")
    try:
        with pytest.raises(InputError, match=r"b\.parquet is .*corrupt"):
            read(tmp_path)
    finally:
        spark.conf.unset("spark.sql.files.ignoreCorruptFiles")


def test_max_degree_drops_hubs_and_says_how_many(read, tmp_path, many_shards):
    model = read(write_edges(tmp_path / "e.txt", EDGES), max_degree=15)
    kept = GRAPH.subgraph(node for node, degree in GRAPH.degree if degree <= 15)
    assert model.degree_histogram == model_of(kept).degree_histogram
    assert model.rho == pytest.approx(reference.em_rho(kept.edges), abs=1e-4)
    assert model.input_report["nodes_above_max_degree"] == len(GRAPH) - len(kept) > 0
    assert model.input_report["nodes_left_without_edges"] == Counter(dict(kept.degree).values())[0]


def test_an_end_may_be_a_partition_column_and_keeps_its_spelling(read, spark, tmp_path):
    triangle = [("007", "7"), ("7", "a/b: c"), ("a/b: c", "007"), (None, "7")]
    spark.createDataFrame(triangle, "src string, dst string").write.partitionBy("src").parquet(str(tmp_path / "t"))
    model = read(tmp_path / "t", skip_bad_rows=True)
    assert model.degree_histogram == [[2, 3]] and model.input_report["dropped"]["bad_rows"] == 1


def test_lines_of_json_that_are_not_sound_are_bad_rows(read, tmp_path, clean):
    good, bad = (
        as_text(EDGES, '{{"a": {}, "b": {}}}\n'),
        '{"a": 1, "b"\n{"a": 1}\n{"a": 1, "b": 2}{"a": 3, "b": 4}\n{a}\n',
    )
    (tmp_path / "e.jsonl").write_text(good + bad + good)
    model = read(tmp_path / "e.jsonl", skip_bad_rows=True)
    assert model == clean and model.input_report["dropped"]["bad_rows"] == 4


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_lines_that_straddle_the_local_readers_chunks(tmp_path, monkeypatch, clean, ending):
    monkeypatch.setattr("tcl_spark.ingest.text.scans._CHUNK_CHARACTERS", 61)
    (tmp_path / "e.csv").write_bytes(as_text(EDGES, "{},{}" + ending).encode())
    model = fit(tmp_path / "e.csv", engine="local")
    assert model == clean and model.input_report["rows"] == len(EDGES) and not model.input_report["other_lines"]


@pytest.mark.parametrize("name", ["e.csv", "e.csv.gz", "e.csv.bz2"])
@pytest.mark.cluster
def test_an_endless_line_past_the_head_is_refused_by_name(read, tmp_path, name):
    with pytest.raises(InputError, match=f"{name} has a line of more than"):
        read(with_an_endless_line(tmp_path / name), skip_bad_rows=True)


def test_a_gzip_file_may_mix_its_line_endings_and_hold_any_bytes(read, tmp_path, clean):
    endings = [b"\n", b"\r\n", b"\r", b"\n\n"]
    rows = [b"\xe9\x1f%d,\xe9\x1f%d" % edge + endings[row % 4] for row, edge in enumerate(EDGES)]
    (tmp_path / "e.gz").write_bytes(gzip.compress(b"src,dst\n" + b"".join(rows)))
    assert read(tmp_path / "e.gz", encoding="latin-1") == clean
