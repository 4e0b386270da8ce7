import json
import shutil
from functools import partial, reduce
from operator import getitem

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tcl_spark import InputError, Model, fit, generate
from tcl_spark.model.model import decode_model, encode_model
from tests.helpers import CHECKSUMS, FIXTURES, MODEL, ROOT, manifest_of

PLAIN, LOG, SIDES = MODEL, FIXTURES / "version7/model.json", FIXTURES / "version7-sides/model.json"
every_version = pytest.mark.parametrize("stored", sorted(FIXTURES.glob("version*")), ids=lambda path: path.name)


@every_version
def test_save_and_load(tmp_path, stored):
    model = Model.load(stored)
    model.save(tmp_path / "new/model.json")
    assert Model.load(tmp_path / "new/model.json") == model
    with pytest.raises(InputError, match="overwrite=True"):
        model.save(tmp_path / "new/model.json")


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ({"format_version": 10}, "format version 10.*Upgrade"),
        ({"method": "best"}, '"method" must be'),
        ({"method": []}, '"method" must be'),
        ({"public": "a"}, '"public" must be'),
        ({"format_version": None}, "format_version"),
        ({"rho": 1.5}, '"rho" must be a number from 0 to 1, but found 1.5'),
        ({"rho": float("nan")}, '"rho"'),
        ({"rho": "0.5"}, '"rho"'),
        ({"nodes": 3}, '"nodes" must be .* the sum'),
        ({"edges": 3}, '"edges" must be half'),
        ({"edges": 10**30}, '"edges"'),
        ({"degree_histogram": [[2, 1], [1, 2]]}, "degrees ascending"),
        ({"degree_histogram": [[1, True]]}, "whole number .* but found true"),
        ({"degree_histogram": [[4, 2]], "nodes": 2, "edges": 4}, "2 nodes cannot give"),
        ({"em_trace": [2]}, '"em_trace"'),
        ({"warnings": ["Too short."]}, '"warnings" must be an object'),
        ({"warnings": {"matched": "Too short."}}, '"warnings"'),
        ({"warnings": {"mached": ["Too short."]}}, '"warnings"'),
        ({"warnings": {"matched": ["\x1b[2J"]}}, '"warnings"'),
        ({"roh": 0.1}, 'unknown field "roh"'),
        ({"matched": {"bin_edges": [[1]]}}, 'unknown field "bin_edges"'),
        ({"matched": {}}, '"templates" is missing'),
        ({"source_names": {"edges": {"src": 1}}}, '"source_names"'),
    ],
)
def test_a_hand_edited_model_is_checked_field_by_field(tmp_path, edit, message):
    (tmp_path / "m.json").write_text(json.dumps(json.loads(PLAIN.read_text()) | edit))
    with pytest.raises(InputError, match=message):
        Model.load(tmp_path / "m.json")


@pytest.mark.parametrize(("size", "message"), [(10, "not JSON"), (65 << 20, "at most")])
def test_what_is_no_model_is_refused(tmp_path, size, message):
    with (tmp_path / "m.json").open("wb") as file:
        file.truncate(size)
    with pytest.raises(InputError, match=message):
        Model.load(tmp_path / "m.json")


@pytest.mark.parametrize("key", CHECKSUMS)
def test_a_model_gives_the_same_edges_on_every_machine(key, tmp_path):
    method, _, name = key.partition(", ")
    model = Model.load(name if name.startswith("example:") else FIXTURES / (name or MODEL))
    for scale, checksum in CHECKSUMS[key].items():
        graph = generate(model, method=method, scale=float(scale), engine="local")
        assert graph.write(tmp_path / scale)["checksum"] == checksum


def test_no_result_depends_on_what_memory_held_before(monkeypatch, tmp_path):
    """Bytes of 255 read as NaN, which even a factor of 0 does not remove."""

    def filled(make, byte, *arguments, **options):
        array = make(*arguments, **options)
        if not array.dtype.hasobject:
            array.ravel("K").view(np.uint8)[:] = byte
        return array

    results, makers = [], {"empty": np.empty, "empty_like": np.empty_like}
    for byte in (0, 255):
        for name, make in makers.items():
            monkeypatch.setattr(np, name, partial(filled, make, byte))
        model = fit(ROOT / "examples/synthetic.txt", method="matched", engine="local")
        jobs = [(model, "tcl"), *((Model.load(FIXTURES / name), "matched") for name in ("version8", "real4/grqc.json"))]
        graphs = [generate(own, method=method, scale=3, engine="local").to_arrow() for own, method in jobs]
        results.append([encode_model(model), *graphs])
    assert results[0] == results[1]


def test_a_matched_model_holds_the_sources_figures():
    graph = nx.powerlaw_cluster_graph(400, 4, 0.5, seed=1)
    figures, clustering = fit(graph, method="matched", engine="local").matched.figures, nx.clustering(graph)
    assert figures.triangles == sum(nx.triangles(graph).values()) // 3
    shared = np.triu(np.linalg.matrix_power(nx.to_numpy_array(graph), 2), 1)
    assert figures.four_cycles == np.sum(shared * (shared - 1)) / 4
    assert figures.mean_clustering == pytest.approx(nx.average_clustering(graph), abs=1e-6)
    assert figures.clustering_by_bin[3] == pytest.approx(
        np.mean([clustering[node] for node, degree in graph.degree if degree in (4, 5)]), abs=1e-6
    )
    assert figures.clustering_ccdf[50] == pytest.approx(np.mean(np.array([*clustering.values()]) >= 0.5), abs=1e-3)
    assert figures.assortativity == pytest.approx(nx.degree_assortativity_coefficient(graph), abs=1e-6)
    assert figures.mean_distance == pytest.approx(nx.average_shortest_path_length(graph), abs=1e-3)


@pytest.mark.parametrize(
    ("stored", "path", "value", "message"),
    [
        (LOG, ["arcs"], 5, '"arcs" must be'),
        (LOG, ["hierarchy"], 2, '"hierarchy"'),
        (LOG, ["arc_degrees", 0], [0, 0, 0, 0], '"arc_degrees" must be rows of'),
        (LOG, ["arc_degrees", -1, 2], 1000, '"arc_degrees" must be rows that add up'),
        (LOG, ["role_histograms"], None, "3 histograms"),
        (SIDES, ["type_histograms", "Side0", 0, 1], 1000, "add up"),
        (SIDES, ["type_histograms", "Side2"], [], "Side0 and Side1"),
        (SIDES, ["hierarchy"], 0, '"arcs" is missing'),
        (SIDES, ["matched", "outbound_share"], [0.5], '"outbound_share"'),
        (SIDES, ["matched", "figures", "clustering_by_bin"], [], '"figures"'),
        (SIDES, ["matched", "needs_calibration"], True, '"needs_calibration"'),
        (LOG, ["matched", "labels", 0], 7, '"labels"'),
        (LOG, ["matched", "labels", 0], "True", '"labels"'),
        (LOG, ["matched", "label_cells", -1, 2], 4, '"label_cells"'),
        (LOG, ["matched", "label_cells"], [], '"label_cells"'),
        (LOG, ["matched", "homophily"], 0.5, '"homophily"'),
    ],
)
def test_roles_and_labels_are_checked_too(tmp_path, stored, path, value, message):
    document = json.loads(stored.read_text())
    reduce(getitem, path[:-1], document)[path[-1]] = value
    (tmp_path / "m.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=message):
        Model.load(tmp_path / "m.json")


@pytest.mark.parametrize("folders", ["version*", "tables*"])
@settings(max_examples=400)
@given(st.data())
def test_any_one_edit_gives_a_model_or_a_clear_error(folders, data):
    document = json.loads(data.draw(st.sampled_from(sorted(FIXTURES.glob(f"{folders}/model.json")))).read_text())
    holder = document.get("tables", document)
    while True:
        key = data.draw(st.sampled_from(list(holder) if isinstance(holder, dict) else range(len(holder))))
        if not (holder[key] and isinstance(holder[key], dict | list) and data.draw(st.integers(0, 3))):
            break
        holder = holder[key]
    values = [None, True, -1, 0, 0.5, 10**6, 10**30, "", "a", "users", [], [[]], [1], {}]
    holder[key] = data.draw(st.sampled_from(values))
    try:
        model = decode_model(document, "the file")
    except InputError as error:
        assert str(error).startswith("the file")
    else:
        assert decode_model(json.loads(encode_model(model)), "its copy") == model


def test_a_newer_manifest_is_refused(cli, tmp_path):
    out = shutil.copytree(FIXTURES / "version1", tmp_path / "out")
    (out / "manifest.json").write_text(json.dumps(manifest_of(out) | {"format_version": 5}))
    for command in (["verify", out], ["compare", out], ["generate", MODEL, out, "--overwrite", "--engine", "local"]):
        code, _, error = cli(*command)
        assert code == 2 and "format version 5" in error
