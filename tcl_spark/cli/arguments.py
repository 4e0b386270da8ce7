"""The commands and their flags."""

import argparse
from collections.abc import Callable
from typing import Any, NoReturn

from tcl_spark.pipeline.requests import OPTIONS
from tcl_spark.report.thresholds import judged_measures
from tcl_spark.runtime.errors import InputError
from tcl_spark.runtime.options import Option
from tcl_spark.runtime.version import VERSION

_INPUT = "a file, folder or glob of edges, a schema.toml, an output folder, table:NAME, or - for standard input"
_MODEL = "a model file, an output folder, or one that ships, such as example:epinions-matched"
# What each does, and its paths.
COMMANDS = {
    "run": ("fit a model to a graph, then generate from it", {"input": _INPUT, "output": "the folder to write"}),
    "fit": ("fit a model to a graph", {"input": _INPUT, "model": "the model file to write"}),
    "generate": ("generate a graph from a model", {"model": _MODEL, "output": "the folder to write"}),
    "compare": ("measure graphs, and set each beside the first", {"graphs": f"each {_INPUT}"}),
    "schema": (
        "write a first schema.toml for a folder of tables",
        {"folder": "a folder with a file or a folder for each table, or SDV's metadata JSON in it"},
    ),
    "verify": ("check an output against its manifest", {"output": "an output folder"}),
    "export": (
        "write an output as tables in a catalog, or as files for a graph database",
        {"output": "an output folder", "target": "table:NAME, or the folder to write"},
    ),
    "bundle": ("write the package as a zip for spark-submit --py-files", {"zip": "the file to write"}),
}
_NAMING_DATA = ("nodes", "label", "time", "edge_columns", "node_columns", "public", "null")
_COMMAND_LINE = [
    Option(None, "a TOML file of these options; flags win over it", "FILE", name="config"),
    Option(False, "print no progress", name="quiet"),
    Option(False, "show Spark's log and stack traces", name="verbose"),
]


class Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # A flag that is added later must not break a script that abbreviates another.
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


class _Once(argparse.Action):
    """For a flag that names data, of which a second value would silently drop the first."""

    def __call__(
        self, parser: argparse.ArgumentParser, given: argparse.Namespace, value: Any, flag: Any = None
    ) -> None:
        earlier = getattr(given, self.dest)
        if earlier is not self.default and earlier != value:
            advice = "List its values once, with commas between them." if "," in str(self.metavar) else "It takes one."
            parser.error(f"{flag} is given twice, as {earlier!r} and {value!r}. {advice}")
        setattr(given, self.dest, value)


def groups_of(command: str) -> dict[str, list[Option]]:
    return OPTIONS[command] | {"operating": OPTIONS[command]["operating"] + _COMMAND_LINE}


def _with_its_message(parse: Callable[[str], Any]) -> Callable[[str], Any]:
    def parsed(text: str) -> Any:
        try:
            return parse(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return parsed


def _settings(item: Option) -> dict[str, Any]:
    if item.is_switch:
        return {"action": argparse.BooleanOptionalAction, "help": item.help}
    text = item.help.replace("%", "%%") + ("" if item.default is None else f"; default: {item.default}")
    settings: dict[str, Any] = {"metavar": item.metavar or None, "help": text}
    if item.is_mapping:
        return settings | {"action": "append", "help": f"{text}; may be repeated"}
    settings |= {"action": _Once} if item.name in _NAMING_DATA else {}
    return settings | {"type": _with_its_message(item.parse), "choices": item.choices}


def build_parsers() -> tuple[Parser, dict[str, Parser]]:
    root = Parser(prog="tcl-spark", description="Learn a model from a real graph and generate graphs of any size.")
    root.add_argument("--version", action="version", version=f"tcl-spark {VERSION}")
    commands = root.add_subparsers(dest="command", required=True, metavar="COMMAND")
    parsers: dict[str, Parser] = {}
    for name, (text, paths) in COMMANDS.items():
        names = f"The NAME of a --limit is one of {', '.join(judged_measures())}."
        epilog = names if "judging" in OPTIONS[name] else None
        parsers[name] = parser = commands.add_parser(name, help=text, description=text, epilog=epilog)
        for path, meaning in paths.items():  # optional here, since the config file may give them
            parser.add_argument(path, nargs="*" if path == "graphs" else "?", metavar=path.upper(), help=meaning)
        for heading, options in groups_of(name).items():
            group = parser.add_argument_group(heading)
            for item in options:
                group.add_argument(item.flag, dest=item.name, default=item.default, **_settings(item))
    return root, parsers
