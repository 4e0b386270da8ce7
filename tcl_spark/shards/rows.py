"""A table on shards, and the relational operations on it. A shard's state has an array for each column.

No operation brings all rows with one key to one task, so a hub costs no more than any other key.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from tcl_spark.shards.arrays import Array, Arrays, first_indexes, index_in, ints, starts_of
from tcl_spark.shards.codec import home_of
from tcl_spark.shards.engines.base import Engine, Reports, Sender, Shards
from tcl_spark.shards.exchange import Inbox, Kernel, Step, counters, post, shard_count
from tcl_spark.shards.sums import KEY, reduced

# (shard, its rows) -> its new rows, or its report.
Change = Callable[[int, Arrays], Arrays]
LEAST, MOST = -(2**63), 2**63 - 1
_NEUTRAL: dict[np.ufunc, int] = {np.add: 0, np.minimum: MOST, np.maximum: LEAST}
_SOME_UNKNOWN = 8  # One row in so many may ask for a key that a join does not find.
_SIZE = "@size"  # in a report
_HELD, _ASKED, _ASKER = "held ", "asked", "asker"  # tags


class Fetched(NamedTuple):
    """A column that a join takes from the other table."""

    name: str
    missing: float = 0  # for a row whose key is not there


def size_of(rows: Arrays) -> int:
    return len(next(iter(rows.values()), ()))


def where(rows: Arrays, is_kept: Array) -> Arrays:
    return rows if is_kept.all() else taken(rows, np.flatnonzero(is_kept))


def taken(rows: Arrays, places: Array) -> Arrays:
    return {name: values.take(places) for name, values in rows.items()}


def stacked(parts: Sequence[Arrays]) -> Arrays:
    return parts[0] if len(parts) == 1 else {name: np.concatenate([it[name] for it in parts]) for name in parts[0]}


def coded(keys: Array) -> tuple[Array, Array]:
    """The distinct keys as they first occur, and each row's place among those."""
    firsts = first_indexes(keys)
    is_first = firsts == np.arange(len(keys))
    return ints(keys).compress(is_first), (np.cumsum(is_first) - 1).take(firsts)


def _changed(changes: Sequence[Change], kernel: Kernel, shard: int, state: Arrays, inbox: Inbox) -> Step:
    for change in changes:
        state = change(shard, state)
    return kernel(shard, state, inbox)


def _counted(kernel: Kernel, shard: int, state: Arrays, inbox: Inbox) -> Step:
    step = kernel(shard, state, inbox)
    return Step(step.state, report=step.report | counters(**{_SIZE: size_of(step.state)}))


def _kept(_: int, state: Arrays, __: Inbox) -> Step:
    return Step(state)


def _given(rows: Arrays, *_: object) -> Step:
    return Step(rows)


def _reported(report: Change, shard: int, state: Arrays, _: Inbox) -> Step:
    return Step({}, report=report(shard, state))


def _selected(names: Mapping[str, str], _: int, state: Arrays) -> Arrays:
    return {new: state[old] for new, old in names.items()}


def _without(names: Sequence[str], _: int, state: Arrays) -> Arrays:
    return {name: values for name, values in state.items() if name not in names}


def _numbered(name: str, starts: Array, shard: int, state: Arrays) -> Arrays:
    return state | {name: np.arange(starts[shard], starts[shard + 1])}


def _sent(tag: str, receivers: Callable[[int, Arrays], Array], shards: int, shard: int, rows: Arrays, _: Inbox) -> Step:
    """Each shard also gets a row of no meaning, so that it learns the columns and their types without any other."""
    mail = post(receivers(shard, rows), shards, **{tag + name: values for name, values in rows.items()})
    examples = {f"{tag}@{name}": np.zeros(shards, values.dtype) for name, values in rows.items()}
    return Step({}, mail | (post(np.arange(shards), shards, **examples) if shard == 0 else {}))


def received(inbox: Inbox, tag: str = "") -> Arrays:
    """What `Rows.sender` has sent."""
    kinds = {name.removeprefix(f"{tag}@"): it.dtype for name, it in inbox.items() if name.startswith(f"{tag}@")}
    return {name: inbox[tag + name].astype(kind, copy=False) for name, kind in sorted(kinds.items())}


def by_key(name: str, shards: int, _: int, rows: Arrays) -> Array:
    return home_of(ints(rows[name]), shards)


def _aggregated(ways: Mapping[str, np.ufunc], _: int, rows: Arrays) -> Arrays:
    keys, places = coded(rows[KEY])
    groups = {KEY: keys}
    for name, way in ways.items():
        groups[name] = np.full(len(keys), _NEUTRAL[way])
        way.at(groups[name], places, ints(rows[name]))
    return groups


def _gathered(count: int, change: Change, shard: int, _: Arrays, inbox: Inbox) -> Step:
    return Step(change(shard, stacked([received(inbox, f"{part} ") for part in range(count)])))


def _ask(key: str, shards: int, shard: int, state: Arrays, _: Inbox) -> Step:
    keys = coded(state[key])[0]
    return Step({}, post(home_of(keys, shards), shards, **{_ASKED: keys, _ASKER: np.full(len(keys), shard, np.int32)}))


def _answer(_: int, __: Arrays, inbox: Inbox) -> Step:
    held = received(inbox, _HELD)
    places = index_in(held[KEY], inbox[_ASKED])
    return Step(taken(held, places.compress(places >= 0)) | {_ASKER: inbox[_ASKER].compress(places >= 0)})


def _to_askers(_: int, answers: Arrays) -> Array:
    return answers[_ASKER]


def _accept(key: str, columns: Mapping[str, Fetched], _: int, state: Arrays, inbox: Inbox) -> Step:
    answers = received(inbox)
    places = index_in(answers[KEY], state[key])
    added = {
        name: np.append(answers[name], answers[name].dtype.type(it.missing)).take(places)
        for name, it in columns.items()
    }
    return Step(state | added, report=counters(found=np.count_nonzero(places >= 0)))


def _home(shard: int, rows: Arrays) -> Array:
    return np.full(size_of(rows), shard)


def _add_received(_: int, state: Arrays, inbox: Inbox) -> Step:
    return Step(state | received(inbox))


@dataclass(frozen=True, eq=False)
class Rows:
    """A `map` waits for the next step, and shares its shards with the rows that it was made from."""

    engine: Engine
    shards: Shards
    changes: tuple[Change, ...] = ()

    @staticmethod
    def made(engine: Engine, name: str, kernels: Sequence[Kernel], senders: Sequence[Sender] = ()) -> "Rows":
        return Rows(engine, engine.derive(name, None, [*kernels[:-1], partial(_counted, kernels[-1])], senders))

    @staticmethod
    def of(engine: Engine, rows: Arrays) -> "Rows":
        """Of a few that the driver holds."""
        return Rows.made(engine.resized(1, size_of(rows)), "a small table", [partial(_given, rows)])

    def engine_for(self, rows: int) -> Engine:
        return self.engine.resized(shard_count(rows), rows)

    @property
    def sizes(self) -> Array:
        """Of the shards, as the last step has left them."""
        return self.shards.reports.column(_SIZE)

    @property
    def size(self) -> int:
        return int(self.sizes.sum())

    def _sent_for(self, keys: int) -> int:
        """The most that it sends if each shard sends a row for each key that it has, of so many."""
        return min(self.size, keys * self.engine.shards)

    def map(self, change: Change) -> "Rows":
        return replace(self, changes=(*self.changes, change))

    def select(self, *names: str, **renamed: str) -> "Rows":
        return self.map(partial(_selected, {name: name for name in names} | renamed))

    def without(self, *names: str) -> "Rows":
        return self.map(partial(_without, names))

    def numbered(self, name: str, sizes: Array | None = None) -> "Rows":
        """From 0, in the order of the shards. Give their sizes if a map has changed those."""
        return self.map(partial(_numbered, name, starts_of(self.sizes if sizes is None else sizes)))

    def kernel(self, kernel: Kernel) -> Kernel:
        """One that gets the rows with the maps applied."""
        return partial(_changed, self.changes, kernel)

    def ask(self, name: str, kernels: Sequence[Kernel]) -> Reports:
        return self.engine.ask(name, self.shards, [self.kernel(kernels[0]), *kernels[1:]])

    def report(self, name: str, report: Change, is_large: bool = False) -> Reports:
        """Any tables of sums in it are added up."""
        return self.ask(name, reduced(self.engine.shards, partial(_reported, report), is_large=is_large))

    def stored(self, name: str, kernel: Kernel = _kept, senders: Sequence[Sender] = ()) -> "Rows":
        """On shards of their own."""
        kernels = [partial(_counted, self.kernel(kernel))]
        return Rows(self.engine, self.engine.derive(name, self.shards, kernels, senders))

    def updated(self, name: str, kernel: Kernel = _kept, senders: Sequence[Sender] = ()) -> "Rows":
        """As `stored`, but it uses these up."""
        if not senders:  # Each shard's old arrays can then be freed at once.
            return Rows(self.engine, self.engine.advance(name, self.shards, [partial(_counted, self.kernel(kernel))]))
        found = self.stored(name, kernel, senders)
        self.discard()
        return found

    def discard(self) -> None:
        self.engine.discard(self.shards)

    def sender(self, receivers: Callable[[int, Arrays], Array], shards: int, tag: str = "") -> Sender:
        return Sender(self.engine, self.shards, self.kernel(partial(_sent, tag, receivers, shards)))

    def moved(self, name: str, size: int, key: str, change: Change, *more: "Rows") -> "Rows":
        """About so many rows, on new shards where those with one key are together. `change` follows at once."""
        engine, parts = self.engine_for(size), (self, *more)
        receivers = partial(by_key, key, engine.shards)
        senders = [rows.sender(receivers, engine.shards, f"{part} ") for part, rows in enumerate(parts)]
        return Rows.made(engine, name, [partial(_gathered, len(parts), change)], senders)

    def grouped(self, name: str, size: int, ways: Mapping[str, np.ufunc], *more: "Rows") -> "Rows":
        """A row for each of about so many values of KEY, with the sum, least or most of those integer columns."""
        aggregate, sent = partial(_aggregated, ways), sum(rows._sent_for(size) for rows in (self, *more))
        return self.map(aggregate).moved(name, max(size, sent), KEY, aggregate, *(rows.map(aggregate) for rows in more))

    def joined(self, name: str, key: str, other: "Rows", columns: Mapping[str, Fetched]) -> "Rows":
        """With columns of the other row whose KEY they have. It uses these up, and reports the rows `found`."""
        engine = self.engine_for(other.size + max(self._sent_for(other.size), self.size // _SOME_UNKNOWN))
        held = other.select(KEY, **{new: it.name for new, it in columns.items()})
        senders = [
            Sender(self.engine, self.shards, self.kernel(partial(_ask, key, engine.shards))),
            held.sender(partial(by_key, KEY, engine.shards), engine.shards, _HELD),
        ]
        answers = Rows.made(engine, f"{name}, ask", [_answer], senders)
        found = self.updated(name, partial(_accept, key, columns), [answers.sender(_to_askers, self.engine.shards)])
        answers.discard()
        return found

    def beside(self, name: str, other: "Rows") -> "Rows":
        """With the columns of other rows that lie on their shards in the same order. It uses these up."""
        return self.updated(name, _add_received, [other.sender(_home, self.engine.shards)])
