"""Arithmetic that numba can vectorise where the library's functions would be called one value at a time."""

import math

import numpy as np

TINY = 1e-300
"""Stands for 0 under a logarithm or a fraction bar."""
LOG_RANGE = 340.0
"""Two factors of e to this power still multiply within double precision."""
_SQUARINGS = 10
"""The series is taken at x/2¹⁰, where eleven terms are enough, and its value is then squared this often."""

_MANTISSA = 52
_ROOT_OF_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
"""The bits of √½."""
_LOG_SERIES = tuple(2 / (2 * power + 1) for power in reversed(range(9)))
"""The coefficients of ln((1 + s)/(1 − s)) over s, as a polynomial in s², from the highest."""


def fast_log(x: float) -> float:
    """ln x to 1e-14, for a positive x that is not subnormal."""
    bits = np.float64(x).view(np.int64)
    twos = (bits - _ROOT_OF_HALF) >> _MANTISSA
    rest = np.int64(bits - (twos << _MANTISSA)).view(np.float64)  # x/2^twos, between √½ and √2
    s = (rest - 1) / (rest + 1)
    series = 0.0
    for coefficient in _LOG_SERIES:
        series = series * (s * s) + coefficient
    return twos * math.log(2) + s * series


def fast_exp(x: float) -> float:
    """eˣ to 1e-11, with x held to ±LOG_RANGE."""
    y = min(max(x, -LOG_RANGE), LOG_RANGE) / 2**_SQUARINGS
    high = 1 / 720 + y * (1 / 5040 + y * (1 / 40320 + y * (1 / 362880 + y * (1 / 3628800 + y / 39916800))))
    value = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120 + y * high)))))
    for _ in range(_SQUARINGS):
        value *= value
    return value
