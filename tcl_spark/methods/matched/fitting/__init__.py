"""Measure the communities of a source, reduce them to profiles, and calibrate the knobs."""
