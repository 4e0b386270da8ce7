"""What the two graph databases share: the labels of nodes and edges."""

import pyarrow as pa

from tcl_spark.schema.graph import OutputTable, Relation


def labels_of(table: OutputTable, rows: pa.RecordBatch) -> pa.Array:
    """Both databases part a node's labels with a semicolon."""
    if isinstance(table, Relation) or len(table.node_types) == 1:
        return pa.repeat(table.label, len(rows))
    return pa.array([f"{table.label};{node_type.name}" for node_type in table.node_types]).take(rows["side"])
