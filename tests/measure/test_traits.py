"""The statistics of direction, sides and labels, against igraph and SciPy."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tcl_spark import compare
from tests import trait_oracles as oracle
from tests.trait_sources import FOLLOWS, NODES, RATINGS, frame

pairs = st.lists(st.tuples(st.integers(0, 24), st.integers(0, 24)), max_size=90).map(
    lambda rows: np.array([(0, 1), *rows])
)


def measured(rows, engine="local", **options):
    return compare(frame(rows), engine=engine, **options)["graphs"][0]


def ccdf(degrees):
    return [[degree, np.mean(np.array(degrees) >= degree)] for degree in np.unique(degrees)]


@settings(max_examples=25)
@given(pairs)
def test_direction_and_labels(many_shards, rows):
    labels = pd.Series([None if node % 7 == 6 else "xyz"[node % 3] for node in range(25)], name="kind").rename_axis(
        "id"
    )
    found, wanted = measured(rows, directed=True, nodes=labels.reset_index(), label="kind"), oracle.direction(rows)
    assert [found["reciprocity"], found["strong"]] == pytest.approx([wanted["reciprocity"], wanted["strong"]])
    assert [found["out_degree_ccdf"], found["in_degree_ccdf"]] == [ccdf(wanted["out"]), ccdf(wanted["in"])]
    wanted, table = oracle.labelling(rows, labels), pd.DataFrame(found["labels"]).set_index("label")
    assert found["homophily"] == pytest.approx(wanted["homophily"])
    assert [table["share"].to_dict(), table["mean_degree"].to_dict()] == [
        wanted[k].to_dict() for k in ("shares", "degrees")
    ]


@settings(max_examples=25)
@given(pairs)
def test_two_sides(many_shards, rows):
    found, wanted = measured(rows, bipartite=True), oracle.sides(rows)
    assert found["four_cycles"] == wanted["four_cycles"]
    assert found["side_assortativity"] == pytest.approx(wanted["side_assortativity"])
    assert [found[f"side_{side}_degree_ccdf"] for side in (0, 1)] == list(map(ccdf, wanted["degrees"]))


def test_sampled_four_cycles_are_right_on_average(monkeypatch):
    monkeypatch.setattr("tcl_spark.measure.cycles.MAX_EXACT_PATHS", 6000)
    found = [measured(RATINGS, bipartite=True, seed=seed) for seed in range(30)]
    assert "Four-cycles are estimated" in found[0]["notes"][0] and len({graph["four_cycles"] for graph in found}) > 20
    assert np.mean([graph["four_cycles"] for graph in found]) == pytest.approx(
        oracle.sides(RATINGS)["four_cycles"], rel=0.15
    )


def test_max_degree_drops_the_arcs_of_hubs():
    degrees = np.bincount(oracle.undirected(FOLLOWS).ravel())
    found, wanted = (
        measured(FOLLOWS, directed=True, max_degree=12),
        oracle.direction(FOLLOWS[(degrees[FOLLOWS] <= 12).all(axis=1)]),
    )
    assert [found["out_degree_ccdf"], found["in_degree_ccdf"]] == [ccdf(wanted["out"]), ccdf(wanted["in"])]


@pytest.mark.cluster
@pytest.mark.parametrize(
    ("rows", "options"),
    [(FOLLOWS, {"directed": True, "nodes": NODES, "label": "team"}), (RATINGS, {"bipartite": True})],
)
def test_spark_measures_them_alike(spark, many_shards, rows, options):
    assert measured(rows, "spark", **options) == measured(rows, **options)
