"""A fit that misses a figure says so, and so does every job that uses its model."""

import json
import re

import networkx as nx
import numpy as np
import pytest

from tcl_spark import Model, fit, generate
from tests import trait_oracles
from tests.helpers import DATA, ROOT, local_edges, manifest_of, needs_data, write_edges
from tests.oracles import statistics
from tests.trait_sources import SOURCES, fitted, frame

GRID = np.array(nx.convert_node_labels_to_integers(nx.grid_2d_graph(20, 20)).edges)  # the model cannot hold a plane
CYCLES = np.array([(node, node - node % 3 + (node + 1) % 3) for node in range(600)])


def warnings_in(model, folder):
    model.save(folder / "saved.json")
    return json.loads((folder / "saved.json").read_text()).get("warnings", {}).get("matched", [])


def figures_in(warnings, title):
    (warning,) = (line for line in warnings if f"the {title}:" in line)
    return [float(figure.replace(",", "")) for figure in re.findall(r"\d[\d,]*\.?\d*", warning)]


def test_both_figures_are_those_of_the_graphs(tmp_path, caplog):
    model = fit(frame(GRID), method="matched", engine="local")
    warnings, source = warnings_in(model, tmp_path), statistics(GRID, distances=True)
    assert [record.getMessage() for record in caplog.records if record.levelname == "WARNING"] == warnings
    outputs = [statistics(local_edges(model, method="matched", seed=seed), distances=True) for seed in range(8)]
    for key in ("mean_distance", "triangles", "mean_clustering"):
        found, wanted = figures_in(warnings, key.replace("_", " "))
        assert wanted == pytest.approx(source[key], rel=0.01)
        assert found == pytest.approx(np.mean([output[key] for output in outputs]), rel=0.3)


def test_every_job_with_that_model_warns_once(cli, tmp_path):
    source, model = write_edges(tmp_path / "grid.txt", GRID), tmp_path / "model.json"
    options, warning = ["--method", "matched", "--engine", "local"], "The matched fit missed the mean distance"
    for command in (["fit", source, model], ["generate", model, tmp_path / "a"], ["run", source, tmp_path / "b"]):
        code, summary, log = cli(*command, *options)
        assert (code, summary.count(warning), log.count(warning)) == (0, 1, 1)
    assert warning in cli("generate", model, "--dry-run", *options)[1]
    warnings = json.loads(model.read_text())["warnings"]["matched"]
    assert manifest_of(tmp_path / "a")["warnings"] == manifest_of(tmp_path / "b")["warnings"] == warnings
    assert generate(Model.load(model), method="cl", engine="local").write(tmp_path / "c")["warnings"] == []


@pytest.mark.parametrize("trial_edges", [1 << 24, 300], ids=["at full size", "scaled down"])
def test_in_and_out_degrees_that_are_off(tmp_path, monkeypatch, trial_edges):
    for module in ("fitting.source", "method"):
        monkeypatch.setattr(f"tcl_spark.methods.matched.{module}.TRIAL_EDGES", trial_edges)
    monkeypatch.setattr("tcl_spark.methods.matched.method.DRIVER_EDGES", min(trial_edges, 1 << 21))
    model = fit(frame(CYCLES), method="matched", directed=True, engine="local")
    warnings, arcs = warnings_in(model, tmp_path), local_edges(model, method="matched")
    for title, ends in zip(("out-degrees", "in-degrees"), arcs.T, strict=True):
        found, degree, wanted = figures_in(warnings, title)
        assert wanted == 100 * (degree == 1)
        assert found == pytest.approx(100 * np.mean(np.bincount(ends, minlength=600) >= degree), abs=4)


def test_four_cycles_that_are_off(tmp_path):
    """Lines and their points, modulo 13. No two lines share two points, as many would by chance."""
    rows = np.array([(line, 13 * x + (line // 13 * x + line) % 13) for line in range(169) for x in range(13)])
    model = fit(frame(rows), method="matched", bipartite=True, engine="local")
    found, wanted = figures_in(warnings_in(model, tmp_path), "four-cycles")
    assert wanted == trait_oracles.sides(rows)["four_cycles"]
    assert found == pytest.approx(trait_oracles.sides(local_edges(model, method="matched"))["four_cycles"], rel=0.25)


@pytest.mark.parametrize("name", [name for name in SOURCES if name.startswith(("one ", "all ", "a broad", "every"))])
def test_a_source_with_one_possible_output_draws_no_warning(tmp_path, name):
    assert warnings_in(fitted(name), tmp_path) == []


@pytest.mark.parametrize(
    "path", [ROOT / "examples/synthetic.txt", pytest.param(DATA and DATA / "graphs/CA-GrQc.txt", marks=needs_data)]
)
def test_a_good_fit_draws_no_warning(tmp_path, path):
    assert warnings_in(fit(path, method="matched", engine="local"), tmp_path) == []
