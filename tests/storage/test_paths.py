import networkx as nx
import pytest

from tcl_spark import Model, fit, generate
from tcl_spark.storage import connect
from tcl_spark.storage.globs import matches
from tcl_spark.storage.local import LocalLocation
from tcl_spark.storage.locate import locate
from tests.helpers import MODEL, read_edges, write_edges


@pytest.mark.cluster
def test_names_with_colons_and_brackets(engine, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_edges(tmp_path / "run_10:30:00.csv", nx.karate_club_graph().edges)
    for source in ("run_10:30:00.csv", "run_*:00.{csv,txt}"):
        assert fit(source, engine=engine).edges == 78
    for command in (
        ["run", "run_10:30:00.csv", "p_10:30[a]", "--method=matched", "--keep-ids"],
        ["verify", "p_10:30[a]"],
    ):
        code, _, error = cli(*command, "--engine", engine)
        assert code == 0, error
    assert fit("p_10:30[a]", engine=engine).edges == 78


@pytest.mark.parametrize("pattern", ["*/a*", "{x,y}/b.txt", "{x/a1,y/b}.txt", "?/a[12].txt", "x/a[^1].*", "x/\\[c\\]*"])
def test_globs_match_as_hadoops_do(spark, tmp_path, pattern):
    for name in ("x/a1.txt", "x/a2.txt", "x/b.txt", "x/[c].txt", "y/a3.txt", "y/b.txt"):
        LocalLocation(tmp_path / name).write(b"")
    path = spark._jvm.org.apache.hadoop.fs.Path(f"file:{tmp_path}/{pattern}")
    theirs = path.getFileSystem(spark._jsc.hadoopConfiguration()).globStatus(path)
    ours = {str(info.location) for info in matches(LocalLocation(tmp_path / pattern))}
    assert ours and ours == {status.getPath().toUri().getPath() for status in theirs}


@pytest.mark.parametrize(
    ("path", "uri", "mounted"),
    [
        ("/Volumes/c/out", "dbfs:/Volumes/c/out", "Volumes/c/out"),
        ("dbfs:/Volumes/c/out/", "dbfs:/Volumes/c/out", "Volumes/c/out"),
        ("dbfs:/tmp/out", "dbfs:/tmp/out", "dbfs/tmp/out"),
    ],
)
def test_on_databricks_the_driver_uses_the_mount_and_spark_the_uri(tmp_path, monkeypatch, path, uri, mounted):
    (tmp_path / mounted).parent.mkdir(parents=True)
    monkeypatch.setattr(connect, "MOUNT_ROOT", str(tmp_path))
    monkeypatch.setenv("DATABRICKS_RUNTIME_VERSION", "17.0")
    generate(Model.load(MODEL), engine="local").write(path)
    assert locate(path, lambda: None).uri == uri and len(read_edges(tmp_path / mounted)) == Model.load(MODEL).edges
