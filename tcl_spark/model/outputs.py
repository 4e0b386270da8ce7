"""The schema of a graph that is generated from a model, or that has been."""

from collections.abc import Sequence
from dataclasses import replace

from tcl_spark.model.model import Model, read_model, traits_of
from tcl_spark.model.tables import SchemaModel
from tcl_spark.runtime.errors import InputError
from tcl_spark.schema.columns import FIRST_TIME, Column
from tcl_spark.schema.graph import SCHEMA_TABLES, Schema
from tcl_spark.storage.location import Location
from tcl_spark.storage.manifest import Manifest
from tcl_spark.traits.base import Trait
from tcl_spark.traits.registry import TRAITS

FIRST_TIMES = "first_times"  # among a manifest's counts, which marks vertices that have those


def schema_of(
    model: Model,
    traits: Sequence[Trait],
    *,
    has_sides: bool,
    has_communities: bool,
    keeps_names: bool,
    has_first_times: bool,
) -> Schema:
    """With what the method keeps of the model."""
    schema = Schema.of_graph(list(model.type_histograms or ()) if has_sides else ())
    derived = ["target_degree"] + ["community"] * has_communities + ["side"] * has_sides
    schema = schema.with_table(schema.nodes.with_columns(*(Column(name, is_derived=True) for name in derived)))
    for trait in traits:
        schema = trait.extend(schema)
    if has_first_times and (time := schema.relation.time):
        name = FIRST_TIME
        while name in map(str.lower, schema.nodes.types):
            name += "_"
        schema = schema.with_table(schema.nodes.with_columns(Column(name, value_type=time.type, units_of=time)))
    if not keeps_names:
        return schema
    if (names := model.source_names) is None:
        raise InputError("--keep-names needs the source's names, and this model is from before 0.4. Fit it again.")
    return schema.with_each(lambda table: table.with_names(names.get(table.name, {})))


def model_of(output: Location, manifest: Manifest) -> Model | SchemaModel:
    if isinstance(model := read_model(output), SchemaModel) != (SCHEMA_TABLES in manifest):
        raise InputError(f"{output} has the model of another kind of output than its manifest describes.")
    return model


def with_ids(schema: Schema, id_type: str) -> Schema:
    return schema.with_each(lambda table: replace(table, id_type=id_type))


def described_by(manifest: Manifest, model: Model) -> tuple[Schema, list[Trait]]:
    """The manifest's counts say which of its model's traits the method kept."""
    counts = manifest["counts"]
    traits = [trait for trait in traits_of(model) if trait.count in counts]
    for kind in TRAITS:
        if kind.count in counts and not any(trait.count == kind.count for trait in traits):
            raise InputError(f"model.json does not have the {kind.name} that the manifest counts")
    if "sides" in counts and not model.type_histograms:
        raise InputError("model.json does not have the sides that the manifest counts")
    schema = schema_of(
        model,
        traits,
        has_sides="sides" in counts,
        has_communities="communities" in counts,
        keeps_names=bool(manifest["options"].get("keep_names")),
        has_first_times=FIRST_TIMES in counts,
    )
    return with_ids(schema, manifest["id_type"]), traits
