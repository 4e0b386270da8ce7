"""Files as an input. They are listed once, however often a job reads them."""

import hashlib
import sys
import tempfile
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from tcl_spark.ingest.columnar import open_columnar
from tcl_spark.ingest.ends.request import EdgeRequest
from tcl_spark.ingest.files import list_files, unlike_names
from tcl_spark.ingest.options import ReadOptions
from tcl_spark.ingest.request import Request
from tcl_spark.ingest.source import Input, Source
from tcl_spark.ingest.text.delimited import open_delimited
from tcl_spark.ingest.text.head import Head, read_head
from tcl_spark.ingest.text.json_lines import open_json_lines
from tcl_spark.model.model import read_model
from tcl_spark.model.outputs import described_by
from tcl_spark.runtime.errors import InputError
from tcl_spark.storage.local import LocalLocation
from tcl_spark.storage.location import Location
from tcl_spark.storage.manifest import DELIMITERS

_MAX_HEADS = 64


class PathInput(Input):
    def __init__(self, path: Location) -> None:
        self._files = list_files(path)
        self.name, self.needs_spark = str(path), not path.is_local
        if self._files.manifest:
            self.model = read_model(path)
            self.schema = described_by(self._files.manifest, self.model)[0]

    @cached_property
    def places(self) -> list[Location]:
        return [self._files.given, *(info.location for info in self._files.files)]

    def identity(self, request: Request) -> Any:
        return [(info.location.uri, info.size, info.modified) for info in self._files.files]

    def declared_nodes(self) -> int | None:
        return self._files.manifest["counts"]["nodes"] if self._files.manifest else None

    def own_nodes(self) -> tuple[Input, ReadOptions] | None:
        return (PathInput(self._files.given / "vertices"), self._own_layout) if self._files.manifest else None

    @property
    def _own_layout(self) -> ReadOptions:
        assert self._files.manifest is not None
        return ReadOptions(delimiter=DELIMITERS.get(self._files.manifest["options"]["format"]), header=True, comment="")

    def open(self, request: Request) -> Source:
        files, heads = self._files, self._heads()
        if files.manifest:
            kept = {name: getattr(request.layout, name) for name in ("time", "time_format", "edge_columns")}
            request = EdgeRequest(replace(self._own_layout, src="src", dst="dst", **kept))
        if heads[0].format == "text":
            source = open_delimited(files, heads, request)
        elif heads[0].format == "json":
            source = open_json_lines(files, heads, request)
        else:
            source = open_columnar(files, [files.files[index] for index in heads], heads[0].format, request)
        source = self.with_own_traits(source) if files.manifest else source
        detected = {**source.detected, "files": len(files.files)}
        return replace(source, detected=detected, warnings=source.warnings + unlike_names(files))

    def _heads(self) -> dict[int, Head]:
        files = self._files.files
        sampled = sorted({index * (len(files) - 1) // (_MAX_HEADS - 1) for index in range(_MAX_HEADS)})
        heads = {index: read_head(files[index]) for index in sampled}
        for head in heads.values():
            if head.format != heads[0].format:
                raise InputError(
                    f"{heads[0].name} is {heads[0].format} but {head.name} is {head.format}. "
                    "Select one kind with a glob."
                )
        return heads


class StandardInput(PathInput):
    """Kept in a temporary file, since it may have to be read twice."""

    def __init__(self) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="tcl-spark-")
        path, digest = Path(self._folder.name, "standard input"), hashlib.sha256()
        with path.open("wb") as file:
            for chunk in iter(partial(sys.stdin.buffer.read, 1 << 20), b""):
                digest.update(chunk)
                file.write(chunk)
        self._digest = digest.hexdigest()
        super().__init__(_Unnamed(path))
        self._files = replace(self._files, is_the_drivers=True)

    def identity(self, request: Request) -> Any:
        return self._digest


class _Unnamed(LocalLocation):
    def __str__(self) -> str:
        return "standard input"
