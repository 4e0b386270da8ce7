"""Direction, two sides and labels under the four guarantees, and how closely they are kept."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tcl_spark import InputError, Model, fit, generate
from tcl_spark.generation import collisions
from tcl_spark.methods.registry import METHODS
from tcl_spark.model.model import fit_warnings
from tests import trait_oracles as oracle
from tests.helpers import assert_simple, edges_of, local_edges, model_of
from tests.trait_sources import FOLLOWS, RATINGS, SOURCES, TEAMS, assert_arcs, assert_two_sided, fitted, frame

every_method = pytest.mark.parametrize("method", METHODS)


def assert_valid(model, options, method, count):
    graph = generate(model, method=method, engine="local", **options)
    edges, vertices = edges_of(graph), graph.to_arrow("vertices").to_pandas()
    (assert_arcs if model.arcs else assert_simple)(edges, count)
    assert sorted(vertices["id"]) == list(range(len(vertices))) and edges.max() < len(vertices)
    return edges, vertices


@every_method
@pytest.mark.parametrize("name", SOURCES)
def test_at_its_own_size_a_source_gets_exactly_its_rows_and_mutual_arcs(method, name):
    rows, options = SOURCES[name]
    edges, vertices = assert_valid(fitted(name), {}, method, len(rows))
    if not options.get("bipartite"):
        assert oracle.direction(edges)["reciprocity"] == oracle.direction(np.array(rows))["reciprocity"]
    elif method != "tcl":
        assert_two_sided(edges, vertices)


@every_method
@settings(max_examples=30)
@given(st.sampled_from(sorted(SOURCES)), st.integers(1, 3000), st.integers(0, 2**63 - 1), st.booleans())
def test_any_size_gets_exactly_its_rows(method, name, count, seed, scale_hubs):
    options = {"edges": count, "seed": seed, "scale_hubs": scale_hubs}
    edges, vertices = assert_valid(fitted(name), options, method, count)
    if SOURCES[name][1].get("bipartite") and method != "tcl":
        assert_two_sided(edges, vertices)


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("teams", "matched"),
        ("ratings", "matched"),
        *(pytest.param(*case, marks=pytest.mark.cluster) for case in [("follows", "tcl"), ("ratings", "cl")]),
    ],
)
def test_engines_and_retries_agree_on_several_shards(
    spark, many_tasks, eight_shards, monkeypatch, request, name, method
):
    monkeypatch.setattr(collisions, "QUEUE_BOUND", 256)
    model, options = fitted(name), {"edges": 40_000, "seed": 2}
    on_spark = generate(model, method=method, **options)
    request.getfixturevalue("retried_kernels")
    edges, vertices = assert_valid(model, options, method, 40_000)
    assert np.array_equal(edges, edges_of(on_spark))
    for theirs in (on_spark.vertices.toPandas(), on_spark.to_arrow("vertices").to_pandas()):
        pd.testing.assert_frame_equal(*(table.sort_values("id", ignore_index=True) for table in (vertices, theirs)))
    if name == "ratings":
        assert_two_sided(edges, vertices)


@pytest.mark.parametrize("name", ["teams", "ratings"])
def test_the_model_does_not_depend_on_how_the_input_is_split(name, request):
    (rows, options), whole = SOURCES[name], fitted(name)
    request.getfixturevalue("many_shards")
    assert fit(frame(np.random.default_rng(0).permutation(rows)), method="matched", engine="local", **options) == whole


@pytest.mark.parametrize("shards", [1, 8])
def test_matched_keeps_direction_and_labels_at_another_size(shards, monkeypatch):
    monkeypatch.setattr("tcl_spark.methods.base.shard_count", lambda _: shards)
    graph = generate(fitted("teams"), method="matched", scale=20, engine="local")
    arcs = edges_of(graph)
    errors = oracle.direction_errors(oracle.direction(arcs), oracle.direction(FOLLOWS))
    errors |= oracle.label_errors(oracle.labelling(arcs, oracle.labels_in(graph)), oracle.labelling(FOLLOWS, TEAMS))
    assert oracle.misses(errors) == {}
    assert oracle.labels_in(graph).isna().mean() == pytest.approx(0.05, abs=0.005)


def test_both_sides_scale_together_and_keep_their_degrees(eight_shards):
    found, source = oracle.sides(local_edges(fitted("ratings"), method="matched", scale=20)), oracle.sides(RATINGS)
    for ours, theirs in zip(found["degrees"], source["degrees"], strict=True):
        assert np.array_equal(ours, np.repeat(theirs, 20))
    assert found["side_assortativity"] == pytest.approx(source["side_assortativity"], abs=0.05)


@pytest.mark.parametrize("name", ["teams", "ratings"])
def test_a_source_that_is_only_sampled_keeps_its_traits(name, many_shards, monkeypatch):
    monkeypatch.setattr("tcl_spark.measure.communities.finding.SKETCH_EDGES", 700)
    monkeypatch.setattr("tcl_spark.measure.communities.finding.SEEDS", 60)
    for module in ("fitting.source", *["method"] * (name == "ratings")):
        monkeypatch.setattr(f"tcl_spark.methods.matched.{module}.TRIAL_EDGES", 1000)
    rows, options = SOURCES[name]
    graph = generate(fit(frame(rows), method="matched", engine="local", **options), method="matched", engine="local")
    if name == "ratings":
        assert oracle.side_errors(oracle.sides(edges_of(graph)), oracle.sides(rows))["degrees_off"] == 0
    else:
        found, source = oracle.labelling(edges_of(graph), oracle.labels_in(graph)), oracle.labelling(rows, TEAMS)
        assert oracle.misses(oracle.label_errors(found, source)) == {}


@pytest.fixture(params=["small", "as if large"])
def any_size(request, monkeypatch):
    """With such low bounds, a source is searched in parts and its trial graphs are smaller than it."""
    if request.param == "as if large":
        monkeypatch.setattr("tcl_spark.measure.communities.finding.SKETCH_EDGES", 1000)
        monkeypatch.setattr("tcl_spark.measure.communities.finding.SEEDS", 200)
        for module in ("fitting.source", "method"):
            monkeypatch.setattr(f"tcl_spark.methods.matched.{module}.TRIAL_EDGES", 1500)
        monkeypatch.setattr("tcl_spark.methods.matched.method.DRIVER_EDGES", 1500)


def test_an_acyclic_source_stays_nearly_so(any_size):
    arcs = np.array(nx.gnp_random_graph(600, 0.015, seed=1).edges)
    model = fit(frame(arcs), method="matched", directed=True, engine="local")
    assert oracle.direction(local_edges(model, method="matched"))["strong"] < 0.1


@pytest.mark.parametrize(("within", "between"), [(0.004, 0.008), (0.011, 0.001)])
def test_labels_that_avoid_or_seek_each_other_go_on_doing_so(within, between, any_size):
    edges = np.array(nx.planted_partition_graph(2, 400, within, between, seed=1).edges)
    labels = pd.Series(np.arange(800) // 400, name="sex").rename_axis("id")
    model = fit(frame(edges), method="matched", nodes=labels.reset_index(), label="sex", engine="local")
    graph, source = generate(model, method="matched", engine="local"), oracle.labelling(edges, labels)
    assert abs(source["homophily"]) > 0.3
    assert oracle.misses(oracle.label_errors(oracle.labelling(edges_of(graph), oracle.labels_in(graph)), source)) == {}


def test_a_rare_label_stays_together_and_one_that_cannot_is_reported(tmp_path):
    random, ids = np.random.default_rng(0), pd.RangeIndex(5000, name="id")
    edges = np.concatenate([random.integers(0, 5000, (15_000, 2)), random.integers(0, 150, (150, 2))])
    frauds = pd.Series(ids < 150, ids, name="label").astype(int)
    graph = generate(
        fit(frame(edges), method="matched", nodes=frauds.reset_index(), label="label", engine="local"),
        method="matched",
        engine="local",
    )
    found, source = oracle.labelling(edges_of(graph), oracle.labels_in(graph)), oracle.labelling(edges, frauds)
    assert found["homophily"] == pytest.approx(source["homophily"], abs=0.03) and source["homophily"] > 0.2
    assert graph.write(tmp_path / "kept")["warnings"] == fit_warnings(Model.load(tmp_path / "kept"), "matched")
    model = fitted("teams")
    opposed = replace(model, matched=replace(model.matched, labels=replace(model.matched.labels, homophily=(1, 0.25))))
    assert (
        "source's was 1.00"
        in generate(opposed, method="matched", engine="local").write(tmp_path / "lost")["warnings"][0]
    )


def test_a_table_of_labels_that_is_too_long_is_thinned_fairly(monkeypatch):
    monkeypatch.setattr("tcl_spark.traits.labels.fitting.MAX_ROWS", 2000)
    edges = np.array(nx.random_regular_graph(4, 6000, seed=1).edges)
    labels = pd.Series((200 * np.random.default_rng(0).random(6000) ** 3).astype(int), name="kind").rename_axis("id")
    model = fit(frame(edges), method="matched", nodes=labels.reset_index(), label="kind", engine="local")
    assert len(model.matched.labels.label_cells) <= 2000 + len(model.matched.blocks.templates.nodes)
    found = oracle.labels_in(generate(model, method="matched", engine="local")).value_counts(normalize=True)
    assert found.sub(labels.value_counts(normalize=True), fill_value=0).abs().max() < 0.01


def test_tcl_gives_a_two_sided_source_the_edges_of_a_plain_one_and_warns(tmp_path):
    model = fitted("ratings", "cl")
    plain = model_of(nx.Graph((RATINGS + np.array([0, 1000])).tolist()), model.rho)
    graph = generate(model, method="tcl", engine="local")
    assert np.array_equal(edges_of(graph), local_edges(plain))
    assert "side" not in graph.to_arrow("vertices").column_names
    assert "two sides" in graph.write(tmp_path)["warnings"][-1]


def test_only_matched_keeps_labels(tmp_path):
    with pytest.raises(InputError, match="Give --method matched"):
        fitted("teams", "cl")
    assert "labels" in generate(fitted("teams"), method="cl", engine="local").write(tmp_path)["warnings"][-1]
    assert Model.load(tmp_path) == fitted("teams")
