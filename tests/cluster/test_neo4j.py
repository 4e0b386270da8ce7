"""Neo4j's own importer runs the printed command, and Neo4j then answers queries on what it has made."""

import os
import re
from contextlib import contextmanager

import pytest
from py4j.java_gateway import GatewayParameters, JavaGateway

from tcl_spark import InputError, export, run
from tests.cluster.programs import JARS, SPARK_HOME, finished, free_port, is_listening, started
from tests.helpers import QUICK_JVM, SHOP, TABLES, manifest_of, wait_for
from tests.schema_oracles import Database
from tests.targets.outputs import AWKWARD_NAMES, as_in, bag, log_source, output, rows_of

pytestmark = pytest.mark.cluster
JAVA = ["java", *QUICK_JVM.split(), "-Dfile.encoding=UTF-8"]
JAVA += [f"--add-opens=java.base/{name}=ALL-UNNAMED" for name in ("java.nio", "java.io", "sun.nio.ch", "java.lang")]


@pytest.fixture(scope="module")
def jvm(tmp_path_factory):
    port, (py4j,) = free_port(), SPARK_HOME.glob("jars/py4j-*.jar")
    command = [*JAVA, "-cp", f"{JARS}/neo4j/*:{py4j}", "py4j.GatewayServer", port]
    with started(command, tmp_path_factory.mktemp("neo4j") / "neo4j.log"):
        wait_for(lambda: is_listening(port), "the JVM for Neo4j")
        gateway = JavaGateway(gateway_parameters=GatewayParameters(port=port))
        yield gateway.jvm
        gateway.close()


def import_as_printed(summary, home):
    (home / "conf").mkdir(parents=True)
    (home / "conf/neo4j.conf").write_text("dbms.usage_report.enabled=false\ndb.tx_log.preallocate=false\n")
    (admin := home / "neo4j-admin").write_text(
        f"#!/bin/sh\nexec {' '.join(JAVA)} -cp '{JARS}/neo4j/*' org.neo4j.cli.AdminTool \"$@\"\n"
    )
    admin.chmod(0o755)
    variables = {"NEO4J_HOME": home, "NEO4J_CONF": home / "conf", "PATH": f"{home}:{os.environ['PATH']}"}
    assert "IMPORT DONE" in finished(["sh", "-c", re.search(r"Import: +(.*)", summary)[1]], home, **variables)


@contextmanager
def queries(jvm, home):
    """An embedded database, which opens no port."""
    builder = jvm.org.neo4j.dbms.api.DatabaseManagementServiceBuilder(jvm.java.io.File(str(home)).toPath())
    service = builder.loadPropertiesFromFile(jvm.java.io.File(str(home / "conf/neo4j.conf")).toPath()).build()
    try:
        transaction = service.database("neo4j").beginTx()

        def query(text):
            """The texts of its column `x`. They are joined in Java, since a call for each would take minutes."""
            rows = transaction.execute(f"{text} RETURN collect(toString(x)) AS xs").next()["xs"]
            return jvm.java.lang.String.join("\1", rows).split("\1")

        yield query
        transaction.close()
    finally:
        service.shutdown()


def properties(query, match, more=""):
    """Of each `it`, with times as text, and the Cypher type of each property."""
    pairs = "[key IN keys(it) | [key, valueType(it[key]), toString(it[key])]]"
    found, types, text = {}, {}, "elementId(it) + '|' + p[0] + '|' + p[1] + '|' + p[2]"
    for row in query(f"MATCH {match} UNWIND {pairs}{more} AS p WITH {text} AS x"):
        owner, key, kind, text = row.split("|", 3)
        types[key] = kind = kind.removesuffix(" NOT NULL")
        parse = {"INTEGER": int, "FLOAT": float, "BOOLEAN": "true".__eq__}.get(kind, str)
        found.setdefault(owner, {})[key] = parse(text)
    return list(found.values()), types


@pytest.mark.parametrize(
    ("name", "engine"), [("texts", "spark"), ("log", "local"), ("version3-sides", "local"), ("wide ids", "local")]
)
def test_every_row_arrives(cli, request, jvm, tmp_path, name, engine):
    if engine == "spark":
        request.getfixturevalue("spark")
    code, summary, _ = cli("export", output(name), tmp_path / "it's a, $target", "--as", "neo4j", "--engine", engine)
    assert code == 0 and ("multiline" in summary) == (name in ("texts", "log"))
    import_as_printed(summary, tmp_path / "home")
    counts, types = manifest_of(output(name))["counts"], {}
    with queries(jvm, tmp_path / "home") as query:
        assert query("MATCH (n:Node) WITH count(n) AS x") == [str(counts["nodes"])]
        assert query("MATCH ()-[e:EDGE]->() WITH count(e) AS x") == [str(counts["edges"])]
        crossing = query("MATCH (:Side0)-[e]->(:Side1) WITH count(e) AS x")
        assert crossing == [str(counts["edges"] * ("sides" in counts))]
        ends = " + [['src', valueType(a.id), toString(a.id)], ['dst', valueType(b.id), toString(b.id)]]"
        for table, (rows, found) in {
            "vertices": properties(query, "(it)"),
            "edges": properties(query, "(a)-[it]->(b)", ends),
        }.items():
            real = rows_of(output(name), table)
            assert bag(as_in(rows, real)) == bag(real)
            types |= found
    if name == "log":
        kinds = ["STRING", "FLOAT", "STRING", "BOOLEAN", "DATE", "FLOAT", "INTEGER", "LOCAL DATETIME", "ZONED DATETIME"]
        assert [types[key] for key in [*AWKWARD_NAMES, "small", "local", "time"]] == kinds


def test_a_schema_arrives_with_its_labels_and_relationship_types(cli, jvm, tmp_path):
    import_as_printed(
        cli("export", TABLES, tmp_path / "target", "--as", "neo4j", "--engine", "local")[1], tmp_path / "home"
    )
    tables = Database(SHOP, TABLES)
    questions = {
        "MATCH (n:users) WITH count(n) AS x": "SELECT count(*) FROM users",
        "MATCH (:users)-[e:friends]->(:users) WITH count(e) AS x": "SELECT count(*) FROM friends",
        "MATCH (o:orders) WHERE NOT (o)-[:user_id]->() WITH count(o) AS x": "SELECT sum(user_id IS NULL) FROM orders",
        "MATCH (:users {plan: 'plus'})<-[:user_id]-(o)-[:sku]->(:products {kind: 'books'}) WITH sum(o.quantity) AS x": (
            "SELECT sum(quantity) FROM orders JOIN users u ON user_id = u.id JOIN products USING (sku) "
            "WHERE plan = 'plus' AND kind = 'books'"
        ),
    }
    with queries(jvm, tmp_path / "home") as query:
        assert [query(text) for text in questions] == [[str(tables.one(text))] for text in questions.values()]


@pytest.mark.parametrize("name", ["amount (usd)", "a{b}"])
def test_a_name_that_a_header_cannot_hold_is_refused(tmp_path, name):
    run(log_source([name]), tmp_path / "out", edge_columns=[name], engine="local")
    with pytest.raises(InputError, match=re.escape(f"Column {name!r} cannot be exported")):
        export(tmp_path / "out", tmp_path / "target", as_="neo4j", engine="local")
