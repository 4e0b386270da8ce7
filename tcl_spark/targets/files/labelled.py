"""What the two graph databases share: the labels of nodes and edges."""

import pyarrow as pa
import pyarrow.compute as pc

NODE, EDGE = "Node", "EDGE"


def node_labels(rows: pa.RecordBatch, is_two_sided: bool) -> pa.Array:
    """Both databases part a node's labels with a semicolon."""
    if not is_two_sided:
        return pa.repeat(NODE, len(rows))
    return pc.binary_join_element_wise(f"{NODE};Side", rows["side"].cast(pa.string()), "")
