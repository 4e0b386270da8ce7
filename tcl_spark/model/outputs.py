"""What a stored output has."""

from dataclasses import replace
from functools import reduce
from typing import Any

from tcl_spark.model.model import Model, fields_in
from tcl_spark.runtime.errors import InputError
from tcl_spark.shards.schema import GraphSchema
from tcl_spark.traits.base import Trait
from tcl_spark.traits.registry import TRAITS, traits_in


def described_by(manifest: dict[str, Any], model: Model) -> tuple[GraphSchema, list[Trait]]:
    """The manifest's counts say which of its model's traits the method kept."""
    counts, fitted = manifest["counts"], fields_in(model)
    traits = [trait for trait in traits_in(fitted) if trait.count in counts]
    for kind in TRAITS.values():
        if kind.count in counts and not any(trait.count == kind.count for trait in traits):
            raise InputError(f"model.json does not have the {kind.name} that the manifest counts")
    schema = replace(GraphSchema.of_output("communities" in counts, "sides" in counts), id_type=manifest["id_type"])
    return reduce(lambda schema, trait: trait.extend(schema), traits, schema), traits
