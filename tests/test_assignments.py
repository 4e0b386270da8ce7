"""NumPy does not say which value an index keeps if one assignment gives it several. No edge may depend on that."""

import ast
import shutil
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import pytest

from tests.helpers import ROOT

CHECK = """
import builtins
import numpy as np
from numba.extending import overload

class Checked:
    def __init__(self, target):
        self.target = target

    def __setitem__(self, index, values):
        self.target[index] = values
        parts = index if isinstance(index, tuple) else (index,)
        if isinstance(self.target, np.ndarray) and any(np.ndim(part) for part in parts):
            kept = self.target[index]
            assert np.array_equal(kept, np.broadcast_to(values, kept.shape).astype(kept.dtype), equal_nan=True)

def checked(target):
    return Checked(target)

overload(checked)(lambda target: lambda target: target)  # A compiled loop assigns one value at a time.
builtins.checked = checked
"""
JOBS = """
import tcl_spark, tcl_spark.ingest.load, tcl_spark.methods.base, tcl_spark.measure.components
from tests.column_oracles import made_up_payments
from tests.trait_sources import FOLLOWS, SOURCES, frame
tcl_spark.ingest.load.shard_count = tcl_spark.methods.base.shard_count = lambda _: 4
tcl_spark.measure.components.GATHERED_EDGES = 10
for rows, options in [(FOLLOWS, {}), SOURCES["teams"], SOURCES["ratings"]]:
    model = tcl_spark.fit(frame(rows), method="matched", engine="local", **options)
    for method in ("tcl", "cl", "matched"):
        for scale in (0.3, 20):
            graph = tcl_spark.generate(model, method=method, scale=scale, engine="local")
        tcl_spark.compare(graph, engine="local")
log = tcl_spark.fit(made_up_payments(), time="time", edge_columns="amount,fee,country", directed=True, engine="local")
tcl_spark.compare(tcl_spark.generate(log, scale=5, engine="local"), engine="local")
tcl_spark.generate(tcl_spark.Model.load(OLDEST), method="matched", scale=5, engine="local")
"""


class Checking(ast.NodeTransformer):
    """Turns `a[i] = b` into `checked(a)[i] = b`."""

    def visit_Assign(self, node):
        for target in node.targets:
            for part in target.elts if isinstance(target, ast.Tuple) else [target]:
                if isinstance(part, ast.Subscript):
                    part.value = ast.Call(ast.Name("checked", ast.Load()), [part.value], [])
        return node


def instrument(folder):
    for file in shutil.copytree(ROOT / "tcl_spark", folder).rglob("*.py"):
        file.write_text(ast.unparse(Checking().visit(ast.parse(file.read_text()))))


def run_checked(folder, source):
    environment = {"PYTHONPATH": f"{folder}:{ROOT}", "NUMBA_CACHE_DIR": str(folder / "cache")}
    return subprocess.run([sys.executable, "-c", CHECK + source], cwd=folder, env=environment, capture_output=True)


@pytest.mark.cluster
def test_no_assignment_gives_one_index_two_values(tmp_path):
    # In its own process, since Python 3.11's parser is not safe beside the threads that other tests leave.
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        pool.submit(instrument, tmp_path / "tcl_spark").result()
    assert b"AssertionError" in run_checked(tmp_path, "checked(np.zeros(2))[np.array([1, 1])] = [3, 4]").stderr
    done = run_checked(tmp_path, f"OLDEST = {str(ROOT / 'tests/fixtures/version1')!r}{JOBS}")
    assert done.returncode == 0, done.stderr.decode()[-3000:]
