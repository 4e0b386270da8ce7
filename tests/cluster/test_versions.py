"""One checksum on the oldest and the newest stack, from pip and from the zip."""

import shutil
import sys

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tcl_spark import Model, fit, generate, run
from tests.cluster.programs import OLDEST, QUICK, SOURCE, WHEELS, finished, python_of
from tests.column_oracles import every_type
from tests.helpers import CHECKSUMS, FIXTURES, MODEL, ROOT, SHOP, manifest_of
from tests.targets.test_neptune import assert_holds
from tests.trait_sources import NODES, SOURCES, fitted, frame

pytestmark = pytest.mark.cluster


def submit(python, bundle, job, *arguments, cwd, **variables):
    """On a Python that has the libraries and Spark, but not tcl-spark."""
    home = finished([python, "-c", "import pyspark; print(pyspark.__path__[0])"], cwd).strip()
    command = [
        f"{home}/bin/spark-submit",
        "--master",
        "local[2]",
        "--py-files",
        bundle,
        *QUICK,
        ROOT / f"jobs/{job}.py",
    ]
    return finished([*command, *arguments], cwd, SPARK_HOME=home, PYSPARK_PYTHON=python, **variables)


def test_the_zip_on_python_3_10_with_spark_3_5_and_numpy_1_26(bundle, tmp_path):
    (tmp_path / "job.toml").write_text(f'input = "{SOURCE}"\noutput = "tcl"\n')
    log = submit(OLDEST, bundle, "run", "--config", "job.toml", cwd=tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache"))
    assert "an executor has compiled" in log
    manifest = manifest_of(tmp_path / "tcl")
    assert manifest["checksum"] == CHECKSUMS["tcl"]["1"]
    versions = [manifest["versions"][name].rpartition(".")[0] for name in ("python", "spark", "numpy")]
    assert versions == ["3.10", "3.5", "1.26"]
    submit(OLDEST, bundle, "generate", MODEL, "sharded", "--scale", 300, cwd=tmp_path)
    manifest = manifest_of(tmp_path / "sharded")
    assert (manifest["checksum"], manifest["data_path"]["work"]) == (CHECKSUMS["tcl"]["300"], "direct")

    def locally(*words):
        finished([OLDEST, "-m", "tcl_spark", *words, "--method", "matched", "--engine", "local"], tmp_path, **zipped)

    zipped = {"PYTHONPATH": bundle}
    for name in ("version1", "version5-columns"):
        locally("generate", FIXTURES / name, name, "--scale", 300, "--scale-hubs")
        finished([OLDEST, "-m", "tcl_spark", "verify", name, "--engine", "local"], tmp_path, **zipped)
        here = generate(Model.load(FIXTURES / name), scale=300, scale_hubs=True, engine="local")
        assert manifest_of(tmp_path / name)["checksum"] == here.write(tmp_path / "here" / name)["checksum"]
    locally("run", SHOP, "tables")
    assert manifest_of(tmp_path / "tables")["tables"] == run(SHOP, tmp_path / "here/tables", engine="local")["tables"]
    locally("fit", SOURCE, "model.json")
    assert Model.load(tmp_path / "model.json") == fit(SOURCE, method="matched", engine="local")


@pytest.mark.parametrize("name", ["teams", "ratings"])
def test_traits_on_the_oldest_stack(bundle, tmp_path, name):
    frame(SOURCES[name][0]).to_parquet(tmp_path / "edges.parquet")
    NODES.to_parquet(tmp_path / "nodes.parquet")
    flags = ["--directed", "--nodes", "nodes.parquet", "--label", "team"] if name == "teams" else ["--bipartite"]

    def locally(*words):
        finished([OLDEST, "-m", "tcl_spark", *words, "--engine", "local"], tmp_path, PYTHONPATH=bundle)

    locally("run", "edges.parquet", "fitted", "--method", "matched", "--keep-ids", *flags)
    locally("verify", "fitted")
    public = {"public": "team"} if name == "teams" else {}  # as --keep-ids makes it
    assert Model.load(tmp_path / "fitted") == fit(frame(SOURCES[name][0]), engine="local", **SOURCES[name][1], **public)
    locally("generate", "fitted", "large", "--scale", 700)
    here = generate(Model.load(tmp_path / "fitted"), scale=700, engine="local").write(tmp_path / "here")
    assert manifest_of(tmp_path / "large")["checksum"] == here["checksum"]
    if name == "teams":
        submit(OLDEST, bundle, "generate", tmp_path / "fitted", "spark", "--method", "matched", cwd=tmp_path)
        wanted = generate(fitted(name), method="matched", engine="local").to_arrow("vertices")
        assert pq.read_table(tmp_path / "spark/vertices").to_pydict() == wanted.to_pydict()


def test_columns_of_every_type_on_the_oldest_stack(bundle, tmp_path):
    pq.write_table(every_type().append_column("note", pa.array(f"a b {row}" for row in range(1200))), tmp_path / "in")
    columns = ["tiny", "big", "`cents`", '"wei"', "day", "at", "role", "note"]
    words = ["run", "in", "out", "--method=cl", "--engine=local", "--edge-columns", ",".join(columns)]
    finished([OLDEST, "-m", "tcl_spark", *words], tmp_path, PYTHONPATH=bundle)
    here = run(tmp_path / "in", tmp_path / "here", method="cl", engine="local", edge_columns=columns)
    assert manifest_of(tmp_path / "out")["checksum"] == here["checksum"]
    assert Model.load(tmp_path / "out") == Model.load(tmp_path / "here")


def test_a_log_on_the_oldest_stack(bundle, tmp_path):
    source, options = ROOT / "examples/payments.csv", {"time": "paid_at", "method": "matched", "directed": True}
    options |= {"edge_columns": "amount,channel", "nodes": ROOT / "examples/accounts.csv", "node_columns": "age"}
    flags = [
        "--time",
        "paid_at",
        "--method",
        "matched",
        "--directed",
        "--partition-by",
        "month",
        "--node-columns",
        "age",
    ]
    flags += ["--keep-names", "--edge-columns", options["edge_columns"], "--nodes", options["nodes"]]
    submit(OLDEST, bundle, "run", source, "log", *flags, cwd=tmp_path)
    assert "is sound" in submit(OLDEST, bundle, "verify", "log", cwd=tmp_path)
    here = run(source, tmp_path / "here", engine="local", keep_names=True, **options)
    assert all(manifest_of(tmp_path / "log")[key] == here[key] for key in ("checksum", "vertex_checksum"))
    submit(OLDEST, bundle, "export", "log", "neptune", "--as", "neptune", cwd=tmp_path)
    finished(
        [OLDEST, "-m", "tcl_spark", "export", "log", "local", "--as=neptune", "--engine=local"],
        tmp_path,
        PYTHONPATH=bundle,
    )
    assert assert_holds(tmp_path / "neptune", tmp_path / "here") == assert_holds(tmp_path / "local", tmp_path / "here")


def test_an_older_python_is_told_in_one_sentence(bundle, tmp_path):
    printed = finished([python_of("3.9"), ROOT / "jobs/run.py"], tmp_path, expect=1, PYTHONPATH=bundle)
    assert printed.count("\n") == 1 and "is Python 3.9, so set PYSPARK_PYTHON" in printed


@pytest.mark.parametrize(("version", "origin"), [("3.10", "wheel"), ("3.13", "git")])
def test_installed_with_pip(bundle, tmp_path, version, origin):
    """Into the oldest stack, and into a bare Python, which gets the newest Spark."""
    junk = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "out")
    project = shutil.copytree(ROOT, tmp_path / "project", ignore=junk)
    if origin == "git":
        for command in ("init -q", "add .", "-c user.name=test -c user.email=test@example.invalid commit -qm test"):
            finished(["git", *command.split()], project)
        source = f"git+file://{project}"
    else:
        finished([sys.executable, "-m", "build", "--wheel", "-o", tmp_path / "dist"], project)
        source = next((tmp_path / "dist").iterdir())
    finished([python_of(version), "-m", "venv", tmp_path / "env"], tmp_path)
    if origin == "wheel":
        (stack,) = OLDEST.parents[1].glob("lib/*/site-packages")
        next(tmp_path.glob("env/lib/*/site-packages")).joinpath("stack.pth").write_text(str(stack))
    pip, python, program = (tmp_path / "env/bin" / name for name in ("pip", "python", "tcl-spark"))
    finished([pip, "install", "-q", "--no-compile", "--use-pep517", "--find-links", WHEELS, source], tmp_path)
    flags = ["--config", ROOT / "conf/local.toml", "--scale=1", "--seed=0", "--method=cl", *QUICK]
    assert "WARN" not in finished([program, "run", SOURCE, "out", *flags], tmp_path)
    manifest = manifest_of(tmp_path / "out")
    assert manifest["checksum"] == CHECKSUMS["cl"]["1"] and manifest["versions"]["python"].startswith(version)
    finished([python, "-c", "from distutils.version import LooseVersion"], tmp_path)  # as PySpark 3.5 does
    assert "405,740" in finished([program, "generate", "example:epinions", "--dry-run"], tmp_path)
    if origin == "git":
        finished([pip, "uninstall", "-qy", "tcl-spark"], tmp_path)
        assert "1,000 edges" in submit(
            python, bundle, "generate", "example:epinions", "zip", "--edges=1e3", "--method=matched", cwd=tmp_path
        )
    shutil.rmtree(tmp_path / "env")


def test_untidy_text_on_the_oldest_stack(bundle, tmp_path):
    """Its PyArrow lacks some methods, and takes 30 February for a day."""
    rows = [f'n{n % 41};n{n % 37};{n % 30 + 1}.{n // 30 % 3 + 1}.24;"{n},5 €";"ü\n{n % 2}"' for n in range(600)]
    (tmp_path / "e.csv").write_text("\n".join(["# made up", "from;to;day;price;note", *rows]), encoding="cp1252")
    options = {"time": "day", "edge_columns": "price,note", "encoding": "cp1252", "method": "cl"}
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    submit(OLDEST, bundle, "fit", "e.csv", "model.json", *flags, "--skip-bad-rows", cwd=tmp_path)
    assert Model.load(tmp_path / "model.json") == fit(tmp_path / "e.csv", skip_bad_rows=True, engine="local", **options)
