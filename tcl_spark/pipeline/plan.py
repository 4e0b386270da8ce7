"""Check the options and derive, from them and the model alone, all that shapes the generated graph."""

import math
import re
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from fractions import Fraction
from functools import partial, reduce
from numbers import Real
from operator import or_
from typing import Any

from tcl_spark.generation.layout import Layout
from tcl_spark.generation.misses import WORST_FACTOR
from tcl_spark.generation.scaling import scale_histogram
from tcl_spark.generation.tail import with_scaled_hubs
from tcl_spark.ingest.chunks import FORMULA
from tcl_spark.methods.base import Method
from tcl_spark.methods.registry import METHODS, method_named, method_of, methods_with_communities, methods_with_sides
from tcl_spark.model.degrees import by_role_in, histogram_of
from tcl_spark.model.model import Model, arcs_of, fields_in, fit_warnings, follows_the_rule, rows_of
from tcl_spark.runtime.checks import MAX_EDGES, make_whole, whole_seed
from tcl_spark.runtime.errors import InputError
from tcl_spark.runtime.options import InName, count, option
from tcl_spark.shards.codec import EdgeCodec
from tcl_spark.shards.degrees import SIDES, Histogram
from tcl_spark.shards.graph import Fields
from tcl_spark.shards.schema import GraphSchema
from tcl_spark.tables.options import FileOptions
from tcl_spark.traits.base import Trait
from tcl_spark.traits.registry import traits_in

MAX_ROUNDS = 64
_named = partial(option, in_name=InName.ALWAYS)


@dataclass(frozen=True)
class Options:
    """What the user asked for. Checked on creation, so that a bad value fails before any work."""

    seed: int = _named(0, "fixes every random draw", "N", count)
    method: str | None = _named(
        None, "default: the model's; for a fit, tcl on a bare undirected graph and else matched", choices=METHODS
    )
    scale: float | None = _named(None, "X times the model's size", "X", float)
    edges: int | None = _named(None, "exactly M edges, arcs or rows of a log, such as 1e9", "M", count)
    rho: float | None = _named(None, "for tcl: the share of edges that close a triangle; default: fitted", "P", float)
    rounds: int | None = _named(None, "for tcl: replacement rounds, 1 to 64; default: 5", "N", count)
    scale_hubs: bool = option(False, "let the highest degrees grow or shrink with the size")
    accept_misses: bool = option(
        False, f"go on if a figure is missed by over a factor of {WORST_FACTOR}", in_name=InName.NEVER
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
        object.__setattr__(self, "scale_hubs", bool(self.scale_hubs))
        make_whole(self, "edges", 1, MAX_EDGES)
        make_whole(self, "rounds", 1, MAX_ROUNDS)
        if self.method is not None and (unused := self.for_method.keys() - method_named(self.method).options):
            takers = " or ".join(other.name for other in METHODS.values() if min(unused) in other.options)
            raise InputError(
                f"{min(unused)} belongs to method {takers}; {self.method} does not use it. Leave it out, or give "
                f"--method {takers}."
            )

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
    scale_hubs: bool
    traits: list[Trait]
    warnings: tuple[str, ...]
    accept_misses: bool

    @property
    def edges(self) -> int:
        """Arcs, if it is directed, and rows, if it is a log."""
        return self.layout.rows

    @property
    def scale(self) -> float:
        return self.edges / rows_of(self.model)

    @property
    def counts(self) -> dict[str, Any]:
        """Those that only some graphs have, as far as they are known in advance."""
        return reduce(or_, (trait.preview(self.layout) for trait in self.traits), self.layout.counts)

    def check_suits(self, files: FileOptions) -> None:
        files.check_suits(self.layout.schema.time, self.layout.schema.types("edges"))
        for trait in self.traits:
            for text in (text for text in trait.texts if re.match(FORMULA, text)):
                files.check_formulas(f"The {trait.name} have the text {text[:40]!r}")

    def resolved(self) -> dict[str, Any]:
        """The options with every default filled in. Each manifest has rho and rounds, if only as 0."""
        size = {"edges": self.edges, "scale": self.scale}
        settings = {"rho": 0.0, "rounds": 0} | self.method.settings | ({"scale_hubs": True} if self.scale_hubs else {})
        return {"method": self.method.name, "seed": self.layout.seed, **size, **settings, "shards": self.layout.shards}


def _losses(fitted: Fields, source: Histogram, method: Method) -> Iterator[str]:
    """What the model has, and the method drops."""
    if source.roles == SIDES and not method.keeps_sides:
        takers = methods_with_sides()
        yield f"The source has two sides, but method {method.name} mixes them. Use --method {takers} to keep them."
    for trait in traits_in(fitted):
        if trait.needs_communities and not method.builds_communities:
            takers = methods_with_communities()
            advice = f"Use --method {takers} to keep them."
            yield f"The model has {trait.name}, but method {method.name} gives none. {advice}"


def _leaks(model: Model) -> Iterator[str]:
    if not follows_the_rule(model):
        yield "This model is from before release 0.4, and may hold values that one node has. Fit it again to share it."


def make_plan(model: Model, options: Options) -> Plan:
    fitted = fields_in(model)
    kind = METHODS[options.method or method_of(fitted)]
    options = replace(options, method=kind.name)  # which checks the method's own options
    if not fitted.keys() >= set(kind.fields):
        raise InputError(f"This model lacks what method {kind.name} needs. Refit it with --method {kind.name}.")
    rows = options.edges or max(1, round(rows_of(model) * Fraction(options.scale or 1)))
    if rows > MAX_EDGES:
        raise InputError(f"scale {options.scale:g} asks for more than the limit of {MAX_EDGES:,} edges.")
    # An edge gives one arc or two, and an arc of a log one row or more.
    arcs = max(round(Fraction(rows * arcs_of(model), rows_of(model))), 1)
    edges = max(round(Fraction(arcs * model.edges, arcs_of(model))), (arcs + 1) // 2)
    method, source = kind(fitted, options.for_method), by_role_in(fitted)
    warnings = (*fit_warnings(model, method.name), *_losses(fitted, source, method), *_leaks(model))
    if source.roles == SIDES and not method.keeps_sides:
        senders, receivers = source.by_role
        as_roles = Histogram.of_roles([senders, histogram_of([]), receivers])
        source = as_roles if model.arcs else histogram_of(model.degree_histogram)
    source = with_scaled_hubs(source, edges, method.keeps_hubs) if options.scale_hubs else source
    histogram = scale_histogram(source, edges, method.keeps_hubs)
    shards, communities = method.shards(edges + rows - arcs), method.communities(histogram)
    traits = [trait for trait in traits_in(fitted) if method.builds_communities or not trait.needs_communities]
    schema = GraphSchema.of_output(communities is not None, histogram.roles == SIDES)
    for trait in traits:
        schema = trait.extend(schema)
    codec = EdgeCodec.plan(histogram.nodes, shards, method.ages)
    layout = Layout(histogram, shards, codec, options.seed, rows, communities, schema, rows - arcs)
    return Plan(model, method, layout, options.scale_hubs, traits, warnings, options.accept_misses)
