"""Find the columns that --edge-columns or --node-columns names."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from tcl_spark.ingest.ends.values import Sample
from tcl_spark.ingest.request import Declared, Selection, find_column
from tcl_spark.runtime.errors import InputError
from tcl_spark.traits.columns.part import is_column_name


class Wanted(NamedTuple):
    flag: str
    columns: Sequence[str | int]
    taken: Collection[str]  # the names that the output's table has anyway

    def places(self, where: str, sample: Sample) -> list[int]:
        return [find_column(where, sample, self.flag, column) for column in self.columns]

    def added_to(self, where: str, sample: Sample, selection: Selection) -> Selection:
        """Spark ignores the case of a name, so that cannot keep two apart."""
        places, taken, values = self.places(where, sample), set(self.taken), []
        for place in places:
            column = sample.columns[place]
            name = column.name or f"column_{place}"
            if place in selection.columns or places.count(place) > 1:
                raise InputError(f"{where}: column {name!r} is in use already, so leave it out of {self.flag}.")
            if name.lower() in taken or not is_column_name(name):
                raise InputError(
                    f"{where}: the output cannot have a further column named {name[:60]!r}. Rename it in the input, or "
                    f"leave it out of {self.flag}."
                )
            taken.add(name.lower())
            values.append(Declared(name, column.type))
        return selection._replace(columns=(*selection.columns, *places), values=tuple(values))
