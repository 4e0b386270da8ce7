"""The matched method on public logs and tables, by oracles that are themselves checked against independent figures."""

from dataclasses import replace
from functools import cache

import pytest

from tcl_spark import fit, generate
from tcl_spark.model.model import encode_model
from tests import column_oracles, future_oracles
from tests import event_oracles as oracle
from tests.helpers import DATA, needs_data

pytestmark = [needs_data, pytest.mark.cluster]
SEEDS = 8  # The figures of a small log vary so much that fewer would pass or fail by chance.
WITH_COLUMNS = ("Tokens", "Bitcoin", "Bikes", "Twitch")
PUBLIC = " with public times"
# The measures whose mean error is beyond their limit, each with the error that it has so far stayed under.
MISSED = {
    "Hospital": {"lifetime": 0.15, "new_rows": 0.08, "hour_motifs": 1.4},
    "Bikes": {"node_rows": 0.1},
    "Hospital" + PUBLIC: {"lifetime": 0.25, "hour_motifs": 1.2},
    "Bikes" + PUBLIC: {"node_rows": 0.1},
}
# Their mean is within the limit, but a few pairs decide each seed's.
UNSTEADY = {"Bikes": {"new_rows"}, "Hospital" + PUBLIC: {"new_rows"}}
CASES = [*oracle.LOGS, *(name + PUBLIC for name in ("email-Eu", "Hospital", "Bikes"))]


@cache
def fitted(case):
    name = case.removesuffix(PUBLIC)
    if name != case:  # That changes only the times, which any method fits alike.
        path, options = oracle.LOGS[name]
        timed = fit(DATA / path, method="cl", public=[options["time"]], engine="local", **options)
        return replace(fitted(name), events=timed.events, edge_columns=None)
    if name in WITH_COLUMNS:
        return column_oracles.fitted(name)
    return fit(DATA / oracle.LOGS[name][0], method="matched", engine="local", **oracle.LOGS[name][1])


@cache
def source_figures(name):
    return oracle.figures(oracle.source_log(name), is_directed=oracle.is_directed(name))


@cache
def errors(case):
    """For each seed."""
    model, real = replace(fitted(case), edge_columns=None), source_figures(case.removesuffix(PUBLIC))
    logs = (oracle.as_log(generate(model, seed=seed, engine="local").to_arrow()) for seed in range(SEEDS))
    found = [oracle.figures(log, is_directed=oracle.is_directed(case.removesuffix(PUBLIC))) for log in logs]
    assert {(len(own["time"]), len(own["arc_rows"])) for own in found} == {(len(real["time"]), len(real["arc_rows"]))}
    return [oracle.errors(own, real) for own in found]


@pytest.mark.parametrize("name", oracle.LOGS)
def test_the_oracle_finds_the_published_figures(name):
    real, expected = oracle.figures(oracle.source_log(name)), oracle.EXPECTED[oracle.LOGS[name][0]]
    assert (len(real["time"]), len(real["arc_rows"])) == (expected["rows"], expected["arcs"])
    for key in (*oracle.DIFFERENCES, *oracle.WINDOWS):
        assert real[key] == pytest.approx(expected[key], abs=0.03 if key == "reach" else 0.001)


@pytest.mark.parametrize("case", CASES)
def test_a_log_measures_like_its_source(case):
    assert len(encode_model(fitted(case))) < 2 << 20
    assert oracle.misses(oracle.mean_errors(errors(case))).keys() <= MISSED.get(case, {}).keys()
    far_off = {key for gaps in errors(case) for key, gap in gaps.items() if abs(gap) > 1.3 * oracle.LIMITS[key]}
    assert far_off <= {*MISSED.get(case, {}), *UNSTEADY.get(case, ())}


every_miss = pytest.mark.parametrize(("case", "key"), [(case, key) for case in MISSED for key in MISSED[case]])


@every_miss
@pytest.mark.xfail(strict=True, raises=AssertionError, reason="docs/fidelity.md shows this miss")
def test_so_should_these_measures(case, key):
    assert key not in oracle.misses(oracle.mean_errors(errors(case)))


@every_miss
def test_they_get_no_worse(case, key):
    assert abs(oracle.mean_errors(errors(case))[key]) <= MISSED[case][key]


# Likewise for the backtest, with one seed.
MISSED_FUTURES = {"CollegeMsg": {"triangles": 0.6}, "Tokens": {"triangles": 0.6, "new_pairs": 0.15}}


@pytest.mark.parametrize("name", ["CollegeMsg", "Tokens", "Bitcoin", "Hospital"])
def test_the_first_half_of_a_log_grows_into_the_whole(name):
    limits, found = future_oracles.LIMITS | MISSED_FUTURES.get(name, {}), future_oracles.backtest(name, 0)
    assert {key: error for key, error in found.items() if not abs(error) <= limits[key]} == {}


@pytest.mark.parametrize("name", WITH_COLUMNS)
def test_columns_measure_like_their_source(name):
    assert len(encode_model(fitted(name))) < 2 << 20
    for seed in range(SEEDS if name == "Twitch" else 1):  # Its nodes' smooth effects are mostly one random number.
        graph = generate(fitted(name), seed=seed, engine="local")
        assert column_oracles.misses(column_oracles.errors_of(name, graph)) == {}
