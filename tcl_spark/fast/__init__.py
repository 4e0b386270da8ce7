"""Twins of the hottest NumPy steps, which Numba compiles. Only `runtime/twins.py` imports them, and only by name.

A twin gives the bits and the types of its step. Numba's cache is renewed only when the file of a function changes, so
compiled code takes every constant of another module as an argument, and calls only functions of its own file.
"""
