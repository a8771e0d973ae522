"""A transient on one set of states, which is guessed beforehand."""

import math

import numpy as np

from mastereq.transient.cost import require_stepping, series_bytes, typical_load
from mastereq.transient.propagate import mean_and_spread
from mastereq.transient.solution import MOST_SNAPSHOTS, Request, Solution, few_times, step
from mastereq.transient.visited import VisitedStates
from theory.core.checks import require_memory
from theory.core.progress import progress_bar
from theory.filament.layer import unseen_share
from theory.model.parameters import Model

_WAY_POINTS = 200
_CUT_A_FILAMENT = 2.5
_FIRST_CUT = 3
"""The first cut lies this much deeper than ln of the tolerance, and deeper by the above for each filament."""
_LONG_RUN = 200.0
"""Beyond this time, summed over the filaments, the loss grows in proportion to the time."""
_MOST_KEPT = 5e6
"""P(L, t) is kept at every time only if that takes fewer entries."""


def _snapshot_times(request: Request, projection: VisitedStates) -> np.ndarray:
    times = request.times
    entries = len(times) * max(len(projection.initial), len(projection.lattice.energy))
    return times if entries < _MOST_KEPT and len(times) <= MOST_SNAPSHOTS else few_times(request)


def _unseen_bending(model: Model, grid: int, start: float, values: np.ndarray) -> np.ndarray:
    """The errors of the rates, gathered on the way from `start` whatever times were asked for.

    The velocity is a difference of rates, and so is allowed twice their relative error.
    """
    mean, spread = values.T
    way = np.linspace(min(start, mean.min()), max(start, mean.max()), _WAY_POINTS)
    share = np.array([unseen_share(model, grid, length) for length in way])
    gathered = np.cumsum(share) * (way[1] - way[0])
    shift = 2 * np.maximum.accumulate(abs(np.interp(mean, way, gathered) - np.interp(start, way, gathered)))
    return np.stack([shift, np.interp(mean, way, share) * spread + shift / 2], axis=1)


def solve_directly(request: Request, probe: float) -> Solution | None:
    """Step to the last time, or to `probe` if that is later. Gives None if the guess loses too much."""
    model, times, grid, wall, tolerance, limits, _ = request
    duration = max(float(times[-1]), probe)
    memory_limit = limits["memory_limit"]
    cut = _CUT_A_FILAMENT * model.filaments + _FIRST_CUT - math.log(tolerance)
    cut += math.log1p(duration * model.filaments / _LONG_RUN)
    # Growth that the load does not slow also reaches unlikely states, if only to return at once.
    cut += (1 - model.load_split) * typical_load(model)
    projection = VisitedStates(model, grid, wall, duration, cut, memory_limit)
    if projection.initial.sum() < 1 - tolerance:
        return None
    require_stepping(projection, duration, limits["time_limit"])
    require_memory(series_bytes(model, duration), memory_limit, "The series of steps", "Use a shorter time")
    shown = _snapshot_times(request, projection)
    stops = np.union1d(shown, [probe, duration])
    with progress_bar(f"stepping {len(projection.initial):,} states", 1.0, None) as report:
        moments, errors, kept = step(projection, times, stops, tolerance, report)
    lost = max(1 - moments[:, 0].min(), 0.0)
    if lost > tolerance:
        return None
    return Solution(
        moments=moments,
        errors=errors,
        unseen=_unseen_bending(model, grid, wall / grid, mean_and_spread(moments)),
        lost=float(lost),
        states=len(projection.initial),
        width=np.ptp(projection.mean) + 1,
        shown=shown,
        probability=projection.wall_probability(kept[:, np.searchsorted(stops, shown)]),
        probed=(projection, kept[:, np.searchsorted(stops, probe)]),
    )
