"""What common tools write, at a tiny size and at one that reaches past the head."""

import gzip
import io
import lzma
import re
import tarfile
import unicodedata
import zipfile
from collections import defaultdict
from contextlib import nullcontext
from functools import partial

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import feather

from tcl_spark import InputError, fit, run
from tcl_spark.ingest.stores.local import LocalStore
from tcl_spark.storage.local import LocalLocation
from tests.helpers import DATA, needs_data
from tests.ingest.reading import rows_read, simple

TINY = [(1, 2), (2, 3), (3, 1), (3, 4)]
LARGE = [
    (a + 1, b + 1) for a, b in np.random.default_rng(0).permutation(nx.gnm_random_graph(6000, 30_000, seed=1).edges)
]
EXPORTS = (
    re.findall(r"(?m)^\| (\S+) \|[^|]*\| (\d+) \| (\d+) \| ([^|]*) \|", (DATA / "exports/README.md").read_text())
    if DATA
    else []
)
sizes = pytest.mark.parametrize("edges", [TINY, LARGE], ids=["tiny", "large"])


def lines(row, edges, start=""):
    """In `row`, n counts the rows, gap does so with gaps, and few has a handful of values."""
    return start + "".join(
        row.format(a=a, b=b, n=n, gap=n * n // 2 + n, few=n % 2 + 1, second=n % 60) + "\n"
        for n, (a, b) in enumerate(edges, 1)
    )


def frame(edges):
    return pd.DataFrame(edges, columns=["source", "target"])


def counts(edges, isolated=0):
    return f"{np.max(edges) + isolated} {len(edges)}\n"


def archive(kind, members):
    data = io.BytesIO()
    if kind == "zip":
        with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as packed:
            for name, content in members.items():
                packed.writestr(name, content)
    else:
        with tarfile.open(fileobj=data, mode=f"w:{kind}") as packed:
            for name, content in members.items():
                member = tarfile.TarInfo(name)
                member.size = len(content)
                packed.addfile(member, io.BytesIO(content))
    return data.getvalue()


def plain(edges):
    return lines("{a},{b}", edges, "src,dst\n").encode()


def written(write, table, **options):
    write(table, sink := pa.BufferOutputStream(), **options)
    return sink.getvalue().to_pybytes()


def table(edges, **more):
    src, dst = np.array(edges).T
    return pa.table({**more, "src": src, "dst": dst})


def nested(edges):
    ends = [pa.StructArray.from_arrays([pa.array(end), pa.array(end % 2)], ["id", "kind"]) for end in np.array(edges).T]
    return pa.table({"event": [f"e{n}" for n in range(len(edges))], "from": ends[0], "to": ends[1]})


def arrow_stream(rows, sink):
    with pa.ipc.new_stream(sink, rows.schema) as stream:
        stream.write_table(rows)


def by_source(edges, row, start=""):
    """Partitioned by the first end."""
    groups = defaultdict(list)
    for edge in edges:
        groups[edge[0]].append(edge)
    return {f"src={a}/part-0": lines(row, rows, start) for a, rows in groups.items()}


READ = {
    "R, filtered": lambda e: lines('"{gap}" {a} {b}', e, '"from" "to"\n'),
    "R, with its own names": lambda e: lines('"{gap}" "{a}" "{b}"', e, '"V1" "V2"\n'),
    "R, as CSV": lambda e: lines('"{gap}",{a},{b}', e, '"","ego","alter"\n'),
    "pandas, printed": lambda e: frame(e).set_axis(np.arange(len(e))[::-1] * 3).to_string(),
    "pandas, with no index label": lambda e: frame(e).to_csv(index_label=False),
    "pandas, with no index label and an empty column": lambda e: frame(e).assign(note="").to_csv(index_label=False),
    "a serial key": lambda e: lines("{n},{a},{b}", e, "txn_id,payer,payee\n"),
    "a serial key and unknown names": lambda e: lines("{n},{a},{b},{few}", e, "order_no,buyer,vendor,amount\n"),
    "nested JSON": lambda e: lines('{{"event": "e{n}", "via": "web", "from": {{"id": {a}}}, "to": {{"id": {b}}}}}', e),
    "tuples": lambda e: lines("({a},{b})", e),
    "GraphX": lambda e: lines("Edge({a},{b},1)", e),
    "counts": lambda e: lines("{a} {b}", e, counts(e) if len(e) > 9 else "4 4 4\n"),
    "counts with isolated nodes": lambda e: lines("{a} {b}", e * 2, counts(e * 2, isolated=3)),
    "counts above tabs": lambda e: lines("{a}\t{b}", e, counts(e)),
    "counts above commas": lambda e: lines("{a},{b}", e, counts(e)),
    "spaces on the first line": lambda e: lines("{a}  {b}", e[:1]) + lines("{a}\t{b}", e[1:]),
    "spaces on the last line": lambda e: lines("{a}\t{b}", e[:-1]) + lines("{a} {b}", e[-1:]),
    "Hive": lambda e: lines("{a}\x01{b}\x012024-01-01 10:00:{second:02}", e),
    "double colons": lambda e: lines("{a}::{b}::{few}::17000{n:05}", e),
    "a time first": lambda e: lines("2024-01-01T10:00:{second:02},{a},{b}", e),
    "xz": lambda e: {"e.csv.xz": lzma.compress(plain(e))},
    "zstd": lambda e: {"e.csv.zst": pa.compress(plain(e), "zstd", asbytes=True)},
    "an LZ4 frame": lambda e: {"e.csv.lz4": pa.compress(plain(e), "lz4", asbytes=True)},
    "zip": lambda e: {"e.zip": archive("zip", {"d/": b"", "d/e.csv": plain(e), "__MACOSX/._e": b"x"})},
    "tar": lambda e: {"e.tar.bz2": archive("bz2", {"d/README.d": b"x", "d/out.d.gz": gzip.compress(plain(e))})},
    "plain text named as gzip": lambda e: {"e.csv.gz": plain(e)},
    "Feather": lambda e: {"e.feather": written(feather.write_feather, table(e), chunksize=999)},
    "an Arrow stream": lambda e: {"e.arrows": written(arrow_stream, nested(e))},
    "nanoseconds": lambda e: {
        "e.parquet": written(pq.write_table, table(e, at=pa.array(range(len(e)), pa.time64("ns"))))
    },
    "nested Parquet": lambda e: {"e.parquet": written(pq.write_table, nested(e))},
    "parts of two types": lambda e: {
        "a.parquet": written(pq.write_table, table(e[:2])),
        "b.parquet": written(pq.write_table, table(np.array(e[2:]).astype(str))),
    },
}
# Each with what the message must say, and the options that then read it, if any do.
REFUSED = {
    "a relation in the middle": (lambda e: lines("x{a}\trel{few}\ty{b}", e), "--src 0 --dst 2", None),
    "two likely pairs": (lambda e: lines("XA,10,n{a},{a},n{b},{b}", e), "--src 3 --dst 5", {"src": 3, "dst": 5}),
    "a node table beside": (
        lambda e: {"edges.csv": plain(e), "nodes.csv": "id,name\n1,ann\n2,bo\n"},
        "nodes.csv",
        None,
    ),
    "a node table by another name": (
        lambda e: {"a.csv": plain(e), "people.csv": "who,city\n1,a\n2,b\n"},
        "people.csv",
        None,
    ),
    "a node table with no header": (lambda e: {"a": lines("{a} {b}", e), "b": "1 ann\n2 bo\n"}, "table of nodes", None),
    "a node table alone": (lambda e: lines("{n},name{n}", e, "id,name\n"), "table of nodes", None),
    "a 2 x M array": (lambda e: "\n".join(" ".join(map(str, end)) for end in zip(*e, strict=True)), "2 x M", None),
    "a list in a cell": (lambda e: lines("{a}\t{b},{n}", e[1:], "9\t1\n"), "list in a cell", None),
    "a list in a named cell": (lambda e: lines('{a},"[{b}, {n}]"', e, "source,target\n"), "list in a cell", None),
    "names in a cell": (lambda e: lines("n{a},n{b};n{a}", e, "source,target\n"), "list in a cell", None),
    "LGL": (lambda e: lines("# {a}\n{b}", e), "LGL", None),
    "LGL with weights": (lambda e: lines("# {a}\n{b} 0.5", e), "LGL", None),
    "SQL": (lambda e: lines("INSERT INTO e VALUES({a},{b});", e, "BEGIN;\n"), "SQL dump", None),
    "printed Rows": (lambda e: lines("Row(src={a}, dst={b})", e), "name=value", None),
    "nested tuples": (lambda e: lines("({a},({b},1.0))", e), "punctuation", None),
    "a mark after each row": (lambda e: lines("{a} {b};", e), "punctuation", None),
    "Hive's null": (lambda e: lines("n{a}\tn{b}", e) + "n1\t\\N\n", "--skip-bad-rows", {"skip_bad_rows": True}),
    "R's null": (lambda e: lines("{a},{b}", e) + "1,NA\n", "--skip-bad-rows", {"skip_bad_rows": True}),
    "a spreadsheet": (lambda e: {"e.xlsx": archive("zip", {"[Content_Types].xml": b""})}, "spreadsheet", None),
    "two files in a zip": (lambda e: {"e.zip": archive("zip", {"a": plain(e), "b": plain(e)})}, "'a', 'b'", None),
    "two files in a tar": (lambda e: {"e.tgz": archive("gz", {"a": plain(e), "b": plain(e)})}, "'a', 'b'", None),
    "half a zstd file": (lambda e: {"e.zst": pa.compress(plain(e), "zstd", asbytes=True)[:-9]}, "truncated", None),
}


def save(folder, content):
    files = content if isinstance(content, dict) else {"edges": content}
    for name, data in files.items():
        LocalLocation(folder / name).write(data.encode() if isinstance(data, str) else data)
    return folder if len(files) > 1 else folder / name


def assert_reads(path, edges, **options):
    assert simple(rows_read(path, **options)[0]) == simple(edges)
    return fit(path, engine="local", **options)


@sizes
@pytest.mark.parametrize("name", READ)
def test_read_with_no_flag(tmp_path, name, edges):
    assert assert_reads(save(tmp_path, READ[name](edges)), edges).input_report["warnings"] == []


@pytest.mark.cluster
@pytest.mark.parametrize("name", READ)
def test_spark_reads_them_alike(spark, tmp_path, name):
    path = save(tmp_path, READ[name](LARGE))
    local, on_spark = fit(path, engine="local"), fit(path)
    assert (local, local.input_report) == (on_spark, on_spark.input_report)


@sizes
@pytest.mark.parametrize("name", REFUSED)
def test_refused_with_advice_that_works(tmp_path, name, edges):
    write, message, options = REFUSED[name]
    path = save(tmp_path, write(edges))
    with pytest.raises(InputError, match=message):
        fit(path, engine="local")
    if options:
        assert fit(path, engine="local", **options).edges == len(edges)


@sizes
def test_a_table_that_points_at_itself(tmp_path, edges):
    tree = [(n, n // 2) for n in range(2, len(edges) + 4)]
    assert_reads(save(tmp_path, lines("{a},name{a},{b},{few}", tree, "id,name,manager_id,floor\n")), tree)


@pytest.mark.parametrize("kind", ["csv", "json", "parquet", "orc"])
@pytest.mark.cluster
def test_an_end_in_a_partition_column(spark, tmp_path, kind):
    edges = [*TINY, *((n % 3 + 1, n) for n in range(5, 30_000))]
    rows = spark.createDataFrame(frame(edges).assign(channel="web")).coalesce(1)
    rows.write.partitionBy("source").save(
        str(tmp_path / "t"), kind, header=True, compression=None if kind == "orc" else "gzip"
    )
    assert assert_reads(tmp_path / "t", edges) == fit(tmp_path / "t")


@pytest.mark.cluster
def test_the_flags_mean_the_columns_that_the_user_sees(spark, tmp_path):
    assert rows_read(save(tmp_path, READ["R, filtered"](TINY)), src="to", dst="from")[0][-1] == ("4", "3")
    assert rows_read(save(tmp_path, READ["nested JSON"](TINY)), src="from.id", dst="event")[0][0] == ("1", "e1")
    parts = save(tmp_path / "parts", by_source(TINY, "{b},web"))
    with pytest.raises(InputError, match="--src 0 --dst src"):
        fit(parts, engine="local")
    assert_reads(parts, TINY, src="src", dst="0")
    rows = spark.createDataFrame(TINY, "a long, b long").selectExpr(
        "struct(a as id, 0 as k) as `x.y`", "struct(b as id) as to"
    )
    assert fit(rows, src="x.y.id", dst="to.id") == fit(nested(TINY), engine="local") == fit(rows)


@pytest.mark.cluster
@pytest.mark.parametrize("codec", ["snappy", "lz4", "deflate", "bzip2", "zstd"])
def test_text_as_spark_compresses_it(spark, tmp_path, codec):
    rows = spark.range(0, 60_000, numPartitions=1).selectExpr("id % 9973 as src", "id as dst")
    if codec == "zstd":  # Spark writes it only with Hadoop's native library
        save(
            tmp_path / "t",
            {"part-0.zst": pa.compress(rows.toPandas().to_csv(index=False).encode(), codec, asbytes=True)},
        )
    else:
        rows.write.csv(str(tmp_path / "t"), header=True, compression=codec)
    assert assert_reads(tmp_path / "t", [(n % 9973, n) for n in range(60_000)]) == fit(tmp_path / "t")
    (part,) = (tmp_path / "t").glob("part-*")
    LocalLocation(part).write(part.read_bytes()[:-500])
    for engine in ("local", "spark"):
        with pytest.raises(InputError, match="truncated"):
            fit(tmp_path / "t", engine=engine)


def test_uuids(engine, tmp_path):
    ends = {name: pa.array([bytes([node] * 16) for node in end], pa.uuid()) for name, end in frame(TINY).items()}
    assert fit(save(tmp_path, written(pq.write_table, pa.table(ends))), engine=engine).edges == 4


@pytest.mark.parametrize("typed", ["\\001", "\\x01", "\\u0001", "^A", "\x01", "~|~"])
def test_a_delimiter_as_it_is_typed(tmp_path, typed):
    assert_reads(
        save(tmp_path, lines("{a}" + ("~|~" if "~" in typed else "\x01") + "{b}", TINY)), TINY, delimiter=typed
    )


def test_standard_input(engine, cli, tmp_path, monkeypatch):
    def piped(edges):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(plain(edges), mtime=0))))
        return cli("run", "-", tmp_path, "--method=matched", "--engine", engine)

    assert "standard input" in piped(TINY)[1] and "already finished" in piped(TINY)[1] and piped(TINY[1:])[0] == 2


@sizes
def test_names_are_compared_in_nfc_and_case_draws_a_note(engine, tmp_path, edges):
    text = lines("Zoé{a},Zoé{b}", edges, "source,target\n") + unicodedata.normalize(
        "NFD", lines("Zoé{a},Zoé{b}", edges[:1])
    )
    model = fit(save(tmp_path, text), engine=engine)
    assert model.edges == len(edges) and not model.input_report["warnings"]
    spaced = lines("A {a},A {b}", edges, "source,target\n") + lines("A\xa0{a},A\u202f{b}", edges[:1])
    assert fit(save(tmp_path, spaced), engine=engine).edges == len(edges)
    report = fit(save(tmp_path, text + "ZOÉ1,x\n"), engine=engine).input_report
    assert "only in case are different nodes, such as 'ZOÉ1' and 'Zoé1'" in report["warnings"][0]


def test_a_first_line_of_numbers_is_never_lost_as_an_edge(tmp_path):
    path = save(tmp_path, lines("{a} {b}", LARGE, f"{np.max(LARGE)} 99999\n"))
    assert_reads(path, [(np.max(LARGE), 99999), *LARGE], header=False)
    path = save(tmp_path, lines("{a} {b}", LARGE, "99999 40000\n"))
    assert_reads(path, [(99999, 40000), *LARGE])
    assert_reads(save(tmp_path, "0,1\n1,2\n0,1\n"), [(0, 1), (1, 2)], header=True)
    tree = save(tmp_path, "5 4\n1 2\n2 3\n2 4\n1 5\n")
    with pytest.raises(InputError, match="--header to drop it"):
        fit(tree, engine="local")
    assert [fit(tree, engine="local", header=choice).edges for choice in (True, False)] == [4, 5]


@sizes
@pytest.mark.parametrize(
    ("row", "last"),
    [("{a},{b}", "7 8"), ("{a},{b}", "7;8"), ("a{a},a{b}", "Lee, Ann,Bo"), ("{a},{b}", '"7,8'), ("{a},", "7,")],
)
def test_skipping_is_not_suggested_where_it_would_lose_edges(tmp_path, edges, row, last):
    with pytest.raises(InputError) as refusal:
        fit(save(tmp_path, lines(row, edges, "src,dst\n") + last), engine="local")
    assert "--skip-bad-rows" not in str(refusal.value)


def test_a_dropped_rows_names_are_not_reported(tmp_path):
    report = fit(save(tmp_path, plain(LARGE) + b"Total,\nx,x\n"), engine="local", skip_bad_rows=True).input_report
    assert report["detected"]["ids"] == "integers"


def test_the_summary_shows_the_first_edges_and_the_output_keeps_none(cli, tmp_path):
    source = save(tmp_path, "from,to\nx,x\nann,bo\nbo,cy\ncy,di\ndi,ed\n")
    summary = cli("run", source, tmp_path / "out", "--report", "--engine=local")[1]
    assert re.search(r"First edges: +'ann' - 'bo', 'bo' - 'cy', 'cy' - 'di'\n", summary)
    assert not any('"ann"' in file.read_text() for file in (tmp_path / "out").glob("*.json"))


@pytest.mark.parametrize(
    ("name", "kind", "stops"),
    [("=1+1", "csv", True), ("@a", "tsv", True), ("=1", "parquet", False), ("-7", "csv", False)],
)
def test_a_kept_id_that_begins_as_a_formula_stops_the_job_or_stays_exact(tmp_path, name, kind, stops):
    job = partial(run, np.array([[name, "b"], ["b", "c"]]), tmp_path, keep_ids=True, format=kind, engine="local")
    with pytest.raises(InputError, match="would run a formula") if stops else nullcontext():
        job()
    job(allow_formulas=True)
    assert name in {node for pair in rows_read(tmp_path)[0] for node in pair} or not stops


@needs_data
@pytest.mark.parametrize("row", EXPORTS or [None], ids=lambda row: row and row[0])
def test_the_public_exports(spark, row):
    name, nodes, edges, must = row
    try:
        model = fit(DATA / "exports" / name, engine="local")
    except InputError:
        assert must != "read"
    else:
        assert (model.nodes, model.edges) == (int(nodes), int(edges))


def test_a_line_of_json_that_holds_an_edge_is_not_to_be_skipped(tmp_path):
    with pytest.raises(InputError, match=r"JSON that is not sound .* Correct them"):
        fit(save(tmp_path, lines('{{"src": {a}, "dst": {b}}}', TINY) + '{"src": 7, "dst": 8,}'), engine="local")


def test_a_serial_key_does_not_stand_in_for_an_empty_end(tmp_path):
    with pytest.raises(InputError, match="no two columns look like the ends"):
        fit(save(tmp_path, lines("{n},{a},", TINY, "txn_id,payer,payee\n")), engine="local")


def test_an_ordinary_first_edge_costs_no_second_pass(tmp_path, monkeypatch):
    edges = [(400_000, 700_000), *np.random.default_rng(0).integers(10**6, size=(30_000, 2))]
    passes, pack = [], LocalStore.pack
    monkeypatch.setattr(LocalStore, "pack", lambda *arguments: (passes.append(1), pack(*arguments))[1])
    assert not fit(save(tmp_path, lines("{a} {b}", edges)), engine="local").input_report["warnings"] and passes == [1]
