"""The matched method on public graphs, against their figures from igraph and METIS."""

import gzip
from functools import cache

import numpy as np
import pytest

from tcl_spark import fit
from tcl_spark.measure.judging import FEW
from tcl_spark.shards.degrees import bin_of
from tests.helpers import DATA, STRUCTURE, assert_simple, local_edges, needs_data, source_edges
from tests.oracles import AIMS, cut16, graph_of, misses, queries, statistics, structure

pytestmark = needs_data
# The two graphs of structure/ take a minute each, so only benchmarks/fidelity.py has them. Of the others, all but
# the smallest run with the cluster tests.
GRAPHS = [
    pytest.param(name, marks=[pytest.mark.cluster] * (figures["edges"] > 20_000))
    for name, figures in STRUCTURE.items()
    if name.startswith("graphs/")
]
every_graph = pytest.mark.parametrize("name", GRAPHS or ["none"])


@cache
def fitted(name):
    return fit(DATA / name, method="matched", engine="local")


def by_bin(found):
    groups = bin_of(found["degrees"])
    return np.bincount(groups, found["clustering"]) / np.maximum(np.bincount(groups), 1)


@every_graph
def test_it_meets_every_aim_at_the_sources_size(name):
    edges, real = local_edges(fitted(name), method="matched"), statistics(source_edges(name)) | STRUCTURE[name]
    assert_simple(edges, real["edges"])
    found = structure(edges)
    if "Gnutella" in name:  # With 1,590 triangles, one seed's clustering has a standard deviation of 6%.
        others = [statistics(local_edges(fitted(name), method="matched", seed=seed)) for seed in range(12)]
        found |= {key: np.mean([other[key] for other in others]) for key in ("triangles", "mean_clustering")}
        bins = np.mean(list(map(by_bin, others)), axis=0)
    else:
        bins = by_bin(found)
    assert np.array_equal(np.sort(found["degrees"]), np.sort(real["degrees"]))
    assert misses(found, real) == {}
    sizes = np.bincount(bin_of(real["degrees"]))
    assert sizes @ abs(bins - by_bin(real)) <= 0.15 * sizes @ by_bin(real)


@pytest.mark.cluster
@every_graph
def test_queries_see_what_they_see_in_the_source(name):
    found, real = queries(local_edges(fitted(name), method="matched")), queries(source_edges(name))
    for key in ("two_hop_reach", "search_depth", "four_cycles", "four_cliques"):
        if key != "four_cliques" or real[key] > FEW:
            assert found[key] == pytest.approx(real[key], rel=AIMS[key][0]), key


@pytest.mark.cluster
def test_no_seed_links_loose_stubs_into_a_long_chain():
    def furthest_from_the_hub(edges):
        graph = graph_of(edges)
        return graph.eccentricity(int(np.argmax(graph.degree())))

    name = "graphs/p2p-Gnutella30.txt"
    found = [furthest_from_the_hub(local_edges(fitted(name), method="matched", seed=seed)) for seed in range(30)]
    assert max(found) <= furthest_from_the_hub(source_edges(name)) + 2


@every_graph
def test_the_model_is_small(name, tmp_path):
    fitted(name).save(tmp_path / "model.json")
    source = (DATA / name).read_bytes()
    packed = len(source if name.endswith(".gz") else gzip.compress(source, 6))
    assert (tmp_path / "model.json").stat().st_size <= max(64 << 10, packed // 10)


@every_graph
def test_a_tenth_of_the_size_keeps_its_clustering(name):
    """A tenth of Gnutella30 has some 150 triangles, so one seed's clustering has a standard deviation of 17%."""
    seeds = range(32 if "Gnutella" in name else 4)
    graphs = (local_edges(fitted(name), method="matched", scale=0.1, scale_hubs=True, seed=seed) for seed in seeds)
    found = np.mean([statistics(edges)["mean_clustering"] for edges in graphs])
    assert found == pytest.approx(STRUCTURE[name]["mean_clustering"], rel=0.2)


@pytest.mark.cluster
def test_ten_replicas_are_mixed_and_keep_their_triangles():
    name = "graphs/git_edges.csv"
    edges, real = local_edges(fitted(name), method="matched", scale=10), STRUCTURE[name]
    found = statistics(edges)
    assert cut16(edges) >= real["cut16"] / 2
    assert found["giant"] == pytest.approx(real["giant"], abs=0.01)
    assert found["triangles"] == pytest.approx(10 * real["triangles"], rel=0.1)
    assert found["mean_clustering"] == pytest.approx(real["mean_clustering"], rel=0.1)
    assert found["assortativity"] == pytest.approx(real["assortativity"], abs=0.03)


@pytest.mark.cluster
@pytest.mark.parametrize("name", ["graphs/email-Enron.txt.gz", "graphs/git_edges.csv", "structure/com-dblp.txt.gz"])
def test_a_source_with_four_times_the_edges_of_most_trials_is_matched(name, monkeypatch):
    for module in ("fitting.source", "method"):
        monkeypatch.setattr(f"tcl_spark.methods.matched.{module}.TRIAL_EDGES", STRUCTURE[name]["edges"] // 4)
    found = statistics(local_edges(fit(DATA / name, method="matched", engine="local"), method="matched"))
    for key in ("triangles", "mean_clustering"):
        assert found[key] == pytest.approx(STRUCTURE[name][key], rel=AIMS[key][0]), key
    assert found["assortativity"] == pytest.approx(STRUCTURE[name]["assortativity"], abs=AIMS["assortativity"][0])
