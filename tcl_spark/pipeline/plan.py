"""Check the options and derive, from them and the model alone, all that shapes the generated graph."""

import math
import re
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from fractions import Fraction
from numbers import Real
from typing import Any

from tcl_spark.generation.layout import Layout
from tcl_spark.generation.misses import WORST_FACTOR
from tcl_spark.generation.scaling import scale_histogram
from tcl_spark.generation.tail import with_scaled_hubs
from tcl_spark.ingest.chunks import FORMULA
from tcl_spark.methods.base import Method
from tcl_spark.methods.chung_lu.method import ChungLu
from tcl_spark.methods.matched.method import Matched
from tcl_spark.methods.registry import METHODS, method_named, methods_with_communities, methods_with_sides
from tcl_spark.methods.tcl.method import TransitiveChungLu
from tcl_spark.model.future import Future, laws_of
from tcl_spark.model.model import Model, arcs_of, fit_warnings, histogram_of, rows_of, traits_of
from tcl_spark.model.outputs import schema_of
from tcl_spark.runtime.checks import MAX_EDGES, make_whole, whole_seed
from tcl_spark.runtime.errors import InputError
from tcl_spark.runtime.options import count, option
from tcl_spark.schema.times import day_or_number
from tcl_spark.shards.codec import EdgeCodec
from tcl_spark.shards.degrees import Histogram
from tcl_spark.tables.options import FileOptions
from tcl_spark.traits.base import Trait
from tcl_spark.traits.events.clock import Clock
from tcl_spark.traits.events.future import continued, require_later, steady_share

MAX_ROUNDS = 64


@dataclass(frozen=True)
class Options:
    """What the user asked for. Checked on creation, so that a bad value fails before any work."""

    seed: int = option(0, "fixes every random draw", "N", count)
    method: str | None = option(
        None, "default: the model's; for a fit, tcl on a bare undirected graph and else matched", choices=METHODS
    )
    scale: float | None = option(None, "X times the model's size", "X", float)
    edges: int | None = option(None, "exactly M edges, arcs or rows of a log, such as 1e9", "M", count)
    until: str | None = option(None, "continue a log up to the start of that day, such as 2025-04-01", "DATE")
    future_rows: int | None = option(None, "with --until: the rows to add; default: as in the last weeks", "N", count)
    since: str | None = option(None, "write only a log's rows from the start of that day on", "DATE")
    rho: float | None = option(None, "for tcl: the share of edges that close a triangle; default: fitted", "P", float)
    rounds: int | None = option(None, "for tcl: replacement rounds, 1 to 64; default: 5", "N", count)
    scale_hubs: bool = option(False, "let the highest degrees grow or shrink with the size")
    keep_names: bool = option(False, "write the source's names and order for the ends, the time, the ids and the label")
    accept_misses: bool = option(
        False, f"go on if a figure is missed by over a factor of {WORST_FACTOR}", names_job=False
    )

    def __post_init__(self) -> None:
        if self.scale is not None and self.edges is not None:
            raise InputError("Give scale or edges, not both.")
        if self.scale is not None and not (isinstance(self.scale, Real) and 0 < self.scale < math.inf):
            raise InputError(f"scale must be a positive number, not {self.scale!r}.")
        if self.rho is not None and not (isinstance(self.rho, Real) and 0 <= self.rho <= 1):
            raise InputError(f"rho must be a number from 0 to 1, not {self.rho!r}.")
        # One spelling for each value, so that a job is the same job from Python and from the command line.
        for name in ("scale", "rho"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, float(getattr(self, name)))
        object.__setattr__(self, "seed", whole_seed(self.seed))
        make_whole(self, "edges", 1, MAX_EDGES)
        make_whole(self, "future_rows", 1, MAX_EDGES)
        for name in (name for name in ("until", "since") if getattr(self, name) is not None):
            object.__setattr__(self, name, day_or_number(f"--{name}", getattr(self, name)))
        if self.future_rows and self.until is None:
            raise InputError("--future-rows needs --until, the day up to which they come.")
        make_whole(self, "rounds", 1, MAX_ROUNDS)
        if self.method is not None and (unused := self.for_method.keys() - method_named(self.method).options):
            takers = " or ".join(other.name for other in METHODS.values() if min(unused) in other.options)
            raise InputError(
                f"{min(unused)} belongs to method {takers}; {self.method} does not use it. Leave it out, or give "
                f"--method {takers}."
            )

    @property
    def of_time(self) -> dict[str, Any]:
        """Those that were given."""
        return {name: own for name in ("until", "future_rows", "since") if (own := getattr(self, name)) is not None}

    @property
    def for_method(self) -> dict[str, Any]:
        """Those that were given, of the options that only some methods take."""
        names = {name for method in METHODS.values() for name in method.options}
        return {name: value for name, value in asdict(self).items() if name in names and value is not None}


@dataclass(frozen=True, eq=False)
class Plan:
    model: Model
    method: Method
    layout: Layout
    options: Options
    traits: list[Trait]
    warnings: tuple[str, ...]
    since: int | None = None  # in the units of the log's times

    @property
    def edges(self) -> int:
        """Arcs, if it is directed, and rows, if it is a log."""
        return self.layout.rows

    @property
    def scale(self) -> float:
        return self.edges / rows_of(self.model)

    @property
    def counts(self) -> dict[str, int | list[int]]:
        """Those that only some graphs have, as far as they are known in advance."""
        return self.layout.counts | {trait.count: trait.preview(self.layout) for trait in self.traits}

    def check_suits(self, files: FileOptions) -> None:
        for relation in self.layout.schema.relations:
            files.check_suits(relation.time, relation.headings.values())
        texts = {f"The {trait.name} have the text": trait.texts for trait in self.traits}
        texts |= {f"The {it.name} have the name": list(it.headings.values()) for it in self.layout.schema.tables}
        for finding, own in texts.items():
            for text in (text for text in own if re.match(FORMULA, text)):
                files.check_formulas(f"{finding} {text[:40]!r}")

    def resolved(self) -> dict[str, Any]:
        """The options with every default filled in. Each manifest has rho and rounds, if only as 0."""
        found = {"method": self.method.name, "seed": self.layout.seed, "edges": self.edges, "scale": self.scale}
        found |= {"rho": 0.0, "rounds": 0} | {name: getattr(self.method, name) for name in self.method.options}
        switches = {name: True for name in ("scale_hubs", "keep_names") if getattr(self.options, name)}
        return found | switches | self.options.of_time | {"shards": self.layout.shards}


def _method_for(model: Model, options: Options) -> Method:
    if options.method == TransitiveChungLu.name:
        return replace(TransitiveChungLu(float(model.rho)), **options.for_method)
    if options.method == ChungLu.name:
        return ChungLu()
    if model.matched is None:
        raise InputError(f"This model lacks what method {Matched.name} needs. Refit it with --method {Matched.name}.")
    return model.matched


def _warnings(model: Model, method: Method) -> Iterator[str]:
    """What the fit missed, what the model has and the method drops, and what it may reveal."""
    yield from fit_warnings(model, method.name)
    if model.type_histograms and not method.keeps_sides:
        takers = methods_with_sides()
        yield f"The source has two sides, but method {method.name} mixes them. Use --method {takers} to keep them."
    for trait in traits_of(model):
        if trait.needs_communities and not method.builds_communities:
            advice = f"Use --method {methods_with_communities()} to keep them."
            yield f"The model has {trait.name}, but method {method.name} gives none. {advice}"
    if model.public is None:
        yield "This model is from before release 0.4, and may hold values that one node has. Fit it again to share it."


def _future(model: Model, options: Options) -> Future | None:
    if options.until is None:
        return None
    laws_of(model)
    assert model.events is not None
    clock, rows = model.events.clock, rows_of(model)
    require_later(clock, until := clock.time.given("--until", options.until), options.until)
    steady = steady_share(clock, rows, clock.end, until)
    added = options.future_rows or max(round(steady * rows), 1)
    return Future(model, continued(clock, until, steady, added / rows), rows + added)


def since_of(clock: Clock | None, options: Options) -> int | None:
    if options.since is None:
        return None
    if clock is None:
        raise InputError("--since needs a log with times. Fit the model with --time.")
    if (since := clock.time.given("--since", options.since)) > clock.end:
        raise InputError(
            f"--since {options.since} is after the log's last time, {clock.time.shown(clock.end)}. Give an earlier "
            "one, or continue the log with --until."
        )
    return since


def _without_sides(histogram: Histogram, is_directed: bool) -> Histogram:
    senders, receivers = histogram.by_role
    as_roles = Histogram.of_roles([senders, Histogram.of_rows([]), receivers])
    return as_roles if is_directed else Histogram.summed(histogram.degrees, histogram.counts)


def make_plan(
    model: Model,
    options: Options,
    method: Method | None = None,
    future: Future | None = None,
    has_vertices: bool = True,
) -> Plan:
    """The rest is for a schema's table. `method` stands in for one that users can name, and `future` for --until."""
    options = replace(options, method=options.method or model.method)  # which checks the method's own options
    method, future = method or _method_for(model, options), future or _future(model, options)
    source = future.degrees.histogram if future else histogram_of(model)
    sizes = (future.rows, future.arcs, future.edges) if future else (rows_of(model), arcs_of(model), model.edges)
    rows = options.edges or max(1, round(sizes[0] * Fraction(options.scale or 1)))
    if rows > MAX_EDGES:
        cause = f"--until {options.until}" if sizes[0] > MAX_EDGES else f"scale {options.scale:g}"
        raise InputError(f"{cause} asks for more than the limit of {MAX_EDGES:,} edges.")
    # An edge gives one arc or two, and an arc of a log one row or more.
    loops = min(round(Fraction(rows * (model.loops.rows if model.loops else 0), rows_of(model))), rows - 1)
    arcs = min(max(round(Fraction(rows * sizes[1], sizes[0])), 1), rows - loops)
    edges = max(round(Fraction(arcs * sizes[2], sizes[1])), (arcs + 1) // 2)
    if model.type_histograms and not method.keeps_sides:
        source = _without_sides(source, bool(model.direction))
    shaped = with_scaled_hubs(source, edges, method.builds_communities) if options.scale_hubs else source
    histogram = scale_histogram(shaped, edges, method.builds_communities)
    traits = future.traits if future else traits_of(model)
    traits = [trait for trait in traits if method.builds_communities or not trait.needs_communities]
    has_sides = bool(model.type_histograms) and method.keeps_sides
    schema = schema_of(
        model,
        traits,
        has_sides=has_sides,
        has_communities=method.builds_communities,
        keeps_names=options.keep_names,
        has_first_times=has_vertices,
    )
    shards = method.shards(edges + rows - arcs)
    codec = EdgeCodec.plan(histogram.nodes, shards, method.ages)
    # A node that has grown keeps its place in its community.
    placed = future.degrees.as_before(histogram) if future and method.builds_communities else histogram
    communities = method.communities(placed, source, sizes[2] / model.edges)
    layout = Layout(histogram, shards, codec, options.seed, rows, schema, communities, rows - arcs - loops, loops)
    since = since_of(future.clock if future else model.events.clock if model.events else None, options)
    return Plan(model, method, layout, options, traits, tuple(_warnings(model, method)), since)
