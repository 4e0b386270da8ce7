"""Progress on standard error: dated lines for a log, and for a person at a terminal a bar below the lines."""

import logging
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from tcl_spark.runtime import progress
from tcl_spark.runtime.progress import log
from tcl_spark.runtime.secrets import redact

_REDRAW_SECONDS = 0.5


class _LogLines(logging.StreamHandler):  # type: ignore[type-arg]
    def format(self, record: logging.LogRecord) -> str:
        when, meter = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(record.created)), getattr(record, "meter", None)
        return f"{when} {record.levelname} {redact(record.getMessage())}" + (f" [{meter}]" if meter else "")


class _Terminal(logging.StreamHandler):  # type: ignore[type-arg]
    def __init__(self) -> None:
        from tqdm import tqdm

        super().__init__()
        self._start = time.time()
        self._bar = tqdm(total=1, bar_format="{desc}", file=self.stream, leave=False, dynamic_ncols=True)

    def format(self, record: logging.LogRecord) -> str:
        warning = "warning: " * (record.levelno >= logging.WARNING)
        return f"{record.created - self._start:7.1f}s  {warning}{redact(record.getMessage())}"

    def emit(self, record: logging.LogRecord) -> None:
        self.draw(None)
        super().emit(record)

    def draw(self, meter: progress.Meter | None) -> None:
        if meter is None:
            self._bar.clear()
        else:
            self._bar.n, self._bar.bar_format = meter.done, f"{meter} |{{bar}}| {meter.time_left()}"
            self._bar.refresh()

    def redraw_until(self, ended: threading.Event) -> None:
        while not ended.wait(_REDRAW_SECONDS):
            if log.isEnabledFor(logging.INFO):
                self.acquire()  # so that no line is written meanwhile
                try:
                    self.draw(next(reversed(progress.running), None))
                finally:
                    self.release()


def tell(summary: str) -> None:
    """Print a result, which may share the terminal with a bar."""
    for handler in log.handlers:
        if isinstance(handler, _Terminal):
            handler.draw(None)
    encoding = sys.stdout.encoding or "utf-8"  # a scheduler's may be ASCII, and labels and ids need not be
    print(summary.encode(encoding, "backslashreplace").decode(encoding), flush=True)


@contextmanager
def showing_progress() -> Iterator[None]:
    has_bar = sys.stderr.isatty() and os.environ.get("TERM") != "dumb" and find_spec("tqdm")
    handler = _Terminal() if has_bar else _LogLines()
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
