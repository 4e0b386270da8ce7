"""The options that settle what detection cannot, and how what was detected is put into words."""

import re
from dataclasses import dataclass, field, fields
from typing import Any

from tcl_spark.runtime.checks import make_whole
from tcl_spark.runtime.errors import InputError

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "^A": "\x01", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|"}


def _unescaped(text: str) -> str:
    """As a shell leaves \\001, \\x01 and \\u0001."""
    found = re.fullmatch(r"\\(?:([0-7]{1,3})|x([0-9a-fA-F]{2})|u([0-9a-fA-F]{4}))", text)
    return chr(int(found[1], 8) if found[1] else int(found[2] or found[3], 16)) if found else text


@dataclass(frozen=True)
class ReadOptions:
    src: str | int | None = None
    dst: str | int | None = None
    delimiter: str | None = None
    header: bool | None = None
    comment: str | None = None
    multiline: bool = False
    bipartite: bool | None = None
    skip_bad_rows: bool = False
    max_degree: int | None = None
    directed: bool = False
    nodes: Any = field(default=None, compare=False)  # a table, as any input gives one
    label: str | int | None = None
    node_id: str | int | None = None

    def __post_init__(self) -> None:
        if self.label is None and (self.nodes is not None or self.node_id is not None):
            raise InputError("Give --label too, to say which column of the node table to keep.")
        object.__setattr__(self, "directed", bool(self.directed))
        if (self.src is None) != (self.dst is None):
            raise InputError("Give both --src and --dst, or neither.")
        if self.delimiter is not None:
            object.__setattr__(self, "delimiter", _DELIMITER_NAMES.get(self.delimiter) or _unescaped(self.delimiter))
            if not 0 < len(self.delimiter) <= 8 or set(self.delimiter) & set('"\r\n\0'):
                raise InputError(
                    f"delimiter must be a few characters, an escape like \\001, tab or space, not {self.delimiter!r}."
                )
        make_whole(self, "max_degree", 1, 2**62)

    def identity(self) -> dict[str, Any]:
        """What names a job, beside the rows. An option that earlier releases lack counts only when it is given."""
        given = {item.name: getattr(self, item.name) for item in fields(self) if item.compare}
        unused = {"directed": False, "label": None, "node_id": None}
        return {name: value for name, value in given.items() if name not in unused or value is not unused[name]}


@dataclass(frozen=True)
class NodeColumns(ReadOptions):
    """A node table is read like edges, with the id as `src` and the label as `dst`. An empty `src` is detected."""

    ends: tuple[str, ...] = ()  # the names of the edges' two columns


def describe_layout(detected: dict[str, Any]) -> str:
    facts = [detected.get(key) for key in ("format", "convention", "compression", "encoding")]
    if "delimiter" in detected:
        facts += [f"separated by {detected['delimiter']}", "with a header" if detected["header"] else "no header"]
    facts.append(f"ends in columns {detected['src']!r} and {detected['dst']!r}")
    facts.append("which are separate id spaces" if detected["bipartite"] else None)
    return ", ".join(str(fact) for fact in facts if fact)
