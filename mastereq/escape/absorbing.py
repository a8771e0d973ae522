"""Linear solves for a chain that is absorbed very slowly, accurate however small the rate.

Ordinary elimination subtracts nearly equal numbers on the diagonal, and loses any rate below 10⁻¹⁶ of the
fastest. Here each pivot is rebuilt as the sum of the rates out of its state (Grassmann, Taksar and Heyman,
1985), so only positive numbers are ever added.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from theory.core.compiling import cached

_UNDERFLOW = 1e-280
"""Smaller multipliers are skipped, since subnormal numbers are slow."""
_BYTES_A_PLACE = 16.0
"""The band has two numbers for each state and each place of its half width."""


@cached(nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})
def _eliminate(band: np.ndarray, exit_rate: np.ndarray) -> None:
    """Factor the band in place, leaving the multipliers below its middle and the pivots on it.

    `band[i, width + j − i]` is the rate from i to j.
    """
    count = len(band)
    width = band.shape[1] // 2
    for i in range(count):
        onward = band[i, width + 1 :]
        band[i, width] = pivot = exit_rate[i] + onward.sum()
        for step in range(1, min(width, count - 1 - i) + 1):
            share = band[i + step, width - step] / pivot
            band[i + step, width - step] = share
            if share > _UNDERFLOW:
                exit_rate[i + step] += share * exit_rate[i]
                row = band[i + step, width - step + 1 :]
                for j in range(width):
                    row[j] += share * onward[j]


@cached(nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})
def _substitute(band: np.ndarray, right: np.ndarray) -> np.ndarray:
    count = len(band)
    width = band.shape[1] // 2
    x = np.zeros(count + 2 * width)
    for i in range(count):
        total = right[i]
        row = band[i]
        before = x[i:]
        for j in range(width):
            total += row[j] * before[j]
        x[i + width] = total
    for i in range(count - 1, -1, -1):
        total = x[i + width]
        row = band[i, width + 1 :]
        after = x[i + width + 1 :]
        for j in range(width):
            total += row[j] * after[j]
        x[i + width] = total / band[i, width]
    return x[width : width + count]


def _half_width(rates: sp.csr_array, order: np.ndarray) -> int:
    moves = rates.tocoo()
    rank = np.argsort(order)
    return int(np.abs(rank[moves.row] - rank[moves.col]).max())


def band_cost(rates: sp.csr_array, order: np.ndarray, most_work: float, most_bytes: float) -> float:
    """What the band in this `order` takes, as a share of the work or the bytes that are allowed."""
    width = float(_half_width(rates, order))
    return len(order) * max(width**2 / most_work, _BYTES_A_PLACE * width / most_bytes)


def banded_solver(
    rates: sp.csr_array, exit_rate: np.ndarray, order: np.ndarray, most_work: float, most_bytes: float
) -> Callable[[np.ndarray], np.ndarray] | None:
    """A function that solves −Q x = b for b ≥ 0, or None if the band in this `order` is too wide."""
    if band_cost(rates, order, most_work, most_bytes) > 1:
        return None
    moves = rates[order][:, order].tocoo()
    width = _half_width(rates, order)
    band = np.zeros((len(order), 2 * width + 1))
    rank = np.argsort(order)
    band[moves.row, width + moves.col - moves.row] = moves.data
    _eliminate(band, exit_rate[order])
    return lambda right: _substitute(band, right[order])[rank]
