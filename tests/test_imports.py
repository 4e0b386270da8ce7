import ast
import sys

from tests.helpers import ROOT


def test_the_package_imports_only_what_executors_have():
    """Anything else may be imported only by the modules that the driver alone loads, and Numba by one."""
    driver_only = {
        "display.py": {"tqdm"},
        "plots.py": {"matplotlib"},
        "diagram.py": {"matplotlib"},
        "hadoop.py": {"py4j"},
        "session.py": {"findspark"},
        "documents.py": {"tomli", "tomllib"},
    }
    driver_only |= {name: {"graphframes"} for name in ("graph.py", "graphframes_jar.py")}
    for path in (ROOT / "tcl_spark").rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text())))
        names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
        names += [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
        foreign = {name.split(".")[0] for name in names} - {
            *sys.stdlib_module_names,
            "numpy",
            "pandas",
            "pyarrow",
            "pyspark",
            "tcl_spark",
        }
        assert foreign <= (
            {"numba", "llvmlite"} if path.name == "compiling.py" else driver_only.get(path.name, set())
        ), path
