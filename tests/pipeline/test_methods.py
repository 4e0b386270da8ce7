"""Which method a job takes, and that each keeps what it was asked for or stops."""

import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tcl_spark import InputError, Model, fit, generate, run
from tcl_spark.traits.events.distributions import ranked_in_turn
from tests.helpers import ROOT, manifest_of, write_edges
from tests.trait_sources import FOLLOWS, NODES, RATINGS, TEAMS, assert_two_sided, frame

LOG = frame(FOLLOWS[:400]).assign(at=1_700_000_000 + 977 * np.arange(400), amount=np.arange(400) % 3)
LOCAL = ["--engine", "local"]


def test_generate_takes_the_method_of_the_fit(cli, tmp_path):
    fit(frame(FOLLOWS), nodes=NODES, label="team", engine="local").save(tmp_path / "m.json")
    assert cli("generate", tmp_path / "m.json", tmp_path / "out", *LOCAL)[0] == 0
    manifest = manifest_of(tmp_path / "out")
    assert (manifest["options"]["method"], manifest["counts"]["isolated_nodes"]) == ("matched", 0)
    labels = pd.read_parquet(tmp_path / "out/vertices")["label"]
    assert labels.value_counts().to_dict() == TEAMS.value_counts().to_dict()


@pytest.mark.parametrize("method", ["tcl", "cl", "matched"])
def test_a_saved_model_remembers_its_method(tmp_path, method):
    fit(frame(FOLLOWS[:200]), method=method, engine="local").save(tmp_path / "m.json")
    written = generate(Model.load(tmp_path / "m.json"), engine="local").write(tmp_path / "out")
    assert written["options"]["method"] == method


@pytest.mark.parametrize(
    ("stored", "method"),
    [("example:epinions", "tcl"), (ROOT / "tests/fixtures/version3-directed-labels", "matched")],
)
def test_so_does_an_example_and_an_older_model(tmp_path, stored, method):
    assert generate(Model.load(stored), edges=500, engine="local").write(tmp_path)["options"]["method"] == method


@pytest.mark.parametrize(
    ("options", "method", "is_directed"),
    [
        ({}, "tcl", False),
        ({"directed": False}, "tcl", False),
        ({"directed": True}, "matched", True),
        ({"bipartite": True}, "matched", False),
        ({"nodes": NODES, "label": "team"}, "matched", False),
        ({"nodes": NODES, "node_columns": "team"}, "matched", False),
        ({"time": "at"}, "matched", True),
        ({"time": "at", "directed": False}, "matched", False),
        ({"time": "at", "method": "tcl"}, "tcl", True),
        ({"edge_columns": "amount"}, "matched", True),
    ],
)
def test_the_defaults_keep_what_is_asked_for(tmp_path, options, method, is_directed):
    manifest = run(LOG, tmp_path, engine="local", **options)
    assert (manifest["options"]["method"], "mutual_arcs" in manifest["counts"]) == (method, is_directed)


def test_two_sides_that_a_file_declares_are_kept_or_stop_the_job(cli, tmp_path):
    source = write_edges(tmp_path / "out.ratings", RATINGS[:300] + 1)
    source.write_text("% bip unweighted\n" + source.read_text())
    assert cli("run", source, tmp_path / "a", *LOCAL)[0] == 0
    assert_two_sided(pd.read_parquet(tmp_path / "a/edges").to_numpy(), pd.read_parquet(tmp_path / "a/vertices"))
    for flags in ([], ["--bipartite"]):
        code, _, error = cli("run", source, tmp_path / "b", "--method", "tcl", *flags, *LOCAL)
        assert code == 2 and "cannot keep the input's two sides" in error and not (tmp_path / "b").exists()


def test_an_option_of_tcl_on_another_model_names_the_way_out():
    with pytest.raises(InputError, match="give --method tcl"):
        generate(Model.load("example:epinions-matched"), rho=0.5, engine="local")


@pytest.mark.parametrize("method", ["tcl", "cl", "matched"])
@pytest.mark.parametrize("kept", [{"time": "at"}, {"edge_columns": "amount"}], ids=["times", "no times"])
def test_every_method_keeps_the_rows_of_each_pair(method, kept, eight_shards):
    rng = np.random.default_rng(0)
    ends = rng.integers(250, size=(6000, 2)) * 2 + [0, 1]
    ends[:3000], ends[3000:3400] = [0, 1], [2, 3]
    source = frame(ends).assign(at=1_700_000_000 + rng.integers(10**7, size=6000), amount=1)
    model = fit(source, method=method, engine="local", **kept)

    def rows_of_pairs(rows):
        return rows.groupby(["src", "dst"]).size().sort_values(ascending=False).tolist()

    found = {
        scale: rows_of_pairs(generate(model, scale=scale, engine="local").to_arrow().to_pandas())
        for scale in (0.5, 1, 3)
    }
    assert found[1] == rows_of_pairs(source)
    assert found[3] == np.repeat(found[1], 3).tolist()
    assert found[0.5][0] == pytest.approx(1700, rel=0.02)


@given(st.lists(st.lists(st.integers(0, 1), max_size=9), min_size=1, max_size=5))
def test_the_shards_together_take_each_quantile_once(shards):
    shards = [np.array(classes, np.int64) for classes in shards]
    counts = np.array([np.bincount(classes, minlength=2) for classes in shards]).T
    found = [ranked_in_turn(own, np.arange(len(own)), shard, counts) for shard, own in enumerate(shards)]
    for kind, total in enumerate(counts.sum(axis=1)):
        quantiles = [own[classes == kind] for own, classes in zip(found, shards, strict=True)]
        assert all((np.diff(own) > 0).all() for own in quantiles)
        assert np.sort(np.concatenate(quantiles)) * total == pytest.approx(np.arange(total) + 0.5)


def test_a_fit_that_is_far_off_stops_unless_that_is_accepted(cli, tmp_path):
    """Grids of 9,940 and 10,224 edges. The smaller is under the size at which a figure is more than chance."""
    small, large = (
        write_edges(tmp_path / f"{side}.txt", nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side)).edges)
        for side in (71, 72)
    )
    model, flags = tmp_path / "m.json", ["--method", "matched", *LOCAL]
    code, _, error = cli("run", large, tmp_path / "out", *flags)
    assert code == 2 and "missed the mean distance" in error and "--accept-misses" in error
    assert not (tmp_path / "out").exists()
    for source, accepted in ((large, ["--accept-misses"]), (small, [])):
        assert cli("fit", source, model, "--overwrite", *flags, *accepted)[0] == 0
        assert "missed the mean distance" in " ".join(json.loads(model.read_text())["warnings"]["matched"])


def test_so_does_a_graph_whose_homophily_is_far_off():
    """Every edge joins an odd node to an even one."""
    rows = frame(2 * np.random.default_rng(0).integers(1000, size=(11_000, 2)) + [0, 1])
    nodes = pd.DataFrame({"id": range(2000), "parity": np.arange(2000) % 2})
    model = fit(rows, nodes=nodes, label="parity", accept_misses=True, engine="local")
    with pytest.raises(InputError, match=r"the source's was -1.00.*--accept-misses"):
        generate(model, engine="local")
    assert generate(model, accept_misses=True, engine="local").to_arrow().num_rows == model.edges
