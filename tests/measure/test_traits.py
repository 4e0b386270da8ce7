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
    found, wanted = (
        measured(rows, directed=True, nodes=labels.reset_index(), label="kind", public="kind"),
        oracle.direction(rows),
    )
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


def test_four_cycles_of_two_sides_are_sampled_if_the_paths_are_too_many(monkeypatch):
    monkeypatch.setattr("tcl_spark.measure.motifs.WEDGES", 3000)
    wanted = oracle.sides(RATINGS)["four_cycles"]
    assert measured(RATINGS, bipartite=True)["four_cycles"] == wanted
    monkeypatch.setattr("tcl_spark.measure.cycles.MAX_EXACT_PATHS", 6000)
    found = measured(RATINGS, bipartite=True)
    assert 0 < abs(found["four_cycles"] - wanted) < 4 * found["standard_errors"]["four_cycles"] < 0.15 * wanted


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
