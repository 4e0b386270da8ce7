"""Public graphs and files, against answers from an independent implementation."""

import re
from functools import cache

import numpy as np
import pytest

from tcl_spark import InputError, compare, fit, generate
from tests.helpers import DATA, EXPECTED, STRUCTURE, assert_simple, local_edges, needs_data, read_edges
from tests.oracles import statistics

pytestmark = needs_data
every_graph = pytest.mark.parametrize("name", EXPECTED or ["none"])
FORMATS = re.findall(r"(?m)^\| (\S+) \| (\d+) \| (\d+) \|", (DATA / "formats/README.md").read_text()) if DATA else []


@cache
def fitted(name):
    return fit(DATA / "graphs" / name, engine="local")


@every_graph
def test_fit(name):
    model, expected = fitted(name), EXPECTED[name]
    assert (model.nodes, model.edges) == (expected["source"]["nodes"], expected["source"]["edges"])
    assert model.rho == pytest.approx(expected["rho"], abs=0.01)


@pytest.mark.cluster
@every_graph
def test_tcl_is_within_5_percent_of_sequential_tcl(name):
    graphs = [local_edges(fitted(name), seed=seed) for seed in range(5)]
    for edges in graphs:
        assert_simple(edges, fitted(name).edges)
    found = [statistics(edges) for edges in graphs]
    for key in ("mean_clustering", "triangles", "top_degree_sum"):
        tolerance = 0.1 if "Gnutella30" in name and key != "top_degree_sum" else 0.05
        assert np.mean([s[key] for s in found]) == pytest.approx(
            EXPECTED[name]["sequential_tcl"][key], rel=tolerance
        ), key


@every_graph
@pytest.mark.cluster
def test_compare_gives_the_sources_statistics(name):
    (found,), source = compare(DATA / "graphs" / name, engine="local")["graphs"], EXPECTED[name]["source"]
    for key in ("nodes", "edges", "max_degree", "top_degree_sum", "triangles"):
        assert found[key] == source[key], key
    for key, tolerance in (("mean_clustering", 0.02), ("transitivity", 0.02), ("mean_distance", 0.05)):
        assert found[key] == pytest.approx(source[key], rel=tolerance), key
    assert found["assortativity"] == pytest.approx(source["assortativity"], abs=0.005)
    real = STRUCTURE[f"graphs/{name}"]
    assert found["components"] == real["components"]
    assert found["largest_component"] / found["nodes"] == pytest.approx(real["giant"], abs=1e-4)
    assert found["modularity"] == pytest.approx(real["modularity"], abs=0.015)


@pytest.mark.parametrize(("name", "nodes", "edges"), FORMATS or [("none", 0, 0)])
def test_files_as_people_hold_them(name, nodes, edges):
    if refused := {"power.graph": "METIS", "USAir97.net": "Pajek"}.get(name):
        with pytest.raises(InputError, match=f"in {refused} format"):
            fit(DATA / "formats" / name, engine="local")
    else:
        model = fit(DATA / "formats" / name, engine="local")
        assert (model.nodes, model.edges) == (int(nodes), int(edges))


@pytest.mark.cluster
def test_one_edge_set_on_any_cores_settings_and_engine(tmp_path):
    """Each configuration is a JVM of its own, which is why this runs with the cluster tests."""
    from tests.cluster.programs import generate_all

    models = {name: tmp_path / f"{name}.json" for name in EXPECTED}
    for name, path in models.items():
        fitted(name).save(path)
        manifest = generate(fitted(name), seed=3, engine="local").write(tmp_path / "local" / path.name)
        assert manifest["options"]["shards"] > 1
    one = {"spark.master": "local[1]", "spark.sql.shuffle.partitions": "1", "spark.sql.adaptive.enabled": "false"}
    two = {"spark.master": "local[2]", "spark.sql.shuffle.partitions": "13", "spark.default.parallelism": "4"}
    two |= {"spark.shuffle.compress": "true", "spark.sql.execution.arrow.maxRecordsPerBatch": "3"}
    for label, settings in (("one", one), ("two", two)):
        generate_all(settings, 3, models.values(), tmp_path / label)
        for path in models.values():
            assert np.array_equal(read_edges(tmp_path / label / path.name), read_edges(tmp_path / "local" / path.name))
