"""Guess the keys, references and times of tables, from their names and from which values lie in which columns."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tcl_spark.ingest.sample import Kind
from tcl_spark.ingest.schemas.profiles import IdColumn, Profile
from tcl_spark.ingest.values.ids import are_hashes
from tcl_spark.schema.columns import names_a_key
from tcl_spark.schema.references import MAX_REFERENCES
from tcl_spark.schema.table import TABLE_NAME
from tcl_spark.shards.arrays import index_in

_KEY_WORDS = ("id", "key", "no", "uuid", "code", "number", "num", "nr")
_OF_ITSELF = ("parent", "manager", "boss", "supervisor", "report", "reply", "previous")
_PERIODS = ("years", "months", "weeks", "days", "dates")  # Such an id is a value, which new keys would lose.
_BEGINS = r"(?i)creat|join|regist|sign|start|open|placed|issued|sent|^(date|time|timestamp|day|at|ts)$"
_IS_LATER = r"(?i)birth|born|dob|last|updat|modif|expir|due|end|clos|ship|deliver"
# Of a column's values, those that must be keys: if its name points to them, or else if they are text or integers.
_NAMED_SHARE, _TEXT_SHARE, _INTEGER_SHARE = 0.5, 0.8, 0.98
_FEW = 20  # values. A column with no more is a category, and may lie among any integers by chance.


@dataclass
class Guess:
    """A table's keys in the file."""

    key: str | None = None
    time: str | None = None
    references: dict[str, str] = field(default_factory=dict)
    layout: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # of what the user must check


def _singular(word: str) -> str:
    return re.sub(r"(?<=ss|sh|ch)es$|(?<=x)es$|(?<![su])s$", "", re.sub(r"ies$", "y", word))


def _words(name: str) -> list[str]:
    """Without a last one such as `id`."""
    words = [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|[^\W_A-Za-z]+", name)]
    return [_singular(word) for word in words[: -1 if words and words[-1] in _KEY_WORDS else None]]


def _names_table(column: str, table: str) -> bool:
    """As OwnerUserId and userid do dim_users."""
    words, last = _words(column), "".join(_words(table)[-1:])
    return bool(words) and words[-1] in (last, *(last + word for word in _KEY_WORDS), "".join(_words(table)))


def _key_of(name: str, profiles: Mapping[str, Profile]) -> IdColumn | None:
    """If no column elsewhere is named after the table, one that repeats elsewhere comes before a bare `id`."""
    unique = [it for it in profiles[name].ids if it.is_unique]
    elsewhere = [it for other, profile in profiles.items() if other != name for it in profile.ids]
    keyed = [other for other, profile in profiles.items() if any(it.is_unique for it in profile.ids)]
    repeated = {it.name for it in elsewhere if it.repeats}
    is_named = any(_names_table(it.name, name) for it in elsewhere)
    shared = [it for it in unique if it.name in repeated and names_a_key(it.name) and not is_named]
    shared = [it for it in shared if not any(_names_table(it.name, own) for own in keyed)]
    named = [it for it in unique if not _words(it.name) or _names_table(it.name, name)]
    first = [it for it in unique if it.name == profiles[name].headings[0]]
    return next(iter(shared + named + first + [it for it in unique if names_a_key(it.name)]), None)


def time_of(columns: Iterable[str]) -> str | None:
    """Of those that hold times, the one that says when a row came to be."""
    names = [name for name in columns if not re.search(_IS_LATER, name)]
    return min(names, key=lambda name: not re.search(_BEGINS, name), default=None)


def _times(profile: Profile) -> Iterator[str]:
    for name, kind in profile.filled.items():
        if kind is Kind.TIME or (kind is Kind.STAMP and re.search("(?i)time|date|_at$|^ts$", name)):
            yield name


def _share_in(column: IdColumn, keys: IdColumn) -> float:
    return float(np.mean(index_in(keys.values, column.values) >= 0))


def _spans(column: IdColumn, keys: IdColumn) -> bool:
    """Whether its integers are spread over the keys, as those of a count or a rating are not."""
    ranks = np.searchsorted(keys.values, column.values) / len(keys.values)
    return bool(column.count > _FEW and np.median(ranks) > 0.2 and ranks[-1] > 0.9)


def _evidence(table: str, column: IdColumn, parent: str, keys: IdColumn, is_whole: bool) -> tuple[bool, float] | None:
    """Whether its name points to that parent, and the share of its values that are keys. None if it is no reference."""
    share, words = _share_in(column, keys), _words(column.name)
    is_named = _names_table(column.name, parent) or (bool(words) and words == _words(keys.name))
    is_named |= table == parent and bool({*words} & {*_OF_ITSELF})
    if is_named and (share >= _NAMED_SHARE or not is_whole):
        return True, share
    is_within = share >= _TEXT_SHARE if column.is_text else share >= _INTEGER_SHARE and _spans(column, keys)
    return (False, share) if is_within else None


def _is_like(column: IdColumn, other: IdColumn) -> bool:
    """Whether two samples of values could be of one set of ids."""
    if column.is_text or other.is_text:
        return _share_in(column, other) * other.count / len(other.values) >= _NAMED_SHARE
    spans = [np.quantile(it.values.compress(~are_hashes(it.values)), [0.02, 0.98]) for it in (column, other)]
    return bool(np.abs(spans[0] - spans[1]).max() < 0.05 * np.ptp(spans[0]))


def _plural(column: str) -> str:
    stem = "_".join(_words(column))
    return re.sub("(?<![aeiou])y$", "ie", stem) + ("es" if re.search("(s|x|sh|ch)$", stem) else "s")


class _Guessing:
    def __init__(self, profiles: Mapping[str, Profile]) -> None:
        self.profiles = profiles
        self.keys = {name: key for name in profiles if (key := _key_of(name, profiles))}
        self.guesses = {name: Guess(time=time_of(_times(profile))) for name, profile in profiles.items()}
        for name, key in self.keys.items():
            self.guesses[name].key = key.name

    def _parents(self, table: str, column: IdColumn) -> Iterator[tuple[tuple[bool, float], str]]:
        """A table's own key can only be that of a larger table, or of one that it is named after."""
        for parent, keys in self.keys.items():
            found = _evidence(table, column, parent, keys, self.profiles[parent].is_whole)
            if found and column is self.keys.get(table):
                is_less = (column.count, parent) < (keys.count, table) and not _names_table(column.name, table)
                found = (
                    found if found[0] and parent != table and (is_less or _names_table(column.name, parent)) else None
                )
            if found:
                yield found, parent

    def _unclaimed(self) -> Iterator[tuple[str, IdColumn]]:
        for table, profile in self.profiles.items():
            guess = self.guesses[table]
            for column in profile.ids:
                is_id = names_a_key(column.name) or re.search(r"[\W_](?i:code)$|[a-z]Code$", column.name)
                is_free = column.name not in (guess.key, guess.time, *guess.references)
                if (
                    is_id
                    and is_free
                    and column.count > _FEW
                    and column.repeats
                    and _plural(column.name) not in _PERIODS
                ):
                    yield table, column

    def _refer(self, table: str, column: IdColumn, parent: str, is_named: bool) -> None:
        self.guesses[table].references[column.name] = parent
        self.guesses[table].notes += [f"Only its values suggest that {column.name!r} holds {parent}."] * (not is_named)

    def _add_node_types(self) -> None:
        """For the ids that have no table. A name that only one column has may be a role, as `friend_id` is."""
        found, first = list(self._unclaimed()), dict[tuple[str, str], IdColumn]()
        names = [_plural(column.name) for _, column in found]
        for name, (table, column) in sorted(zip(names, found, strict=True), key=lambda it: names.count(it[0]) < 2):
            others = (other for (own, other), ids in first.items() if own == table and _is_like(column, ids))
            other = next(others, None) if names.count(name) < 2 else None
            name = other or name + "_listed" * (name in map(str.lower, self.profiles))
            if re.fullmatch(TABLE_NAME, name):
                first.setdefault((table, name), column)
                self._refer(table, column, name, is_named=other is None)

    def run(self) -> dict[str, Guess]:
        for table, profile in self.profiles.items():
            for column in (it for it in profile.ids if it.name != self.guesses[table].time):
                if found := max(self._parents(table, column), default=None):
                    self._refer(table, column, found[1], is_named=found[0][0])
        self._add_node_types()
        return self.guesses


def guess_tables(profiles: Mapping[str, Profile]) -> dict[str, Guess]:
    return _Guessing(profiles).run()


def complete(guesses: Mapping[str, Guess], profiles: Mapping[str, Profile]) -> None:
    """Puts first the two references that make the best graph, and says how a table is to be read."""
    keys = {name: it for name, guess in guesses.items() for it in profiles[name].ids if it.name == guess.key}
    for table, guess in guesses.items():
        own = [it for it in profiles[table].ids if it.name in guess.references]
        groups = [it for it in own if guess.references[it.name] not in guesses and any(map(it.decides, own))]
        ends = sorted(own, key=lambda it: (it in groups, guess.references[it.name] == table, -it.count))[:2]
        order = sorted(guess.references, key=lambda name: name not in [it.name for it in ends])
        guess.references = {name: guess.references[name] for name in order[:MAX_REFERENCES]}
        named = {word for name in (table, *guess.references.values()) if name in keys for word in keys[name].words}
        if words := {word for it in own for word in it.words} | named:
            guess.layout["null"] = sorted(words - named)
        is_linked = guess.references or any(table in it.references.values() for it in guesses.values())
        guess.notes += ["Nothing links it to another table."] * (not is_linked)
        guess.layout |= {"header": True} if profiles[table].has_doubtful_header else {}
