"""The fitted model and its file format."""

from __future__ import annotations

import json
import os
from dataclasses import asdict, dataclass, field, fields
from typing import TYPE_CHECKING, Any

from tcl_spark.errors import InputError
from tcl_spark.kernels.arrays import ints
from tcl_spark.kernels.degrees import Histogram, bin_of
from tcl_spark.storage.documents import check_format_version, read_json
from tcl_spark.storage.locate import active_session, locate

if TYPE_CHECKING:
    from tcl_spark.storage.location import Location

FORMAT_VERSION = 1
MAX_EDGES = 10**13
MAX_MODEL_BYTES = 64 << 20


@dataclass(frozen=True)
class MatchedModel:
    """What the matched method needs. Lists run over the half-octave degree bins 1, 2, 3, 4-5, 6-7, 8-11, ..."""

    # Measured on the source.
    bin_edges: list[list[int]]
    clustering: list[float]
    assortativity: float | None
    mean_distance: float | None
    # Calibrated.
    cohesion: list[float]
    surfer_share: float
    locality: float
    tilt: float


@dataclass(frozen=True)
class Model:
    """A degree histogram and rho. It holds no node id and no edge of its source.

    Get one from `tcl_spark.fit` or `Model.load`.
    """

    nodes: int
    edges: int
    rho: float
    degree_histogram: list[list[int]] = field(repr=False)
    em_trace: list[float] = field(default_factory=list, repr=False)
    em_sample_edges: int = 0
    matched: MatchedModel | None = field(default=None, repr=False)
    description: str = ""
    # What was detected, read and dropped. It describes one file and not the graph, so it is not saved.
    input_report: dict[str, Any] = field(default_factory=dict, repr=False, compare=False)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the model as JSON to a local path, or to any URI that the active SparkSession can open."""
        target = locate(path, active_session)
        if target.exists() and not overwrite:
            raise InputError(f"{target} exists. Pass overwrite=True to replace it.")
        target.write(encode_model(self))

    @staticmethod
    def load(path: str | os.PathLike[str]) -> Model:
        """Read and validate a model file, or the model of an output folder."""
        return read_model(locate(path, active_session))


def histogram_of(model: Model) -> Histogram:
    degrees, counts = ints(model.degree_histogram).T
    return Histogram(degrees.copy(), counts.copy())


def encode_model(model: Model) -> bytes:
    document = {"format_version": FORMAT_VERSION, **asdict(model)}
    del document["input_report"]
    lines = [f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in document.items() if value not in (None, "")]
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode()


def read_model(source: Location) -> Model:
    if source.is_folder():
        source = source / "model.json"
    return decode_model(read_json(source, "model", MAX_MODEL_BYTES), source)


def decode_model(document: dict[str, Any], source: Location) -> Model:
    check_format_version(source, document, FORMAT_VERSION)
    del document["format_version"]
    try:
        return _validated(document)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _is_whole(value: Any, low: int, high: int = 2 * MAX_EDGES) -> bool:
    return type(value) is int and low <= value <= high


def _is_number(value: Any, low: float, high: float) -> bool:
    return type(value) in (int, float) and low <= value <= high


def _is_list(value: Any, length: int | None = None) -> bool:
    return isinstance(value, list) and length in (None, len(value))


def _require(document: dict[str, Any], name: str, holds: bool, expected: str) -> None:
    if not holds:
        found = f"found {json.dumps(document[name])[:60]}" if name in document else "it is missing"
        raise InputError(f'"{name}" must be {expected}, but {found}.')


def _refuse_unknown(document: dict[str, Any], kind: type) -> None:
    known = [item.name for item in fields(kind) if item.compare]
    for name in document:
        if name not in known:
            raise InputError(f"unknown field {json.dumps(name[:60])}. The fields are {', '.join(known)}.")


def _validated(document: dict[str, Any]) -> Model:
    get = document.get
    _refuse_unknown(document, Model)
    _require(document, "nodes", _is_whole(get("nodes"), 2), "a whole number of at least 2")
    _require(document, "edges", _is_whole(get("edges"), 1, MAX_EDGES), f"a whole number from 1 to {MAX_EDGES:,}")
    _require(document, "rho", _is_number(get("rho"), 0, 1), "a number from 0 to 1")
    trace = get("em_trace", [])
    _require(document, "em_trace", _is_list(trace) and all(_is_number(v, 0, 1) for v in trace), "a list of rhos")
    _require(document, "em_sample_edges", _is_whole(get("em_sample_edges", 0), 0), "a whole number")
    _require(document, "description", isinstance(get("description", ""), str), "text")
    _require(document, "degree_histogram", _is_list(get("degree_histogram")), "a list of [degree, count] rows")

    rows, previous = document["degree_histogram"], 0
    for number, row in enumerate(rows, 1):
        if not (_is_list(row, 2) and _is_whole(row[0], previous + 1) and _is_whole(row[1], 1)):
            raise InputError(
                f'"degree_histogram" row {number} must be [degree, count] in positive whole numbers, with degrees '
                f"ascending, but is {json.dumps(row)[:60]}."
            )
        previous = row[0]
    nodes, stubs = sum(count for _, count in rows), sum(degree * count for degree, count in rows)
    _require(document, "nodes", document["nodes"] == nodes, f"{nodes}, the sum of the histogram's counts")
    _require(document, "edges", 2 * document["edges"] == stubs, f"half of {stubs}, the sum of the histogram's degrees")
    if previous >= nodes:
        raise InputError(f'"degree_histogram" has degree {previous}, which {nodes} nodes cannot give.')

    matched = get("matched")
    _require(document, "matched", matched is None or isinstance(matched, dict), "an object")
    if matched is not None:
        matched = _validated_matched(matched, bins=int(bin_of(ints([previous]))[0]) + 1)
    return Model(**{**document, "matched": matched})


def _validated_matched(document: dict[str, Any], bins: int) -> MatchedModel:
    get = document.get
    _refuse_unknown(document, MatchedModel)
    table: Any = get("bin_edges")
    square = _is_list(table, bins) and all(_is_list(row, bins) and all(_is_whole(v, 0) for v in row) for row in table)
    symmetric = square and table == [list(column) for column in zip(*table, strict=True)]
    _require(document, "bin_edges", symmetric, f"a symmetric {bins} x {bins} table of counts")
    for name, high in (("clustering", 1), ("cohesion", 2)):
        holds = _is_list(get(name), bins) and all(_is_number(value, 0, high) for value in document[name])
        _require(document, name, holds, f"{bins} numbers from 0 to {high}")
    for name, low, high in (("surfer_share", 0, 1), ("locality", 0, 1), ("tilt", -1, 1)):
        _require(document, name, _is_number(get(name), low, high), f"a number from {low} to {high}")
    for name, low, high in (("assortativity", -1, 1), ("mean_distance", 1, MAX_EDGES)):
        holds = name in document and (get(name) is None or _is_number(get(name), low, high))
        _require(document, name, holds, f"null or a number from {low} to {high}")
    return MatchedModel(**document)
