"""What time stepping gives, and the stepping of an explicit wall, whose fast hops are taken implicitly."""

import math
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.interpolate import CubicSpline

from mastereq.transient.projection import Projection
from theory.core.compiling import cached

UNDERFLOW = 1e-200
"""Smaller numbers are set to 0, since subnormal ones are slow."""
_STABLE_STEP = 1.2
"""The longest step, over the inverse of the fastest chemical rate."""
_FEWEST_STEPS = 50
_SHORTEST_RUN = 1e-6
_OPENING_GROWTH = 1.15
_OPENING_STEPS = 60
"""The first steps grow by the factor above, so many times."""
_SAME_STEP = 1e-12
"""Steps that differ by less than this share keep their factors."""


class Evolution(NamedTuple):
    moments: np.ndarray
    """Σp, Σp L and Σp L² at each time, shape (times, 3)."""
    errors: np.ndarray
    """The time stepping's error of the mean of L and of its spread, shape (times, 2)."""
    snapshots: np.ndarray
    """p at each snapshot time, shape (states, snapshots)."""


@np.errstate(invalid="ignore")  # when all probability is lost, which the caller reports
def mean_and_spread(moments: np.ndarray) -> np.ndarray:
    mean = moments[:, 1] / moments[:, 0]
    return np.stack([mean, np.sqrt(np.maximum(moments[:, 2] / moments[:, 0] - mean**2, 0))], axis=1)


@cached(nogil=True)
def _factor(diagonal: np.ndarray, below: np.ndarray, above: np.ndarray) -> np.ndarray:
    """The inverse pivots of a tridiagonal matrix. LAPACK would exchange rows, and take 1.6 times as long."""
    inverse = 1 / diagonal
    for i in range(1, len(diagonal)):
        inverse[i] = 1 / (diagonal[i] - below[i - 1] * above[i - 1] * inverse[i - 1])
    return inverse


@cached(nogil=True)
def _solve(inverse: np.ndarray, below: np.ndarray, above: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve in place the tridiagonal system whose off-diagonals are −`below` and −`above`."""
    for i in range(1, len(right)):
        right[i] += below[i - 1] * inverse[i - 1] * right[i - 1]
    right[-1] *= inverse[-1]
    for i in range(len(right) - 2, -1, -1):
        value = right[i] * inverse[i] + above[i] * inverse[i] * right[i + 1]
        right[i] = value if abs(value) > UNDERFLOW else 0.0
    return right


def _steps(chain: Projection, chemistry: sp.csr_array, grid: np.ndarray) -> Iterator[np.ndarray]:
    """p at each time of `grid`, by second-order backward differences, explicit in the chemistry.

    This is the implicit-explicit scheme SBDF2 (Ascher, Ruuth and Wetton, 1995).
    """
    current = previous = chain.initial
    yield current
    last = math.inf
    factored = math.nan
    for step in np.diff(grid):
        ratio = step / last  # 0 on the first step, which is then Euler's
        lead = (1 + 2 * ratio) / (1 + ratio) / step
        if not math.isclose(lead, factored, rel_tol=_SAME_STEP):
            inverse = _factor(lead + chain.leaving, chain.forward, chain.backward)
            factored = lead
        right = chemistry @ ((1 + ratio) * current - ratio * previous)
        right += (1 + ratio) / step * current - ratio**2 / (1 + ratio) / step * previous
        previous = current
        current = _solve(inverse, chain.forward, chain.backward, right)
        last = step
        yield current


def step_explicit(
    chain: Projection, times: np.ndarray, snapshots: np.ndarray, report: Callable[[float], None]
) -> Evolution:
    """Step twice, the second time with half the steps' length; the difference is the error."""
    model = chain.model
    chemistry = sp.csr_array(chain.chemistry.T)
    longest = min(
        _STABLE_STEP / (model.filaments * (1 + math.sqrt(model.density)) ** 2),
        max(snapshots[-1], _SHORTEST_RUN) / _FEWEST_STEPS,
    )
    # The wall starts as a spike, so the steps start short.
    opening = np.cumsum(longest / _OPENING_GROWTH ** np.arange(_OPENING_STEPS, 0, -1))
    coarse = np.concatenate(
        [[0], opening, np.arange(opening[-1] + longest, snapshots[-1] + 2 * longest, longest)]
    )
    fine = np.interp(np.arange(2 * len(coarse) - 1) / 2, np.arange(len(coarse)), coarse)
    kept = np.zeros((len(chain.initial), len(snapshots)))
    stop = threading.Event()
    observed = np.stack([np.ones(len(chain.mean)), chain.mean, chain.square])

    def run(grid: np.ndarray) -> np.ndarray:
        series = []
        position = np.interp(snapshots, grid, np.arange(len(grid)))
        for n, current in enumerate(_steps(chain, chemistry, grid)):
            if stop.is_set():
                return np.empty(0)
            report((grid is fine) / len(fine))
            series.append(np.einsum("ms,s->m", observed, current))
            for column in np.flatnonzero(np.abs(position - n) < 1) if grid is fine else ():
                kept[:, column] += (1 - abs(position[column] - n)) * current
        return CubicSpline(grid, series)(times)

    with ThreadPoolExecutor(1) as helper:
        try:
            pending = helper.submit(run, coarse)
            moments = run(fine)
            rough = pending.result()
        finally:
            stop.set()
    return Evolution(moments, np.abs(mean_and_spread(moments) - mean_and_spread(rough)), np.maximum(kept, 0))
