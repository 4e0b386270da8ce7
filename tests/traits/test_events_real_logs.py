"""The matched method on public logs, by an oracle that is itself checked against independent figures."""

import pytest

from tcl_spark import fit, generate
from tcl_spark.model.model import encode_model
from tests import event_oracles as oracle
from tests.helpers import DATA, needs_data

pytestmark = [needs_data, pytest.mark.cluster]
# The measures that docs/fidelity.md shows beyond their tolerance, with the error that each must stay under.
KNOWN_MISSES = {
    "CollegeMsg": {"new_rows": 0.06},
    "email-Eu": {"lifetime": 0.11},
    "Tokens": {"arc_gap": 0.12, "new_rows": 0.08, "reach": 0.11},
    "Bitcoin": {"sender_gap": 0.16, "window_triangles": 0.7},
    "Hospital": {"node_rows": 0.06, "sender_gap": 0.11, "lifetime": 0.25, "new_rows": 0.08, "window_nodes": 0.27},
    "Bikes": {"node_rows": 0.11, "lifetime": 0.15},
}
# Where that is not enough unless the times are public, since a group of ten hides a node that joins late or leaves.
WITHOUT_SINGLE_NODES = {
    "email-Eu": {"lifetime": 0.12},
    "Hospital": {"new_rows": 0.11, "window_nodes": 0.3, "window_triangles": 0.55},
    "Bikes": {"new_rows": 0.08},
}


@pytest.mark.parametrize(
    ("name", "is_public"), [*((name, False) for name in oracle.LOGS), *((name, True) for name in WITHOUT_SINGLE_NODES)]
)
def test_a_log_measures_like_its_source(name, is_public):
    (path, options), source = oracle.LOGS[name], oracle.source_log(name)
    real, expected = oracle.figures(source), oracle.EXPECTED[path]
    for key in (*oracle.DIFFERENCES, *oracle.WINDOWS):
        assert real[key] == pytest.approx(expected[key], abs=0.03 if key == "reach" else 0.001)

    model = fit(DATA / path, method="matched", public=[options["time"]] * is_public, engine="local", **options)
    log = oracle.as_log(generate(model, method="matched", engine="local").to_arrow())
    found = oracle.figures(log)
    assert (len(log), len(found["arc_rows"])) == (expected["rows"], expected["arcs"])
    assert len(encode_model(model)) < 2 << 20
    limits = oracle.LIMITS | KNOWN_MISSES.get(name, {}) | ({} if is_public else WITHOUT_SINGLE_NODES.get(name, {}))
    assert {key: gap for key, gap in oracle.errors(found, real).items() if abs(gap) > limits[key]} == {}
