"""What shards hold of a schema's rows. The arrays of a reference are named by its place among its table's."""

from collections.abc import Mapping, Sequence

MAX_REFERENCES = 16  # of one table
NUMBER = "number"  # stands for a row's key
# A reference's status. It names a row, or no row of its parent, or is null. OWN names its own row, or if it is shared
# what another parent names. INHERITED is the like for a reference that always does so, and is no node of a port.
REAL, ORPHAN, NULL, OWN, INHERITED = range(5)
NO_TIME = -(2**63)


def parent(place: int) -> str:
    """The NUMBER of the row that it names. With any other status it is no row's, and a null's is its own."""
    return f"parent {place}"


def status(place: int) -> str:
    return f"status {place}"


def born(place: int) -> str:
    """The parent's time, in the units of the row's own, or NO_TIME."""
    return f"born {place}"


def degree(place: int) -> str:
    """That of an end's node in the table's graph, and the rows of any other reference's."""
    return f"degree {place}"


def template(place: int) -> str:
    """For an end: the template of its node's community, counted from 1 for the largest."""
    return f"template {place}"


def parents_first(parents: Mapping[str, Sequence[str]]) -> list[str]:
    """The tables, each after those that it refers to, as far as no circle prevents that.

    One that links nodes of one type comes early, since the others are fitted to it.
    """
    order: list[str] = []
    waiting = sorted(parents, key=lambda name: len(parents[name]) < 2 or parents[name][0] != parents[name][1])
    while waiting:
        path = [waiting[0]]
        while (unmet := [it for it in parents[path[-1]] if it not in (*order, path[-1])]) and unmet[0] not in path:
            path.append(unmet[0])
        order.append(path[-1])
        waiting.remove(path[-1])
    return order
