"""What a reading gives, row by row."""

import pandas as pd

from tcl_spark.ingest.options import ReadOptions
from tcl_spark.ingest.passes import settled_pass
from tcl_spark.ingest.stores.local import LocalStore
from tcl_spark.ingest.values.ids import hash_names
from tcl_spark.pipeline.inputs import find_inputs
from tcl_spark.pipeline.reading import read_graph
from tcl_spark.pipeline.site import Site


def rows_read(path, **options):
    """The good rows as pairs of id texts, and the number of bad rows."""
    options = ReadOptions(**options, skip_bad_rows=True)
    source = settled_pass(LocalStore(), find_inputs(Site("local"), [path], options)[0].source(options), options)[0]
    pairs, bad = [], 0
    for part in source.readings:
        for _, batch in part.scan.batches():
            _, (src, dst), is_bad = part.reader.read(batch)
            names = {
                i: n for end in (src, dst) for i, n in zip(hash_names(end.names, 0), end.names.to_pylist(), strict=True)
            }
            ends = zip(src.values[~is_bad], dst.values[~is_bad], strict=True)
            pairs += [tuple(names.get(value, str(value)) for value in pair) for pair in ends]
            bad += int(is_bad.sum())
    return pairs, bad


def labels_read(folder, edges, engine="local", **options):
    """Each node's label by its id as text, and the report on the reading."""
    site, options = Site(engine), ReadOptions(**options, public=[options["label"]])
    with read_graph(site, *find_inputs(site, [edges], options), options, None) as graph:
        saved = graph.store.save_nodes(graph.shards, ["label"], site.locate(folder / "saved"))[0]
    saved, labels = pd.read_parquet(str(saved)), [*graph.schema.nodes.labels, None]
    assert set(labels[:-1]) == {labels[code] for code in saved["code_label"]} - {None}
    return {str(row.id): labels[row.code_label] for row in saved.itertuples()}, graph.report


def simple(pairs):
    return {frozenset(map(str, pair)) for pair in pairs if pair[0] != pair[1]}
