import doctest
import inspect
import subprocess
import sys

import pyarrow.parquet as pq
import pytest

import tcl_spark
from tcl_spark import Graph, InputError, Model, generate
from tcl_spark.cli.arguments import build_parsers
from tests.helpers import MODEL, ROOT


@pytest.mark.parametrize("command", ["run", "fit", "generate", "compare", "verify", "export"])
def test_the_keywords_are_the_flags(command):
    parser = build_parsers()[1][command]
    flags = {action.dest: action.default for action in parser._actions if action.option_strings}
    parameters = inspect.signature(getattr(tcl_spark, command)).parameters.values()
    keywords = {found.name: found.default for found in parameters if found.kind is found.KEYWORD_ONLY}
    # In Python these belong to Model.save and Graph.write.
    elsewhere = {
        "fit": {"overwrite"},
        "generate": {"overwrite", "format", "rows_per_file", "partition_by", "allow_formulas", "dry_run"},
    }.get(command, set())
    for name in {"help", "config", "quiet", "verbose", *elsewhere}:
        del flags[name]
    assert keywords == flags | {"spark": None}


PUBLIC = [getattr(tcl_spark, name) for name in ("run", "fit", "generate", "compare", "verify", "export")]
PUBLIC += [Model.load, Model.save, Graph.to_arrow, Graph.to_pandas, Graph.to_graphframe, Graph.write]


@pytest.mark.parametrize("function", PUBLIC, ids=lambda function: function.__qualname__)
def test_a_public_function_documents_its_parameters_and_has_an_example_that_runs(function, tmp_path, monkeypatch):
    text = inspect.getdoc(function)
    names = inspect.signature(function).parameters.keys() - {"self"}
    assert {name for name in names if f"{name} : " not in text} == set()
    assert "Returns\n" in text or function is Model.save
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    scope = {name: getattr(tcl_spark, name) for name in tcl_spark.__all__}
    example = doctest.DocTestParser().get_doctest(text, scope, function.__name__, None, 0)
    assert example.examples and not doctest.DocTestRunner().run(example).failed


@pytest.mark.parametrize("value", [1.5, float("nan"), float("inf"), True, "1e6", 0.0])
def test_a_count_must_be_whole(value):
    with pytest.raises(InputError, match="edges must be a whole number"):
        generate(Model.load(MODEL), edges=value, engine="local")


def test_to_arrow_gives_the_written_tables(engine, tmp_path):
    graph = generate(Model.load(MODEL), edges=1e3, method="cl", engine=engine)
    graph.write(tmp_path)
    keys = [("src", "ascending"), ("dst", "ascending")]
    assert graph.to_arrow().sort_by(keys).to_pydict() == pq.read_table(tmp_path / "edges").sort_by(keys).to_pydict()
    assert (
        graph.to_arrow("vertices").sort_by("id").to_pydict()
        == pq.read_table(tmp_path / "vertices").sort_by("id").to_pydict()
    )
    assert len(graph.to_arrow()) == 1000


WITHOUT_JAVA = """
import sys, pandas as pd, pytest, tcl_spark
rows = pd.DataFrame({"src": range(200), "dst": [(7 * n + 1) % 50 + 200 for n in range(200)], "big": 2**62 + 1})
rows["big"] = rows["big"].astype("Int64").mask(rows["src"] % 4 == 0)
graph = tcl_spark.generate(tcl_spark.fit(rows, edge_columns="big", method="cl", engine="local"), engine="local")
assert set(graph.to_pandas()["big"].dropna()) == {2**62 + 1} and graph.to_pandas()["big"].isna().sum() == 50
assert len(graph.to_pandas("vertices")) == 250
graph.write("out"), repr(graph), tcl_spark.compare(graph, "out", engine="local")
for name in ("edges", "vertices"):
    with pytest.raises(tcl_spark.InputError, match=f"to_pandas..{name}"):
        getattr(graph, name)
assert "py4j" not in sys.modules
"""


def test_a_graph_on_the_local_engine_starts_no_jvm(tmp_path):
    variables = {"PYTHONPATH": str(ROOT), "PATH": ""}
    done = subprocess.run([sys.executable, "-c", WITHOUT_JAVA], cwd=tmp_path, env=variables, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()


def test_it_has_dataframes_once_the_program_has_a_session(spark):
    graph = generate(Model.load(MODEL), edges=500, engine="local")
    assert sorted(map(tuple, graph.edges.collect())) == sorted(map(tuple, graph.to_pandas().to_numpy().tolist()))
