"""The fitted model, and its file."""

from __future__ import annotations

import atexit
import json
import os
from contextlib import ExitStack
from dataclasses import dataclass, field, fields
from importlib import resources
from typing import Any

from tcl_spark.methods.registry import METHODS, PLAIN_METHOD, method_of
from tcl_spark.model.degrees import checked_degrees
from tcl_spark.runtime.checks import is_list, refuse_unknown, require
from tcl_spark.runtime.errors import InputError
from tcl_spark.runtime.session import active_session
from tcl_spark.shards.graph import TABLE_FIELDS, Fields
from tcl_spark.storage.documents import check_format_version, document_of, read_json
from tcl_spark.storage.local import LocalLocation
from tcl_spark.storage.locate import locate
from tcl_spark.storage.location import Location
from tcl_spark.traits.registry import TRAITS

FORMAT_VERSION = 6
MAX_MODEL_BYTES = 64 << 20
EXAMPLE_PREFIX = "example:"
_unzipped = ExitStack()  # examples that were copied out of a zip
atexit.register(_unzipped.close)


@dataclass(frozen=True)
class Model:
    """A degree histogram and what the methods fitted. It holds no id, no edge, and no value that few nodes have.

    Get one from `tcl_spark.fit` or `Model.load`.
    """

    nodes: int
    edges: int
    rho: float
    degree_histogram: list[list[int]] = field(repr=False)
    em_trace: list[float] = field(default_factory=list, repr=False)
    em_sample_edges: int = 0
    matched: Any = field(default=None, repr=False)
    description: str = ""
    # What was detected, read and dropped. It describes one file and not the graph, so it is not saved.
    input_report: dict[str, Any] = field(default_factory=dict, repr=False, compare=False)
    arcs: int | None = field(default=None, repr=False)  # if it is directed. `edges` counts a mutual pair once.
    # The degrees by role, and further traits' and methods' fields. Those above are public attributes.
    _others: dict[str, Any] = field(default_factory=dict, repr=False)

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
        target = locate(path, active_session)
        if target.exists() and not overwrite:
            raise InputError(f"{target} exists. Pass overwrite=True to replace it.")
        target.write(encode_model(self))

    @staticmethod
    def load(path: str | os.PathLike[str]) -> Model:
        """Read a model, and check every field.

        Parameters
        ----------
        path : a model file, an output folder, or example:NAME for one that ships with the package

        Returns
        -------
        The `Model`. A file that is unsound, or from a later release, raises InputError.

        Examples
        --------
        >>> Model.load("example:epinions").edges
        405740
        """
        return read_model(example_at(os.fspath(path)) or locate(path, active_session))


_SAVED = [item.name for item in fields(Model) if item.name not in ("input_report", "_others")]


def make_model(found: Fields) -> Model:
    others = {name: value for name, value in found.items() if name not in _SAVED}
    return Model(**{name: found[name] for name in _SAVED if name in found}, _others=others)


def fields_in(model: Model) -> Fields:
    """All that is saved of a model."""
    found = {name: getattr(model, name) for name in _SAVED} | model._others
    return {name: value for name, value in found.items() if value not in (None, "")}


def arcs_of(model: Model) -> int:
    """Its distinct rows. Without direction those are the edges."""
    return model.arcs or model.edges


def rows_of(model: Model) -> int:
    """Its size as --edges and --scale count it."""
    log = model._others.get("events") or model._others.get("repeats")
    return log["rows"] if log else arcs_of(model)


def follows_the_rule(model: Model) -> bool:
    """On what may be written. Before release 0.4, no fit applied it."""
    return "public" in model._others or not any(
        kind.has_values and kind.is_in(fields_in(model)) for kind in TRAITS.values()
    )


def fit_warnings(model: Model, method: str | None = None) -> list[str]:
    """What the fit of that method, or of the model's own, could not reach."""
    return list(model._others.get("warnings", {}).get(method or method_of(fields_in(model)), ()))


def example_at(path: str) -> Location | None:
    """The file of a model that ships with the package, if the path names one."""
    if not path.startswith(EXAMPLE_PREFIX):
        return None
    entries = (resources.files("tcl_spark") / "examples").iterdir()
    examples = {EXAMPLE_PREFIX + os.path.splitext(entry.name)[0]: entry for entry in entries}
    if path not in examples:
        raise InputError(f"There is no {path}. The examples are {', '.join(sorted(examples))}.")
    return LocalLocation(_unzipped.enter_context(resources.as_file(examples[path])))


def _format_of(found: Fields) -> int:
    """The oldest format that holds the model. Jobs are named by their model's text, so an old one must keep it."""
    if found.keys() & {"method", "public"}:
        return 6
    if found.keys() & set(TABLE_FIELDS):
        return 5
    if "warnings" in found:
        return 4
    return 3 if "role_histograms" in found else max(method.format_of(found) for method in METHODS.values())


def encode_model(model: Model) -> bytes:
    found = fields_in(model)
    document = {"format_version": _format_of(found), **found}
    separators = (", ", ": ") if document["format_version"] == 1 else (",", ":")
    lines = [
        f"  {json.dumps(key)}: {json.dumps(value, default=document_of, separators=separators)}"
        for key, value in document.items()
    ]
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode()


def read_model(source: Location) -> Model:
    if source.is_folder():
        source = source / "model.json"
    return decode_model(read_json(source, "model", MAX_MODEL_BYTES), source)


def _are_warnings(by_method: Any) -> bool:
    """They are printed, so none may hold a line break or a terminal's escape code."""
    return isinstance(by_method, dict) and all(
        name in METHODS and is_list(lines) and all(isinstance(line, str) and line.isprintable() for line in lines)
        for name, lines in by_method.items()
    )


def decode_model(document: dict[str, Any], source: Location) -> Model:
    check_format_version(source, document, FORMAT_VERSION)
    del document["format_version"]
    try:
        parts = [name for kinds in (TRAITS, METHODS) for kind in kinds.values() for name in kind.fields]
        refuse_unknown(
            document, list(dict.fromkeys([*_SAVED, "role_histograms", "method", "public", "warnings", *parts]))
        )
        require(document, "description", isinstance(document.get("description", ""), str), "text")
        require(document, "method", document.get("method", PLAIN_METHOD) in list(METHODS), " or ".join(METHODS))
        public = document.get("public", [])
        require(
            document, "public", is_list(public) and all(isinstance(name, str) for name in public), "a list of names"
        )
        require(document, "warnings", _are_warnings(document.get("warnings", {})), "lines of text by method")
        histogram = checked_degrees(document)
        for trait in TRAITS.values():
            trait.check_model(document, histogram)
        for method in METHODS.values():
            document |= method.read(document, histogram)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return make_model(document)
