"""Logarithms and powers by series, since a platform's own may round differently on another machine."""

import numpy as np

from tcl_spark.shards.arrays import Array

_LN_2 = 0.6931471805599453
_TERMS = 18


def log2(values: Array | float) -> Array:
    fractions, exponents = np.frexp(values)
    ratios, total = (fractions - 1) / (fractions + 1), np.zeros_like(fractions)
    for term in range(2 * _TERMS - 1, 0, -2):
        total = total * ratios * ratios + 1 / term
    return exponents + 2 * ratios * total / _LN_2


def exp2(values: Array | float) -> Array:
    wholes, total = np.floor(values), np.ones_like(values, float)
    for term in range(_TERMS, 0, -1):
        total = 1 + total * (values - wholes) * (_LN_2 / term)
    return np.ldexp(total, wholes.astype(np.int32))


def power(base: float, exponent: float) -> float:
    return float(exp2(log2(base) * exponent))
