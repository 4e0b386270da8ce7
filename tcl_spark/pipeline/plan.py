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
from tcl_spark.model.model import Model, arcs_of, fit_warnings, histogram_of, rows_of, traits_of
from tcl_spark.model.outputs import schema_of
from tcl_spark.runtime.checks import MAX_EDGES, make_whole, whole_seed
from tcl_spark.runtime.errors import InputError
from tcl_spark.runtime.options import count, option
from tcl_spark.shards.codec import EdgeCodec
from tcl_spark.shards.degrees import Histogram
from tcl_spark.tables.options import FileOptions
from tcl_spark.traits.base import Trait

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
    options: Options
    traits: list[Trait]
    warnings: tuple[str, ...]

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
        return found | switches | {"shards": self.layout.shards}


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


def make_plan(model: Model, options: Options, method: Method | None = None) -> Plan:
    """`method` stands in for one that users can name."""
    options = replace(options, method=options.method or model.method)  # which checks the method's own options
    method, source = method or _method_for(model, options), histogram_of(model)
    rows = options.edges or max(1, round(rows_of(model) * Fraction(options.scale or 1)))
    if rows > MAX_EDGES:
        raise InputError(f"scale {options.scale:g} asks for more than the limit of {MAX_EDGES:,} edges.")
    # An edge gives one arc or two, and an arc of a log one row or more.
    loops = min(round(Fraction(rows * (model.loops.rows if model.loops else 0), rows_of(model))), rows - 1)
    arcs = min(max(round(Fraction(rows * arcs_of(model), rows_of(model))), 1), rows - loops)
    edges = max(round(Fraction(arcs * model.edges, arcs_of(model))), (arcs + 1) // 2)
    if model.type_histograms and not method.keeps_sides:
        senders, receivers = source.by_role
        as_roles = Histogram.of_roles([senders, Histogram.of_rows([]), receivers])
        source = as_roles if model.direction else Histogram.of_rows(model.degree_histogram)
    shaped = with_scaled_hubs(source, edges, method.builds_communities) if options.scale_hubs else source
    histogram = scale_histogram(shaped, edges, method.builds_communities)
    traits = [trait for trait in traits_of(model) if method.builds_communities or not trait.needs_communities]
    has_sides = bool(model.type_histograms) and method.keeps_sides
    schema = schema_of(model, traits, has_sides, method.builds_communities, options.keep_names)
    shards = method.shards(edges + rows - arcs)
    codec = EdgeCodec.plan(histogram.nodes, shards, method.ages)
    communities = method.communities(histogram, source)
    layout = Layout(histogram, shards, codec, options.seed, rows, schema, communities, rows - arcs - loops, loops)
    return Plan(model, method, layout, options, traits, tuple(_warnings(model, method)))
