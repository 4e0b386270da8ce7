"""The short summaries that a job ends with."""

from collections.abc import Sequence
from typing import Any

from tcl_spark.model.model import Model, fit_warnings, histogram_of, rows_of
from tcl_spark.model.tables import SchemaModel
from tcl_spark.pipeline.estimate import Estimate, core_hours, count_files, estimate, on_disk, readable, submit_flags
from tcl_spark.pipeline.plan import Plan
from tcl_spark.shards.privacy import LEAST_NODES
from tcl_spark.storage.manifest import Manifest
from tcl_spark.tables.options import FileOptions
from tcl_spark.traits.registry import TRAITS

_IN_OTHER_ROWS = ("sides", "mutual_arcs", "distinct_edges")  # of a plan's counts
_WRITTEN = (
    *("source", "detected", "rows", "dropped", "bad_rows", "other_lines", "hint"),
    *("nodes_above_max_degree", "nodes_left_without_edges"),
    *("id", "label", "columns", "rows_without_node", "nodes_without_label"),  # of a node table
)


def as_lines(rows: dict[str, str]) -> str:
    width = max(map(len, rows)) + 2
    return "\n".join(f"{label + ':':{width}}" + text.replace("\n", "\n" + " " * width) for label, text in rows.items())


def warning_row(warnings: Sequence[str]) -> dict[str, str]:
    return {"Warning": " ".join(warnings)} if warnings else {}


def _other_lines(report: dict[str, Any]) -> str:
    counts = ", ".join(f"{count:,} {kind}" for kind, count in report.get("other_lines", {}).items())
    return f"; other lines: {counts}" if counts else ""


def describe_layout(detected: dict[str, Any]) -> str:
    facts = [detected.get(key) for key in ("format", "convention", "compression", "encoding")]
    if "delimiter" in detected:
        facts += [f"separated by {detected['delimiter']}", "with a header" if detected["header"] else "no header"]
    facts.append(f"ends in columns {detected['src']!r} and {detected['dst']!r}")
    facts.append("which are separate id spaces" if detected.get("bipartite") else None)
    facts.append(f"times in column {detected['time']!r}" if "time" in detected else None)
    facts.append(f"values in {' and '.join(map(repr, detected['columns']))}" if "columns" in detected else None)
    return ", ".join(str(fact) for fact in facts if fact)


def as_written(report: dict[str, Any]) -> dict[str, Any]:
    """For a manifest or a comparison: counts, and the names of columns and files. The rest may quote the source."""
    kept = {key: value for key, value in report.items() if key in _WRITTEN}
    kept["source"] = report["source"].rstrip("/").rpartition("/")[2]
    kept |= {"tables": {name: as_written(it) for name, it in report["tables"].items()}} if "tables" in report else {}
    return kept | ({"node_table": as_written(report["node_table"])} if "node_table" in report else {})


def _kept_column(name: str, kind: str, renamed: float | None) -> str:
    return f"{name!r} {kind}" + ("" if renamed is None else f", {max(renamed, 1e-4 * (renamed > 0)):.2%} rare_N")


def _withheld_row(shares: dict[str, float]) -> dict[str, str]:
    listed = ", ".join(f"{max(share, 1e-4):.2%} of {name!r}" for name, share in shares.items())
    text = f"{listed}, which under {LEAST_NODES} nodes have. --public keeps all of a column's values."
    return {"Withheld": text} if shares else {}


def _schema_rows(report: dict[str, Any]) -> dict[str, str]:
    tables = report["tables"].items()
    rows = {"Input": report["source"], "Rows": ", ".join(f"{it['rows']:,} of {name}" for name, it in tables)}
    bad = [f"{count:,} of {name} with {reason}" for name, it in tables for reason, count in it["bad_rows"].items()]
    rules = [f"{name}: {rule}" for name, it in tables for rule in it.get("rules", ())]
    rows |= {label: text for label, text in (("Bad rows", ", ".join(bad)), ("Rules", "\n".join(rules))) if text}
    withheld = {f"{name}.{column}": share for name, it in tables for column, share in it.get("withheld", {}).items()}
    return rows | {label: text.replace("--public", "public") for label, text in _withheld_row(withheld).items()}


def input_rows(report: dict[str, Any]) -> dict[str, str]:
    if "tables" in report:
        return _schema_rows(report)
    dropped = ", ".join(f"{count:,} {reason.replace('_', ' ')}" for reason, count in report["dropped"].items())
    rows = {
        "Input": report["source"],
        "Detected": f"{describe_layout(report['detected'])}; ids are {report['detected']['ids']}",
        "Rows": f"{report['rows']:,} read; dropped {dropped}{_other_lines(report)}",
    }
    if first := report.get("first_edges"):
        rows["First edges"] = ", ".join(f"{one!r} - {other!r}" for one, other in first)
    if report["bad_rows"]:
        rows["Bad rows"] = ", ".join(f"{count:,} with {reason}" for reason, count in report["bad_rows"].items())
    if "nodes_above_max_degree" in report:
        heavy, bare = report["nodes_above_max_degree"], report["nodes_left_without_edges"]
        rows["Max degree"] = f"dropped {heavy:,} nodes above it, which left {bare:,} more with no edge"
    if table := report.get("node_table"):
        has_label = "label" in table
        rows["Node table"] = (
            f"{table['source']}, ids in column {table['id']!r}"
            + (f" and labels in {table['label']!r}; " if has_label else "; ")
            + f"{table['rows']:,} rows, {table['rows_without_node']:,} without a node, {table['bad_rows']:,} bad"
            + _other_lines(table)
            + (f"; {table['nodes_without_label']:,} nodes without a label" if has_label else "")
        )
    if kept := report.get("kept"):
        rows["Columns"] = "; ".join(_kept_column(*column) for column in kept)
    if rules := report.get("rules"):
        rows["Rules"] = "\n".join(rules)
    rows |= _withheld_row(report.get("withheld", {}))
    if warnings := report.get("warnings"):
        rows["Note"] = " ".join(warnings)
    return rows | ({"Hint": report["hint"]} if "hint" in report else {})


def size_of(counts: dict[str, Any]) -> str:
    if "distinct_edges" in counts:
        graph = {name: count for name, count in counts.items() if name != "distinct_edges"}
        return f"{counts['edges']:,} rows on {size_of(graph | {'edges': counts['distinct_edges']})}"
    if "mutual_arcs" not in counts:
        return f"{counts['edges']:,} edges"
    return f"{counts['edges']:,} arcs ({counts['mutual_arcs'] / counts['edges']:.1%} mutual)"


def rows_in_tables(manifest: dict[str, Any]) -> str:
    return ", ".join(f"{table['rows']:,} of {name}" for name, table in manifest["tables"].items())


def of_fit(model: Model | SchemaModel, target: str) -> str:
    if isinstance(model, SchemaModel):
        return as_lines(input_rows(model.input_report) | warning_row(model.warnings) | {"Written": target})
    size = f"{model.nodes:,} nodes, {model.edges:,} edges" + (f" that are {model.arcs:,} arcs" if model.arcs else "")
    if model.type_histograms:
        size += ", sides of {:,} and {:,} nodes".format(*(side.nodes for side in histogram_of(model).by_role))
    size += f", {len(model.matched.labels.labels):,} labels" if model.matched and model.matched.labels else ""
    size += f", {rows_of(model):,} rows" if model.events or model.repeats else ""
    size += f" with a time ({model.events.clock.time.type})" if model.events else ""
    size += f", rho {model.rho:.4f}"
    rows = input_rows(model.input_report) | {"Model": size, "Method": model.method}
    rows |= warning_row(fit_warnings(model))
    return as_lines(rows | {"Written": target})


def _graph_rows(manifest: dict[str, Any]) -> dict[str, str]:
    counts, rows = manifest["counts"], dict[str, str]()
    isolated = f"{counts['isolated_nodes']:,} isolated, {counts['isolated_nodes'] / counts['nodes']:.1%}"
    rows["Graph"] = f"{size_of(counts)}, {counts['nodes']:,} nodes ({isolated})"
    if "self_loops" in counts:
        rows["Graph"] += f", {counts['self_loops']:,} self-loops"
    if "communities" in counts:
        rows["Graph"] += f", {counts['communities']:,} communities"
    if "sides" in counts:
        rows["Graph"] += ", sides of {:,} and {:,} nodes".format(*counts["sides"])
    for kind in TRAITS:
        if isinstance(counts.get(kind.count), list):
            rows["Graph"] += f", {len(counts[kind.count]):,} {kind.name}"
    if (real := manifest.get("real_edges")) is not None:
        pairs = counts.get("distinct_edges", counts["edges"]) - counts.get("mutual_arcs", 0) // 2
        rows["Real edges"] = f"{real:,} of the source's {pairs:,} recur ({real / pairs:.1%}), under their real ids"
    return rows


def of_output(manifest: dict[str, Any], target: str, is_new: bool, read: dict[str, Any] | None = None) -> str:
    """`read` is the whole report on the input, of which a manifest has only a part."""
    options = manifest["options"]
    rho = f", rho {options['rho']:.4f}" if options.get("rounds") else ""
    rows = input_rows(report) if (report := read or manifest.get("input")) else {}
    rows |= {"Tables": rows_in_tables(manifest)} if "tables" in manifest else _graph_rows(manifest)
    rows["Method"] = f"{options['method']}{rho}, seed {options['seed']}"
    rows |= warning_row(manifest.get("warnings", ()))
    rows["Checksum"] = manifest["checksum"]
    rows["Output"] = (
        f"{target} ({sum(manifest['seconds'].values()):.1f} s)" if is_new else f"{target} (already finished)"
    )
    return as_lines(rows)


def of_export(manifest: dict[str, Any], rows: dict[str, str], is_new: bool, is_schema: bool) -> str:
    """`rows` are the target's own."""
    if is_schema:
        graph = {"Tables": ", ".join(f"{count:,} of {name}" for name, count in manifest["counts"].items())}
    else:
        graph = {"Graph": "{edges:,} edges, {nodes:,} nodes".format(**manifest["counts"])}
    graph["Checksum"] = manifest["checksum"]
    where = {"Export": rows["Export"] + ("" if is_new else " (already finished)")}
    return as_lines(graph | warning_row(manifest.get("warnings", ())) | rows | where)


def _files(plan: Plan, files: FileOptions, size: int) -> str:
    count, folders = count_files(plan, files)
    if not folders:
        return f"about {count:,}"
    return f"about {count:,} in {folders:,} folders, which take {readable(on_disk(size, count, folders))} of a disk"


def needs_rows(needs: Estimate, files: FileOptions, hours: float, flags: str, **of_output: str) -> dict[str, str]:
    return {
        "Executor memory": f"per core, {readable(needs.heap_per_core)} heap and {readable(needs.worker_memory)} Python",
        "Shuffle": f"{readable(needs.shuffle)} in all",
        "Scratch": f"{readable(needs.scratch)} at the peak, shuffle files and work folder together",
        "JVM data path": f"{readable(needs.jvm_shuffle)} of shuffle, {readable(needs.jvm_scratch)} of scratch",
        "Output": f"{readable(needs.output)} of {files.format}",
        **of_output,
        "Local engine": f"{readable(needs.local_memory)} of memory",
        "Core-hours": f"{hours:,.0f}" if hours >= 10 else f"{max(hours, 0.01):.2g}",
        "spark-submit": flags,
    }


def of_plan(plan: Plan, files: FileOptions) -> str:
    needs, hours, layout = estimate(plan, files), core_hours(plan), plan.layout
    counts: Manifest = plan.counts
    rows = {
        "Nodes": f"{layout.histogram.nodes:,}",
        **({"Sides": "{:,} and {:,} nodes".format(*counts["sides"])} if "sides" in counts else {}),
        "Edges": size_of({"edges": plan.edges, **counts}).removesuffix("" if layout.relation.is_log else " edges"),
        "Largest degree": f"{layout.histogram.max_degree:,}",
        **{
            name.capitalize().replace("_", " "): f"{count:,}"
            for name, count in counts.items()
            if name not in _IN_OTHER_ROWS
        },
        "Tables": "; ".join(f"{it.name} ({', '.join(it.headings.values())})" for it in layout.schema.tables),
        "Shards": f"{layout.shards:,} of about {layout.edges // layout.shards:,} edges",
        **needs_rows(needs, files, hours, submit_flags(plan), Files=_files(plan, files, needs.output)),
        **warning_row(plan.warnings),
    }
    return as_lines(rows) + "\nThese are estimates. Nothing was written."
