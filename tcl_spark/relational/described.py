"""The nodes that a row's values may describe, which the rule on what may be written must count."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from tcl_spark.ingest.schemas.loading import PLACE, own_ids
from tcl_spark.model.tables import SchemaModel, Table
from tcl_spark.schema.references import MAX_REFERENCES, NUMBER, parent
from tcl_spark.shards.arrays import Arrays, distinct, ints
from tcl_spark.shards.hashing import hashed
from tcl_spark.shards.privacy import LEAST_NODES
from tcl_spark.shards.rows import LEAST, Fetched, Rows, coded

# The references that lead from a row to a node: its own, then its parent's, and so on.
Path = tuple[int, ...]
_MOST_PATHS = 16


def _key(path: Path) -> str:
    return "node at " + " ".join(map(str, path))


def _type_at(model: SchemaModel, table: Table, path: Path) -> Table:
    return _type_at(model, model.parent_of(table, path[0]), path[1:]) if path else table


def _paths(model: SchemaModel, table: Table) -> list[Path]:
    """The shortest first. A public row is no secret, and one that all rows lead to is the subject of the source."""
    places = [at for at in range(len(table.references)) if not model.parent_of(table, at).copied]
    further = (
        (at, *path)
        for at in places
        if model.comes_first(table, at)
        for path in _paths(model, model.parent_of(table, at))
    )
    paths = sorted([*((at,) for at in places), *further], key=len)
    return [path for path in paths if _type_at(model, table, path).rows > 1][:_MOST_PATHS]


def _with_own(paths: list[Path], _: int, rows: Arrays) -> Arrays:
    """A row without such an ancestor counts for itself."""
    nodes = {_key(path): rows[_key(path) if len(path) > 1 else parent(path[0])] for path in paths}
    return rows | {key: np.where(own == LEAST, own_ids(rows[PLACE], MAX_REFERENCES), own) for key, own in nodes.items()}


def with_ancestors(model: SchemaModel, table: Table, tables: Mapping[str, Rows]) -> Rows:
    """Its parents must have theirs."""
    paths, rows = _paths(model, table), tables[table.name]
    for place in dict.fromkeys(path[0] for path in paths if len(path) > 1):
        columns = {_key(path): Fetched(_key(path[1:]), LEAST) for path in paths if path[0] == place and path[1:]}
        parents = tables[table.references[place].parent].select(*(it.name for it in columns.values()), key=NUMBER)
        rows = rows.joined("find the ancestors", parent(place), parents, columns)
    return rows.map(partial(_with_own, paths))


def _counted(ends: Sequence[Path | None], is_one_sided: bool, others: dict[Path, int], _: int, rows: Arrays) -> Arrays:
    """Fewer than LEAST_NODES on one path share twice that many places, much as the hubs at an end do."""
    found = [
        hashed(rows[_key(path)], ints(side * (not is_one_sided))) if path else hashed(rows[PLACE], ints(2 + side))
        for side, path in enumerate(ends)
    ]
    for path, size in others.items():
        nodes = rows[_key(path)]
        found.append(nodes if size >= LEAST_NODES else hashed(nodes, hashed(found[0]) % -(-2 * LEAST_NODES // size)))
    return rows | {f"described {at}": nodes for at, nodes in enumerate(found)}


def _some_nodes(paths: list[Path], _: int, rows: Arrays) -> Arrays:
    return {_key(path): coded(rows[_key(path)])[0][:LEAST_NODES] for path in paths}


def with_described(model: SchemaModel, table: Table, rows: Rows) -> tuple[Rows, tuple[str, ...]]:
    """From rows `with_ancestors`. Also returns the keys of those nodes, the two ends first."""
    paths = _paths(model, table)
    ends = [*((end,) if (end,) in paths else None for end in table.ends), None, None][:2]
    further = [path for path in paths if path not in ends]
    some = rows.report("some nodes", partial(_some_nodes, further)) if further else None
    others = {path: len(distinct(some.column(_key(path)))) for path in further if some}
    counted = partial(_counted, ends, table.is_one_sided, others)
    return rows.map(counted), tuple(f"described {at}" for at in range(2 + len(others)))
