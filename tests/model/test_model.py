import json
import shutil
from functools import reduce
from operator import getitem

import pyarrow.parquet as pq
import pytest

from tcl_spark import InputError, Model, generate
from tests.helpers import ROOT, manifest_of

VERSION_1 = ROOT / "tests/fixtures/version1"
VERSION_2 = ROOT / "tests/fixtures/version2"
LABELS, SIDES = (ROOT / f"tests/fixtures/version3-{name}" for name in ("directed-labels", "sides"))
VERSION_4, VERSION_5, VERSION_6 = (ROOT / f"tests/fixtures/version{number}" for number in (4, 5, 6))
COLUMNS = ROOT / "tests/fixtures/version5-columns"
EXAMPLES = [
    f"example:{name}" for name in ("epinions", "epinions-communities", "epinions-matched", "gnutella30-matched")
]
RELEASED = json.loads((VERSION_1.parent / "checksums.json").read_text())
every_version = pytest.mark.parametrize(
    "stored",
    [VERSION_1, VERSION_2, LABELS, SIDES, VERSION_4, VERSION_5, COLUMNS, VERSION_6],
    ids=lambda path: path.name,
)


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
        ({"format_version": 7}, "format version 7.*Upgrade"),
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
        ({"degree_histogram": [[2, 1], [1, 2]]}, "row 2"),
        ({"degree_histogram": [[1, True]]}, "row 1"),
        ({"degree_histogram": [[4, 2]], "nodes": 2, "edges": 4}, "2 nodes cannot give"),
        ({"em_trace": [2]}, '"em_trace"'),
        ({"warnings": ["Too short."]}, '"warnings" must be lines of text by method'),
        ({"warnings": {"matched": "Too short."}}, '"warnings"'),
        ({"warnings": {"mached": ["Too short."]}}, '"warnings"'),
        ({"warnings": {"matched": ["\x1b[2J"]}}, '"warnings"'),
        ({"roh": 0.1}, 'unknown field "roh"'),
        ({"matched": {"bin_edges": [[1]]}}, '"bin_edges"'),
    ],
)
def test_a_hand_edited_model_is_checked_field_by_field(tmp_path, edit, message):
    (tmp_path / "m.json").write_text(json.dumps(json.loads((VERSION_1 / "model.json").read_text()) | edit))
    with pytest.raises(InputError, match=message):
        Model.load(tmp_path / "m.json")


@pytest.mark.parametrize(("size", "message"), [(10, "not JSON"), (65 << 20, "at most")])
def test_what_is_no_model_is_refused(tmp_path, size, message):
    with (tmp_path / "m.json").open("wb") as file:
        file.truncate(size)
    with pytest.raises(InputError, match=message):
        Model.load(tmp_path / "m.json")


@every_version
def test_a_stored_output_still_verifies(engine, cli, stored):
    assert cli("verify", stored, "--engine", engine)[0] == 0


@pytest.mark.parametrize(
    ("key", "stored", "options"),
    [
        *((method, VERSION_1, {"method": method}) for method in ("tcl", "cl", "matched")),
        ("matched, format 2", VERSION_2, {"method": "matched"}),
        ("matched, format 2, scale_hubs", VERSION_2, {"method": "matched", "scale_hubs": True}),
        *((f"{method}, {LABELS.name}", LABELS, {"method": method}) for method in ("matched", "tcl")),
        *((f"{method}, {SIDES.name}", SIDES, {"method": method}) for method in ("matched", "cl")),
        *(
            (f"matched, {stored.name}", stored, {"method": "matched"})
            for stored in (VERSION_4, VERSION_5, COLUMNS, VERSION_6)
        ),
        *((name, name, {"method": "matched"}) for name in EXAMPLES),
    ],
)
def test_a_stored_model_still_gives_the_same_edges(key, stored, options, tmp_path):
    for scale, checksum in RELEASED[key].items():
        graph = generate(Model.load(stored), scale=float(scale), engine="local", **options)
        assert graph.write(tmp_path / scale)["checksum"] == checksum


@pytest.mark.parametrize("stored", [LABELS, SIDES], ids=["labels", "sides"])
def test_a_stored_model_still_gives_the_same_vertices(stored):
    vertices = generate(Model.load(stored), method="matched", engine="local").to_arrow("vertices")
    assert vertices.equals(pq.read_table(stored / "vertices"))


@pytest.mark.parametrize(
    ("stored", "path", "value", "message"),
    [
        (LABELS, ["arcs"], 5, '"arcs" must be'),
        (LABELS, ["hierarchy"], 2, '"hierarchy"'),
        (LABELS, ["arc_degrees", 0], [0, 0, 0, 0], '"arc_degrees" must be rows of'),
        (LABELS, ["arc_degrees", -1, 2], 1000, '"arc_degrees" must be rows that add up'),
        (LABELS, ["role_histograms"], None, "two or three histograms"),
        (SIDES, ["role_histograms", 0, 0, 1], 1000, "add up"),
        (SIDES, ["hierarchy"], 0, '"arc_degrees"'),
        (SIDES, ["matched", "away_share"], [0.5], '"away_share"'),
        (LABELS, ["matched", "labels", 0], 7, '"labels"'),
        (LABELS, ["matched", "labels", 0], "NA", '"labels"'),
        (LABELS, ["matched", "label_cells", -1, 2], 4, '"label_cells"'),
        (LABELS, ["matched", "label_cells"], [], '"label_cells"'),
        (LABELS, ["matched", "homophily"], 0.5, '"homophily"'),
    ],
)
def test_roles_and_labels_are_checked_too(tmp_path, stored, path, value, message):
    document = json.loads((stored / "model.json").read_text())
    reduce(getitem, path[:-1], document)[path[-1]] = value
    (tmp_path / "m.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=message):
        Model.load(tmp_path / "m.json")


def test_a_newer_manifest_is_refused(cli, tmp_path):
    out = shutil.copytree(VERSION_1, tmp_path / "out")
    (out / "manifest.json").write_text(json.dumps(manifest_of(out) | {"format_version": 4}))
    for command in (
        ["verify", out],
        ["compare", out],
        ["generate", VERSION_1, out, "--overwrite", "--engine", "local"],
    ):
        code, _, error = cli(*command)
        assert code == 2 and "format version 4" in error


@every_version
def test_a_stored_model_is_saved_byte_for_byte(tmp_path, stored):
    """A job is named by these bytes, so a finished one would otherwise be redone."""
    Model.load(stored).save(tmp_path / "m.json")
    assert (tmp_path / "m.json").read_bytes() == (stored / "model.json").read_bytes()
