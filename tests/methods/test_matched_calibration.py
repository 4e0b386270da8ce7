"""Calibration's trials: how many it runs, and on how many cores."""

from collections import Counter
from dataclasses import replace

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tcl_spark import Model, fit, generate
from tcl_spark.methods.matched.fitting import calibration, trials
from tcl_spark.methods.matched.fitting.misses import misses
from tcl_spark.methods.matched.fitting.settling import has_settled
from tcl_spark.runtime.errors import InputError
from tests.helpers import DATA, MODEL, STRUCTURE, local_edges, needs_data
from tests.oracles import statistics

SMALL = nx.powerlaw_cluster_graph(1500, 4, 0.5, seed=1)


@pytest.fixture
def built(monkeypatch):
    """The edges and the shards of each trial."""
    seen, measure = [], trials.Trial

    def recorded(*fields):
        trial = measure(*fields)
        seen.append((trial.layout.edges, trial.layout.shards))
        return trial

    monkeypatch.setattr(trials, "Trial", recorded)
    return seen


def runs_by_size(built):
    return Counter(edges for edges, _ in built)


def triangle_errors(*errors):
    return [{"triangles_per_edge": error, "assortativity": 0.001} for error in errors]


@pytest.mark.parametrize(
    ("errors", "runs_left", "noise", "expected"),
    [
        pytest.param((0.5, 0.2, -0.02), 5, 0, True, id="small"),
        pytest.param((0.01, 0.01), 5, 0, False, id="too few trials"),
        pytest.param((0.5, 0.2, 0.08), 5, 0, False, id="still falling"),
        pytest.param((0.082, 0.081, 0.08), 5, 0, True, id="stalled"),
        pytest.param((0.5, 0.081, 0.08), 5, 0, False, id="twice alike, perhaps by chance"),
        pytest.param((0.082, 0.081, 0.08), 30, 0, False, id="slow, but with many runs left"),
        pytest.param((0.5, 0.08, -0.08), 5, 0, False, id="swinging"),
        pytest.param((0.5, 0.2, -0.02), 5, 0.01, False, id="perhaps small by chance"),
        pytest.param((0, 0, 0), 5, 0.03, False, id="too noisy to tell"),
    ],
)
def test_when_trials_have_settled(errors, runs_left, noise, expected):
    assert has_settled(triangle_errors(*errors), runs_left, noise) == expected


@given(st.lists(st.floats(-1, 1), max_size=6), st.floats(0.101, 1), st.sampled_from([-1, 1]), st.integers(1, 30))
def test_a_miss_is_never_settled(earlier, size, sign, runs_left):
    assert not has_settled(triangle_errors(*earlier, *[sign * size] * 3), runs_left, 0)


def test_one_figure_keeps_the_trials_going():
    assert not has_settled([{"triangles_per_edge": 0, "assortativity": error} for error in (0.1, 0.05, 0.02)], 5, 0)


def test_a_source_with_few_triangles_gets_every_run(built):
    fit(SMALL, method="matched", engine="local")
    assert runs_by_size(built)[SMALL.size()] >= 16


@needs_data
@pytest.mark.cluster
@pytest.mark.parametrize("shards", [1, 4])
def test_a_source_with_many_triangles_stops_early_and_is_matched(built, monkeypatch, shards):
    name = "graphs/soc-Epinions1.txt.gz"
    real = STRUCTURE[name]
    monkeypatch.setattr(trials, "_DRIVER_SHARD_EDGES", -(-real["edges"] // shards))
    found = statistics(local_edges(fit(DATA / name, method="matched", engine="local"), method="matched"))
    assert built[0][1] == shards
    assert runs_by_size(built)[real["edges"]] <= 8 < calibration.run_count(real["edges"])
    for key in ("triangles", "mean_clustering"):
        assert found[key] == pytest.approx(real[key], rel=0.04), key


def test_any_number_of_cores_gives_one_model(built, monkeypatch):
    monkeypatch.setattr(calibration, "_RUNS", (3, 3))
    monkeypatch.setattr(trials, "_DRIVER_SHARD_EDGES", 1000)
    monkeypatch.setattr("tcl_spark.shards.engines.local._ONE_THREAD_EDGES", 0)
    models = []
    for cores in (1, 3):
        monkeypatch.setattr("tcl_spark.runtime.machine.cores", lambda cores=cores: cores)
        models.append(fit(SMALL, method="matched", engine="local"))
    assert built[0][1] == 8
    assert models[0] == models[1]


@pytest.mark.parametrize(("triangles", "warnings"), [(1, 0), (100, 2)])
def test_a_stray_triangle_in_the_trial_of_a_large_tree_is_no_miss(triangles, warnings):
    tree = {"edges": 450_000, "triangles": 0, "mean_clustering": 0.0}
    assert len(list(misses(tree, {"triangles": triangles, "mean_clustering": triangles / 1e6}))) == warnings


def test_a_plain_model_says_to_refit():
    with pytest.raises(InputError, match="Refit it with --method matched"):
        generate(replace(Model.load(MODEL), matched=None), method="matched", engine="local")
