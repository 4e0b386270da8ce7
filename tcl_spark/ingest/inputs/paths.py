"""Files as an input. They are listed once, however often a job reads them."""

import hashlib
import sys
import tempfile
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from tcl_spark.ingest.files.listing import FileSet, list_files
from tcl_spark.ingest.inputs.columnar import open_columnar
from tcl_spark.ingest.options import ReadOptions
from tcl_spark.ingest.table import Input, Table
from tcl_spark.ingest.text.delimited import open_delimited
from tcl_spark.ingest.text.head import read_head
from tcl_spark.ingest.text.json_lines import open_json_lines
from tcl_spark.runtime.errors import InputError
from tcl_spark.storage.local import LocalLocation
from tcl_spark.storage.location import Location

_MAX_HEADS = 64


class FileInput(Input):
    def __init__(self, files: FileSet) -> None:
        self._files, self.name, self.needs_spark = files, str(files.given), not files.given.is_local

    @cached_property
    def places(self) -> list[Location]:
        return [self._files.given, *(info.location for info in self._files.files)]

    def identity(self, select: object) -> Any:
        return [(info.location.uri, info.size, info.modified) for info in self._files.files]

    def open(self, options: ReadOptions, is_nodes: bool = False) -> Table:
        files = self._files.files
        sampled = sorted({index * (len(files) - 1) // (_MAX_HEADS - 1) for index in range(_MAX_HEADS)})
        heads = {index: read_head(files[index], options.encoding) for index in sampled}
        for head in (head for head in heads.values() if head.format != heads[0].format):
            raise InputError(
                f"{heads[0].name} is {heads[0].format} but {head.name} is {head.format}. Select one kind with a glob."
            )
        if heads[0].format == "text":
            return open_delimited(self._files, heads, options, is_nodes)
        if heads[0].format == "json":
            return open_json_lines(self._files, heads)
        return open_columnar(self._files, [files[index] for index in heads], heads[0].format)


class StandardInput(FileInput):
    """Kept in a temporary file, since it may have to be read twice."""

    def __init__(self) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="tcl-spark-")
        path, digest = Path(self._folder.name, "standard input"), hashlib.sha256()
        with path.open("wb") as file:
            for chunk in iter(partial(sys.stdin.buffer.read, 1 << 20), b""):
                digest.update(chunk)
                file.write(chunk)
        self._digest = digest.hexdigest()
        super().__init__(replace(list_files(_Unnamed(path)), is_the_drivers=True))

    def identity(self, select: object) -> Any:
        return self._digest


class _Unnamed(LocalLocation):
    def __str__(self) -> str:
        return "standard input"
