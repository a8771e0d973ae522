"""Time stepping of the fast wall's chain, by a Chebyshev series for exp(Qt).

Detailed balance makes the spectrum of Q real, within [−Λ, 0]. With A = 1 + 2Q/Λ,

    p(t) = Σ_k (2 − δ_k0) e^(−Λt/2) I_k(Λt/2) p(0) T_k(A),

which takes about √(Λt) products where uniformisation takes Λt. Far from equilibrium, Q is far from symmetric,
and the terms first grow and then cancel. So their sizes are watched, and a step is shortened if rounding
could matter.
"""

import math
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.special import ive

from mastereq.transient.leaky import Leaky
from mastereq.transient.propagate import UNDERFLOW, Evolution, mean_and_spread
from theory.core.compiling import cached
from theory.core.threads import cores

_FIRST_STEP = 300.0
"""The first step's length, in 1/Λ. Growth that nothing slows still keeps its digits over this."""
_SHARE = 1e-3
"""The share of the tolerance on lost probability that the series' own error may take."""
_ROUNDING = 1e-15
_TILE = 64
_ROWS_PER_THREAD = 25_000
_MOST_THREADS = 8
"""Beyond this, memory is too slow to feed more."""
_TERMS_A_ROOT = 30
_SPARE_TERMS = 60
"""No series needs more terms than the first times the root of its argument, plus this."""
_LEAST_ERROR = 10 * _ROUNDING
_CAUTION = 0.7
"""A step grows by this share of what rounding seems to allow."""
_LEAST_GROWTH = 1.01


class _Matrix(NamedTuple):
    """2A transposed, and each state's ⟨L⟩ and ⟨L²⟩.

    Rows are padded to one length and stored in tiles, shape (tiles, entries, _TILE), so that the loop over
    a tile's rows has no branch.
    """

    data: np.ndarray
    indices: np.ndarray
    mean: np.ndarray
    square: np.ndarray


class _Step(NamedTuple):
    end: np.ndarray
    series: np.ndarray
    """Σp, Σp L and Σp L² of each T_k, shape (terms, 3)."""
    largest: float
    """The largest term's sum of absolute values."""


@cached(nogil=True, fastmath={"reassoc", "contract"}, _nrt=False)
def _next_term(
    matrix: _Matrix,
    first: int,
    last: int,
    term: np.ndarray,
    before: np.ndarray,
    total: np.ndarray,
    weight: float,
) -> tuple[float, float, float, float]:
    """Put some tiles of 2A `term` − `before` in `before`. In the same pass, add up `term` and its moments."""
    zeroth = linear = quadratic = size = 0.0
    for tile in range(first, last):
        rows = slice(tile * _TILE, (tile + 1) * _TILE)
        new = before[rows]
        here = term[rows]
        summed = total[rows]
        mean = matrix.mean[rows]
        square = matrix.square[rows]
        for i in range(_TILE):
            new[i] = -new[i]
            summed[i] += weight * here[i]
            zeroth = zeroth + here[i]
            size = size + abs(here[i])
            linear = linear + here[i] * mean[i]
            quadratic = quadratic + here[i] * square[i]
        for entry in range(matrix.data.shape[1]):
            data = matrix.data[tile, entry]
            indices = matrix.indices[tile, entry]
            for i in range(_TILE):
                new[i] += data[i] * term[indices[i]]
        for i in range(_TILE):
            new[i] = new[i] if abs(new[i]) > UNDERFLOW else 0.0
    return zeroth, linear, quadratic, size


def _padded(values: np.ndarray) -> np.ndarray:
    return np.pad(values, (0, -len(values) % _TILE))


def _tiled(chain: Leaky) -> _Matrix:
    twice = sp.csr_array(chain.chemistry.T * (4 / chain.fastest) + 2 * sp.eye_array(len(chain.initial)))
    lengths = np.diff(twice.indptr)
    mean = _padded(chain.mean)
    filled = np.arange(lengths.max()) < _padded(lengths)[:, None]
    data = np.zeros(filled.shape)
    indices = np.repeat(np.arange(len(mean), dtype=np.uint32)[:, None], filled.shape[1], axis=1)
    data[filled] = twice.data
    indices[filled] = twice.indices
    tiled = [
        np.ascontiguousarray(part.reshape(-1, _TILE, part.shape[1]).swapaxes(1, 2))
        for part in (data, indices)
    ]
    return _Matrix(tiled[0], tiled[1], mean, _padded(chain.square))


def _weights(argument: float, count: int) -> np.ndarray:
    return ive(np.arange(count), argument) * np.where(np.arange(count), 2, 1)


def _step(
    matrix: _Matrix, start: np.ndarray, argument: float, tolerance: float, pool: Executor
) -> _Step | None:
    """One step of 2 `argument`/Λ, to `tolerance` in the sum of absolute values; None if rounding forbids."""
    threads = min(cores(), max(len(start) // _ROWS_PER_THREAD, 1), _MOST_THREADS)
    edges = np.linspace(0, len(matrix.data), threads + 1).astype(int).tolist()
    term = start.copy()
    before = np.zeros(len(start))
    total = np.zeros(len(start))
    series = []
    largest = 0.0
    most_terms = math.ceil(_TERMS_A_ROOT * math.sqrt(argument) + _SPARE_TERMS)
    for k, weight in enumerate(_weights(argument, most_terms).tolist()):
        others = [
            pool.submit(_next_term, matrix, edges[i], edges[i + 1], term, before, total, weight)
            for i in range(1, threads)
        ]
        sums = np.sum(
            [
                _next_term(matrix, 0, edges[1], term, before, total, weight),
                *(other.result() for other in others),
            ],
            axis=0,
        )
        newest = before if k else before / 2  # `_next_term` wrote it over the older of the two
        before = term
        term = newest
        *moments, size = sums
        series.append(moments)
        largest = max(largest, weight * size)
        if largest * _ROUNDING > max(tolerance, _LEAST_ERROR):
            return None
        # The terms left out fall at least as fast as a geometric series of this sum.
        if k > 2 and weight * size * (1 + math.sqrt(argument)) < tolerance:
            return _Step(total, np.array(series), largest)
    return None


def evolve(
    chain: Leaky, times: np.ndarray, snapshots: np.ndarray, tolerance: float, report: Callable[[float], None]
) -> Evolution:
    """Step through all the `snapshots`, with `tolerance` on lost probability. `report` hears of progress."""
    rate = chain.fastest
    count = len(chain.initial)
    matrix = _tiled(chain)
    moments = np.empty((len(times), 3))
    kept = np.empty((count, len(snapshots)))
    current = _padded(chain.initial)
    now = 0.0
    longest = _FIRST_STEP / rate
    doubt = 0.0
    moments[times == 0] = current.sum(), current @ matrix.mean, current @ matrix.square
    with ThreadPoolExecutor(cores()) as pool:
        for column, stop in enumerate(snapshots):
            while now < stop:
                pieces = math.ceil((stop - now) / longest)
                end = stop if pieces == 1 else now + (stop - now) / pieces
                allowed = max(_SHARE * tolerance * (end - now) / snapshots[-1], _ROUNDING)
                if (step := _step(matrix, current, rate * (end - now) / 2, allowed, pool)) is None:
                    longest = (end - now) / 2
                    continue
                for index in np.flatnonzero((times > now) & (times <= end)):
                    moments[index] = _weights(rate * (times[index] - now) / 2, len(step.series)) @ step.series
                # The logarithm of the largest term grows in proportion to the step.
                room = (
                    _CAUTION
                    * math.log(max(allowed, _LEAST_ERROR) / _ROUNDING)
                    / math.log(max(step.largest, _LEAST_GROWTH))
                )
                longest = max(longest, (end - now) * min(room, 2.0))
                report((end - now) / snapshots[-1])
                current = step.end
                now = end
                doubt = doubt + 2 * max(allowed, _LEAST_ERROR)
            kept[:, column] = np.maximum(current[:count], 0)
    width = np.ptp(chain.mean) + 1
    spread = mean_and_spread(moments)[:, 1]
    errors = np.stack([doubt * width + 0 * spread, np.sqrt(spread**2 + doubt * width**2) - spread], axis=1)
    return Evolution(moments, errors, kept)
