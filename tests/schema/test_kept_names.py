"""With --keep-names, a query that was written for the source runs on the output."""

import duckdb
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tcl_spark import InputError, Model, compare, export, fit, generate, run, verify
from tcl_spark.schema.columns import Column
from tcl_spark.schema.graph import Schema
from tests.helpers import FIXTURES, ROOT

PAYMENTS = pd.read_csv(ROOT / "examples/payments.csv", comment="#")[["amount", "payee", "paid_at", "payer"]]
PAYMENTS.columns = ["amount", "to.id", "paid `at`", "src, really"]
ACCOUNTS = pd.read_csv(ROOT / "examples/accounts.csv", comment="#")[["is_business", "age", "id"]]
ACCOUNTS.columns = ["Community", "age", "account"]
READING = {"src": "src, really", "dst": "to.id", "time": "paid `at`", "edge_columns": "amount"}
READING |= {"nodes": ACCOUNTS, "label": "Community", "node_columns": "age"}
QUERY = """
select count(*), sum(amount) > 0, min("paid `at`") < max("paid `at`"), count(distinct payers.Community)
from payments join accounts payers on "src, really" = payers.account join accounts payees on "to.id" = payees.account
"""


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    fit(PAYMENTS, engine="local", **READING).save(path := tmp_path_factory.mktemp("model") / "m.json")
    return Model.load(path)


@pytest.fixture(scope="module")
def usual(model, tmp_path_factory):
    """The output without the flag."""
    generate(model, engine="local").write(out := tmp_path_factory.mktemp("usual") / "out")
    return out


def read(out, table, kind="parquet"):
    return pd.concat(map(getattr(pd, f"read_{kind}"), sorted((out / table).rglob(f"part-*.{kind}"))))


def assert_answers(payments, accounts):
    assert list(payments) == list(PAYMENTS) and list(accounts) == [
        *ACCOUNTS,
        "target_degree",
        "community_",
        "first_time",
    ]
    assert duckdb.sql(QUERY).fetchall() == [(len(PAYMENTS), True, True, 2)]


@pytest.mark.parametrize(
    ("engine", "direct", "kind"),
    [
        ("local", True, "parquet"),
        ("local", True, "csv"),
        ("spark", True, "parquet"),
        pytest.param("spark", False, "csv", marks=pytest.mark.cluster),
    ],
    indirect=["engine"],
)
def test_only_the_names_and_their_order_change(model, usual, tmp_path, engine, direct, kind, request):
    if not direct:
        request.getfixturevalue("spark").conf.set("spark.tcl.direct", "false")
        request.addfinalizer(lambda: request.getfixturevalue("spark").conf.unset("spark.tcl.direct"))
    graph = generate(model, keep_names=True, engine=engine)
    manifest = graph.write(tmp_path, format=kind, partition_by="month")
    assert_answers(read(tmp_path, "edges", kind), read(tmp_path, "vertices", kind))
    assert_answers(graph.to_pandas(), graph.to_pandas("vertices"))
    assert engine == "local" or graph.edges.columns == list(PAYMENTS)
    assert verify(tmp_path, engine=engine) == verify(tmp_path, engine="local") == manifest
    assert all(manifest[key] == verify(usual, engine="local")[key] for key in ("checksum", "vertex_checksum"))
    wanted = read(usual, "edges").groupby(["src", "dst"])["amount"].sum()
    assert (
        read(tmp_path, "edges", kind).groupby(["src, really", "to.id"])["amount"].sum().round(2).equals(wanted.round(2))
    )
    (found,) = compare(usual, tmp_path, engine="local")["comparisons"]
    assert "homophily" in found["measures"] and not any(row["error"] for row in found["measures"].values())


def test_with_the_sources_ids(engine, tmp_path):
    options = {"src": "src, really", "dst": "to.id", "method": "cl", "directed": True}
    run(PAYMENTS, tmp_path, keep_names=True, keep_ids=True, engine=engine, **options)
    edges = read(tmp_path, "edges")
    assert list(edges) == ["to.id", "src, really"] and set(edges["to.id"]) <= set(ACCOUNTS["account"])
    verify(tmp_path, engine=engine)


def test_exports_have_the_names(model, tmp_path):
    generate(model, keep_names=True, engine="local").write(tmp_path / "out")
    export(tmp_path / "out", tmp_path / "neo4j", as_="neo4j", leave_out="Community", engine="local")
    headers = [(tmp_path / f"neo4j/{table}/header.csv").read_text() for table in ("edges", "vertices")]
    assert headers == [
        ":START_ID,:END_ID,:TYPE,paid `at`:localdatetime,amount:double\n",
        "account:ID,:LABEL,target_degree:long,community_:long,age:long,first_time:localdatetime\n",
    ]
    with pytest.raises(InputError, match="'paid `at`' cannot be exported"):
        export(tmp_path / "out", tmp_path / "neptune", as_="neptune", engine="local")


def test_a_catalogs_tables_have_the_names(spark, tmp_path):
    generate(Model.load(FIXTURES / "version7"), keep_names=True, engine="local").write(tmp_path, partition_by="month")
    export(tmp_path, "table:kept_names", leave_out="channel")
    assert spark.table("kept_names_edges").columns == ["paid_at", "payer", "payee", "amount", "month"]
    assert spark.table("kept_names_vertices").columns == [
        "id",
        "age",
        "is_business",
        "target_degree",
        "community",
        "first_time",
    ]


def test_a_renamed_frame_is_another_job(tmp_path):
    options = {"src": 3, "dst": 1, "keep_names": True, "engine": "local"}
    run(PAYMENTS, tmp_path, **options)
    with pytest.raises(InputError, match="not this job's result"):
        run(PAYMENTS.rename(columns={"to.id": "payee"}), tmp_path, **options)


def test_columns_without_names_keep_only_their_order(tmp_path):
    PAYMENTS.to_csv(tmp_path / "log.csv", header=False, index=False)
    model = fit(tmp_path / "log.csv", src=3, dst=1, time=2, edge_columns=[0], method="cl", engine="local")
    assert list(generate(model, keep_names=True, engine="local").to_pandas()) == ["column_0", "dst", "time", "src"]


@pytest.mark.parametrize(
    ("header", "flags", "message"),
    [
        ("id,ID,at", [], "cannot write the name 'id'"),
        ("a,b,day", ["--partition-by", "day"], "would add a column 'day'"),
        ("a,=1+1,at", ["--format", "csv"], "formula"),
    ],
)
def test_names_that_cannot_be_written_stop_the_job(cli, tmp_path, header, flags, message):
    PAYMENTS.iloc[:, [3, 1, 2]].to_csv(tmp_path / "log.csv", header=header.split(","), index=False)
    command = ["run", tmp_path / "log.csv", tmp_path / "out", "--src=0", "--dst=1", "--time=2", "--method=cl", *flags]
    code, _, error = cli(*command, "--keep-names", "--engine=local")
    assert code == 2 and message in error and not (tmp_path / "out").exists()
    assert cli(*command, "--engine=local")[0] == 0


def test_an_older_model_has_no_names():
    with pytest.raises(InputError, match="Fit it again"):
        generate(Model.load(FIXTURES / "version5"), keep_names=True, engine="local")


@settings(max_examples=100)
@given(st.permutations(["src", "dst", "time"]), st.permutations(["src", "DST", "time", "amount", "amount_"]))
def test_every_column_gets_a_heading_of_its_own(names, headings):
    table = Schema.of_graph().relation.with_columns(Column("time"), Column("amount"))
    found = table.with_names(dict(zip(names, headings, strict=False))).headings
    assert list(found.items())[:3] == list(zip(names, headings, strict=False))
    assert len({heading.lower() for heading in found.values()}) == 4
