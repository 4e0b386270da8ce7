"""The options that settle what detection cannot."""

import codecs
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from tcl_spark.runtime.checks import make_whole
from tcl_spark.runtime.errors import InputError
from tcl_spark.runtime.options import count, option
from tcl_spark.schema.times import EPOCH_UNITS
from tcl_spark.shards.samples import MAX_COLUMNS

Columns = Sequence[str | int]
SPREADSHEET = "spreadsheet"  # days since 1899-12-30
STEPS = "steps"  # numbers that have no date

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "^A": "\x01", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|"}
_TIME_UNITS = (*EPOCH_UNITS, SPREADSHEET, STEPS)
_TIME_CODES = "YymbBdjaAHIpMSfzFT%"


def _unescaped(text: str) -> str:
    """As a shell leaves \\001, \\x01 and \\u0001."""
    found = re.fullmatch(r"\\(?:([0-7]{1,3})|x([0-9a-fA-F]{2})|u([0-9a-fA-F]{4}))", text)
    return chr(int(found[1], 8) if found[1] else int(found[2] or found[3], 16)) if found else text


def _listed(flag: str, given: Any, most: int = MAX_COLUMNS) -> Columns | None:
    """From a list, or from text with commas."""
    columns = [name.strip() for name in given.split(",")] if isinstance(given, str) else given
    if columns is None:
        return None
    columns = tuple(columns) if isinstance(columns, Iterable) else (columns,)
    if len(columns) > most or not all(type(name) in (str, int) and name != "" for name in columns):
        raise InputError(f"{flag} takes up to {most} names or indexes, such as amount,kind, not {given!r}.")
    return columns or None


def _null_words(given: Any) -> tuple[str, ...]:
    words = given.split(",") if isinstance(given, str) else given if isinstance(given, Iterable) else [given]
    return tuple(filter(None, (str(word).strip() for word in words)))


def _check_pattern(pattern: str) -> None:
    codes = re.findall("(?s)%(.?)", pattern.replace("%%", "").replace("%F", "%Y%m%d").replace("%T", "%H%M%S"))
    if not (set(codes) <= set(_TIME_CODES) and {"Y", "y"} & set(codes) and len(set(codes)) == len(codes)):
        raise InputError(
            f"--time-format must be {', '.join(_TIME_UNITS)}, or a pattern such as '%d/%m/%Y %H:%M', with a year and "
            f"no code twice, not {pattern!r}. The codes are %{' %'.join(_TIME_CODES)}."
        )


def _encoding_named(name: str) -> str:
    try:
        "".encode(name)
    except LookupError:
        raise InputError(f"--encoding takes a name such as cp1252, cp932 or utf-16-le, not {name!r}.") from None
    name = codecs.lookup(name).name.removesuffix("-sig")
    return f"{name}-le" if name in ("utf-16", "utf-32") else name  # without a byte-order mark, as Windows writes it


def _folded(column: str | int) -> str:
    return str(column).casefold()


@dataclass(frozen=True, eq=False)
class ReadOptions:
    src: str | int | None = option(None, "the first end's column: a name, as from.id, or an index from 0", "COLUMN")
    dst: str | int | None = option(None, "the second end's column", "COLUMN")
    delimiter: str | None = option(None, "such as :: or \\001, tab, or space for runs of spaces", "TEXT")
    header: bool | None = option(None, "whether the first row names the columns")
    comment: str | None = option(None, "the characters that begin a comment line; '' for none", "CHARS")
    multiline: bool = option(False, "quoted values may hold line breaks")
    encoding: str | None = option(None, "of text that has no byte-order mark, such as cp1252; default: UTF-8", "NAME")
    null: Sequence[str] | None = option(None, "the words that stand for no value; '' for none", "WORD,WORD")
    decimal: str | None = option(None, "the mark that begins the decimals, where a number leaves it open", "MARK")
    bipartite: bool | None = option(None, "the two columns are two sides, each with ids of its own")
    skip_bad_rows: bool = option(False, "drop and count bad rows instead of stopping")
    max_degree: int | None = option(None, "first drop the nodes of degree above D", "D", count)
    directed: bool | None = option(None, "each row is an arc from its first end to its second; default: only in a log")
    # A job is named by the table's content.
    nodes: Any = option(None, "a table of nodes, in any form that edges may have", "TABLE", names_job=False)
    label: str | int | None = option(None, "its categorical column to keep", "COLUMN")
    node_id: str | int | None = option(
        None, "its column of ids, after src: or dst: for one side; default: detected", "COLUMN"
    )
    time: str | int | None = option(None, "the column of each row's time, which keeps the input as a log", "COLUMN")
    time_format: str | None = option(
        None, "a pattern such as '%d/%m/%Y %H:%M', or a unit such as milliseconds; default: detected", "TEXT"
    )
    assume_utc: bool = option(False, "where only some times have a zone, the others are in UTC")

    edge_columns: Columns | None = option(None, "the edges' columns to keep, with any repeated rows", "A,B")
    node_columns: Columns | None = option(None, "the node table's columns to keep", "A,B")
    public: Columns | None = option(None, "the columns, label or time whose values may all be written", "A,B")

    def __post_init__(self) -> None:
        for name in ("edge_columns", "node_columns"):
            object.__setattr__(self, name, _listed("--" + name.replace("_", "-"), getattr(self, name)))
        object.__setattr__(self, "public", _listed("--public", self.public, 2 * MAX_COLUMNS + 2))
        for unknown in (it for it in self.public or () if _folded(it) not in map(_folded, self.kept)):
            raise InputError(
                f"--public names {unknown!r}, which the job does not keep. Spell it as in --edge-columns, "
                "--node-columns, --label or --time."
            )
        if self.time_format is not None and self.time is None and not (self.edge_columns or self.node_columns):
            raise InputError("Give --time too, to say which column --time-format is for.")
        of_rows = {"--time": self.time, "--edge-columns": self.edge_columns, "--node-columns": self.node_columns}
        for flag in (flag for flag, value in of_rows.items() if value is not None and self.max_degree is not None):
            raise InputError(f"--max-degree cannot be used with {flag}. Filter the hubs' rows out of the input first.")
        if self.time_pattern is not None:
            _check_pattern(self.time_pattern)
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal must be . or , and not {self.decimal!r}.")
        if self.null is not None:
            object.__setattr__(self, "null", _null_words(self.null))
        if self.encoding is not None:
            object.__setattr__(self, "encoding", _encoding_named(str(self.encoding)))
        if not self.reads_nodes and (self.nodes is not None or self.node_id is not None):
            raise InputError("Give --label or --node-columns too, to say which columns of the node table to keep.")
        object.__setattr__(self, "directed", self.is_log if self.directed is None else bool(self.directed))
        if (self.src is None) != (self.dst is None):
            raise InputError("Give both --src and --dst, or neither.")
        if self.delimiter is not None:
            object.__setattr__(self, "delimiter", _DELIMITER_NAMES.get(self.delimiter) or _unescaped(self.delimiter))
            if not 0 < len(self.delimiter) <= 8 or set(self.delimiter) & set('"\r\n\0'):
                raise InputError(
                    f"delimiter must be a few characters, an escape like \\001, tab or space, not {self.delimiter!r}."
                )
        make_whole(self, "max_degree", 1, 2**62)

    @property
    def time_pattern(self) -> str | None:
        return None if self.time_format is None or self.time_format in _TIME_UNITS else str(self.time_format)

    def names_in(self, is_nodes: bool) -> set[str]:
        """The columns of the edges, or of the node table, that they give by name."""
        of_edges = (self.src, self.dst, self.time, *(self.edge_columns or ()))
        columns = (self.label, self.node_id, *(self.node_columns or ())) if is_nodes else of_edges
        return {name for name in columns if isinstance(name, str) and not name.isdecimal()}

    @property
    def kept(self) -> list[str | int]:
        """The columns whose values the job reads."""
        columns = (self.time, self.label, *(self.edge_columns or ()), *(self.node_columns or ()))
        return [column for column in columns if column is not None]

    def is_public(self, column: str | int | None) -> bool:
        return column is not None and _folded(column) in map(_folded, self.public or ())

    @property
    def is_log(self) -> bool:
        return self.time is not None or self.edge_columns is not None

    @property
    def is_bare(self) -> bool:
        """Whether they ask for nothing but undirected edges."""
        return not (self.directed or self.bipartite or self.kept)

    @property
    def reads_nodes(self) -> bool:
        return self.label is not None or self.node_columns is not None
