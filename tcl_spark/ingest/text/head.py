"""What the first bytes of a file say: its format, compression and encoding."""

import codecs
import re
from dataclasses import dataclass

from tcl_spark.ingest.files.packing import unpacked
from tcl_spark.ingest.text.fields import MAX_LINE_BYTES
from tcl_spark.runtime.errors import InputError
from tcl_spark.storage.location import FileInfo

_HEAD_BYTES = 1 << 17
_EXPORT = "Export the edges as CSV, one pair of node ids a row."
_BINARY = {
    b"\xd0\xcf\x11\xe0": f"an Excel spreadsheet. {_EXPORT}",
    b"7z\xbc\xaf": "a 7-Zip archive. Unpack it.",
    b"Obj\x01": "an Avro file. Load it as a DataFrame and pass that to tcl_spark.fit.",
    b"\x93NUMPY": f"a NumPy array. {_EXPORT}",
    b"SQLite format": f"an SQLite database. {_EXPORT}",
}
_FOREIGN_TEXT = {
    "GraphML": r"(?s)\A\s*<.*<graphml|\A\s*<graphml",
    "GEXF": r"(?s)\A\s*<.*<gexf|\A\s*<gexf",
    "XML or HTML": r"(?i)\A\s*<(\?xml|!doctype|html)",
    "Pajek": r"(?im)^\s*\*(vertices|network|arcs|edges)\b",
    "GML": r"(?m)^\s*graph\s*\[",
    "Graphviz DOT": r'(?m)^\s*(strict\s+)?(di)?graph\s*("[^"]*"|\w*)\s*\{',
    "DIMACS": r"(?m)^p (edge|col|sp|max|min|tw) \d+ \d+\s*$",
    "GDF": r"(?i)\A\s*nodedef>",
    "UCINET DL": r"(?i)\A\s*dl[\s,]+n\s*=",
    "dense Matrix Market": r"(?i)\A%+MatrixMarket\s+matrix\s+array",
    "SQL dump": r"(?im)^(INSERT INTO \S+.* ?VALUES\b|CREATE TABLE .*\(|COPY \S+ .*FROM stdin;|-- \w+ (database )?dump)",
    "LGL": r"\A# \S+\r?\n(?:[^#\s,;|]+\r?\n)+# \S+\r?\n|\A(?:# \S+\r?\n(?:[^#\s]+ \d*\.\d+\r?\n)+){2}",
    "shortened dataframe print": r"(?m)^\[\d+ rows x \d+ columns\]|^only showing top \d+ rows",
    "Git LFS pointer": r"\Aversion \S+git-lfs",
}
# An object, or an array of objects or arrays. A line that is just [1, 2] is a row in brackets.
_JSON = r'\s*(\{\s*["}]|\[\s*[{\n]|\[\s*\[[^\n]*\]\s*,\s*\[)'
_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32", codecs.BOM_UTF8: "utf-8"}
_MARKS |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}


@dataclass(frozen=True)
class Head:
    name: str
    format: str
    layers: tuple[str, ...] = ()  # of compression and archives, outermost first
    encoding: str = "utf-8"
    lines: tuple[str, ...] = ()
    is_whole_file: bool = False


def _columnar(info: FileInfo, data: bytes) -> str | None:
    name = info.location.name.lower()
    if data.startswith(b"PAR1") and (len(data) < 12 or b"\x15" in data[:8] or ".parquet" in name):
        return "parquet"
    if data.startswith(b"ORC") and (name.endswith(".orc") or re.search(rb"[\x00-\x08]", data[:64])):
        return "orc"
    if data.startswith((b"ARROW1", b"FEA1", b"\xff\xff\xff\xff")):
        return "arrow"
    if data.startswith(b"PARE"):
        raise InputError(f"{info.location} is encrypted Parquet. Pass a DataFrame of it to tcl_spark.fit or run.")
    return None


def _text_of(name: str, data: bytes, encoding: str) -> str:
    for mark, what in _BINARY.items():
        if data.startswith(mark):
            raise InputError(f"{name} is {what}")
    text = data.decode(encoding, "replace").removeprefix("\ufeff")
    if re.search(r"\0[^\0\s,;|\"]", text):  # an export of fixed width may pad a value with that
        kind = name.rpartition(".")[2].lower()
        if kind in ("parquet", "orc"):
            raise InputError(f"{name} is corrupt: it does not begin as a {kind} file does.")
        raise InputError(
            f"{name} is a binary file of no known kind. {_EXPORT} If it is text in UTF-16, give --encoding utf-16-le "
            "or utf-16-be."
        )
    for kind, sign in _FOREIGN_TEXT.items():
        if re.search(sign, text) or (name.lower().endswith(".lgl") and kind == "LGL"):
            raise InputError(f"{name} is in {kind} format, which tcl-spark does not read. {_EXPORT}")
    return text


def read_head(info: FileInfo, stated: str | None) -> Head:
    """A byte-order mark wins over the `stated` encoding."""
    name, data = str(info.location), b""
    with unpacked(info) as (stream, layers):
        for size in (_HEAD_BYTES, 2 * MAX_LINE_BYTES):
            data += stream.read(size - len(data))
            if columnar := _columnar(info, data):
                if layers:
                    raise InputError(f"{name} is a {columnar} file packed as {layers[0]}. Unpack it.")
                return Head(name, columnar)
            encoding = next((own for mark, own in _MARKS.items() if data.startswith(mark)), stated or "utf-8")
            text, is_whole = _text_of(name, data, encoding), len(data) < size
            lines = re.split(r"\r\n|\r|\n", text)
            if any(len(line) > MAX_LINE_BYTES for line in lines):
                raise InputError(
                    f"{name} has a line of more than {MAX_LINE_BYTES:,} bytes, so it is no edge list. {_EXPORT}"
                )
            if is_whole or sum(not line.startswith(("#", "%")) for line in lines) > 20:
                break
    kind = "json" if re.match(_JSON, text) else "text"
    return Head(name, kind, tuple(layers), encoding, tuple(lines if is_whole else lines[:-1]), is_whole)
