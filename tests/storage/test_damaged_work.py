"""A file in the work folder changes behind the job's back."""

import json
import random
import shutil

import networkx as nx
import numpy as np
import pyarrow.parquet as pq
import pytest

from tcl_spark import Model, TclSparkError, fit, generate, verify
from tcl_spark.generation.growth import Growth
from tcl_spark.ingest.stores.spark import SparkStore
from tcl_spark.pipeline import running
from tcl_spark.shards.engines.probe import SWITCH
from tcl_spark.storage.local import LocalLocation
from tcl_spark.storage.output import Output
from tcl_spark.tables import files
from tests.helpers import MODEL, ROOT, local_edges, manifest_of, read_edges, write_edges
from tests.trait_sources import fitted

SOURCE = ROOT / "examples/synthetic.txt"
slow = pytest.mark.cluster


def flip(file):
    """A bit of the data, which in a small Parquet file is not in the middle."""
    data = bytearray(file.read_bytes())
    place = len(data) // 2
    if file.suffix == ".parquet":
        column = (
            pq.read_metadata(file).row_group(0).column(int(file.parent.name == "rows" and "-rows." not in str(file)))
        )
        place = (column.dictionary_page_offset or column.data_page_offset) + column.total_compressed_size // 3
    data[place] ^= 1
    file.write_bytes(data)


def rewrite(damage):
    """Without Hadoop's own checksum, which S3 does not have either."""

    def damaged(file):
        file.with_name(f".{file.name}.crc").unlink(missing_ok=True)
        damage(file)

    return damaged


DAMAGE = {
    "flipped": rewrite(flip),
    "empty": rewrite(lambda file: file.write_bytes(b"")),
    "cut": rewrite(lambda file: file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])),
    "gone": rewrite(lambda file: file.unlink()),
}


@pytest.fixture
def interrupted(cli, monkeypatch):
    def run(owner, name, *command, when=lambda *_: True):
        original = getattr(owner, name)

        def stop(*arguments, **options):
            if when(*arguments):
                raise KeyboardInterrupt
            return original(*arguments, **options)

        with monkeypatch.context() as patch:
            patch.setattr(owner, name, stop)
            assert "interrupted" in cli(*command)[2]

    return run


@pytest.fixture
def on_path(spark):
    yield lambda path: ["--conf", f"{SWITCH}={str(path == 'direct').lower()}"]
    spark.conf.unset(SWITCH)


def assert_recovers(cli, *command):
    code, _, printed = cli(*command)
    assert code == 0 and "The work folder is damaged" in printed and "Traceback" not in printed, printed
    return printed


@pytest.mark.parametrize(
    ("before", "after", "damage"),
    [
        ("direct", "direct", "flipped"),
        ("direct", "direct", "empty"),
        pytest.param("direct", "direct", "gone", marks=slow),
        *(pytest.param("direct", "jvm", damage, marks=slow) for damage in ("flipped", "empty")),
        *(pytest.param("jvm", "jvm", damage, marks=slow) for damage in DAMAGE),
    ],
)
def test_a_damaged_state_is_named_and_made_again(
    cli, interrupted, on_path, many_tasks, tmp_path, before, after, damage
):
    command = ["generate", MODEL, tmp_path / "out", "--rounds", 1]
    interrupted(Growth, "propose", *command, *on_path(before), when=lambda _, name, *__: "TCL" in name)
    DAMAGE[damage](max((tmp_path / "out/_work/jobs").glob("*/*/*/[0p]*"), key=lambda file: file.stat().st_size))
    assert_recovers(cli, *command, *on_path(after))
    assert np.array_equal(read_edges(tmp_path / "out"), local_edges(Model.load(MODEL), rounds=1))
    assert manifest_of(tmp_path / "out")["data_path"]["work"] == after


@pytest.mark.parametrize(
    ("engine", "kind", "table", "damage"),
    [
        *(("local", "parquet", "edges", damage) for damage in DAMAGE),
        ("local", "parquet", "vertices", "flipped"),
        ("local", "csv", "vertices", "flipped"),
        pytest.param("spark", "parquet", "vertices", "flipped", marks=slow),
        pytest.param("spark", "csv", "edges", "flipped", marks=slow),
    ],
    indirect=["engine"],
)
def test_a_damaged_staged_table_does_not_replace_the_old_result(
    cli, interrupted, tmp_path, engine, kind, table, damage
):
    command = ["generate", MODEL, out := tmp_path / "out", "--method", "cl", "--format", kind, "--overwrite"]
    cli(*command, "--seed", 1, "--engine", "local")
    interrupted(Output, "_commit", *command, "--engine", engine)
    DAMAGE[damage](min(out.glob(f"_work/staging/*/*/{table}/*")))
    assert_recovers(cli, *command, "--engine", engine)
    assert verify(out, engine="local")["options"]["seed"] == 0


@pytest.mark.parametrize(
    ("first", "second", "kind"),
    [("local", "spark", "parquet"), pytest.param("spark", "local", "csv", marks=slow)],
)
def test_sound_staged_tables_are_resumed_by_either_engine(spark, cli, interrupted, tmp_path, first, second, kind):
    """Some of the labels are null."""
    fitted("teams").save(model := tmp_path / "model.json")
    command = ["generate", model, tmp_path / "out", "--method", "matched", "--format", kind]
    interrupted(Output, "_commit", *command, "--engine", first)
    code, _, printed = cli(*command, "--engine", second)
    assert code == 0 and "damaged" not in printed and "generating" not in printed


@pytest.mark.parametrize("engine", ["local", pytest.param("spark", marks=slow)], indirect=True)
def test_damage_to_the_sources_ids_is_found(cli, interrupted, tmp_path, engine):
    source = write_edges(tmp_path / "e.txt", [(f"n{a}", f"n{b}") for a, b in nx.karate_club_graph().edges])
    command = ["run", source, tmp_path / "out", "--keep-ids", "--method", "cl", "--engine", engine]
    interrupted(running, "build_and_stage", *command)
    DAMAGE["flipped"](max((tmp_path / "out/_work").rglob("part-*.parquet"), key=lambda file: file.stat().st_size))
    assert_recovers(cli, *command)
    assert set(pq.read_table(tmp_path / "out/vertices")["id"].to_pylist()) == {f"n{node}" for node in range(34)}


@pytest.mark.parametrize(
    ("path", "damage"),
    [("direct", "flipped"), *(pytest.param(*case, marks=slow) for case in [("direct", "cut"), ("jvm", "empty")])],
)
def test_damage_to_the_packed_input_stops_a_fit(spark, on_path, tmp_path, monkeypatch, path, damage):
    to_shards = SparkStore.to_shards

    def damaged_first(*arguments, **options):
        DAMAGE[damage](max(tmp_path.rglob("*.parquet"), key=lambda file: file.stat().st_size))
        return to_shards(*arguments, **options)

    monkeypatch.setattr(SparkStore, "to_shards", damaged_first)
    with pytest.raises(TclSparkError, match=r"The work folder is damaged: .*Run the job again"):
        fit(SOURCE, work_dir=tmp_path, conf={SWITCH: path == "direct"})


def test_any_flipped_bit_of_an_interrupted_swap_leaves_the_right_rows(cli, interrupted, tmp_path):
    out, draw = tmp_path / "out", random.Random(0)
    command = ["run", SOURCE, out, "--method", "cl", "--engine", "local", "--rows-per-file", 1500, "--overwrite"]
    cli(*command)
    expected = {table: pq.read_table(out / table) for table in ("edges", "vertices")}
    cli(*command, "--seed", 1)
    interrupted(LocalLocation, "move_to", *command, when=lambda place, _: "vertices" in place.uri)
    left = shutil.copytree(out, tmp_path / "left")
    names = sorted(file.relative_to(left) for file in left.rglob("*") if file.is_file() and file.name != "writable")
    assert {"swap.json", "model.json"} < {name.name for name in names}
    for name in names * 3:
        shutil.rmtree(out)
        shutil.copytree(left, out)
        data = bytearray((out / name).read_bytes())
        data[draw.randrange(len(data))] ^= 1 << draw.randrange(8)
        (out / name).write_bytes(data)
        assert cli(*command)[0] == 0
        assert all(pq.read_table(out / table).equals(rows) for table, rows in expected.items())
        assert json.loads((out / "model.json").read_text()) and not (out / "_work").exists()


@pytest.mark.parametrize("table", ["src", "id"])
def test_files_that_do_not_add_up_get_no_manifest(tmp_path, monkeypatch, table):
    def lossy(stream, pieces, *rest, write=files.write_file):
        return write(stream, (piece[1:] if table in piece.column_names else piece for piece in pieces), *rest)

    monkeypatch.setattr(files, "write_file", lossy)
    with pytest.raises(TclSparkError, match=r"staged table of \w+ has [\d,]+ rows instead of"):
        generate(Model.load(MODEL), engine="local").write(tmp_path / "out")
    assert not (tmp_path / "out").exists()
