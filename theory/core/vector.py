"""Arithmetic that numba can vectorise where the library's functions would be called one value at a time."""

TINY = 1e-300
"""Stands for 0 under a logarithm or a fraction bar."""
LOG_RANGE = 340.0
"""Two factors of e to this power still multiply within double precision."""
_SQUARINGS = 10
"""The series is taken at x/2¹⁰, where eleven terms are enough, and its value is then squared this often."""


def fast_exp(x: float) -> float:
    """eˣ to 1e-12, with x held to ±LOG_RANGE."""
    y = min(max(x, -LOG_RANGE), LOG_RANGE) / 2**_SQUARINGS
    high = 1 / 720 + y * (1 / 5040 + y * (1 / 40320 + y * (1 / 362880 + y * (1 / 3628800 + y / 39916800))))
    value = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120 + y * high)))))
    for _ in range(_SQUARINGS):
        value *= value
    return value
