"""Chung-Lu and TCL on the local engine, against the sequential reference."""

import networkx as nx
import numpy as np
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tcl_spark import generate
from tcl_spark.generation import collisions
from tests import reference
from tests.helpers import AWKWARD, assert_simple, local_edges, model_of, model_of_degrees, read_edges
from tests.oracles import statistics


@pytest.mark.parametrize("options", [{"rho": 0}, {"rho": 1}, {"rho": 0.5, "rounds": 1}], ids=str)
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_graphs_end_with_exactly_their_edges(name, options):
    assert_simple(local_edges(model_of(AWKWARD[name]), **options), AWKWARD[name].number_of_edges())


def test_a_dense_request_beyond_the_drivers_bound_ends_with_a_warning(tmp_path):
    manifest = generate(model_of_degrees([1499] * 1000 + [500] * 500), engine="local").write(tmp_path / "out")
    assert_simple(read_edges(tmp_path / "out"), 874_500)
    assert "too dense" in manifest["warnings"][0]


@pytest.mark.parametrize("nodes", [3, 6, 60, 1500])
def test_a_complete_graph_that_came_out_right_is_not_called_too_dense(tmp_path, nodes):
    manifest = generate(model_of_degrees([nodes - 1] * nodes), engine="local").write(tmp_path / "out")
    assert_simple(read_edges(tmp_path / "out"), nodes * (nodes - 1) // 2)
    assert manifest["warnings"] == []


@settings(max_examples=60)
@given(
    st.integers(2, 60),
    st.floats(0.02, 1),
    st.integers(1, 3000),
    st.floats(0, 1),
    st.sampled_from([1, 2, 5, 64]),
    st.integers(0, 2**63 - 1),
)
def test_any_request_gives_a_simple_graph(nodes, density, edges, rho, round_count, seed):
    source = nx.compose(nx.gnp_random_graph(nodes, density, seed=seed), nx.path_graph(2))
    assert_simple(local_edges(model_of(source), edges=edges, rho=rho, rounds=round_count, seed=seed), edges)


@pytest.fixture(scope="module")
def skewed():
    return [degree for _, degree in nx.powerlaw_cluster_graph(4000, 4, 0.5, seed=1).degree]


@pytest.mark.parametrize("rho", [0.3, 0.9])
@pytest.mark.parametrize("queue_bound", [collisions.QUEUE_BOUND, 64])
def test_tcl_agrees_with_the_sequential_reference(skewed, rho, queue_bound, monkeypatch):
    """With the small bound the queue overflows the driver, as it does at a billion edges."""
    monkeypatch.setattr(collisions, "QUEUE_BOUND", queue_bound)
    ours = [statistics(local_edges(model_of_degrees(skewed, rho), seed=seed)) for seed in range(12)]
    theirs = [statistics(np.array(reference.transitive_chung_lu(skewed, rho, seed))) for seed in range(12)]
    for name in ("mean_clustering", "triangles", "top_degree_sum"):
        assert np.mean([s[name] for s in ours]) == pytest.approx(np.mean([s[name] for s in theirs]), rel=0.05), name


def test_the_queue_gives_hubs_the_degree_that_naive_chung_lu_loses():
    degrees = [2] * 3000 + [20] * 200 + [1000] * 4

    def hubs(edges):
        return np.sort(np.bincount(np.ravel(edges)))[-4:].mean()

    naive = np.mean([hubs(reference.naive_chung_lu(degrees, seed)) for seed in range(10)])
    corrected = np.mean([hubs(reference.corrected_chung_lu(degrees, seed)) for seed in range(10)])
    ours = np.mean([hubs(local_edges(model_of_degrees(degrees), method="cl", seed=seed)) for seed in range(10)])
    assert naive < 0.85 * corrected
    assert ours == pytest.approx(corrected, rel=0.03)


def test_chung_lu_joins_degrees_as_often_as_the_slow_algorithm(tmp_path):
    degrees = [2] * 300 + [10] * 60
    model, ours, slow = model_of_degrees(degrees), np.zeros(3), np.zeros(3)
    for seed in range(60):
        generate(model, method="cl", seed=seed, engine="local").write(out := tmp_path / str(seed))
        target = pq.read_table(out / "vertices").sort_by("id")["target_degree"].to_numpy()
        ours += np.bincount((target[read_edges(out)] == 10).sum(axis=1), minlength=3)
        slow += np.bincount((np.array(reference.slow_chung_lu(degrees, seed)) >= 300).sum(axis=1), minlength=3)
    assert ours == pytest.approx(slow, rel=0.05)
