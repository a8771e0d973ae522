"""Time stepping of the fast wall's chain, by a Chebyshev series for exp(Qt).

The method is that of Tal-Ezer and Kosloff (J. Chem. Phys. 81, 3967, 1984).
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

from mastereq.transient.projection import Projection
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
_MOST_LENGTHENING = 4.0
"""A step is at most this many times as long as the one before."""
_MOST_SNAPSHOTS = 8
"""A step passes no more than these, since each adds to the work of every term."""


class _Matrix(NamedTuple):
    """2A transposed, and each state's ⟨L⟩ and ⟨L²⟩.

    Off the diagonal, rows are padded to one length and stored in tiles, shape (tiles, entries, _TILE), so
    that the loop over a tile's rows has no branch.
    """

    diagonal: np.ndarray
    data: np.ndarray
    indices: np.ndarray
    mean: np.ndarray
    square: np.ndarray


class _Step(NamedTuple):
    reached: np.ndarray
    """p at each of the times that were asked for, shape (times, states)."""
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
    totals: np.ndarray,
    weights: np.ndarray,
) -> tuple[float, float, float, float]:
    """Put some tiles of 2A `term` − `before` in `before`. The same pass adds `term` to the `totals`.

    Returns Σ `term`, its two moments in L, and the sum of its absolute values.
    """
    zeroth = linear = quadratic = size = 0.0
    for tile in range(first, last):
        rows = slice(tile * _TILE, (tile + 1) * _TILE)
        new = before[rows]
        here = term[rows]
        diagonal = matrix.diagonal[rows]
        mean = matrix.mean[rows]
        square = matrix.square[rows]
        for i in range(_TILE):
            new[i] = diagonal[i] * here[i] - new[i]
            zeroth = zeroth + here[i]
            size = size + abs(here[i])
            linear = linear + here[i] * mean[i]
            quadratic = quadratic + here[i] * square[i]
        for time in range(len(weights)):
            summed = totals[time, rows]
            weight = weights[time]
            for i in range(_TILE):
                summed[i] += weight * here[i]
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


def _tiled(chain: Projection) -> _Matrix:
    twice = sp.csr_array(chain.chemistry.T * (4 / chain.fastest))
    diagonal = twice.diagonal()
    twice = sp.csr_array(twice - sp.diags_array(diagonal))
    lengths = np.diff(twice.indptr)
    mean = _padded(chain.mean)
    filled = np.arange(max(lengths.max(), 1)) < _padded(lengths)[:, None]
    data = np.zeros(filled.shape)
    indices = np.repeat(np.arange(len(mean), dtype=np.uint32)[:, None], filled.shape[1], axis=1)
    data[filled] = twice.data
    indices[filled] = twice.indices
    tiled = [
        np.ascontiguousarray(part.reshape(-1, _TILE, part.shape[1]).swapaxes(1, 2))
        for part in (data, indices)
    ]
    return _Matrix(_padded(diagonal + 2), tiled[0], tiled[1], mean, _padded(chain.square))


def _weights(argument: float, count: int) -> np.ndarray:
    return ive(np.arange(count), argument) * np.where(np.arange(count), 2, 1)


def _step(
    matrix: _Matrix, start: np.ndarray, arguments: np.ndarray, tolerance: float, pool: Executor
) -> _Step | None:
    """One step through the times 2 `arguments`/Λ, or None if rounding forbids it.

    `tolerance` is on the sum of absolute values.
    """
    argument = float(arguments[-1])
    threads = min(cores(), max(len(start) // _ROWS_PER_THREAD, 1), _MOST_THREADS)
    edges = np.linspace(0, len(matrix.data), threads + 1).astype(int).tolist()
    term = start.copy()
    before = np.zeros(len(start))
    totals = np.zeros((len(arguments), len(start)))
    series = []
    largest = 0.0
    most_terms = math.ceil(_TERMS_A_ROOT * math.sqrt(argument) + _SPARE_TERMS)
    for k, weights in enumerate(np.stack([_weights(argument, most_terms) for argument in arguments], axis=1)):
        others = [
            pool.submit(_next_term, matrix, edges[i], edges[i + 1], term, before, totals, weights)
            for i in range(1, threads)
        ]
        sums = np.sum(
            [
                _next_term(matrix, 0, edges[1], term, before, totals, weights),
                *(other.result() for other in others),
            ],
            axis=0,
        )
        newest = before if k else before / 2  # `_next_term` wrote it over the older of the two
        before = term
        term = newest
        *moments, size = sums
        series.append(moments)
        weight = weights.max()
        largest = max(largest, weight * size)
        if largest * _ROUNDING > max(tolerance, _LEAST_ERROR):
            return None
        # The terms left out fall at least as fast as a geometric series of this sum.
        if k > 2 and weight * size * (1 + math.sqrt(argument)) < tolerance:
            return _Step(totals, np.array(series), largest)
    return None


def evolve(
    chain: Projection,
    times: np.ndarray,
    snapshots: np.ndarray,
    tolerance: float,
    report: Callable[[float], None],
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
    uncertainty = 0.0
    moments[times == 0] = current.sum(), current @ matrix.mean, current @ matrix.square
    kept[:, snapshots == 0] = chain.initial[:, None]
    with ThreadPoolExecutor(cores()) as pool:
        while now < snapshots[-1]:
            ahead = np.flatnonzero(snapshots > now)[:_MOST_SNAPSHOTS]
            stop = snapshots[ahead[-1]]
            pieces = math.ceil((stop - now) / longest)
            end = stop if pieces == 1 else now + (stop - now) / pieces
            passed = ahead[snapshots[ahead] <= end]
            arguments = rate * (np.union1d(snapshots[passed], end) - now) / 2
            allowed = max(_SHARE * tolerance * (end - now) / snapshots[-1], _ROUNDING)
            if (step := _step(matrix, current, arguments, allowed, pool)) is None:
                longest = (end - now) / 2
                continue
            for index in np.flatnonzero((times > now) & (times <= end)):
                moments[index] = _weights(rate * (times[index] - now) / 2, len(step.series)) @ step.series
            kept[:, passed] = np.maximum(step.reached[: len(passed), :count], 0).T
            # The logarithm of the largest term grows in proportion to the step.
            digits = math.log(max(allowed, _LEAST_ERROR) / _ROUNDING)
            room = _CAUTION * digits / math.log(max(step.largest, _LEAST_GROWTH))
            longest = max(longest, (end - now) * min(room, _MOST_LENGTHENING))
            report((end - now) / snapshots[-1])
            current = step.reached[-1]
            now = end
            uncertainty = uncertainty + 2 * max(allowed, _LEAST_ERROR)
    width = np.ptp(chain.mean) + 1
    spread = mean_and_spread(moments)[:, 1]
    errors = np.stack(
        [uncertainty * width + 0 * spread, np.sqrt(spread**2 + uncertainty * width**2) - spread], axis=1
    )
    return Evolution(moments, errors, kept)
