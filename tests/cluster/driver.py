"""A process that runs one command after another in one Spark session, which spares each of them its start."""

import contextlib
import io
import json
import subprocess
import sys
import traceback

from tests.cluster.programs import environment, kill
from tests.helpers import QUICK_DRIVER, ROOT

KILLED = -9


class Driver:
    def __init__(self, settings, log, **variables):
        self._settings = {"spark.master": "local[2]"} | QUICK_DRIVER | settings
        self._log, self._variables, self._process = log, variables, None

    def _ask(self, *request):
        if self._process is None or self._process.poll() is not None:
            command = [sys.executable, "-m", __name__, json.dumps(self._settings, default=str)]
            with self._log.open("a") as log:
                pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": log}
                self._process = subprocess.Popen(command, cwd=ROOT, env=environment(**self._variables), **pipes)
        process = self._process
        process.stdin.write(json.dumps(request, default=str).encode() + b"\n")
        process.stdin.flush()
        for line in process.stdout:
            if line.startswith(b"answer "):
                return json.loads(line.removeprefix(b"answer "))
        return process.wait(), ""

    def run(self, *arguments):
        """The command's exit code, and all that it printed."""
        return self._ask("run", *map(str, arguments))

    def evaluate(self, source):
        """Run Python that has `spark`, and return what it printed."""
        code, printed = self._ask("evaluate", source)
        assert code == 0, printed
        return printed.strip()

    def kill(self):
        if self._process is not None:
            kill(self._process)


def _serve(settings):
    from tcl_spark.cli.main import main
    from tcl_spark.runtime.session import get_session
    from tcl_spark.shards.engines import parallelism

    parallelism.ONE_TASK_EDGES, spark = 0, get_session(settings)
    for line in sys.stdin:
        (kind, *words), printed = json.loads(line), io.StringIO()
        with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
            try:
                code = main(words) if kind == "run" else exec(words[0], {"spark": spark}) or 0
            except Exception:
                code = traceback.print_exc() or 1
        print("answer", json.dumps([code, printed.getvalue()]), flush=True)


if __name__ == "__main__":
    _serve(json.loads(sys.argv[1]))
