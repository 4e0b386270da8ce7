import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tcl_spark import Model, generate, run
from tcl_spark.generation.scaling import scale_histogram
from tcl_spark.generation.tail import with_scaled_hubs
from tcl_spark.methods.registry import METHODS
from tcl_spark.shards.degrees import Histogram
from tests.helpers import FIXTURES, ROOT, edges_of, histograms


def pareto(nodes, slope, seed):
    return np.sort(4 * np.random.default_rng(seed).random(nodes) ** -slope).round().astype(np.int64)


def scaled(source, edges):
    return scale_histogram(with_scaled_hubs(source, edges), edges)


@pytest.mark.parametrize("slope", [0.3, 0.5, 0.7])
@pytest.mark.parametrize("seed", range(3))
def test_the_tail_grows_as_in_a_larger_sample_of_the_same_law(slope, seed):
    source = Histogram(*np.unique(pareto(8000, slope, seed), return_counts=True))
    degrees, real = scaled(source, 128 * source.edges).per_node(), pareto(128 * 8000, slope, 9)
    assert 0.5 < degrees[-20] / real[-20] < 2
    assert np.mean(degrees <= 10) == pytest.approx(np.mean(real <= 10), abs=0.02)


@settings(max_examples=150)
@given(histograms.filter(lambda source: source.edges), st.one_of(st.integers(1, 5000), st.integers(1, 10**13)))
def test_any_histogram_gets_exactly_its_edges(source, edges):
    found = scaled(source, edges)
    assert found.stubs == 2 * edges and 0 < found.degrees[0] <= found.degrees[-1] < found.nodes


@pytest.mark.parametrize("method", METHODS)
def test_every_method_builds_the_larger_hubs(method):
    def largest(**options):
        model = Model.load(ROOT / "tests/fixtures/version2")
        return np.bincount(edges_of(generate(model, method=method, engine="local", **options)).ravel()).max()

    assert largest(scale=40, scale_hubs=True) > 2 * largest(scale=40)
    assert largest(scale=0.2, scale_hubs=True) < largest(scale=0.2)
    assert largest(scale_hubs=True) == largest()


def test_a_dry_run_shows_the_largest_degree(cli):
    assert "Largest degree:  3,044" in cli("generate", "example:epinions", "--edges", "1e9", "--dry-run")[1]
    shown = cli("generate", "example:epinions", "--edges", "1e9", "--dry-run", "--scale-hubs")[1]
    assert int(shown.split("Largest degree:")[1].split()[0].replace(",", "")) > 30_000


def test_the_flag_names_another_job_only_when_given(tmp_path):
    options = {"input": FIXTURES / "version1", "scale": 2, "engine": "local"}
    plain, hubs = (run(output=tmp_path / str(flag), scale_hubs=flag, **options) for flag in (False, True))
    assert "scale_hubs" not in plain["options"] and hubs["options"]["scale_hubs"] and plain["job"] != hubs["job"]
