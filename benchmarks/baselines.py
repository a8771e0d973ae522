"""The paper's Explicit Wall Algorithm, compiled: as printed, and with cached wall rates.

Both read ln α from a table, as any careful implementation would, and draw from the samplers' inlined
generator.
"""

import math
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numba import njit

from stochastic import streams
from stochastic.ensemble.start import Start
from theory.core.threads import cores
from theory.filament.tables import alpha_table
from theory.model.parameters import Model, load_of
from theory.model.wall import seed_offsets

_mix, _unit = (njit(function, forceinline=True) for function in (streams.mix, streams.unit))
_STEP = streams.STEP


@njit(nogil=True, forceinline=True)
def _rates(
    table: np.ndarray,
    offsets: np.ndarray,
    sizes: np.ndarray,
    k: int,
    constants: tuple[float, ...],
    sums: np.ndarray,
) -> None:
    """The running sums of all 2 (N_f + 1) rates, in the paper's order."""
    density, free_rate, curvature, slope = constants
    forward, backward, total = curvature * (2 * k + 1) + slope, -curvature * (2 * k - 1) - slope, 0.0
    for n in range(len(sizes)):
        size, x = sizes[n], k - offsets[n]
        here = table[size, x]
        forward += here - table[size, x + 1]
        backward += here - table[size, x - 1]
        total += density * math.exp(table[size + 1, x] - here)
        sums[2 * n] = total
        total += size > 2
        sums[2 * n + 1] = total
    sums[-2] = total + free_rate * (forward / math.expm1(forward) if forward else 1.0)
    sums[-1] = sums[-2] + free_rate * (backward / math.expm1(backward) if backward else 1.0)


@njit(nogil=True, error_model="numpy", _nrt=False)  # type: ignore[call-overload]
def _run(
    table: np.ndarray,
    offsets: np.ndarray,
    sizes: np.ndarray,
    k: int,
    constants: tuple[float, ...],
    end: float,
    seed: int,
    cached: bool,
    scratch: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> tuple[int, int]:
    state = _mix(np.uint64(seed) * _STEP)
    (sums, stored, stamps), now, events, stamp = scratch, 0.0, 0, 1
    while True:
        if not cached or stamps[k] != stamp:
            _rates(table, offsets, sizes, k, constants, sums)
            stored[k, 0], stored[k, 1], stored[k, 2], stamps[k] = sums[-3], sums[-2], sums[-1], stamp
        state += _STEP + _STEP
        now -= math.log(_unit(_mix(state - _STEP))) / stored[k, 2]
        if now > end:
            return k, events
        events += 1
        target = _unit(_mix(state)) * stored[k, 2]
        if cached and target >= stored[k, 0]:
            k += 2 * (target < stored[k, 1]) - 1
            continue
        if cached:
            _rates(table, offsets, sizes, k, constants, sums)
        move = 0
        while sums[move] <= target:
            move += 1
        if move < 2 * len(sizes):
            sizes[move // 2] += -1 if move % 2 else 1
            stamp += 1
        else:
            k += -1 if move % 2 else 1


def explicit_wall(
    model: Model, grid: int, start: float, duration: float, replicas: int, cached: bool
) -> tuple[np.ndarray, int, float]:
    """Final wall positions, the number of events, and the seconds on all cores.

    The wall must stay below L = 100.
    """
    table, offsets = alpha_table(model, grid, 170, 101 * grid), seed_offsets(model, grid)
    sizes, walls = Start(model, grid, start, None, replicas).draw(99, range(replicas))
    constants = (model.density, grid**2 / model.epsilon, *load_of(model).steps(grid))

    def one(replica: int, end: float = duration) -> tuple[int, int]:
        points = table.shape[1]
        scratch = (np.empty(2 * len(offsets) + 2), np.empty((points, 3)), np.zeros(points, np.int64))
        return _run(table, offsets, sizes[replica], walls[replica], constants, end, replica, cached, scratch)

    one(0, 0.0)  # compile
    began = time.perf_counter()
    with ThreadPoolExecutor(cores()) as pool:
        final, events = np.array(list(pool.map(one, range(replicas)))).T
    return final / grid, int(events.sum()), time.perf_counter() - began
