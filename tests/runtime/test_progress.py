import fcntl
import logging
import os
import pty
import re
import struct
import subprocess
import sys
import termios
from contextlib import suppress

import networkx as nx
import pytest

import tcl_spark
from tcl_spark.runtime import jobs, progress
from tcl_spark.shards.engines import probe
from tcl_spark.shards.engines.local import LocalEngine
from tests.helpers import ROOT


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: now[0])
    return now


def test_the_time_left_follows_the_pace_of_real_work(clock):
    with progress.tracked("job"), progress.part(0.8, steps=4):
        (meter,) = progress.running
        for seconds, is_work in [(100, True), (0, False), (10, True)]:  # a slow start, and a step that is resumed
            with progress.step(1, is_work):
                clock[0] += seconds
        assert (str(meter), meter.time_left()) == ("job 60%", "0:00:20 left")
    assert not progress.running


def test_a_long_step_is_not_silent(clock, caplog):
    with caplog.at_level(logging.INFO, "tcl_spark"), progress.tracked("job"), progress.step(2) as reached:
        reached(0, 0.5)
        clock[0] = 4000
        reached(1, 0)
        reached(1, 0.1)
    assert [record.getMessage() for record in caplog.records] == ["still working, 2:13:20 left"]


def test_sparks_tasks_move_the_meter_within_a_job(spark, monkeypatch, caplog):
    monkeypatch.setattr(jobs, "_POLL_SECONDS", 0.05)
    with caplog.at_level(logging.INFO, "tcl_spark"), progress.tracked("job"), jobs.followed_job(spark, "sleep"):
        spark.range(0, 6, 1, 6).selectExpr("reflect('java.lang.Thread', 'sleep', 400 + 0 * id)").collect()
        assert 0 < progress.running[0].done <= 1


def test_the_probe_is_no_stage_of_a_step(spark, tmp_path, monkeypatch):
    events, probed, step = [], probe._probed, progress.step
    monkeypatch.setattr(probe, "_probed", lambda *given: events.append("probe") or probed(*given))
    monkeypatch.setattr(progress, "step", lambda *given, **more: events.append("step") or step(*given, **more))
    tcl_spark.generate(tcl_spark.Model.load("example:epinions"), scale=0.01, engine="spark", work_dir=tmp_path)
    assert events[:2] == ["probe", "step"]


def test_a_search_of_many_steps_leaves_some_progress_to_make(monkeypatch):
    shares, advance = [], LocalEngine.advance

    def noted(engine, name, *given):
        shares.extend([progress.running[-1].done] * name.startswith("hops"))
        return advance(engine, name, *given)

    monkeypatch.setattr(LocalEngine, "advance", noted)
    monkeypatch.setattr("tcl_spark.ingest.load.shard_count", lambda _: 32)  # too many to gather
    tcl_spark.compare(nx.cycle_graph(120), engine="local")
    assert len(shares) > 18 and shares == sorted(set(shares)) and shares[-1] < 0.99


def test_no_step_of_a_logs_fit_begins_with_all_the_progress_made(monkeypatch):
    shares, chain = [], LocalEngine._chain
    monkeypatch.setattr(LocalEngine, "_chain", lambda *given: shares.append(progress.running[-1].done) or chain(*given))
    options = {"time": "paid_at", "edge_columns": "amount", "directed": True}
    tcl_spark.fit(ROOT / "examples/payments.csv", engine="local", **options)
    assert len(shares) > 8 and max(shares) < 0.95


def test_log_lines_carry_a_rising_percentage(cli, tmp_path):
    _, _, printed = cli("run", ROOT / "examples/synthetic.txt", tmp_path / "out", "--engine", "local")
    shares = [int(share) for share in re.findall(r"(?m) \[generate (\d+)%\]$", printed)]
    assert shares == sorted(shares) and shares[0] == 0 and 85 <= shares[-1] < 100 and len(set(shares)) > 6
    assert "[read " in printed and "\r" not in printed


@pytest.mark.parametrize("is_quiet", [False, True])
def test_a_terminal_gets_a_bar_that_leaves_no_trace(tmp_path, is_quiet):
    script = "import tcl_spark.cli.display as d, tcl_spark.cli.main as m; d._REDRAW_SECONDS = 0.005; m.execute()"
    command = ["generate", "example:epinions", tmp_path / "out", "--scale", "3", "--engine", "local"]
    ours, theirs = pty.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    with subprocess.Popen(
        [sys.executable, "-c", script, *command, *["--quiet"] * is_quiet],
        stdout=theirs,
        stderr=theirs,
        env=os.environ | {"TERM": "xterm"},
    ):
        os.close(theirs)
        shown = b""
        with suppress(OSError):  # how a terminal says that the program has ended
            while data := os.read(ours, 1 << 16):
                shown += data
    os.close(ours)
    assert bool(re.search(rb"generate \d+% \|[^|]{9,}\| 0:\d\d:\d\d left", shown)) != is_quiet
    screen = [line.rpartition(b" \r")[2].lstrip(b"\r") for line in shown.split(b"\r\n")]
    assert not any(b"% |" in line for line in screen) and any(line.startswith(b"Graph:") for line in screen)
