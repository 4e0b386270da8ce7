"""Direction, two sides and labels on public graphs. All but the smallest run with the cluster tests."""

import json

import pytest

from tcl_spark import compare, fit, generate
from tests import oracles
from tests import trait_oracles as oracle
from tests.helpers import DATA, edges_of, needs_data
from tests.trait_sources import assert_arcs, assert_two_sided

pytestmark = needs_data
EXPECTED = json.loads((DATA / "typed/expected.json").read_text()) if DATA else {}
QUICK = ("Cora", "Crime")


def each(graphs):
    return pytest.mark.parametrize(
        "name", [pytest.param(n, marks=[pytest.mark.cluster] * (n not in QUICK)) for n in graphs]
    )


def generated(model, **options):
    return generate(model, method="matched", engine="local", **options)


@each(oracle.DIRECTED)
def test_direction(name):
    path = oracle.DIRECTED[name]
    arcs = edges_of(generated(fit(DATA / path, method="matched", directed=True, engine="local")))
    source, expected = oracle.direction(oracle.rows_of(path)), EXPECTED["directed"][path]
    assert_arcs(arcs, expected["arcs"])
    assert oracle.misses(oracle.direction_errors(oracle.direction(arcs), source | expected)) == {}
    flat = (oracles.structure(oracle.undirected(rows)) for rows in (arcs, oracle.arcs_of(oracle.rows_of(path))))
    assert set(oracles.misses(*flat)) <= ({"max_core"} if name == "Cora" else set())  # its 4 may become 5


@each(oracle.TWO_SIDED)
def test_two_sides(name):
    path = oracle.TWO_SIDED[name]
    graph = generated(fit(DATA / path, method="matched", bipartite=True, engine="local"))
    source = oracle.sides(oracle.rows_of(path))
    assert source["four_cycles"] == EXPECTED["bipartite"][path]["four_cycles"]
    assert_two_sided(edges_of(graph), graph.to_arrow("vertices").to_pandas())
    assert oracle.misses(oracle.side_errors(oracle.sides(edges_of(graph)), source)) == {}


@each(oracle.LABELLED)
def test_labels(name):
    (path, table, label), is_email = oracle.LABELLED[name], name == "email-Eu-core"
    model = fit(DATA / path, method="matched", nodes=DATA / table, label=label, directed=is_email, engine="local")
    draws = 60 if is_email else 3  # a tenth of its nodes may miss whole departments
    source = oracle.labelling(oracle.rows_of(path), oracle.source_labels(table), draws)
    assert source["homophily"] == pytest.approx(EXPECTED["labels"][path]["homophily"], abs=1e-4)
    for scale in (1, 10):
        graph = generated(model, scale=scale)
        found = oracle.labelling(edges_of(graph), oracle.labels_in(graph), draws * (scale == 1))
        assert oracle.misses(oracle.label_errors(found, source)) == {}
        if is_email:
            directions = (oracle.direction(rows) for rows in (edges_of(graph), oracle.rows_of(path)))
            assert oracle.misses(oracle.direction_errors(*directions)) == {}


def test_compare_finds_the_published_figures():
    path, table, label = oracle.LABELLED["email-Eu-core"]
    (found,) = compare(DATA / path, directed=True, nodes=DATA / table, label=label, engine="local")["graphs"]
    wanted = EXPECTED["directed"][path] | {"homophily": EXPECTED["labels"][path]["homophily"]}
    assert {key: found[key] for key in wanted} == pytest.approx(wanted, abs=1e-4)
    path = oracle.TWO_SIDED["Crime"]
    (found,) = compare(DATA / path, engine="local")["graphs"]
    keys = ("side_0_nodes", "side_1_nodes", "edges", "four_cycles", "side_assortativity")
    assert [found[key] for key in keys] == pytest.approx(list(EXPECTED["bipartite"][path].values()), abs=1e-4)
