"""A folder as PyArrow opens it, so that an executor's Python can use it without the JVM."""

from __future__ import annotations

import functools
import os
import pickle
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import pyarrow as pa
from pyarrow import fs

from tcl_spark.runtime.errors import TclSparkError


class DirectError(TclSparkError):
    """PyArrow cannot use a folder, though Spark's JVM may."""


def open_s3(bucket: str, endpoint: str | None, region: str | None, **options: str | None) -> fs.FileSystem:
    """Without keys among the `options`, AWS's usual chain finds the credentials."""
    is_amazon = not endpoint or endpoint.rstrip("/").endswith("s3.amazonaws.com")
    region = region or (fs.resolve_s3_region(bucket) if is_amazon else os.environ.get("AWS_REGION") or "us-east-1")
    return fs.S3FileSystem(region=region, endpoint_override=None if is_amazon else endpoint, **options)


@functools.cache
def _opened(opener: bytes) -> fs.FileSystem:
    """Once in each worker, since opening may fetch credentials or start a JVM."""
    return pickle.loads(opener)()


@contextmanager
def _explaining() -> Iterator[None]:
    try:
        yield
    except (OSError, ImportError, pa.ArrowException) as error:
        raise DirectError(str(error).strip().partition("\n")[0]) from None


@dataclass(frozen=True)
class DirectFolder:
    path: str
    _opener: bytes = field(repr=False)  # it may hold keys, and travels only inside tasks, as Hadoop's settings do

    @classmethod
    def on(cls, opener: Callable[[], fs.FileSystem], path: str) -> DirectFolder:
        return cls(path, pickle.dumps(opener))

    def __truediv__(self, name: str) -> DirectFolder:
        return replace(self, path=f"{self.path}/{name}")

    @contextmanager
    def open(self, name: str) -> Iterator[pa.NativeFile]:
        with _explaining(), _opened(self._opener).open_input_file(f"{self.path}/{name}") as file:
            yield file

    @contextmanager
    def create(self, name: str) -> Iterator[pa.NativeFile]:
        """A new file. Only its own folder is made, so a late task does not bring back a step that has been deleted."""
        with _explaining():
            system, path = _opened(self._opener), f"{self.path}/{name}"
            if system.type_name != "s3":
                system.create_dir(path.rpartition("/")[0], recursive=False)
            with system.open_output_stream(path, compression=None) as stream:
                yield stream

    def put(self, name: str, pieces: Sequence[Any]) -> None:
        """A file that appears whole or not at all, and that every attempt to write it gives the same bytes."""
        with _explaining():
            system, path = _opened(self._opener), f"{self.path}/{name}"
            draft = name if system.type_name == "s3" else f"{name}.{uuid.uuid4().hex}"
            with self.create(draft) as stream:
                for piece in pieces:
                    stream.write(piece)
                size = stream.tell()
            if draft != name and system.get_file_info(path).size != size:  # else a task may be reading it
                system.move(f"{self.path}/{draft}", path)
