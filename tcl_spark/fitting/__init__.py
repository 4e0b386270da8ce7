"""Degrees, EM for rho, and the calibration of the matched method."""
