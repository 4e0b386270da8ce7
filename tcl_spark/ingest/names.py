"""What the names of columns say about the ends."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from tcl_spark.schema.columns import names_a_key

_TARGETS = "target dst tgt dest destination trg sink to"
# In order of trust. Each name may carry the same prefix or suffix at both ends, as in FromNodeId and ToNodeId.
_USUAL = [(first, second) for first in ("source", "src") for second in _TARGETS.split()]
_USUAL += [("from", "to"), ("startid", "endid"), ("startnode", "endnode"), ("outv", "inv"), ("citing", "cited")]
_USUAL += [("sender", "receiver"), ("sender", "recipient"), ("follower", "followee"), ("follower", "followed")]
_USUAL += [("origin", "destination"), ("origin", "dest"), ("head", "tail"), ("subject", "object"), ("parent", "child")]
# These also occur as node ids, or name something else, so a text row needs more evidence to count as a header.
_NUMBERED = [("1", "2"), ("0", "1"), ("a", "b"), ("one", "two"), ("left", "right"), ("start", "end")]
_NUMBERED += [("client", "server")]
_LOOSE = (("source", "src"), ("target", "dst", "dest", "tgt"))
_LETTERS = [("u", "v"), ("i", "j"), ("start", "end")]
_ID_WORDS = ("id", "nodeid", "vertexid", "", "node", "vertex", "key", "name", "ip", "user", "address", "label")
_LDBC = re.compile(r"([A-Z][A-Za-z]+)\d?\.id(?:\.\d)?|(Person|Post|Comment|Forum|Tag|University|Company)\d?Id")
_SUPERIORS = r"parent|manager|boss|supervisor|reportsto|referr|replyto"
_FELLOWS = rf"{_SUPERIORS}|friend|neighbou?r|follow|contact|peer|partner"
_THINGS = (
    r"(item|movie|film|product|book|song|track|artist|album|video|game|business|venue|tag|group|paper|article|post|"
    r"course|merchant|store|stock|sku|asin|isbn)s?"
)
_ENTITIES = (
    r"acc(oun)?t|user|customer|client|member|person|addr(ess)?|wallet|iban|node|vertex|host|device|phone|station|ip"
)
_ATTRIBUTE = re.compile(
    r"(edge)?(weight|label|type|key)|edgeid|rowid|w|t|ts|idx|index|unnamed\d+|indexlevel\d+|value|count|score|rating|sign|cost|"
    r"year|relation(ship)?|kind|amount|distance|length|lat|lon|qty|quantity|total|price|"
    r".*(time|timestamp|date|weight|amount)"
)


@dataclass(frozen=True)
class Ends:
    src: int
    dst: int
    # Prefixes that keep two separately numbered kinds of node apart.
    spaces: tuple[str, str] = ("", "")
    is_certain: bool = True  # whether a row with these names is a header for sure


def _squash(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.lower())


def _spaces(first: str, second: str) -> tuple[str, str]:
    return ("", "") if first == second else (f"{first}:", f"{second}:")


def _by_convention(names: Sequence[str]) -> Ends | None:
    start, end = (
        [(index, found[1] or "") for index, name in enumerate(names) if (found := re.search(pattern, name, re.I))]
        for pattern in (r":START_ID(?:\((.*)\))?$", r":END_ID(?:\((.*)\))?$")
    )
    if start and end:  # Neo4j
        return Ends(start[0][0], end[0][0], _spaces(start[0][1], end[0][1]))
    typed = [(index, found[1] or found[2]) for index, name in enumerate(names) if (found := _LDBC.fullmatch(name))]
    if len(typed) == 2 and not _by_pairs([_squash(name) for name in names], _USUAL):  # LDBC
        return Ends(typed[0][0], typed[1][0], _spaces(typed[0][1], typed[1][1]))
    return None


def _by_pairs(names: list[str], pairs: list[tuple[str, str]], needs_stem: bool = False) -> list[tuple[int, int]]:
    """The best-named column pairs for the first pair of words that has any."""
    first_columns = {name: index for index, name in reversed(list(enumerate(names)))}
    for first, second in pairs:
        found, word = [], re.compile(first)
        for index, name in enumerate(names):
            for place in word.finditer(name):
                before, after = name[: place.start()], name[place.end() :]
                stem, partner = before + after, before + second + after
                is_other = stem not in _ID_WORDS and _ATTRIBUTE.fullmatch(stem)
                if partner in first_columns and (stem or not needs_stem) and not is_other:
                    rank = _ID_WORDS.index(stem) if stem in _ID_WORDS else len(_ID_WORDS) + (not stem.endswith("id"))
                    found.append((rank, index, first_columns[partner]))
        if found:
            best = min(found)[0]
            return [(src, dst) for rank, src, dst in found if rank == best]
    return []


def named_ends(names: Sequence[str]) -> Ends | None:
    """The ends if the names follow a known convention, and only one."""
    if ends := _by_convention(names):
        return ends
    squashed = [_squash(name) for name in names]
    usual, numbered = _by_pairs(squashed, _USUAL), _by_pairs(squashed, _NUMBERED, needs_stem=True)
    # Beside node1 and node2, "from" and "to" may as well be dates.
    if usual and not (numbered and squashed[usual[0][0]] == "from"):
        return Ends(*usual[0]) if len(usual) == 1 else None
    if usual:
        return None
    loose = [[i for i, name in enumerate(squashed) if name.startswith(words)] for words in _LOOSE]
    if all(len(found) == 1 for found in loose):
        return Ends(loose[0][0], loose[1][0], is_certain=False)
    letters = [(squashed.index(a), squashed.index(b)) for a, b in _LETTERS if a in squashed and b in squashed]
    chosen = numbered or letters[:1]
    return Ends(*chosen[0], is_certain=False) if len(chosen) == 1 else None


def is_attribute(name: str) -> bool:
    """Whether the name is that of a weight, a time, a row number or the like."""
    return bool(_ATTRIBUTE.fullmatch(_squash(name)))


def is_end_word(name: str) -> bool:
    return any(_stem(name) in pair for pair in _USUAL)


def is_node_key(name: str) -> bool:
    return bool(re.fullmatch(r"(node|vertex)?(id)?", _squash(name)) and _squash(name))


def is_index_name(name: str) -> bool:
    """As a dataframe calls its own row numbers."""
    return bool(re.fullmatch(r"(?i)|unnamed\W*\d+|_*index(_level_\d+_*)?", name))


def names_an_id(name: str) -> bool:
    """As `sender_account` and `source` do, where `from_bank` and `source_country` do not."""
    return is_end_word(name) or bool(re.search(rf"({_ENTITIES})s?(id|key|no|number)?\d?$", _squash(name)))


def is_directional(one: str, other: str) -> bool:
    """As payer and payee. Undirected graphs use source and target just as often."""
    pairs = ("from to", "start end", "send rec", "citing cited", "er ee", "er ed", "origin dest", "parent child")
    words = [_squash(one), _squash(other)]
    stems = list(map(_stem, words))
    return any(
        all(map(str.startswith, words, pair)) or (are_alike(one, other) and all(map(str.endswith, stems, pair)))
        for pair in map(str.split, pairs)
    )


def is_key_name(name: str) -> bool:
    return bool(re.search(r"(id|key|no|nr|num|number|seq|txn|row|line)$", _squash(name)))


def _stem(name: str) -> str:
    return re.sub(r"(id|key|no|code|name)$", "", _squash(name))


def are_alike(one: str, other: str) -> bool:
    """As payer and payee, or user_id and other_user_id."""
    short, long = sorted((_stem(one), _stem(other)), key=len)
    return len(short) > 3 and (long.endswith(short) or (len(short) == len(long) and short[:-2] == long[:-2]))


def names_a_superior(name: str) -> bool:
    """Whether the column points at another row of the same table."""
    return bool(re.search(_SUPERIORS, _squash(name)))


def names_a_fellow(name: str) -> bool:
    """Whether the column holds nodes of the same kind as another."""
    return bool(re.search(_FELLOWS, _squash(name)))


def name_one_kind(one: str, other: str) -> bool:
    """As payer and payee, or user and friend."""
    kinds = {re.sub(rf".*?({_ENTITIES})$", r"\1", _stem(name)) for name in (one, other)}
    is_end = any(is_end_word(name) or names_a_fellow(name) for name in (one, other))
    return bool(are_alike(one, other) or named_ends([one, other]) or is_end or len(kinds) == 1)


def name_two_kinds(one: str, other: str) -> bool:
    """As userId and movieId."""
    is_thing = any(re.fullmatch(_THINGS, _stem(name)) for name in (one, other))
    are_keys = all(names_a_key(name) or _squash(name).endswith("id") for name in (one, other))
    return (is_thing or are_keys) and not name_one_kind(one, other)
