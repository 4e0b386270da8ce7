"""Where tables refer to each other in a circle, choose the references that get their parents last."""

from collections.abc import Mapping, Sequence

from tcl_spark.model.tables import Table
from tcl_spark.relational.ages import share_before
from tcl_spark.relational.resolving import are_comparable
from tcl_spark.schema.references import parents_first
from tcl_spark.shards.rows import Rows

_UNTIMED = 0.5  # stands in for the share of rows that are older than their parent


def break_circles(tables: Sequence[Table], rows: Mapping[str, Rows]) -> None:
    """Such a reference cannot be a key, and keeps no order in time. So those with the least to lose are chosen."""
    by_name, order = {it.name: it for it in tables}, parents_first({it.name: it.parents for it in tables})
    links = [(table, place) for table in tables for place, other in enumerate(table.parents) if other != table.name]
    if all(order.index(table.parents[place]) < order.index(table.name) for table, place in links):
        return

    def rank(link: tuple[Table, int]) -> tuple[bool, float]:
        table, place = link
        is_timed = are_comparable(table.time_type, by_name[table.parents[place]].time_type)
        return place != table.key_reference, share_before(rows[table.name], place) if is_timed else _UNTIMED

    above = {name: {name} for name in by_name}  # each table and those that must come before it
    for table, place in sorted(links, key=rank):
        reference = table.references[place]
        reference.is_last = table.name in above[reference.parent]
        if not reference.is_last:
            above |= {name: own | above[reference.parent] for name, own in above.items() if table.name in own}
