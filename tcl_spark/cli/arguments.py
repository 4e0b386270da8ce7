"""The commands and their flags."""

import argparse
from dataclasses import fields
from decimal import Decimal, InvalidOperation
from typing import Any, NoReturn

from tcl_spark.methods.registry import DEFAULT_METHOD, METHODS
from tcl_spark.pipeline.site import ENGINES, GRAPHFRAMES
from tcl_spark.report.thresholds import Thresholds
from tcl_spark.runtime.errors import InputError
from tcl_spark.runtime.version import VERSION
from tcl_spark.storage.manifest import FORMATS

_INPUT = "a file, folder or glob of edges, an output folder, table:NAME, or - for standard input"
_MODEL = "a model file, an output folder, or one that ships, such as example:epinions-communities"


class Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # A flag that is added later must not break a script that abbreviates another.
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def count(text: str) -> int:
    """A whole number, also as 1e9 or 1_000_000."""
    try:
        value = Decimal(text)
        if abs(value) < 10**30 and value == int(value):
            return int(value)
    except (InvalidOperation, ArithmeticError):
        pass
    raise argparse.ArgumentTypeError(f"expected a whole number, not {text!r}")


def limit(text: str) -> float:
    if not float(text) >= 0:
        raise argparse.ArgumentTypeError(f"expected a number of at least 0, not {text!r}")
    return float(text)


def _switch(group: Any, flag: str, text: str, default: bool | None = False) -> None:
    group.add_argument(flag, action=argparse.BooleanOptionalAction, default=default, help=text)


def _reading(parser: Parser) -> None:
    group = parser.add_argument_group("reading (all detected unless given)")
    group.add_argument("--src", metavar="COLUMN", help="the first end's column: a name, as from.id, or an index from 0")
    group.add_argument("--dst", metavar="COLUMN", help="the second end's column")
    group.add_argument("--delimiter", metavar="TEXT", help="such as :: or \\001, tab, or space for runs of spaces")
    _switch(group, "--header", "whether the first row names the columns", None)
    group.add_argument("--comment", metavar="CHARS", help="the characters that begin a comment line; '' for none")
    _switch(group, "--multiline", "quoted values may hold line breaks")
    _switch(group, "--bipartite", "the two columns are two sides, each with ids of its own", None)
    _switch(group, "--skip-bad-rows", "drop and count bad rows instead of stopping")
    group.add_argument("--max-degree", type=count, metavar="D", help="first drop the nodes of degree above D")
    group = parser.add_argument_group("keeping more than the edges")
    _switch(group, "--directed", "each row is an arc from its first end to its second")
    group.add_argument("--nodes", metavar="TABLE", help="a table of nodes, in any format that edges may have")
    group.add_argument("--label", metavar="COLUMN", help="its categorical column to keep, with method matched")
    group.add_argument("--node-id", metavar="COLUMN", help="its column of ids; default: detected")


def _generating(parser: Parser) -> Any:
    group = parser.add_argument_group("generating")
    group.add_argument("--method", choices=METHODS, default=DEFAULT_METHOD, help="default: tcl")
    group.add_argument("--seed", type=count, default=0, help="default: 0")
    group.add_argument("--scale", type=float, metavar="X", help="X times the model's size")
    group.add_argument("--edges", type=count, metavar="M", help="exactly M edges or arcs, such as 1e9")
    _switch(group, "--scale-hubs", "let the highest degrees grow or shrink with the size")
    group.add_argument("--rho", type=float, help="for tcl: the share of edges that close a triangle; default: fitted")
    group.add_argument("--rounds", type=count, help="for tcl: replacement rounds, 1 to 64; default: 5")
    _switch(group, "--dry-run", "print the size and what it needs, and generate nothing")
    group = parser.add_argument_group("writing")
    group.add_argument("--format", choices=FORMATS, default="parquet", help="default: parquet")
    group.add_argument("--rows-per-file", type=count, metavar="N", help="at most N rows in each file")
    _switch(group, "--overwrite", "replace an earlier result once the new one is ready")
    return group


def _judging(parser: Parser) -> Any:
    group = parser.add_argument_group("judging (exit 1 if a graph is further than X from the first)")
    for item in fields(Thresholds):
        flag, what = "--" + item.name.replace("_", "-"), item.metadata["what"]
        group.add_argument(flag, type=limit, metavar="X", help=f"a limit on {what}")
    group.add_argument(
        "--graphframes",
        choices=GRAPHFRAMES,
        default="auto",
        help="no measure needs the jar. Add it to a new session if it is here (default), by download, or never",
    )
    return group


def _operating(parser: Parser) -> None:
    group = parser.add_argument_group("operating")
    group.add_argument("--engine", choices=ENGINES, default="spark", help="local needs no Java; default: spark")
    group.add_argument("--config", metavar="FILE", help="a TOML file of these options; flags win over it")
    group.add_argument("--conf", action="append", metavar="KEY=VALUE", help="a Spark setting; may be repeated")
    group.add_argument("--work-dir", metavar="URI", help="a folder for intermediates that all executors share")
    _switch(group, "--quiet", "print no progress")
    _switch(group, "--verbose", "show Spark's log and stack traces")


def build_parsers() -> tuple[Parser, dict[str, Parser]]:
    root = Parser(prog="tcl-spark", description="Learn a model from a real graph and generate graphs of any size.")
    root.add_argument("--version", action="version", version=f"tcl-spark {VERSION}")
    commands = root.add_subparsers(dest="command", required=True, metavar="COMMAND")
    parsers: dict[str, Parser] = {}

    def command(name: str, text: str, **paths: str) -> Parser:
        parsers[name] = parser = commands.add_parser(name, help=text, description=text)
        for path, meaning in paths.items():  # optional here, since the config file may give them
            parser.add_argument(path, nargs="*" if path == "graphs" else "?", metavar=path.upper(), help=meaning)
        return parser

    run = command("run", "fit a model to a graph, then generate from it", input=_INPUT, output="the folder to write")
    _switch(_generating(run), "--keep-ids", "give a graph of the source's size the source's ids, by degree")
    _reading(run)
    _switch(_judging(run), "--report", "compare with the source, and write report.html and report.json")

    fit = command("fit", "fit a model to a graph", input=_INPUT, model="the model file to write")
    fit.add_argument("--method", choices=METHODS, default=DEFAULT_METHOD, help="matched fits what it needs too")
    _switch(fit, "--overwrite", "replace an existing model file")
    _reading(fit)

    _generating(command("generate", "generate a graph from a model", model=_MODEL, output="the folder to write"))

    compare = command("compare", "measure graphs, and set each beside the first", graphs=f"each {_INPUT}")
    compare.add_argument("--json", metavar="FILE", help="write all figures and curves")
    compare.add_argument("--html", metavar="FILE", help="write a self-contained page")
    compare.add_argument("--seed", type=count, default=0, help="fixes the samples; default: 0")
    _switch(compare, "--overwrite", "let --json and --html replace files that are not earlier reports")
    _reading(compare)
    _judging(compare)

    command("verify", "check an output against its manifest", output="an output folder")
    command("bundle", "write the package as a zip for spark-submit --py-files", zip="the file to write")
    for parser in parsers.values():
        _operating(parser)
    return root, parsers
