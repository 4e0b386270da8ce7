"""What all folder targets share: they check the output, and commit as outputs do."""

import json
import shutil

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tcl_spark import InputError, Model, TclSparkError, export, generate, run, verify
from tests.helpers import FIXTURES, MODEL, after_each_kill, manifest_of, snapshot
from tests.targets.outputs import output
from tests.targets.test_graphalytics import assert_sorted_like
from tests.targets.test_neptune import assert_holds

KINDS = ["neo4j", "neptune", "graphalytics"]


@pytest.fixture
def twins(tmp_path):
    """Two graphs whose ids all have 3 digits, so that their exports differ only in their bytes."""
    folders = [tmp_path / "one", tmp_path / "other"]
    for seed, folder in enumerate(folders):
        ring = pa.table({"src": range(100, 400), "dst": [*range(101, 400), 100]})
        run(ring, folder, src="src", dst="dst", keep_ids=True, seed=seed, engine="local")
    return folders


@pytest.mark.parametrize("kind", KINDS)
def test_a_rerun_does_nothing_and_another_graph_needs_overwrite(cli, twins, tmp_path, kind):
    target, flags = tmp_path / "target", ["--as", kind, "--engine", "local"]
    code, first, _ = cli("export", twins[0], target, *flags)
    before = snapshot(target)
    code_again, second, _ = cli("export", twins[0], target, *flags, "--overwrite")
    assert (code, code_again) == (0, 0) and second.replace(" (already finished)", "") == first != second
    code, _, error = cli("export", twins[1], target, *flags)
    assert code == 2 and "--overwrite" in error and snapshot(target) == before
    (target / "notes.txt").write_text("mine")
    assert cli("export", twins[1], target, "--as", "neptune", "--engine", "local", "--overwrite")[0] == 0
    assert sorted(path.name for path in target.iterdir()) == ["csv", "manifest.json", "notes.txt"]
    assert_holds(target, twins[1])


def test_a_kill_at_any_file_operation_leaves_no_mixture_and_a_rerun_finishes(twins, tmp_path, monkeypatch):
    def job(source):
        return export(source, target, as_="graphalytics", overwrite=True, engine="local")

    target, kills = tmp_path / "g", 0
    sizes = job(twins[0])["files"]
    for _ in after_each_kill(lambda: job(twins[1]), target, tmp_path / "old", monkeypatch):
        kills += 1
        if (target / "manifest.json").exists():
            assert_sorted_like(target, twins[manifest_of(target)["checksum"] == manifest_of(twins[1])["checksum"]])
        assert job(twins[1])["files"] == sizes
        assert_sorted_like(target, twins[1])
        assert sorted(path.name for path in target.iterdir()) == ["g.e", "g.properties", "g.v", "manifest.json"]
    assert kills > 15


def test_an_export_that_a_release_has_stored_counts_as_finished(cli, tmp_path):
    before = snapshot(target := shutil.copytree(FIXTURES / "export1", tmp_path / "export1"))
    code, summary, _ = cli("export", output("version3-sides"), target, "--as", "neo4j", "--engine", "local")
    assert code == 0 and "already finished" in summary and snapshot(target) == before


def test_a_changed_value_is_never_exported(engine, tmp_path):
    source = shutil.copytree(output("version1"), tmp_path / "out")
    file = next((source / "edges").glob("part-*"))
    rows = pq.read_table(file).to_pydict()
    rows["dst"][0] += 1
    pq.write_table(pa.table(rows), file)
    with pytest.raises(InputError, match=r"differs from its manifest: edges/.* bytes instead of"):
        export(source, tmp_path / "target", as_="neo4j", engine=engine)
    manifest = manifest_of(source)
    manifest["files"][f"edges/{file.name}"] = file.stat().st_size
    (source / "manifest.json").write_text(json.dumps(manifest))
    with pytest.raises(InputError, match="edges fails its checksum"):
        export(source, tmp_path / "target", as_="neo4j", engine=engine)
    file.write_bytes(bytes(file.stat().st_size))
    with pytest.raises(InputError, match=f"{file.name} is truncated or corrupt"):
        export(source, tmp_path / "target", as_="neo4j", engine=engine)
    assert not (tmp_path / "target").exists()


def test_lost_lines_are_never_published(monkeypatch, tmp_path):
    monkeypatch.setattr("tcl_spark.targets.files.local.blocks", lambda *_: [])
    with pytest.raises(TclSparkError, match="0 rows instead of"):
        export(output("version1"), tmp_path / "target", as_="neo4j", engine="local")
    assert not (tmp_path / "target").exists()


def test_outputs_exports_and_other_peoples_files_never_replace_each_other(tmp_path):
    out, target = shutil.copytree(output("version2"), tmp_path / "out"), tmp_path / "target"
    export(out, target, as_="neo4j", engine="local")
    (theirs := tmp_path / "theirs").mkdir()
    (theirs / "theirs.e").write_text("1 2\n")
    before, options = snapshot(tmp_path), {"as_": "graphalytics", "overwrite": True, "engine": "local"}
    for source, place, cause in [
        (output("version1"), out, "not an export's"),
        (out, out / "edges/x", "lies in the input"),
        (out, theirs, "theirs.e, which tcl-spark did not write"),
        (target, tmp_path / "x", "is an export, and not an output"),
        (theirs, tmp_path / "x", "not a finished tcl-spark output"),
    ]:
        with pytest.raises(InputError, match=cause):
            export(source, place, **options)
    with pytest.raises(InputError, match="is an export"):
        generate(Model.load(MODEL), engine="local").write(target, overwrite=True)
    with pytest.raises(InputError, match="is an export"):
        verify(target, engine="local")
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["x"], "A folder takes --as neo4j, neptune or graphalytics."),
        (["x", "--as", "delta"], "For delta, give table:NAME as the target."),
        (["table:x", "--as", "neo4j"], "table:NAME takes --as delta, iceberg or parquet. For neo4j, give a folder"),
        (["table:x; drop table y"], "is no table's name"),
        (["table:`${env:HOME}`"], "is no table's name"),
        (["x", "--as", "neo4j", "--leave-out", "src"], "takes any of 'target_degree', and not 'src'"),
        ([], "TARGET is required"),
    ],
)
def test_bad_arguments_are_named(cli, tmp_path, monkeypatch, words, cause):
    monkeypatch.chdir(tmp_path)
    code, _, error = cli("export", output("version1"), *words, "--engine", "local")
    assert code == 2 and cause in error and not list(tmp_path.iterdir())


def test_a_config_file_gives_the_same_options(cli, tmp_path):
    keys = f'output = "{output("repeats")}"\ntarget = "{tmp_path}/g"\nas = "graphalytics"\nleave-out = ["time"]\n'
    (tmp_path / "job.toml").write_text(keys + 'engine = "local"\nscale = 2\n')
    assert cli("export", "--config", tmp_path / "job.toml")[0] == 0
    assert_sorted_like(tmp_path / "g", output("repeats"))
