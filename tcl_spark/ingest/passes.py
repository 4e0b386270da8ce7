"""The pass over a source. It is repeated if it overturns what the head suggested, and stops if it leaves a doubt."""

import shlex
from collections import Counter
from dataclasses import replace

from tcl_spark.ingest.chunks import BAD_TIME, MISSING_END, MOST_LISTED, counts_under
from tcl_spark.ingest.names import named_ends
from tcl_spark.ingest.nodes.rows import OF_NODES
from tcl_spark.ingest.options import ReadOptions
from tcl_spark.ingest.sample import ENCODING_ADVICE, listing
from tcl_spark.ingest.source import Source
from tcl_spark.ingest.stores.base import ChunkStore
from tcl_spark.ingest.text.lines import COMMENTED, NO_TEXT, OTHER_SEPARATOR, TOO_MANY_FIELDS, UNCLOSED_QUOTE
from tcl_spark.runtime import progress
from tcl_spark.runtime.errors import InputError
from tcl_spark.shards.degrees import Histogram

_MAX_PASSES = 10
_FEW = 10
_SKIP = "Use --skip-bad-rows to drop such rows."
_ADVICE = {
    NO_TEXT: ENCODING_ADVICE,
    UNCLOSED_QUOTE: "Close the quote, or remove it. If values span lines, give --multiline.",
    OTHER_SEPARATOR: "Give every row the same separator.",
    TOO_MANY_FIELDS: "Put quotes round the values that hold the separator. A node can have only one label.",
    BAD_TIME: f"If the times are written in another way, give --time-format. {_SKIP}",
    MISSING_END: _SKIP,
}


@progress.part(0.35)
def settled_pass(store: ChunkStore, source: Source, options: ReadOptions) -> tuple[Source, Counter[str]]:
    """The reading that held, and its counts."""
    for _ in range(_MAX_PASSES):
        counts = store.pack(source)
        if revised := _revised(source, counts):
            source = revised
            continue
        _refuse_doubts(store, source, counts, options)
        names, hashes = store.count_names() if counts["names"] else (0, 0)
        if names == hashes:
            return source, counts
        source = source.read_with(replace(source.rules, salt=source.rules.salt + 1))
    raise InputError(f"{source.name} has too many distinct names to number them by hash. Give the nodes integer ids.")


def _revised(source: Source, counts: Counter[str]) -> Source | None:
    if table := source.table.revised(counts):
        return source.revised(table)
    if source.nodes and (table := source.nodes.table.revised(counts_under(counts, OF_NODES))):
        return replace(source, nodes=source.nodes.revised(table))
    if source.rules.merge_floats and any(counts[f"{end}_floats"] and counts[f"{end}_words"] for end in ("src", "dst")):
        return source.read_with(replace(source.rules, merge_floats=False))
    if source.times and (times := source.times.after(counts_under(counts, "time:"))) != source.times:
        return source.with_reader(times=times)
    return None


def _refuse_doubts(store: ChunkStore, source: Source, counts: Counter[str], options: ReadOptions) -> None:
    tables = [(source, counts), *([(source.nodes, counts_under(counts, OF_NODES))] if source.nodes else [])]
    for table, own in tables:
        if own[f"bad:{NO_TEXT}"] and options.encoding is None:
            raise _bad_rows(store, table, own, NO_TEXT)
        if own[f"bad:{UNCLOSED_QUOTE}"] and table.table.detected.get("multiline"):  # it may have cut other rows
            raise _bad_rows(store, table, own, UNCLOSED_QUOTE)
        if own[COMMENTED] > table.table.detected.get("files", 1) and options.comment is None:  # one may be a header
            raise InputError(
                f"{table.name} has {own[COMMENTED]:,} lines that begin as comments do, and look like rows. Give "
                "--comment '' if ids begin so, or else --comment '#%'."
            )
    if counts_under(counts, "word:") and (words := list(counts_under(counts, "placeholder:"))):
        raise _names_or_nulls(f"{source.name} has {listing(words)} among its ids, which may stand for no value", words)
    if source.times:
        source.times.refuse_doubts(f"{source.name}: column {options.time!r}", counts_under(counts, "time:"))
    for table, own in tables:
        reasons = counts_under(own, "bad:")
        if reasons and not (options.skip_bad_rows and reasons.total() < own["rows"]):
            raise _bad_rows(store, table, own, min(reasons, key=lambda it: _SKIP in _ADVICE.get(it, "")))


def _bad_rows(store: ChunkStore, source: Source, counts: Counter[str], reason: str) -> InputError:
    """Skipping is suggested only for rows that hold no edge, and only if others do."""
    count, fault = counts_under(counts, "bad:").total(), store.first_fault(source.with_reader(sought=reason))
    advice = _ADVICE.get(reason, "Correct them, or export the data again.")
    if count == counts["rows"] and reason == MISSING_END:
        advice = "That is all of them, so check the columns (--src, --dst) and the separator (--delimiter)."
    where, example = (fault.file, f" in {fault.example}") if fault else ("", "")
    return InputError(
        f"{where or source.name}: found {reason}{example}. It has {count:,} bad row{'s' * (count > 1)}. {advice}"
    )


def refuse_odd_graph(source: Source, counts: Counter[str], histogram: Histogram, options: ReadOptions) -> None:
    """What only all the edges show. A few words among many integers may be a row of units or of totals."""
    ends = source.columns[:2]
    if options.src is None and not (source.table.ends or named_ends([end.name or "" for end in ends])):
        signs = {"no two edges share a node": histogram.nodes == histogram.stubs > _FEW}
        signs["most rows are self-loops"] = counts["self_loops"] > max(counts["pairs"], _FEW)
        signs["one end numbers the rows and the other is like a label"] = any(
            key.counts_rows and label.is_handful and len(label.distinct) > 1 for key, label in (ends, ends[::-1])
        )
        for sign in filter(signs.__getitem__, signs):
            raise InputError(
                f"{source.name}: {sign}, if the ends are in columns {source.names['src']!r} and "
                f"{source.names['dst']!r}. Name those or others with --src and --dst."
            )
    words = list(counts_under(counts, "word:"))
    are_stray = source.rules.placeholders and 2 * max(counts["src_words"], counts["dst_words"]) < counts["rows"]
    if are_stray and 0 < len(words) <= min(MOST_LISTED["word:"], histogram.nodes / _FEW):
        raise _names_or_nulls(f"{source.name}: nearly all ids are integers, but not {listing(words)}", words)


def _names_or_nulls(found: str, words: list[str]) -> InputError:
    flag = ("--null=" if words[0].startswith("-") else "--null ") + shlex.quote(",".join(words)[:200])
    return InputError(
        f"{found}. Give --null '' to read every word as a node, or {flag} --skip-bad-rows to drop the rows."
    )
