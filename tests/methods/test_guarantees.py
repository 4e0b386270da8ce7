"""The four guarantees of docs/design.md, for every registered method and on both engines."""

from functools import cache

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tcl_spark import fit, generate
from tcl_spark.generation import collisions
from tcl_spark.methods.registry import METHODS
from tcl_spark.shards.engines.local import LocalEngine
from tcl_spark.shards.engines.spark import SparkEngine
from tests.helpers import AWKWARD, assert_simple, edges_of, local_edges

pytestmark = pytest.mark.parametrize("method", METHODS)
SOURCES = AWKWARD | {"social": nx.powerlaw_cluster_graph(400, 4, 0.5, seed=1)}
MAX_STEPS = 32


@cache
def fitted(name, method):
    return fit(SOURCES[name], method=method, engine="local")


@pytest.fixture
def received(monkeypatch):
    """The bytes that reach the driver in each step, on either engine."""
    sizes = []

    def watched(step):
        def run(*arguments):
            result = step(*arguments)
            reports = getattr(result, "reports", result)
            sizes.append(sum(array.nbytes for report in reports for array in report.values()))
            return result

        return run

    for kind in (LocalEngine, SparkEngine):
        for name in ("advance", "ask"):
            monkeypatch.setattr(kind, name, watched(getattr(kind, name)))
    return sizes


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_graphs_get_exactly_their_edges(method, name):
    assert_simple(local_edges(fitted(name, method), method=method), SOURCES[name].number_of_edges())


@settings(max_examples=25)
@given(st.sampled_from(sorted(SOURCES)), st.integers(1, 3000), st.integers(0, 2**63 - 1))
def test_any_size_gets_exactly_its_edges(method, name, edges, seed):
    assert_simple(local_edges(fitted(name, method), method=method, edges=edges, seed=seed), edges)


def test_engines_give_the_same_simple_graph_with_a_bounded_driver(method, engine, eight_shards, received, monkeypatch):
    monkeypatch.setattr(collisions, "QUEUE_BOUND", 64)
    model, options = fitted("social", method), {"method": method, "edges": 200_000, "seed": 2}
    received.clear()
    edges = edges_of(generate(model, engine=engine, **options))
    assert_simple(edges, 200_000)
    assert 0 < max(received) < 400 * collisions.QUEUE_BOUND
    monkeypatch.setattr("tcl_spark.runtime.machine.cores", lambda: 1)
    assert np.array_equal(edges, local_edges(model, **options))


def test_a_retry_gives_the_same_edges_and_another_seed_does_not(method, eight_shards, request):
    model = fitted("social", method)
    first = local_edges(model, method=method, scale=5, seed=7)
    assert not np.array_equal(first, local_edges(model, method=method, scale=5, seed=8))
    request.getfixturevalue("retried_kernels")
    assert np.array_equal(first, local_edges(model, method=method, scale=5, seed=7))


def test_the_model_does_not_depend_on_how_the_input_is_split(method, request):
    whole = fitted("social", method)
    request.getfixturevalue("many_shards")
    shuffled = np.random.default_rng(0).permutation(np.array(SOURCES["social"].edges))[:, ::-1]
    assert fit(shuffled, method=method, engine="local") == whole


def test_a_request_with_no_room_to_spare_ends_in_a_fixed_number_of_steps(method, engine, received):
    model = fitted("complete", method)
    received.clear()
    assert_simple(edges_of(generate(model, method=method, engine=engine)), model.edges)
    assert len(received) <= MAX_STEPS
