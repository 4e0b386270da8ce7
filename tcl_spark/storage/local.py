"""Paths on this machine. They need no JVM."""

from __future__ import annotations

import contextlib
import os
import shutil
import stat
from collections.abc import Iterator
from pathlib import Path

from pyarrow import fs

from tcl_spark.storage.direct import DirectFolder
from tcl_spark.storage.location import FileInfo, Location, private_mode


class LocalLocation(Location):
    def __init__(self, path: str | Path) -> None:
        self.path = Path(os.path.abspath(path))
        self.uri = f"file://{self.path.as_posix()}"

    @property
    def parent(self) -> LocalLocation:
        return LocalLocation(self.path.parent)

    def __truediv__(self, name: str) -> LocalLocation:
        return LocalLocation(self.path / name)

    def holds(self, other: Location) -> bool:
        return isinstance(other, LocalLocation) and other.path.resolve().is_relative_to(self.path.resolve())

    def info(self) -> FileInfo | None:
        with self._explaining("read", OSError):
            try:
                status = self.path.stat()
            except (FileNotFoundError, NotADirectoryError):
                return None
        return FileInfo(self, status.st_size, status.st_mtime_ns, stat.S_ISDIR(status.st_mode))

    def children(self) -> list[FileInfo]:
        with self._explaining("list", OSError):
            try:
                names = os.listdir(self.path)
            except (FileNotFoundError, NotADirectoryError):
                return []
        return [info for name in names if (info := (self / name).info())]

    def read(self, limit: int, offset: int = 0) -> bytes:
        with self._explaining("read", OSError), self.path.open("rb") as file:
            file.seek(offset)
            return file.read(limit)

    def write_in_place(self, data: bytes | bytearray) -> None:
        with self._explaining("write", OSError):
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self.path.write_bytes(data)

    @contextlib.contextmanager
    def spooled(self) -> Iterator[str]:
        with self._explaining("write", OSError):
            self.path.parent.mkdir(parents=True, exist_ok=True)
            yield str(self.path)

    def _replace(self, target: Location) -> None:
        assert isinstance(target, LocalLocation)
        with target._explaining("write", OSError):
            self.path.replace(target.path)
            # Hadoop would check the new bytes against a checksum that it wrote for the old ones.
            target.path.with_name(f".{target.name}.crc").unlink(missing_ok=True)

    def delete(self) -> None:
        with self._explaining("delete", OSError), contextlib.suppress(FileNotFoundError, NotADirectoryError):
            if self.path.is_dir() and not self.path.is_symlink():
                shutil.rmtree(self.path, ignore_errors=True)  # a task that lost a race may be adding a file
                shutil.rmtree(self.path)
            else:
                self.path.unlink()

    def make_private(self) -> None:
        with self._explaining("write", OSError):
            self.path.mkdir(parents=True, exist_ok=True)
        with contextlib.suppress(OSError):  # a mounted bucket or share has no modes to set
            self.path.chmod(private_mode(stat.S_IMODE(self.path.stat().st_mode)))

    def remove_if_empty(self) -> None:
        with contextlib.suppress(OSError):
            self.path.rmdir()

    def move_to(self, target: Location) -> None:
        assert isinstance(target, LocalLocation)
        with target._explaining("write", OSError):
            target.path.parent.mkdir(parents=True, exist_ok=True)
            shutil.move(self.path, target.path)

    def upload(self, local_file: str) -> None:
        LocalLocation(local_file).move_to(self)

    def direct(self) -> DirectFolder:
        return DirectFolder.on(fs.LocalFileSystem, self.path.as_posix())
