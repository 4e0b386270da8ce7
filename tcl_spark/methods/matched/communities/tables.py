"""A model's profiles as arrays, with a row for each profile and a column for each degree bin and role."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tcl_spark.methods.matched.part import Cell, CommunityModel, LabelledModel, Profile
from tcl_spark.shards.arrays import Array, ints


@dataclass(frozen=True, eq=False)
class Tables:
    communities: Array
    nodes: Array
    away: Array
    cohesion: Array
    inner: Array  # [profile, lower column, higher column]
    hosted: Array  # [profile, own column, guest's column]
    visits: Array  # [guest's profile, host's profile]
    # Whether cells get exactly their nodes at the source's size. In format 2 some are one off, and must stay so.
    is_exact: bool = False

    @cached_property
    def home(self) -> Array:
        """Each cell's stubs on its own ring."""
        return self.inner.sum(axis=1) + self.inner.sum(axis=2) + self.hosted.sum(axis=2)

    @cached_property
    def is_island(self) -> Array:
        """Whether a profile's communities are whole components. The first profile has the largest community."""
        is_closed = (self.away.sum(axis=1) == 0) & (self.hosted.sum(axis=(1, 2)) == 0)
        return is_closed & ((np.arange(len(is_closed)) > 0) | (self.communities > 1))


def tables_of(model: CommunityModel) -> Tables:
    profiles, size, width = model.profiles, len(model.profiles), model.columns
    nodes, away, visits = (np.zeros((size, columns), np.int64) for columns in (width, width, size))
    cohesion, (inner, hosted) = np.zeros((size, width)), np.zeros((2, size, width, width), np.int64)
    for row, profile in enumerate(profiles):
        visits[row, profile.hosts] = profile.visits
        for cell in profile.cells:
            at = row, cell.column
            nodes[at], away[at], cohesion[at] = cell.nodes, cell.away, cell.cohesion
            inner[at][cell.column :][: len(cell.inner)] = cell.inner
            hosted[at][cell.column :][: len(cell.hosted)] = cell.hosted
    communities, is_exact = (
        ints([profile.communities for profile in profiles]),
        model.roles > 1 or isinstance(model, LabelledModel),
    )
    return Tables(communities, nodes, away, cohesion, inner, hosted, visits, is_exact)


def profiles_of(tables: Tables) -> list[Profile]:
    def cell(row: int, column: int) -> Cell:
        inner, hosted = (
            np.trim_zeros(table[row, column, column:], "b").tolist() for table in (tables.inner, tables.hosted)
        )
        at = row, column
        return Cell(
            column, int(tables.nodes[at]), int(tables.away[at]), float(f"{tables.cohesion[at]:.2g}"), inner, hosted
        )

    def profile(row: int) -> Profile:
        cells, hosts = (
            [cell(row, column) for column in np.flatnonzero(tables.nodes[row]).tolist()],
            np.flatnonzero(tables.visits[row]),
        )
        return Profile(int(tables.communities[row]), cells, hosts.tolist(), tables.visits[row, hosts].tolist())

    return [profile(row) for row in range(len(tables.nodes))]
