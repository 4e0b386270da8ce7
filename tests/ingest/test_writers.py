"""One random graph, written by real writers with random options, gives that graph or a refusal, never another."""

import csv
from functools import partial

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import assume, event, given, settings
from hypothesis import strategies as st
from pyarrow import csv as arrow_csv
from pyarrow import feather, orc

from tcl_spark import InputError, fit
from tests.ingest.reading import rows_read, simple

NAMES = [("source", "target"), ("from", "to"), ("payer", "payee"), ("u", "v"), ("buyer", "vendor"), ("V1", "V2")]
IDS = [lambda n: n + 10, lambda n: n * 7919 + 10**11, lambda n: f"user_{n}", lambda n: f"Zoë {'ABCDEFGHIJ'[n % 10]}{n}"]


def extras(rng, rows):
    return {
        "weight": rng.random(rows).round(3),
        "stars": rng.integers(1, 6, rows),
        "txn": np.arange(1, rows + 1),
        "seen": 1_700_000_000 + rng.integers(0, 10**7, rows),
        "day": np.datetime64("2024-01-01") + rng.integers(0, 300, rows),
        "channel": rng.choice(["web", "app", "shop"], rows),
        "flag": rng.random(rows) < 0.5,
        "note": rng.choice(["", "a, b", 'say "hi"', "ok then"], rows),
    }


@st.composite
def tables(draw):
    """The edges, and a pandas table of them among other columns."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    nodes = draw(st.sampled_from([12, 40, 300]))
    graph = nx.gnm_random_graph(nodes, nodes * draw(st.integers(2, 4)), seed=int(rng.integers(2**31)))
    name, order = draw(st.sampled_from(IDS)), draw(st.sampled_from([list, rng.permutation]))
    edges = [(name(int(a)), name(int(b))) for a, b in order(list(graph.edges))]
    more = extras(rng, len(edges))
    columns = dict(zip(draw(st.sampled_from(NAMES)), zip(*edges, strict=True), strict=True))
    columns |= {key: more[key] for key in draw(st.lists(st.sampled_from(sorted(more)), max_size=3, unique=True))}
    keys = draw(st.one_of(st.just(list(columns)), st.permutations(list(columns))))
    return edges, pd.DataFrame({key: columns[key] for key in keys}).set_axis(
        np.sort(rng.choice(9999, len(edges), False))
    )


def pandas_csv(table, path, pick):
    header, compression = pick([True, False]), pick([None, "gzip", "xz", "zip", "tar"])
    options = {"sep": pick(",;\t| \x01"), "index": pick([True, False]), "index_label": pick([None, False, "row"])}
    table.to_csv(
        path, header=header, compression=compression, quoting=pick([0, 2]) * (options["sep"] != "\x01"), **options
    )


def python_csv(table, path, pick):
    with path.open("w", newline="", encoding=pick(["utf-8", "utf-8-sig", "utf-16", "cp1252"])) as file:
        writer = csv.writer(file, pick(["excel", "excel-tab", "unix"]))
        writer.writerows([table.columns][: pick([0, 1])] + table.to_numpy().tolist())


def numpy_text(table, path, pick):
    numbers = table.select_dtypes("number")
    assume(len(ends_of(numbers)) == 2)
    mark = pick(" ,\t")
    np.savetxt(path, pick([numbers, numbers.T]), pick(["%.18e", "%.15g"]), mark, header=pick(["", mark.join(numbers)]))


def networkx_text(table, path, pick):
    ends = ends_of(table)
    graph = nx.from_pandas_edgelist(table, *ends, [key for key in table if key in ("weight", "stars")] or None)
    write = pick([partial(nx.write_edgelist, data=pick([True, False])), nx.write_weighted_edgelist, nx.write_adjlist])
    write(graph, path, delimiter=pick(",\t" + " " * (" " not in str(table[ends[0]].iloc[0]))))


def ends_of(table):
    return [key for key in table if any(key in pair for pair in NAMES)]


def arrow(write):
    return lambda table, path, pick: write(pa.Table.from_pandas(table, preserve_index=pick([True, False])), path)


WRITERS = [
    pandas_csv,
    python_csv,
    numpy_text,
    networkx_text,
    lambda table, path, pick: table.to_string(path, index=pick([True, False]), header=pick([True, False])),
    lambda table, path, pick: table.to_json(
        path, orient="records", lines=pick([True, False]), force_ascii=pick([True, False])
    ),
    *map(arrow, (pq.write_table, feather.write_feather, orc.write_table, arrow_csv.write_csv)),
]


def is_read(path, edges):
    try:
        pairs, bad = rows_read(path)
    except InputError:
        return False
    assert bad or simple(pairs) == simple(edges), pairs[:3]  # a bad row stops a job
    return not bad


@settings(max_examples=300)
@given(tables(), st.sampled_from(WRITERS), st.data())
def test_that_graph_or_a_refusal(tmp_path_factory, written, write, data):
    (edges, table), path = written, tmp_path_factory.mktemp("written") / "edges"
    write(table, path, lambda choices: data.draw(st.sampled_from(choices)))
    event("read" if is_read(path, edges) else "refused")


@settings(max_examples=60)
@given(tables(), st.sampled_from(WRITERS[-4:]), st.data())
def test_known_names_are_never_refused(tmp_path_factory, written, write, data):
    (edges, table), path = written, tmp_path_factory.mktemp("written") / "edges"
    table = table.rename(columns=dict(zip(ends_of(table), ("src", "dst"), strict=True)))
    write(table, path, lambda choices: data.draw(st.sampled_from(choices)))
    assert is_read(path, edges)


@pytest.mark.cluster
@settings(max_examples=12)
@given(tables(), st.sampled_from(["csv", "json", "parquet", "orc"]), st.booleans(), st.data())
def test_what_spark_writes_on_both_engines(spark, tmp_path_factory, written, kind, header, data):
    (edges, table), path = written, tmp_path_factory.mktemp("written") / "edges"
    keys = data.draw(
        st.lists(st.sampled_from([key for key in table if table[key].nunique() < 15] or [None]), max_size=1)
    )
    writer = spark.createDataFrame(table).coalesce(2).write.partitionBy(*filter(None, keys))
    writer.save(str(path), kind, header=header, compression=data.draw(st.sampled_from(["none", "snappy"])))
    if is_read(path, edges):
        assert fit(path) == fit(path, engine="local")
