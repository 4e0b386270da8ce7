"""Columns of edges and of nodes. Each is drawn given the graph and those before it, as docs/design.md explains."""
