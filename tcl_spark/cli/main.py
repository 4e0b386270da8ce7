"""The entry point: exit 0 on success, 2 for bad arguments or input, and 1 otherwise."""

import logging
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from tcl_spark.cli.display import showing_progress
from tcl_spark.runtime import machine
from tcl_spark.runtime.errors import InputError, TclSparkError
from tcl_spark.runtime.failures import explain
from tcl_spark.runtime.progress import log
from tcl_spark.runtime.pythons import require_libraries
from tcl_spark.runtime.secrets import redact
from tcl_spark.runtime.yarn import report_outcome


def _hide_spark_chatter() -> None:
    warnings.filterwarnings("ignore", module=r"pyspark\..*")
    logging.getLogger().addHandler(logging.NullHandler())
    for name in ("DataFrameQueryContextLogger", "SQLQueryContextLogger"):
        logging.getLogger(name).disabled = True


@contextmanager
def _stoppable() -> Iterator[None]:
    """Let a scheduler's stop release the output too. The process may be a platform's, so the handler is put back."""
    is_main = threading.current_thread() is threading.main_thread()
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler) if is_main else None
    try:
        yield
    finally:
        if previous is not None:
            signal.signal(signal.SIGTERM, previous)


def _attempt(argv: Sequence[str] | None) -> TclSparkError | None:
    verbose = False
    try:
        require_libraries("numpy", "pyarrow")
        from tcl_spark.cli.commands import COMMANDS  # only now, because they import NumPy
        from tcl_spark.cli.config import parse

        args = parse(argv)
        verbose = args.verbose
        log.setLevel(logging.WARNING if args.quiet else logging.INFO)
        if not verbose:
            _hide_spark_chatter()
        COMMANDS[args.command](vars(args))
    except KeyboardInterrupt:
        return TclSparkError("interrupted. The same command resumes the job.")
    except Exception as error:
        if verbose:
            print(redact(traceback.format_exc()), file=sys.stderr)
        return explain(error)
    return None


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    machine.tune_process()
    with _stoppable(), showing_progress():
        failure = _attempt(argv)
    message, is_bad_input = f"tcl-spark: {redact(str(failure))}", isinstance(failure, InputError)
    if failure is not None:
        print(message, file=sys.stderr, flush=True)
    if failure is None or is_bad_input:
        report_outcome(message if is_bad_input else None)
    return 0 if failure is None else 2 if is_bad_input else 1


def execute(argv: Sequence[str] | None = None) -> None:
    """Exit on failure, and return on success. Databricks drops a returned code, and takes any exit for a failure."""
    try:
        code: Any = main(argv)
    except SystemExit as stop:  # after --help or --version
        code = stop.code
    if code:
        sys.exit(code)
