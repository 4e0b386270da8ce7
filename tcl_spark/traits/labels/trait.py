"""Labels as a trait."""

from collections.abc import Sequence

from tcl_spark.generation.finish import SimpleGraph
from tcl_spark.generation.layout import Layout
from tcl_spark.measure.measures import Kind, Measure, Statistics
from tcl_spark.schema.columns import LABEL, Column
from tcl_spark.schema.graph import Schema
from tcl_spark.shards.graph import ShardedGraph
from tcl_spark.traits.base import Check, Counted, EdgeCosts, Tables, Trait
from tcl_spark.traits.labels.fitting import LabelFit
from tcl_spark.traits.labels.mixing import measure_labels
from tcl_spark.traits.labels.rounds import label_nodes

_LARGE_SHARE = 0.05  # of the nodes. The mean degree of a rarer label is mostly noise.
_SHOWN = 10


def _by_name(graph: Statistics) -> dict[str, Statistics]:
    """Labels are matched as text."""
    return {str(row["label"]): row for row in graph.get("labels", ())}


def _share_error(reference: Statistics, other: Statistics) -> float:
    wanted, found = ({name: row["share"] for name, row in _by_name(graph).items()} for graph in (reference, other))
    return max((found.get(name, 0.0) - wanted.get(name, 0.0) for name in wanted | found), key=abs)


def _degree_error(reference: Statistics, other: Statistics) -> float:
    found = {name: row["mean_degree"] for name, row in _by_name(other).items()}
    large = {name: row["mean_degree"] for name, row in _by_name(reference).items() if row["share"] >= _LARGE_SHARE}
    return max((found.get(name, 0.0) / degree - 1 for name, degree in large.items()), key=abs, default=0.0)


class Labels(LabelFit, Trait):
    """They are fitted by block, so the method that finds the communities has them in its own part."""

    name = count = "labels"
    measures = (
        Measure("unlabelled_nodes", "nodes without a label", Kind.RELATIVE),
        Measure("homophily", "homophily", Kind.DIFFERENCE, 0.03),
        Measure("label_share", "a label's share, at worst", Kind.DIFFERENCE, 0.01, "labels", error=_share_error),
        Measure("label_degree", "a label's mean degree, at worst", Kind.RELATIVE, 0.15, "labels", error=_degree_error),
    )
    needs_communities = True

    def extend(self, schema: Schema) -> Schema:
        return schema.with_table(schema.nodes.with_columns(Column(LABEL, self.labels)))

    @property
    def texts(self) -> list[str]:
        return list(map(str, self.labels))

    def preview(self, layout: Layout) -> int:
        return len(self.labels)

    def costs(self, layout: Layout) -> EdgeCosts:
        return EdgeCosts(shuffle=32, scratch=57, carried=120, core_microseconds=0.9)

    def apply(self, graph: SimpleGraph) -> list[int]:
        return label_nodes(graph, self)

    def checks(self, tables: Tables, count: Counted) -> list[Check]:
        assert isinstance(count, list)
        wanted, found = dict[int | str, int](zip(self.labels, count, strict=False)), tables.nodes_by(LABEL)
        return [Check("labels in model.json", len(self.labels), len(count))] + [
            Check(f"vertices with label {label!r}", found.get(label, 0), wanted.get(label, 0))
            for label in wanted | found
        ]

    @staticmethod
    def measure(graph: ShardedGraph, seed: int, reference: Statistics) -> Statistics:
        if (labels := graph.schema.nodes.labels) is None:
            return {}
        found, nodes = measure_labels(graph, len(labels)), graph.histogram.nodes
        rows = zip(labels, found.nodes.tolist(), found.stubs.tolist(), strict=True)
        return {
            "labels": [{"label": name, "share": size / nodes, "mean_degree": ends / size} for name, size, ends in rows],
            "unlabelled_nodes": nodes - int(found.nodes.sum()),
            "homophily": found.homophily.value,
        }

    @staticmethod
    def details(graphs: Sequence[Statistics]) -> list[list[str]]:
        """The commonest labels of the first graph that has any."""
        found = list(map(_by_name, graphs))
        first = next(filter(None, found), {})
        cell = "{share:.1%}, degree {mean_degree:.1f}".format_map
        return [
            [f"label {name[:40]!r}", *(cell(rows[name]) if name in rows else "n/a" for rows in found)]
            for name in sorted(first, key=lambda name: -first[name]["share"])[:_SHOWN]
        ]
