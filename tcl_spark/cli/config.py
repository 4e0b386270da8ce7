"""Combine the flags with a TOML file of the same options."""

import argparse
import difflib
import sys
from collections.abc import Iterator, Sequence
from datetime import date
from pathlib import Path
from typing import Any

from tcl_spark.cli.arguments import COMMANDS, build_parsers, groups_of
from tcl_spark.cli.platforms import without_platform_arguments
from tcl_spark.runtime.errors import InputError
from tcl_spark.runtime.options import Option
from tcl_spark.runtime.settings import Settings, setting_text
from tcl_spark.storage.documents import parsed_toml
from tcl_spark.storage.locate import located_early
from tcl_spark.storage.location import has_scheme

_MAX_CONFIG_BYTES = 1 << 20


def _load(path: str, settings: Settings, verbose: bool) -> dict[str, Any]:
    with located_early(path if has_scheme(path) else f"file:{Path(path).absolute()}", settings, verbose) as source:
        if not source.exists() or source.is_folder():
            raise InputError(f"{source}: no such config file.")
        data = source.read(_MAX_CONFIG_BYTES)
    return parsed_toml(source, data)


def _pairs(item: Option, texts: Sequence[str] | None) -> dict[str, Any]:
    try:
        return {key: item.parse(value) for key, value in (text.split("=", 1) for text in texts or ())}
    except ValueError as error:
        reason = f": {error}" if all("=" in text for text in texts or ()) else ""
        raise InputError(f"{item.flag} takes {item.metavar}{reason}.") from None


def _flattened(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            name = prefix + key
            yield name if name.startswith("spark.") else f"spark.{name}", setting_text(value)


def _checked(value: Any, item: Option) -> Any:
    """Raises ValueError."""
    if item.name == "graphs" or item.is_mapping:
        texts = [f"{key}={it}" for key, it in value.items()] if item.is_mapping and isinstance(value, dict) else value
        if not (isinstance(texts, list) and all(isinstance(text, str) for text in texts)):
            raise ValueError("expected a table" if item.is_mapping else "expected a list of paths")
        return texts
    if item.is_list and isinstance(value, list):
        return value
    if item.is_switch != isinstance(value, bool) or not isinstance(value, str | int | float | date):
        raise ValueError("expected true or false" if item.is_switch else "expected text or a number")
    if item.choices and value not in item.choices:
        raise ValueError(f"expected one of {', '.join(item.choices)}")
    return value if item.is_switch else item.parse(str(value))


def _keys(command: str) -> dict[str, Option]:
    paths = [Option(None, "", "PATH", name=name) for name in COMMANDS[command][1]]
    return {item.name: item for group in (paths, *groups_of(command).values()) for item in group}


def _defaults(path: str, table: dict[str, Any], command: str) -> dict[str, Any]:
    """The keys for this command. Those of other commands are allowed, so that one file serves a whole pipeline."""
    options = (item for other in COMMANDS for item in _keys(other).values())
    known = {item.key: item for item in options if item.key not in ("config", "conf")}
    defaults = {}
    for key, value in table.items():
        if (name := key.replace("-", "_")) not in known:
            advice = "".join(f" Did you mean {close}?" for close in difflib.get_close_matches(name, known, 1))
            raise InputError(f"{path}: unknown key {key!r}.{advice}")
        try:
            defaults[known[name].name] = _checked(value, known[name])
        except ValueError as error:
            raise InputError(f"{path}: bad value for {key}: {error}.") from None
    return {name: value for name, value in defaults.items() if name in _keys(command)}


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """The command's options, with `conf` holding all Spark settings."""
    root, parsers = build_parsers()
    flags = {flag for parser in parsers.values() for flag in parser._option_string_actions}
    argv = without_platform_arguments(list(sys.argv[1:] if argv is None else argv), flags)
    command = argv[0] if argv and argv[0] in parsers else root.parse_args(argv).command
    parser, options = parsers[command], _keys(command)
    args = parser.parse_intermixed_args(argv[1:])
    if args.config:
        table = _load(args.config, _pairs(options["conf"], args.conf), args.verbose)
        if not isinstance(spark := table.pop("spark", {}), dict):
            raise InputError(f"{args.config}: spark must be a table of Spark settings.")
        defaults = _defaults(args.config, table, command) | {"conf": list(map("=".join, _flattened(spark)))}
        if getattr(args, "scale", None) is not None or getattr(args, "edges", None) is not None:
            defaults = {name: value for name, value in defaults.items() if name not in ("scale", "edges")}
        parser.set_defaults(**defaults)
        args = parser.parse_intermixed_args(argv[1:])
    for name in COMMANDS[command][1]:
        if not getattr(args, name) and not (name == "output" and getattr(args, "dry_run", False)):
            parser.error(f"{name.upper()} is required")
    pairs = {name: _pairs(item, getattr(args, name)) for name, item in options.items() if item.is_mapping}
    return argparse.Namespace(**vars(args) | pairs, command=command)
