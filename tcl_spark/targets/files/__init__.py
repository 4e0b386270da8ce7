"""Targets that are folders of text files, and what writes those on each engine."""
