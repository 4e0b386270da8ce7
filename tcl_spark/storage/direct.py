"""A folder as PyArrow opens it, so that an executor's Python can use it without the JVM."""

from __future__ import annotations

import functools
import io
import os
import pickle
import tempfile
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import IO, Any, TypeVar

import pyarrow as pa
from pyarrow import fs

from tcl_spark.runtime.errors import TclSparkError
from tcl_spark.storage.location import SeekableReader
from tcl_spark.storage.s3 import Retries, copy_in_pieces, output_stream

T = TypeVar("T")


class DirectError(TclSparkError):
    """PyArrow cannot use a folder, though Spark's JVM may."""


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
    retries: Retries | None = None  # on S3, and only there

    @classmethod
    def on(cls, opener: Callable[[], fs.FileSystem], path: str, retries: Retries | None = None) -> DirectFolder:
        return cls(path, pickle.dumps(opener), retries)

    def __truediv__(self, name: str) -> DirectFolder:
        return replace(self, path=f"{self.path}/{name}")

    @property
    def _system(self) -> fs.FileSystem:
        return _opened(self._opener)

    def _retried(self, call: Callable[[], T]) -> T:
        with _explaining():
            return self.retries.run(call) if self.retries else call()

    @contextmanager
    def open(self, name: str) -> Iterator[io.RawIOBase]:
        """Its reads are retried. They raise only DirectError, so any other error is about what it holds."""

        def read(buffer: memoryview, offset: int) -> int:
            file.seek(offset)
            return file.readinto(buffer)

        with self._retried(lambda: self._system.open_input_file(f"{self.path}/{name}")) as file:
            yield SeekableReader(self._retried(file.size), lambda *place: self._retried(partial(read, *place)))

    @contextmanager
    def create(self, name: str) -> Iterator[IO[bytes]]:
        """A new file, under a name that no other attempt uses. For S3 it is spooled, so that it can be sent again."""
        if self.retries is None:
            with _explaining(), self._stream(name) as stream:
                yield stream
            return
        scratch = os.environ.get("SPARK_LOCAL_DIRS", "").partition(",")[0] or None
        with _explaining(), tempfile.TemporaryFile(dir=scratch) as spool:
            yield spool

            def upload() -> None:
                spool.seek(0)
                with self._stream(name) as stream:
                    copy_in_pieces(spool, stream)

            self._retried(upload)

    def put(self, name: str, pieces: Sequence[Any]) -> None:
        """A file that appears whole or not at all, and that every attempt to write it gives the same bytes."""
        if self.retries:
            self._retried(lambda: self._write(name, pieces))
            return
        with _explaining():
            size = self._write(draft := f"{name}.{uuid.uuid4().hex}", pieces)
            if self._system.get_file_info(f"{self.path}/{name}").size != size:  # else a task may be reading it
                self._system.move(f"{self.path}/{draft}", f"{self.path}/{name}")

    def make_folder(self, name: str) -> None:
        """But not its parent, so a late task does not bring back a step that has been deleted. S3 needs none."""
        if self.retries is None:
            with _explaining():
                self._system.create_dir(f"{self.path}/{name}".rstrip("/"), recursive=False)

    def copy(self, name: str, target: DirectFolder) -> None:
        self._retried(lambda: self._system.copy_file(f"{self.path}/{name}", f"{target.path}/{name}"))

    def _write(self, name: str, pieces: Iterable[Any]) -> int:
        with self._stream(name) as stream:
            return sum(map(stream.write, pieces))

    @contextmanager
    def _stream(self, name: str) -> Iterator[pa.NativeFile]:
        self.make_folder(name.rpartition("/")[0])
        with output_stream(self._system, f"{self.path}/{name}") as stream:
            yield stream
