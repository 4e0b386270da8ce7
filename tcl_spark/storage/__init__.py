"""Paths, the work folder, the output commit and the manifest."""
