"""Progress on standard error: dated lines for a log, and for a person at a terminal a bar below the lines."""

import logging
import os
import shutil
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from tcl_spark.runtime import progress
from tcl_spark.runtime.progress import log
from tcl_spark.runtime.secrets import redact

_BAR_CELLS = 30
_REDRAW_SECONDS = 0.5
_ERASE_LINE = "\r\x1b[K"


class _LogLines(logging.StreamHandler):  # type: ignore[type-arg]
    def format(self, record: logging.LogRecord) -> str:
        when, meter = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(record.created)), getattr(record, "meter", None)
        return f"{when} {record.levelname} {redact(record.getMessage())}" + (f" [{meter}]" if meter else "")


class _Terminal(logging.StreamHandler):  # type: ignore[type-arg]
    def __init__(self) -> None:
        super().__init__()
        self._start, self._has_bar = time.time(), False

    def format(self, record: logging.LogRecord) -> str:
        warning = "warning: " * (record.levelno >= logging.WARNING)
        return f"{record.created - self._start:7.1f}s  {warning}{redact(record.getMessage())}"

    def emit(self, record: logging.LogRecord) -> None:
        self.draw(None)
        super().emit(record)

    def draw(self, meter: progress.Meter | None) -> None:
        self.acquire()
        try:
            if meter:
                bar = ("#" * int(meter.done * _BAR_CELLS)).ljust(_BAR_CELLS, "-")
                line = f"{meter} [{bar}] {meter.time_left()}"
                self.stream.write(_ERASE_LINE + line[: shutil.get_terminal_size().columns - 1])
            elif self._has_bar:
                self.stream.write(_ERASE_LINE)
            self._has_bar = meter is not None
            self.stream.flush()
        finally:
            self.release()

    def redraw_until(self, ended: threading.Event) -> None:
        while not ended.wait(_REDRAW_SECONDS):
            if log.isEnabledFor(logging.INFO):
                self.draw(next(reversed(progress.running), None))


def tell(summary: str) -> None:
    """Print a result, which may share the terminal with a bar."""
    for handler in log.handlers:
        if isinstance(handler, _Terminal):
            handler.draw(None)
    encoding = sys.stdout.encoding or "utf-8"  # a scheduler's may be ASCII, and labels and ids need not be
    print(summary.encode(encoding, "backslashreplace").decode(encoding), flush=True)


@contextmanager
def showing_progress() -> Iterator[None]:
    handler = _Terminal() if sys.stderr.isatty() and os.environ.get("TERM") != "dumb" else _LogLines()
    log.handlers, log.propagate = [handler], False
    log.setLevel(logging.WARNING)
    if not isinstance(handler, _Terminal):
        yield
        return
    ended = threading.Event()
    (painter := threading.Thread(target=handler.redraw_until, args=(ended,), daemon=True)).start()
    try:
        yield
    finally:
        ended.set()
        painter.join()
        handler.draw(None)
