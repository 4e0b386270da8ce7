"""S3 through PyArrow: where it is, how long to keep trying, and uploads that a failure does not complete."""

from __future__ import annotations

import os
import random
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO, Any, NamedTuple, TypeVar

import pyarrow as pa
from pyarrow import fs

T = TypeVar("T")

_PIECE_BYTES = 64 << 20  # of an upload, in memory at once
MAX_COPY_BYTES = 5 << 30  # S3's limit on one CopyObject, which is all that PyArrow sends
_LONGEST_PAUSE_SECONDS = 30
_THROTTLED = re.compile(r"SLOW_DOWN|SERVICE_UNAVAILABLE|THROTTLING|HTTP status (429|503)")
# An upload is also gone when its completion succeeded and the answer was lost. A refused certificate stays refused.
_TRANSIENT = re.compile(
    r"NETWORK_CONNECTION(?!.*curlCode: (35|58|60|77)\b)|INTERNAL_FAILURE|REQUEST_TIMEOUT|NO_SUCH_UPLOAD"
    r"|HTTP status 5\d\d"
)
_GLOBAL_ENDPOINT = "s3.amazonaws.com"
_REGIONS = (
    r"[.-]([a-z]{2,4}(?:-[a-z]+)+-\d+)\.(?:vpce\.)?amazonaws\.com(?:\.cn)?$",
    r"(?:^|\.)s3[.-]([a-z0-9-]+)\..+\.",
)
_abandoned: list[pa.NativeFile] = []


class Backoff(NamedTuple):
    retries: int = 0
    seconds: float = 0  # the first pause, which then doubles

    def pauses(self) -> Iterator[float]:
        """With jitter, so that tasks that were throttled together do not return together."""
        for retry in range(self.retries):
            yield min(self.seconds * 2 ** min(retry, 30), _LONGEST_PAUSE_SECONDS) * random.uniform(0.5, 1.5)


@dataclass(frozen=True)
class Retries:
    """S3A's two policies. Any other failure, such as denied access, is final."""

    throttled: Backoff = Backoff()  # noqa: RUF009
    transient: Backoff = Backoff()  # noqa: RUF009

    def run(self, call: Callable[[], T]) -> T:
        policies = [(_THROTTLED, self.throttled.pauses()), (_TRANSIENT, self.transient.pauses())]
        while True:
            try:
                return call()
            except OSError as error:
                pause = next((next(pauses, None) for sign, pauses in policies if sign.search(str(error))), None)
                if pause is None:
                    raise
            time.sleep(pause)


def region_of(endpoint: str) -> str | None:
    """The region that an endpoint's host names, as S3A reads it."""
    host = re.sub(r"^\w+://|[:/].*", "", endpoint.strip().lower())
    return next((found[1] for pattern in _REGIONS if (found := re.search(pattern, host))), None)


def open_s3(bucket: str, endpoint: str | None, region: str | None, **options: Any) -> fs.FileSystem:
    """Without keys among the `options`, AWS's usual chain finds the credentials."""
    if not endpoint or endpoint.rstrip("/").endswith(_GLOBAL_ENDPOINT):
        return fs.S3FileSystem(region=region or fs.resolve_s3_region(bucket), **options)
    region = region or region_of(endpoint) or os.environ.get("AWS_REGION") or "us-east-1"
    return fs.S3FileSystem(region=region, endpoint_override=endpoint, **options)


@contextmanager
def output_stream(system: fs.FileSystem, path: str) -> Iterator[pa.NativeFile]:
    """On S3, an object that appears only if the block ends without an error.

    PyArrow cannot abort an upload. It completes one when the stream is closed, and also when that is collected. So a
    stream that has failed is kept, open, until the process ends.
    """
    stream = system.open_output_stream(path, compression=None)
    try:
        yield stream
        stream.close()
    except BaseException:
        if system.type_name == "s3":
            _abandoned.append(stream)
        raise


def copy_in_pieces(source: IO[bytes], stream: pa.NativeFile) -> None:
    while piece := source.read(_PIECE_BYTES):
        stream.flush()  # which waits for the parts so far, or they would pile up in memory
        stream.write(piece)
