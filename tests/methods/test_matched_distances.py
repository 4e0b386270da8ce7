"""The matched method keeps what is connected and what is far apart, however large the source."""

from collections import Counter

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tcl_spark import fit
from tcl_spark.measure.communities import finding
from tcl_spark.methods.matched import pairing
from tcl_spark.methods.matched.communities import building, routes
from tcl_spark.methods.matched.fitting import calibration
from tests.helpers import DATA, assert_simple, joined_copies, local_edges, needs_data, source_edges
from tests.oracles import errors, graph_of, queries, statistics, structure
from tests.trait_sources import frame


@pytest.fixture
def in_parts(monkeypatch):
    """Bounds so low that GrQc alone fills a part, and that the parts come from a sample."""
    monkeypatch.setattr(finding, "SKETCH_EDGES", 1 << 14)
    monkeypatch.setattr(finding, "SEEDS", 1 << 12)


def matched(edges, **options):
    return local_edges(fit(frame(edges), method="matched", engine="local"), method="matched", **options)


def component_sizes(edges):
    return Counter(graph_of(edges).connected_components().sizes())


def mean_distance(edges):
    return statistics(edges, distances=True)["mean_distance"]


@settings(max_examples=15)
@given(st.integers(2, 400), st.integers(0, 20), st.integers(0, 2**32))
def test_a_connected_source_stays_connected(nodes, chords, seed):
    rng = np.random.default_rng(seed)
    graph = nx.Graph((node, rng.integers(max(node - 30, 0), node)) for node in range(1, nodes))
    graph.add_edges_from((one, other) for one, other in rng.integers(nodes, size=(chords, 2)) if one != other)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(calibration, "_RUNS", (2, 2))
        edges = matched(np.array(graph.edges), seed=seed)
    assert component_sizes(edges) == {nodes: 1}
    assert sorted(np.bincount(edges.ravel())) == sorted(degree for _, degree in graph.degree)


@pytest.mark.parametrize("scale", [1, 3])
def test_a_second_component_of_several_communities_stays_apart(scale):
    graph = nx.disjoint_union_all(nx.powerlaw_cluster_graph(size, 2, 0.5, seed=1) for size in (800, 500))
    graph.add_edges_from((node, 1300 + node) for node in range(100))
    model = fit(frame(np.array(graph.edges)), method="matched", engine="local")
    for seed in range(20):
        sizes = sorted(component_sizes(local_edges(model, method="matched", scale=scale, seed=seed)).elements())
        assert sizes == pytest.approx([500] * scale + [900 * scale], rel=0.02)


@needs_data
def test_crime_keeps_its_components():
    path = DATA / "typed/out.moreno_crime_crime"
    model = fit(path, method="matched", bipartite=True, engine="local")
    real = np.loadtxt(path, int, comments="%", usecols=(0, 1)) * [1, -1]
    found, wanted = component_sizes(local_edges(model, method="matched")), component_sizes(real)
    assert found.total() == wanted.total() and max(found) == pytest.approx(max(wanted), rel=0.005)


@pytest.mark.parametrize("scale_hubs", [False, True])
def test_a_shrunken_star_keeps_its_hub(scale_hubs):
    model = fit(nx.star_graph(200), method="matched", engine="local")
    for leaves in (4, 20, 100, 190):
        edges = local_edges(model, method="matched", edges=leaves, scale_hubs=scale_hubs)
        assert Counter(np.bincount(edges.ravel()).tolist()) == {1: leaves, leaves: 1}


def test_a_path_that_is_longer_than_any_search(monkeypatch):
    monkeypatch.setattr("tcl_spark.measure.distances.MAX_HOPS", 64)
    monkeypatch.setattr("tcl_spark.measure.hops.UNREACHED", 60)
    assert component_sizes(matched(np.array(nx.path_graph(600).edges))) == {600: 1}


def test_a_long_tail_keeps_a_search_deep():
    graph = nx.powerlaw_cluster_graph(2000, 4, 0.5, seed=1)
    nx.add_path(graph, range(1999, 2020))
    real = np.array(graph.edges)
    assert queries(matched(real))["search_depth"] == pytest.approx(queries(real)["search_depth"], rel=0.2)


@needs_data
@pytest.mark.cluster
@pytest.mark.parametrize("is_in_parts", [False, True])
def test_copies_in_a_row_keep_their_cliques_and_their_distances(is_in_parts, request):
    if is_in_parts:
        request.getfixturevalue("in_parts")
        request.getfixturevalue("many_shards")
    real = joined_copies(source_edges("graphs/CA-GrQc.txt"), 4, 10, is_ring=False)
    model = fit(frame(real), method="matched", engine="local")
    edges, *others = (local_edges(model, method="matched", seed=seed) for seed in range(4))
    assert np.mean(list(map(mean_distance, [edges, *others]))) == pytest.approx(mean_distance(real), rel=0.15)
    gaps = errors(structure(edges), structure(real))
    assert max(abs(gaps[key]) for key in ("triangles", "max_core", "eigenvalue")) < 0.1
    assert queries(edges)["four_cliques"] == pytest.approx(queries(real)["four_cliques"], rel=0.25)


def region():
    return np.array(nx.planted_partition_graph(6, 150, 0.1, 0.002, seed=0).edges)


def test_small_groups_that_share_a_single_edge_open_no_further_paths_between_regions(monkeypatch):
    monkeypatch.setattr(calibration, "_RUNS", (2, 2))
    group = 900 + np.array(nx.random_regular_graph(6, 20, seed=0).edges)
    half = np.concatenate([region(), group, [[900 + n, 150 * n] for n in range(1, 6)]])
    cut = graph_of(matched(np.concatenate([half, half + 920, [[900, 1820]]]))).mincut()
    assert cut.value in (1, 2)  # a second edge is needed where a region's degrees add up to an even number
    assert cut.sizes() == pytest.approx([920, 920], abs=20)


def test_scaling_links_no_regions_that_the_source_keeps_apart(monkeypatch):
    monkeypatch.setattr(calibration, "_RUNS", (1, 1))
    model = fit(frame(joined_copies(region(), 4, 10, is_ring=False)), method="matched", engine="local")
    templates = model.matched.blocks.unpacked

    def regions_linked_by(links):
        ends = templates.region[templates.template[links.rows]], templates.region[links.columns]
        return set(map(frozenset, zip(*ends, strict=True)))

    real, rng = templates.block_links, np.random.default_rng(0)
    assert len(regions_linked_by(real)) == 4 + 3
    for _ in range(10):
        sizes = rng.uniform(1, 1.05, len(templates.region))
        assert np.array_equal(routes._routed(templates, sizes), real)
        assert regions_linked_by(routes._routed(templates, sizes * (sizes > 1.02))) <= regions_linked_by(real)


@pytest.mark.parametrize("has_sides", [False, True])
def test_ends_that_find_no_partner_at_home_shorten_no_path(has_sides, monkeypatch):
    """Eight copies in a row, with leaves on both sides. The driver is left some edges of each copy's hubs."""
    rng = np.random.default_rng(0)
    one = np.unique((400 * rng.random((1000, 2)) ** 3).astype(int) * 2 + [0, 1], axis=0)
    real = np.concatenate([one + 800 * copy for copy in range(8)] + [[[800 * n, 800 * n + 801] for n in range(7)]])
    monkeypatch.setattr(calibration, "_RUNS", (2, 2))
    model = fit(frame(real), method="matched", bipartite=has_sides, engine="local")
    untouched, propose = local_edges(model, method="matched"), building._proposals

    def with_loose_hubs(layout, one, other, loose):
        communities, degrees = layout.communities.community_of, layout.histogram.degree_of
        is_loose = (np.minimum(degrees(one), degrees(other)) >= 20) & (communities(one) == communities(other))
        is_loose &= np.arange(len(one)) % 6 == 0
        return propose(
            layout, one[~is_loose], other[~is_loose], np.concatenate([loose, one[is_loose], other[is_loose]])
        )

    monkeypatch.setattr(building, "_proposals", with_loose_hubs)
    monkeypatch.setattr(pairing, "_paired", lambda placement, layout, queue, where: layout.paired(queue))
    edges = local_edges(model, method="matched")
    assert_simple(edges, len(real))
    assert np.array_equal(np.bincount(edges.ravel()), np.bincount(untouched.ravel()))
    assert graph_of(edges).is_bipartite() or not has_sides
    assert mean_distance(edges) > 0.98 * mean_distance(untouched)
    monkeypatch.setattr(pairing, "_BATCHES", [pairing._Where.ANYWHERE] * 10)
    assert mean_distance(local_edges(model, method="matched")) < 0.8 * mean_distance(untouched)


@needs_data
@pytest.mark.cluster
def test_the_driver_shortens_no_path_of_a_web_crawl(monkeypatch):
    """Its loose ends are hubs that lie far apart, in communities without leaves."""
    monkeypatch.setattr(calibration, "_RUNS_ON_THE_ENGINE", 2)
    model = fit(DATA / "structure/cnr-2000.parquet", method="matched", engine="local", accept_misses=True)
    proposed, propose = [], building._proposals

    def noting(layout, one, other, loose):
        proposed.append(np.column_stack([one, other]))
        return propose(layout, one, other, loose)

    def from_the_hubs(edges):
        graph = graph_of(edges)
        hops = np.array(graph.distances(np.argsort(graph.degree())[-10:]))
        return hops[np.isfinite(hops)].mean()

    monkeypatch.setattr(building, "_proposals", noting)
    edges = local_edges(model, method="matched")
    assert from_the_hubs(edges) > 0.9 * from_the_hubs(np.vstack(proposed))


def test_parts_give_one_model_on_any_shards(in_parts, monkeypatch, request):
    monkeypatch.setattr(calibration, "_RUNS", (1, 1))
    monkeypatch.setattr(calibration, "_LEAST_RESIZED_EDGES", 10**9)
    source = frame(joined_copies(np.array(nx.powerlaw_cluster_graph(3000, 4, 0.5, seed=1).edges), 3, 5, is_ring=False))
    on_one = fit(source, method="matched", engine="local")
    templates = on_one.matched.blocks.unpacked
    assert templates.total(templates.nodes) == pytest.approx([3000] * 3, abs=5)
    request.getfixturevalue("many_shards")
    assert fit(source, method="matched", engine="local") == on_one


def test_small_components_of_mixed_labels_stay_apart_where_labels_lead():
    graph = nx.disjoint_union_all([nx.planted_partition_graph(2, 200, 0.04, 0.001, seed=1), *[nx.path_graph(2)] * 20])
    labels = pd.DataFrame({"id": list(graph), "team": [node // 200 if node < 400 else node % 2 for node in graph]})
    model = fit(graph, method="matched", nodes=labels, label="team", engine="local")
    assert component_sizes(local_edges(model, method="matched")) == {400: 1, 2: 20}
