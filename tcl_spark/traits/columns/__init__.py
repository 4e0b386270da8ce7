"""Columns of edges and of nodes: each one's distribution, and a Gaussian copula that ties them to the graph."""
