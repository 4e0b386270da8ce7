"""Run a whole process and watch its time, memory and disk."""

import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

EPINIONS = "example:epinions"
EPINIONS_MATCHED = "example:epinions-matched"
GIB = 1 << 30


@dataclass
class Usage:
    """Seconds, and peaks in bytes."""

    seconds: float = 0
    memory: int = 0  # all processes together
    driver: int = 0  # the Python process that was started
    worker: int = 0  # the largest Python worker
    scratch: int = 0  # Spark's local folder and the work folder, less the output's tables
    shuffle: int = 0  # the sum of all shuffle files seen


def tcl_spark(*arguments: object) -> list[str]:
    return [sys.executable, "-m", "tcl_spark", *map(str, arguments)]


def peer(name: str, *arguments: object) -> list[str]:
    return [sys.executable, "-m", "benchmarks.peers", name, *map(str, arguments)]


def sizes(folder: Path) -> dict[str, int]:
    found = {}
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(FileNotFoundError):
                found[os.path.join(parent, name)] = os.path.getsize(os.path.join(parent, name))
    return found


def _peak_memory(process: psutil.Process) -> int:
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024


def _sample(usage: Usage, process: psutil.Process, local: Path, output: Path | None, shuffles: dict[str, int]) -> None:
    resident = 0
    for member in [process, *process.children(recursive=True)]:
        with suppress(psutil.Error, OSError, IndexError):  # it may have just ended
            resident += member.memory_info().rss
            if member is process:
                usage.driver = max(usage.driver, _peak_memory(member))
            elif "pyspark.daemon" in member.cmdline():
                usage.worker = max(usage.worker, _peak_memory(member))
    usage.memory = max(usage.memory, resident)
    files = sizes(local) | (sizes(output) if output else {})
    shuffles.update({name: size for name, size in files.items() if name.endswith(".data")})
    tables = sum(size for name, size in files.items() if re.search("/(edges|vertices|tables)/", name))
    usage.scratch = max(usage.scratch, sum(files.values()) - tables)


def measure(command: Sequence[str], output: Path | None = None) -> Usage:
    """Run the command, after deleting its `output`."""
    if output is not None and output.is_dir():
        shutil.rmtree(output)
    elif output is not None:
        output.unlink(missing_ok=True)
    os.sync()
    usage, shuffles = Usage(), dict[str, int]()
    with tempfile.TemporaryDirectory() as local, tempfile.TemporaryFile("w+") as log:
        # A job without an output folder keeps its work folder in TMPDIR.
        environment, start = os.environ | {"SPARK_LOCAL_DIRS": local, "TMPDIR": local}, time.monotonic()
        process = psutil.Popen(command, stdout=log, stderr=log, env=environment)
        while True:
            with suppress(psutil.TimeoutExpired, subprocess.TimeoutExpired):
                code = process.wait(1)
                break
            _sample(usage, process, Path(local), output, shuffles)
        usage.seconds, usage.shuffle = time.monotonic() - start, sum(shuffles.values())
        log.seek(0)
        print(f"$ {' '.join(command)}\n{log.read()}{usage}\n", file=sys.stderr, flush=True)
        if code:
            sys.exit(f"The command above failed with {code}.")
        time.sleep(1)  # the JVM outlives its Python process for a moment
    return usage


def median_seconds(runs: Sequence[Usage]) -> float:
    return statistics.median(usage.seconds for usage in runs)


def spread(runs: Sequence[Usage]) -> str:
    """The median, and the range."""
    seconds = [run.seconds for run in runs]
    return f"{median_seconds(runs):.1f} ({min(seconds):.0f}-{max(seconds):.0f})"


def print_table(heading: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    lines = [heading, ["---", *["--:"] * (len(heading) - 1)], *rows]
    print("\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines) + "\n", flush=True)
