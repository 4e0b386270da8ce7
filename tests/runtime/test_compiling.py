"""Compiled loops, and where their machine code is kept."""

import os
import subprocess
import sys
import threading
from typing import NamedTuple

import numpy as np
import pytest

from tcl_spark.runtime.bundle import write_bundle
from tcl_spark.runtime.cache import cached
from tcl_spark.runtime.compiling import compiled
from tests.helpers import ROOT, wait_for

SCRIPT = """
import logging, sys
import numpy as np
from tcl_spark.runtime.compiling import compiled
from helper import added
logging.basicConfig(stream=sys.stdout, format="%(message)s")
logging.getLogger("tcl_spark").setLevel("INFO")

@compiled
def add(value):
    return added(value)

print(add(1), "numba" in sys.modules)
"""
COMPILED, LOADED = "compiling add, once for this machine\n{} True\n", "{} False\n"


class Terms(NamedTuple):
    values: np.ndarray
    factor: float
    is_negated: bool


@compiled
def weigh(terms, count, weighed):
    for row in range(count):
        weighed[row] = terms.values[row] * terms.factor * (-1 if terms.is_negated else 1)
    return -count


@compiled
def spin(flag, turns):
    while flag[0] == 0 and turns[0] < 10**10:
        turns[0] += 1


def test_a_loop_takes_strided_and_read_only_arrays_of_any_type():
    for kind in (np.int64, np.uint8):
        values, weighed = np.arange(6, dtype=kind)[::2], np.empty(3)
        values.flags.writeable = False
        assert weigh(Terms(values, 0.5, True), np.int32(3), weighed) == -3 and weighed.tolist() == [0, -1, -2]


def test_the_tests_check_bounds():
    with pytest.raises(IndexError, match="weigh went beyond"):
        weigh(Terms(np.arange(3), 1.0, False), 4, np.empty(4))


def test_python_goes_on_while_a_loop_runs():
    flag, turns = np.zeros((2, 1), np.int64)
    (thread := threading.Thread(target=spin, args=(flag, turns))).start()
    wait_for(lambda: turns[0], "the loop")
    flag[0] = 1
    thread.join()
    assert turns[0] < 10**10


def started(folder, term=1, package=ROOT, before=""):
    (folder / "helper.py").write_text(f"TERM = {term}\ndef added(value):\n    return value + TERM\n")
    variables = {"PYTHONPATH": f"{package}:{folder}", "HOME": str(folder), "PYTHONDONTWRITEBYTECODE": "1"}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    return subprocess.Popen([sys.executable, "-c", before + SCRIPT], cwd=folder, env=variables, text=True, **pipes)


def test_a_machine_compiles_once_wherever_the_package_lies_and_again_after_a_change(tmp_path):
    workers = [started(tmp_path), started(tmp_path, package=write_bundle(tmp_path / "a/tcl_spark.zip"))]
    assert sorted(worker.communicate()[0] for worker in workers) == [LOADED.format(2), COMPILED.format(2)]
    assert started(tmp_path, term=5).communicate()[0] == COMPILED.format(6)


def test_numbas_switch_for_debugging_changes_nothing(tmp_path):
    worker = started(tmp_path, before="import os; os.environ['NUMBA_DISABLE_JIT'] = '1'")
    assert worker.communicate()[0] == COMPILED.format(2)


def test_a_python_without_numba_is_told_so(tmp_path):
    printed = started(tmp_path, before="import sys; sys.modules['numba'] = None").communicate()[0]
    assert "lacks numba" in printed and "pip install numba" in printed


@pytest.fixture
def folders(tmp_path, monkeypatch):
    """The three places of the cache, in their order."""
    roots = [tmp_path / name for name in ("chosen", "home", "temporary")]
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(roots[0]))
    monkeypatch.setenv("XDG_CACHE_HOME", str(roots[1]))
    monkeypatch.setattr("tempfile.tempdir", str(roots[2]))
    return [root / f"tcl-spark-{os.getuid()}" for root in roots]


@pytest.mark.parametrize("damage", [lambda content: content[:-1], lambda content: content[:-1] + b"!", lambda _: b""])
def test_a_damaged_file_is_made_again_and_kept(folders, damage):
    assert [cached("name", lambda: b"first"), cached("name", lambda: b"second")] == [b"first"] * 2
    (folders[0] / "name").write_bytes(damage((folders[0] / "name").read_bytes()))
    assert [cached("name", lambda: b"third"), cached("name", lambda: b"fourth")] == [b"third"] * 2


def test_a_folder_that_cannot_be_made_or_that_others_can_write_is_passed_over(folders):
    """A file in the place of a folder stops even root."""
    folders[0].parent.touch()
    assert cached("name", lambda: b"planted") == (folders[1] / "name").read_bytes()[-7:]
    folders[1].chmod(0o777)
    assert cached("name", lambda: b"own") == b"own" and (folders[2] / "name").exists()
    folders[2].chmod(0o777)
    assert cached("name", lambda: b"anew") == b"anew"
