"""The fitted model, and its file."""

from __future__ import annotations

import atexit
import json
import os
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from importlib import resources
from itertools import chain, pairwise
from typing import TYPE_CHECKING, Annotated

from tcl_spark.methods.matched.method import Matched
from tcl_spark.methods.registry import METHODS, PLAIN_METHOD
from tcl_spark.model.migration import FORMAT_VERSION, migrated
from tcl_spark.runtime.checks import MAX_EDGES
from tcl_spark.runtime.errors import InputError
from tcl_spark.runtime.records import (
    INLINE,
    UNSTORED,
    Count,
    Document,
    Positive,
    Share,
    Within,
    compact_json,
    document_of,
    record_from,
    require,
)
from tcl_spark.runtime.session import active_session
from tcl_spark.schema.graph import ROLES, SIDE_NAMES, SIDES
from tcl_spark.schema.table import SourceNames
from tcl_spark.shards.degrees import Histogram
from tcl_spark.storage.documents import format_version_of, read_json
from tcl_spark.storage.local import LocalLocation
from tcl_spark.storage.locate import locate
from tcl_spark.storage.location import Location
from tcl_spark.traits.base import Trait
from tcl_spark.traits.columns.trait import EdgeColumns, NodeColumns
from tcl_spark.traits.direction.trait import Direction
from tcl_spark.traits.events.loops import Loops
from tcl_spark.traits.events.trait import Time
from tcl_spark.traits.events.untimed import Repeats

if TYPE_CHECKING:
    from tcl_spark.model.tables import SchemaModel

MAX_MODEL_BYTES = 64 << 20
EXAMPLE_PREFIX = "example:"
_unzipped = ExitStack()  # examples that were copied out of a zip
atexit.register(_unzipped.close)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Model:
    """A degree histogram and what the methods fitted. It holds no id, no edge, and no value that few nodes have.

    Get one from `tcl_spark.fit` or `Model.load`.
    """

    method: str = PLAIN_METHOD  # that it was fitted with
    description: str | None = None
    source_names: dict[str, SourceNames] | None = None  # by table; None before format 7
    public: list[str] | None = field(default_factory=list)  # the names in --public; None if it may hold rare values
    warnings: dict[str, list[str]] | None = None  # by method: the figures that its fit missed
    nodes: Positive
    edges: Annotated[int, Within(1, MAX_EDGES)]  # A mutual pair of arcs is one.
    degree_histogram: list[list[Positive]]  # rows of [degree, nodes]
    type_histograms: dict[str, list[list[Positive]]] | None = None  # by node type, if there are two
    rho: Share
    em_trace: list[Share] = field(default_factory=list)
    em_sample_edges: Count = 0
    matched: Matched | None = None
    direction: Direction | None = field(default=None, metadata=INLINE)
    node_columns: NodeColumns | None = None
    repeats: Repeats | None = None
    events: Time | None = None
    loops: Loops | None = None
    edge_columns: EdgeColumns | None = None
    # What was detected, read and dropped. It describes one file and not the graph.
    input_report: dict[str, object] = field(default_factory=dict, metadata=UNSTORED)

    def __repr__(self) -> str:
        return f"Model(method={self.method!r}, nodes={self.nodes}, edges={self.edges}, rho={self.rho})"

    def __eq__(self, other: object) -> bool:
        """Whether they describe the same graph, whatever its columns were called."""
        if not isinstance(other, Model):
            return False
        return encode_model(replace(self, source_names=None)) == encode_model(replace(other, source_names=None))

    @property
    def arcs(self) -> int | None:
        """None unless it is directed."""
        return self.direction.arcs if self.direction else None

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the model as JSON.

        Parameters
        ----------
        path : a local path, or any URI that the active SparkSession can open
        overwrite : whether to replace a file that exists

        Examples
        --------
        >>> Model.load("example:epinions").save("out/epinions.json")
        """
        save_model(self, path, overwrite)

    @staticmethod
    def load(path: str | os.PathLike[str]) -> Model | SchemaModel:
        """Read a model, and check every field.

        Parameters
        ----------
        path : a model file, an output folder, or example:NAME for one that ships with the package

        Returns
        -------
        The `Model`, or the like for a schema. A file that is unsound, or from a later release, raises InputError.

        Examples
        --------
        >>> Model.load("example:epinions").edges
        405740
        """
        return read_model(example_at(os.fspath(path)) or locate(path, active_session))


def histogram_of(model: Model) -> Histogram:
    """By role."""
    by_role = model.direction.role_histograms if model.direction else None
    parts = list((model.type_histograms or {}).values()) or by_role or [model.degree_histogram]
    return Histogram.of_roles(list(map(Histogram.of_rows, parts)))


def traits_of(model: Model) -> list[Trait]:
    """In the order of their columns. Each is applied after those before it, but those that need communities first."""
    labels = model.matched.labels if model.matched else None
    traits = (model.direction, labels, model.node_columns, model.repeats, model.events, model.loops, model.edge_columns)
    return [trait for trait in traits if trait is not None]


def arcs_of(model: Model) -> int:
    """Its distinct rows. Without direction those are the edges."""
    return model.arcs or model.edges


def rows_of(model: Model) -> int:
    """Its size as --edges and --scale count it."""
    log = model.events or model.repeats
    return log.rows + (model.loops.rows if model.loops else 0) if log else arcs_of(model)


def fit_warnings(model: Model, method: str | None = None) -> list[str]:
    """What the fit of that method, or of the model's own, could not reach."""
    return (model.warnings or {}).get(method or model.method, [])


def example_at(path: str) -> Location | None:
    """The file of a model that ships with the package, if the path names one."""
    if not path.startswith(EXAMPLE_PREFIX):
        return None
    entries = (resources.files("tcl_spark") / "examples").iterdir()
    examples = {EXAMPLE_PREFIX + os.path.splitext(entry.name)[0]: entry for entry in entries}
    if path not in examples:
        raise InputError(f"There is no {path}. The examples are {', '.join(sorted(examples))}.")
    return LocalLocation(_unzipped.enter_context(resources.as_file(examples[path])))


def save_model(model: Model | SchemaModel, path: str | os.PathLike[str], overwrite: bool) -> None:
    target = locate(path, active_session)
    if target.exists() and not overwrite:
        raise InputError(f"{target} exists. Pass overwrite=True to replace it.")
    target.write(encode_model(model))


def encode_model(model: Model | SchemaModel) -> bytes:
    document = {"format_version": FORMAT_VERSION, **document_of(model)}
    lines = [f"  {json.dumps(key)}: {compact_json(value)}" for key, value in document.items()]
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode()


def read_model(source: Location) -> Model | SchemaModel:
    if source.is_folder():
        source = source / "model.json"
    return decode_model(read_json(source, "model", MAX_MODEL_BYTES), source)


def decode_model(document: Document, source: object) -> Model | SchemaModel:
    from tcl_spark.model.table_checks import check_tables  # A schema's model holds one of these for each table.
    from tcl_spark.model.tables import SchemaModel

    version = format_version_of(source, document, FORMAT_VERSION)
    del document["format_version"]
    try:
        if "tables" in document:
            check_tables(tables := record_from(SchemaModel, migrated(document, version)))
            return tables
        check_graph(model := record_from(Model, migrated(document, version)))
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return model


def check_graph(model: Model) -> None:
    _check_degrees(model)
    _check_parts(model)


def _counts(key: str, rows: list[list[int]]) -> Counter[int]:
    is_sound = all(len(row) == 2 for row in rows) and all(one[0] < other[0] for one, other in pairwise(rows))
    require(key, is_sound, "rows of [degree, count], with degrees ascending")
    return Counter({row[0]: row[1] for row in rows})


def _check_degrees(model: Model) -> None:
    counts = _counts("degree_histogram", model.degree_histogram)
    nodes, stubs = counts.total(), sum(degree * count for degree, count in counts.items())
    require("nodes", model.nodes == nodes, f"{nodes}, the sum of the histogram's counts")
    require("edges", 2 * model.edges == stubs, f"half of {stubs}, the sum of the histogram's degrees")
    require("degree_histogram", max(counts) < nodes, f"without degree {max(counts)}, which {nodes} nodes cannot give")
    if model.type_histograms is not None:
        key, size, parts = "type_histograms", SIDES, list(model.type_histograms.values())
        require(key, tuple(model.type_histograms) == SIDE_NAMES, f"an object with {' and '.join(SIDE_NAMES)}")
    elif model.direction:
        key, size, parts = "role_histograms", ROLES, model.direction.role_histograms or []
    else:
        return
    adds_up = len(parts) == size and sum((_counts(key, rows) for rows in parts), Counter[int]()) == counts
    require(key, adds_up, f'{size} histograms that add up to "degree_histogram"')
    require(key, size == ROLES or Histogram.of_rows(parts[0]).stubs == model.edges, "sides of equal degree sums")


def _check_parts(model: Model) -> None:
    require("method", model.method in METHODS, " or ".join(METHODS))
    warnings = model.warnings or {}  # They are printed, so none may hold a line break or a terminal's escape code.
    is_sound = warnings.keys() <= METHODS.keys() and all(map(str.isprintable, chain(*warnings.values())))
    require("warnings", is_sound, "lines of text by method")
    if model.direction:
        model.direction.check_against(histogram_of(model))
    if model.matched:
        model.matched.check_against(histogram_of(model))
    require("repeats", not (model.repeats and model.events), "absent, since the model has events")
    log = model.events or model.repeats
    require("repeats", log or not (model.edge_columns or model.loops), "an object, since the model is of a log")
    require("rows", not log or log.rows >= arcs_of(model), f"at least {arcs_of(model)}")
    require("loops", not (model.loops and model.type_histograms), "absent, since the model has two sides")
    time, has_labels = model.events.clock.time if model.events else None, bool(model.matched and model.matched.labels)
    for columns in filter(None, (model.node_columns, model.edge_columns)):
        columns.check_names(bool(time), has_labels)
    if model.edge_columns:
        model.edge_columns.check_givens(time)
    if model.node_columns:
        model.node_columns.check_givens(time, has_labels)
