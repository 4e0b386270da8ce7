"""Statistics of a graph, comparisons and the report."""
