"""The matched method's part of the model."""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

from tcl_spark.runtime.checks import MAX_EDGES, is_list, is_number, is_whole, refuse_unknown, require
from tcl_spark.runtime.errors import InputError
from tcl_spark.shards.arrays import ints
from tcl_spark.shards.degrees import Histogram, bin_of
from tcl_spark.shards.graph import MAX_LABELS, NO_TAG, Labels

MAX_PROFILES = 1024


class Cell(NamedTuple):
    """A profile's nodes in one column. Both lists run from that column upwards, and leave out zeros at their end."""

    column: int
    nodes: int
    away: int  # their edges to lower nodes of other communities
    cohesion: float
    inner: list[int]  # their edges within the community, by the column of the other end
    hosted: list[int]  # their edges to higher nodes of other communities


class Profile(NamedTuple):
    """The sums over some communities that are alike. The largest communities have a profile each."""

    communities: int
    cells: list[Cell]
    hosts: list[int]  # the profiles that most of its `away` edges lead to,
    visits: list[int]  # and how many lead to each


@dataclass(frozen=True)
class _Measured:
    """Lists run over the degree bins 1, 2, 3, 4-5, 6-7, 8-11, ..."""

    bin_edges: list[list[int]]
    clustering: list[float]
    assortativity: float | None
    mean_distance: float | None


@dataclass(frozen=True)
class MatchedModel(_Measured):
    """Format 1, which has no communities."""

    cohesion: list[float]
    surfer_share: float
    locality: float
    tilt: float


@dataclass(frozen=True)
class CommunityModel(_Measured):
    """Format 2."""

    # Measured by column, on the nodes that have `away` edges.
    away_share: list[float]  # of their edges
    visit_size: list[float]  # their edges to one other community
    profiles: list[Profile]
    # Calibrated, like each cell's cohesion.
    team_share: list[float]
    drifter_share: list[float]
    surfer_share: float = 0.005
    orderly_share: float = 0.0
    tilt: float = 0.0
    # Factors on the cohesion, which make up for the triangles that close by chance.
    when_shrunk: float = 1.0  # to a tenth or less
    when_copied: float = 1.0  # many times

    @property
    def columns(self) -> int:
        return len(self.away_share)

    @property
    def roles(self) -> int:
        return self.columns // len(self.clustering)


@dataclass(frozen=True, kw_only=True)
class LabelledModel(CommunityModel):
    labels: Labels
    label_cells: list[list[int]]  # rows of [profile, column, tag, nodes], in that order
    homophily: list[float]  # the two shares of a `Homophily`


def _are_counts(values: Any, most: int) -> bool:
    return is_list(values) and len(values) <= most and all(is_whole(value, 0) for value in values)


def _is_cell(row: Any, columns: int) -> bool:
    if not (is_list(row, len(Cell._fields)) and is_whole(row[0], 0, columns - 1)):
        return False
    cell = Cell(*row)
    edges = _are_counts(cell.inner, columns - cell.column) and _are_counts(cell.hosted, columns - cell.column)
    return edges and is_whole(cell.nodes, 1) and is_whole(cell.away, 0) and is_number(cell.cohesion, 0, 2)


def _read_profile(rows: list[Any], index: int, columns: int) -> Profile:
    if is_list(rows[index], len(Profile._fields)):
        communities, cells, hosts, visits = rows[index]
        if (
            is_list(cells)
            and all(_is_cell(cell, columns) for cell in cells)
            and [cell[0] for cell in cells] == sorted({cell[0] for cell in cells})
            and is_whole(communities, 1, sum(cell[1] for cell in cells))
            and _are_counts(visits, len(rows))
            and is_list(hosts, len(visits))
            and all(is_whole(host, 0, len(rows) - 1) for host in hosts)
        ):
            return Profile(communities, [Cell(*cell) for cell in cells], hosts, visits)
    raise InputError(
        f'"profiles" row {index + 1} must be [communities, cells, hosts, visits], as docs/formats.md says.'
    )


def _require_numbers(document: dict[str, Any], count: int, high: int, *names: str) -> None:
    for name in names:
        holds = is_list(document.get(name), count) and all(is_number(value, 0, high) for value in document[name])
        require(document, name, holds, f"{count} numbers from 0 to {high}")


def _check_labels(document: dict[str, Any], profiles: list[Profile]) -> None:
    labels: Any = document["labels"]
    are_numbers = is_list(labels) and all(is_whole(label, -(2**63), 2**63 - 1) for label in labels)
    are_names = is_list(labels) and all(
        isinstance(label, str) and label.encode(errors="ignore").decode() == label for label in labels
    )
    is_sound = (are_numbers or are_names) and 0 < len(labels) == len(set(labels)) <= MAX_LABELS
    require(document, "labels", is_sound, f"1 to {MAX_LABELS:,} distinct integers or strings")
    rows: Any = document.get("label_cells")
    cells = {(index, cell.column) for index, profile in enumerate(profiles) for cell in profile.cells}
    is_sound = is_list(rows) and all(is_list(row, 4) and all(is_whole(value, NO_TAG) for value in row) for row in rows)
    is_sound = is_sound and rows == sorted(rows) and {tuple(row[:2]) for row in rows} == cells
    is_sound = is_sound and all(tag < len(labels) and nodes > 0 for _, _, tag, nodes in rows)
    require(document, "label_cells", is_sound, "rows of [profile, column, tag, nodes] for every cell, in order")
    _require_numbers(document, 2, 1, "homophily")


def read_part(document: dict[str, Any], histogram: Histogram) -> MatchedModel | CommunityModel:
    get, bins = document.get, int(bin_of(ints(histogram.max_degree))) + 1
    has_profiles = "profiles" in document or histogram.roles > 1
    kind = LabelledModel if "labels" in document else CommunityModel if has_profiles else MatchedModel
    refuse_unknown(document, [item.name for item in fields(kind)])
    table: Any = get("bin_edges")
    square = is_list(table, bins) and all(is_list(row, bins) and all(is_whole(v, 0) for v in row) for row in table)
    symmetric = square and table == [list(column) for column in zip(*table, strict=True)]
    require(document, "bin_edges", symmetric, f"a symmetric {bins} x {bins} table of counts")
    _require_numbers(document, bins, 1, "clustering")
    knobs = [("orderly_share", 0, 1), ("when_shrunk", 0, 4), ("when_copied", 0, 4)]
    knobs = [("locality", 0, 1)] if kind is MatchedModel else knobs
    for name, low, high in (("surfer_share", 0, 1), ("tilt", -1, 1), *knobs):
        require(document, name, is_number(get(name), low, high), f"a number from {low} to {high}")
    for name, low, high in (("assortativity", -1, 1), ("mean_distance", 1, MAX_EDGES)):
        holds = name in document and (get(name) is None or is_number(get(name), low, high))
        require(document, name, holds, f"null or a number from {low} to {high}")
    if kind is MatchedModel:
        _require_numbers(document, bins, 2, "cohesion")
        return MatchedModel(**document)
    columns = bins * histogram.roles
    _require_numbers(document, bins, 1, "team_share", "drifter_share")
    _require_numbers(document, columns, 1, "away_share")
    _require_numbers(document, columns, MAX_EDGES, "visit_size")
    rows: Any = get("profiles")
    require(document, "profiles", is_list(rows) and 0 < len(rows) <= MAX_PROFILES, f"1 to {MAX_PROFILES:,} rows")
    profiles: Any = [_read_profile(rows, index, columns) for index in range(len(rows))]
    roles = {cell.column % histogram.roles for profile in profiles for cell in profile.cells}
    are_placed = all(role in roles for role, part in enumerate(histogram.by_role) if part.nodes)
    require(document, "profiles", are_placed, "rows with a cell for every role")
    if kind is LabelledModel:
        _check_labels(document, profiles)
    return kind(**document | {"profiles": profiles})
