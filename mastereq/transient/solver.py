"""The master equation solved in time, from equilibrium sizes behind a wall held at L(0)."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mastereq.states.lattice import wall_distribution
from mastereq.transient.amplitude import CUT, Mode, slow_part, slowest_mode, unseen_rate
from mastereq.transient.chebyshev import evolve
from mastereq.transient.path import Path
from mastereq.transient.propagate import Evolution, mean_and_spread, step_explicit
from theory import reach
from theory.core.checks import (
    MEMORY_LIMIT,
    TIME_LIMIT,
    Limits,
    between,
    count_entries,
    require_memory,
    require_time,
)
from theory.core.errors import ConvergenceError, InputError
from theory.core.progress import progress_bar
from theory.core.refinement import TOLERANCE, missed_tolerance
from theory.core.threads import limited
from theory.core.types import Quantities, Quantity
from theory.core.units import output_times
from theory.filament.tables import start_position
from theory.model.parameters import Model
from theory.model.wall import grid_at_least
from theory.results.base import Result, labelled

_CHEAP = 20.0
"""Seconds that a run may be extended by, to reach the amplitude."""
_QUICK, _ENTRIES_A_SECOND, _FINEST = 3.0, 3e6, 2048
"""A second solution on a finer grid may take this many seconds, with its tables made at this rate."""
_WAY_POINTS = 200
_REMEDY = "Lower --tolerance, or wait for a finer --grid."
_LONG_RUN = 200.0
"""Summed over the filaments. Beyond it the loss grows in proportion to the time."""
_EARLIEST_PROBE, _LATEST_PROBE = 2, 3
"""In τ. Earlier, the bundle is not yet on the slow mode's states; later, errors are multiplied by e^{t/τ}."""
_MOST_KEPT, _MOST_SNAPSHOTS, _FEW_SNAPSHOTS = 5e6, 1001, 6
"""P(L, t) is kept at every time within the first two limits, on its entries and its times."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Transient(Result):
    """What `transient` returns. Errors add the effects of lost probability, time steps and the grid."""

    KIND = "transient"
    CURVE = ("time", "mean_length", "length_std")
    method: str = labelled("method")
    states: int = labelled("states")
    grid: int = labelled("grid M")
    lost: float = labelled("probability lost to truncation")
    tau: float | None = labelled("relaxation time τ^OT", "time")
    tau_error: float | None
    amplitude: float | None = labelled("amplitude A of the slowest mode", "length")
    amplitude_error: float | None
    time: np.ndarray = labelled("time", "time", "time")
    mean_length: np.ndarray = labelled("mean length ⟨L⟩", "length", "time")
    mean_length_error: np.ndarray
    length_std: np.ndarray = labelled("standard deviation σ", "length", "time")
    length_std_error: np.ndarray
    snapshot: np.ndarray = labelled("time", "time", "snapshot")
    length: np.ndarray = labelled("wall position L", "length", "length")
    probability: np.ndarray = labelled("probability of each L", "", "snapshot", "length")


def _seconds(model: Model, states: int, duration: float) -> float:
    """A rough cost of the time stepping."""
    events = duration * model.filaments * (1 + model.density)
    if model.epsilon:
        return events * (3 if model.grid else 9) * (1e-8 * states + 2e-5)
    stiffening = math.exp(min((1 - model.load_split) * _load(model) / 2, 300))
    return (0.25 * events * stiffening + 50) * (6e-9 * states + 2e-5)


def _load(model: Model) -> float:
    return model.force or model.filaments * max(math.log(model.density), 0)


class _Request(NamedTuple):
    model: Model
    times: np.ndarray
    grid: int
    wall: int
    tolerance: float
    limits: Limits


class _Solution(NamedTuple):
    path: Path
    evolution: Evolution
    stops: np.ndarray
    """The times of the evolution's snapshots."""
    shown: np.ndarray
    lost: float

    def states_at(self, time: float | np.ndarray) -> np.ndarray:
        return self.evolution.snapshots[:, np.searchsorted(self.stops, time)]


def _affordable_mode(request: _Request) -> tuple[Mode | None, list[str]]:
    """The slowest mode, if the run reaches it or can cheaply be extended; and otherwise a note."""
    model, end = request.model, request.times[-1]
    try:
        mode = slowest_mode(model, request.grid, CUT + model.filaments, request.limits["memory_limit"])
    except InputError as error:
        return None, [f"There is no amplitude A. {error}"]
    needed = _EARLIEST_PROBE / mode.rate
    if end < needed and _seconds(model, 8 * len(mode.shape), needed) >= _CHEAP:
        return None, [f"The amplitude A needs a run to t = {needed:.0f} or beyond."]
    return mode, []


def _snapshot_times(times: np.ndarray, path: Path) -> np.ndarray:
    entries = len(times) * max(len(path.initial), len(path.lattice.energy))
    if entries < _MOST_KEPT and len(times) <= _MOST_SNAPSHOTS:
        return times
    return times[np.unique(np.linspace(0, len(times) - 1, _FEW_SNAPSHOTS).round().astype(int))]


def _solve(request: _Request, probe: float) -> _Solution:
    """Step to the last time, or to `probe` if that is later, on ever more states until little is lost."""
    model, times, grid, wall, tolerance, limits = request
    duration, memory_limit = max(float(times[-1]), probe), limits["memory_limit"]
    cut, lost = 2.5 * model.filaments + 3 - math.log(tolerance), 1.0
    cut += math.log1p(duration * model.filaments / _LONG_RUN)
    # Growth that the load does not slow also reaches unlikely states, if only to return at once.
    cut += (1 - model.load_split) * _load(model)
    while True:
        path = Path(model, grid, wall, duration, cut, memory_limit)
        seconds = _seconds(model, len(path.initial), duration)
        require_time(seconds, limits["time_limit"], "Use a shorter time or `simulate`")
        require_memory(
            5e6 * _seconds(model, 0, duration), memory_limit, "The series of steps", "Use a shorter time"
        )
        shown = _snapshot_times(times, path)
        stops = np.union1d(shown, [probe, duration])
        with progress_bar(f"stepping {len(path.initial):,} states", 1.0, None) as report:
            if model.epsilon:
                evolution = step_explicit(path, times, stops, report)
            else:
                evolution = evolve(path, times, stops, tolerance, report)
        before, lost = lost, max(1 - evolution.moments[:, 0].min(), 0.0)
        if lost <= tolerance:
            return _Solution(path, evolution, stops, shown, float(lost))
        if lost > 0.7 * before:  # more states did not help
            raise ConvergenceError(
                f"{lost:.2g} of the probability leaves the master equation's states, as it does when "
                "filaments escape. Use a shorter time, raise --tolerance, or use `simulate`."
            )
        cut += min(1 + 1.3 * math.log(lost / tolerance), 6)


def _wall_distribution(solution: _Solution) -> tuple[np.ndarray, np.ndarray]:
    """The wall positions that are ever reached, and P(L, t) on them."""
    path, kept = solution.path, np.ascontiguousarray(solution.states_at(solution.shown))
    if path.model.epsilon:
        positions = path.columns.wall
        probability = np.stack([np.bincount(positions, column) for column in kept.T])
    else:
        probability = wall_distribution(path.lattice, path.sizes, kept)
    used = np.flatnonzero(probability.max(axis=0) > 1e-12)
    span = np.arange(used[0], used[-1] + 1)
    return span / path.lattice.grid, probability[:, span]


def _truncation_error(solution: _Solution, values: np.ndarray) -> np.ndarray:
    """The most that the lost probability could move ⟨L⟩ and σ, shape (times, 2)."""
    missing, width = np.maximum(1 - solution.evolution.moments[:, 0], 0), np.ptp(solution.path.mean) + 1
    return np.stack([missing * width, np.sqrt(values[:, 1] ** 2 + missing * width**2) - values[:, 1]], axis=1)


def _unseen_bending(model: Model, grid: int, start: float, values: np.ndarray) -> np.ndarray:
    """The errors of the rates, gathered on the way from `start` whatever times were asked for.

    The velocity is a difference of rates, and so is allowed twice their relative error.
    """
    mean, spread = values.T
    way = np.linspace(min(start, mean.min()), max(start, mean.max()), _WAY_POINTS)
    share = np.array([unseen_rate(model, grid, length) for length in way])
    gathered = np.cumsum(share) * (way[1] - way[0])
    shift = 2 * np.maximum.accumulate(abs(np.interp(mean, way, gathered) - np.interp(start, way, gathered)))
    return np.stack([shift, np.interp(mean, way, share) * spread + shift / 2], axis=1)


def _grid_error(request: _Request, values: np.ndarray) -> np.ndarray:
    """The grid's effect on ⟨L⟩ and σ, directly and by way of the rates, shape (times, 2)."""
    model, grid, start = request.model, request.grid, request.wall / request.grid
    if model.grid:
        return 0 * values
    error = _unseen_bending(model, grid, start, values)
    if model.epsilon:  # the wall's hops are part of the kinetics, and this grid is coarse
        limits = Limits(memory_limit=request.limits["memory_limit"], time_limit=math.inf)
        finer = request._replace(grid=2 * grid, wall=2 * request.wall, limits=limits)
        error += 2 * abs(values - mean_and_spread(_solve(finer, request.times[-1]).evolution.moments))
    return error + 0.5 / grid


def _result(
    request: _Request, solution: _Solution, mode: Mode | None, probe: float, notes: list[str]
) -> Transient:
    values, (length, probability) = mean_and_spread(solution.evolution.moments), _wall_distribution(solution)
    numerical = solution.evolution.errors + _grid_error(request, values)
    errors, tau, amplitude = numerical + _truncation_error(solution, values), None, None
    if mode:
        tau, amplitude = slow_part(
            mode,
            solution.path,
            solution.states_at(probe),
            probe,
            numerical[:, 0].max(),
            request.limits["memory_limit"],
        )
    return Transient(
        model=request.model,
        method="exact: " + ("implicit time stepping" if request.model.epsilon else "Chebyshev series"),
        states=len(solution.path.initial),
        grid=request.grid,
        lost=solution.lost,
        tau=tau.value if tau else None,
        tau_error=tau.error if tau else None,
        amplitude=amplitude.value if amplitude else None,
        amplitude_error=amplitude.error if amplitude else None,
        time=request.times,
        mean_length=values[:, 0],
        mean_length_error=errors[:, 0],
        length_std=values[:, 1],
        length_std_error=errors[:, 1],
        snapshot=solution.shown,
        length=length,
        probability=probability,
        notes=tuple(notes),
    )


def _answer(request: _Request, amplitude: bool) -> Transient:
    mode, notes = _affordable_mode(request) if amplitude and request.model.stiffness else (None, [])
    end = float(request.times[-1])
    probe = min(max(end, _EARLIEST_PROBE / mode.rate), _LATEST_PROBE / mode.rate) if mode else end
    return _result(request, _solve(request, probe), mode, probe, notes)


def _finer_grid(found: Transient) -> int:
    """The grid that should bring ⟨L⟩ within the tolerance, or else the finest that takes only seconds.

    The errors fall at least as fast as the grid's step. Behind an explicit wall the states grow with the
    grid, so one that is fine enough is never quick.
    """
    model, factor = found.model, 1
    excess = found.mean_length_error.max() / (TOLERANCE * found.mean_length.max())
    stepping = _seconds(model, found.states, found.time[-1])
    while not (model.grid or model.epsilon) and excess > 1 and factor < 1.2 * excess:
        grid = 2 * factor * found.grid
        tables = 0.0 if model.rigid else grid * (found.states + found.length[-1] ** 2) / _ENTRIES_A_SECOND
        if grid > _FINEST or tables + stepping > _QUICK:
            break
        factor *= 2
    return factor * found.grid


@limited
def transient(
    model: Model,
    times: Quantities,
    *,
    start: Quantity = 5.0,
    tolerance: float = 1e-4,
    amplitude: bool = True,
    memory_limit: float = MEMORY_LIMIT,
    time_limit: float = TIME_LIMIT,
) -> Transient:
    """The master equation dp/dt = p Q solved in time: ⟨L(t)⟩, σ(t) and P(L, t).

    At t = 0 the sizes are in equilibrium behind a wall that is held at `start`.

    Parameters
    ----------
    model
        A small bundle.
    times
        Increasing output times, in 1/W₀ or with a unit.
    start
        In d or with a unit.
    tolerance
        The probability that may be lost to truncation, filaments that escape included.
    amplitude
        Also find τ and A in ⟨L(t)⟩ − ⟨L⟩ → −A exp(−t/τ). A short run is extended for that if it is cheap.
    memory_limit, time_limit
        In GB and hours. Larger work is refused.

    Returns
    -------
    Transient
        `mean_length` and `length_std` in d at each time, with their errors. `probability` has shape
        (snapshots, positions); it is kept at every time of a small problem, and at 6 of a large one.

    Examples
    --------
    >>> ab.transient(ab.Model(1, 2.5, ab.Trap(0.1)), [10, 100]).mean_length.round(1)
    array([8. , 9.3])
    """
    reach.require("transient", model)
    require_memory(200.0 * count_entries(times), memory_limit, "The output", "Use fewer times")
    grid = grid_at_least(model, 8 if model.epsilon else 256 if model.rigid else 64)
    request = _Request(
        model,
        output_times(model.units, times),
        grid,
        start_position(model, grid, start),
        between("tolerance", tolerance, 1e-9, 0.1),
        Limits(memory_limit=memory_limit, time_limit=time_limit),
    )
    found = _answer(request, amplitude)
    if (finer := _finer_grid(found)) > grid:
        found = _answer(request._replace(grid=finer, wall=start_position(model, finer, start)), amplitude)
    worst = ("⟨L⟩", found.mean_length.max(), found.mean_length_error.max(), TOLERANCE)
    return replace(found, notes=(*found.notes, *missed_tolerance([worst], _REMEDY)))
