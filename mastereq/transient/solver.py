"""The master equation solved in time, from equilibrium sizes behind a wall held at L(0)."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mastereq.states.lattice import wall_distribution
from mastereq.transient.amplitude import CUT, Mode, slow_part, slowest_mode
from mastereq.transient.chebyshev import evolve
from mastereq.transient.cost import series_bytes, stepping_seconds, typical_load
from mastereq.transient.path import Path
from mastereq.transient.propagate import Evolution, mean_and_spread, step_explicit
from theory import reach
from theory.core.budget import Budget, Stated, Term, bias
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
from theory.core.refinement import FINER_SOLUTIONS, TOLERANCE, missed_tolerance
from theory.core.threads import limited
from theory.core.types import Quantities, Quantity
from theory.core.units import output_times
from theory.filament.layer import unseen_bending, unseen_share
from theory.filament.tables import start_position
from theory.model.parameters import Model, load_of
from theory.model.wall import grid_at_least
from theory.results.base import Result, labelled, with_errors

_CHEAP = 20.0
"""How many seconds a run may be extended by, to reach the amplitude."""
_QUICK = 3.0
"""How many seconds a second solution on a finer grid may take."""
_ENTRIES_A_SECOND = 3e6
"""The speed at which that solution's tables are made."""
_GRID = 64
_RIGID_GRID = 256
_EXPLICIT_GRID = 8
_FINEST = 2048
_GRID_MARGIN = 1.2
"""A finer grid aims this factor below the tolerance."""
_TOLERANCES = (1e-9, 0.1)
_WAY_POINTS = 200
_REMEDY = "Lower --tolerance, or wait for a finer --grid."
_CUT_A_FILAMENT = 2.5
_FIRST_CUT = 3
"""The first cut lies this much deeper than ln of the tolerance, and deeper by the above for each filament."""
_LONG_RUN = 200.0
"""Beyond this time, summed over the filaments, the loss grows in proportion to the time."""
_NO_HELP = 0.7
"""If a deeper cut leaves this share of the loss, the loss is not one of truncation."""
_DEEPENING = 1.3
_DEEPEST_STEP = 6
"""A cut is deepened by the first times ln of the excess loss, but by no more than the second."""
_EARLIEST_PROBE = 2
_LATEST_PROBE = 3
"""When A is measured, in τ. Earlier, the bundle is not yet on the slow mode's states; later, errors are
multiplied by e^{t/τ}."""
_PATH_OVER_WELL = 8
"""A transient visits about this many times as many states as the equilibrium holds."""
_MOST_KEPT = 5e6
_MOST_SNAPSHOTS = 1001
"""P(L, t) is kept at every time within these limits on its entries and its times."""
_FEW_SNAPSHOTS = 6
_UNSEEN = 1e-12
"""Wall positions that never have this probability are left out of P(L, t)."""
_BYTES_A_TIME = 200.0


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
    model = request.model
    end = request.times[-1]
    try:
        mode = slowest_mode(model, request.grid, CUT + model.filaments, request.limits["memory_limit"])
    except InputError as error:
        return None, [f"There is no amplitude A. {error}"]
    needed = _EARLIEST_PROBE / mode.rate
    if end < needed and stepping_seconds(model, _PATH_OVER_WELL * len(mode.shape), needed) >= _CHEAP:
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
    duration = max(float(times[-1]), probe)
    memory_limit = limits["memory_limit"]
    cut = _CUT_A_FILAMENT * model.filaments + _FIRST_CUT - math.log(tolerance)
    lost = 1.0
    cut += math.log1p(duration * model.filaments / _LONG_RUN)
    # Growth that the load does not slow also reaches unlikely states, if only to return at once.
    cut += (1 - model.load_split) * typical_load(model)
    while True:
        path = Path(model, grid, wall, duration, cut, memory_limit)
        seconds = stepping_seconds(model, len(path.initial), duration)
        require_time(seconds, limits["time_limit"], "Use a shorter time or `simulate`")
        require_memory(
            series_bytes(model, duration), memory_limit, "The series of steps", "Use a shorter time"
        )
        shown = _snapshot_times(times, path)
        stops = np.union1d(shown, [probe, duration])
        with progress_bar(f"stepping {len(path.initial):,} states", 1.0, None) as report:
            if model.epsilon:
                evolution = step_explicit(path, times, stops, report)
            else:
                evolution = evolve(path, times, stops, tolerance, report)
        before = lost
        lost = max(1 - evolution.moments[:, 0].min(), 0.0)
        if lost <= tolerance:
            return _Solution(path, evolution, stops, shown, float(lost))
        if lost > _NO_HELP * before:
            raise ConvergenceError(
                f"{lost:.2g} of the probability leaves the master equation's states, as it does when "
                "filaments escape. Use a shorter time, raise --tolerance, or use `simulate`."
            )
        cut += min(1 + _DEEPENING * math.log(lost / tolerance), _DEEPEST_STEP)


def _wall_distribution(solution: _Solution) -> tuple[np.ndarray, np.ndarray]:
    """The wall positions that are ever reached, and P(L, t) on them."""
    path = solution.path
    kept = np.ascontiguousarray(solution.states_at(solution.shown))
    if path.model.epsilon:
        positions = path.columns.wall
        probability = np.stack([np.bincount(positions, column) for column in kept.T])
    else:
        probability = wall_distribution(path.lattice, path.sizes, kept)
    used = np.flatnonzero(probability.max(axis=0) > _UNSEEN)
    span = np.arange(used[0], used[-1] + 1)
    return span / path.lattice.grid, probability[:, span]


def _truncation_error(solution: _Solution, values: np.ndarray) -> np.ndarray:
    """The most that the lost probability could move ⟨L⟩ and σ, shape (times, 2)."""
    missing = np.maximum(1 - solution.evolution.moments[:, 0], 0)
    width = np.ptp(solution.path.mean) + 1
    return np.stack([missing * width, np.sqrt(values[:, 1] ** 2 + missing * width**2) - values[:, 1]], axis=1)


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


def _grid_errors(request: _Request, values: np.ndarray) -> list[Term]:
    """The grid's effects on ⟨L⟩ and σ, directly and by way of the rates, each of shape (times, 2)."""
    model = request.model
    grid = request.grid
    if model.grid:
        return []
    terms = [
        bias("grid", 0.5 / grid),
        unseen_bending(_unseen_bending(model, grid, request.wall / grid, values)),
    ]
    if model.epsilon:  # the wall's hops are part of the kinetics, and this grid is coarse
        limits = Limits(memory_limit=request.limits["memory_limit"], time_limit=math.inf)
        finer = request._replace(grid=2 * grid, wall=2 * request.wall, limits=limits)
        change = values - mean_and_spread(_solve(finer, request.times[-1]).evolution.moments)
        terms.append(bias("the wall's hops", 2 * abs(change), fitted_to=FINER_SOLUTIONS))
    return terms


def _result(
    request: _Request, solution: _Solution, mode: Mode | None, probe: float, notes: list[str]
) -> Transient:
    values = mean_and_spread(solution.evolution.moments)
    length, probability = _wall_distribution(solution)
    numerical = Budget(bias("time steps", solution.evolution.errors), *_grid_errors(request, values))
    found = Stated(values, numerical.plus(bias("lost probability", _truncation_error(solution, values))))
    tau = None
    amplitude = None
    if mode:
        tau, amplitude = slow_part(
            mode,
            solution.path,
            solution.states_at(probe),
            probe,
            numerical.total[:, 0].max(),
            request.limits["memory_limit"],
        )
    return Transient(
        model=request.model,
        method="exact: " + ("implicit time stepping" if request.model.epsilon else "Chebyshev series"),
        states=len(solution.path.initial),
        grid=request.grid,
        lost=solution.lost,
        **with_errors(
            tau=tau,
            amplitude=amplitude,
            mean_length=found.entry(np.s_[:, 0]),
            length_std=found.entry(np.s_[:, 1]),
        ),
        time=request.times,
        snapshot=solution.shown,
        length=length,
        probability=probability,
        notes=tuple(notes),
    )


def _answer(request: _Request, amplitude: bool) -> Transient:
    mode, notes = _affordable_mode(request) if amplitude and load_of(request.model).confines else (None, [])
    end = float(request.times[-1])
    probe = min(max(end, _EARLIEST_PROBE / mode.rate), _LATEST_PROBE / mode.rate) if mode else end
    return _result(request, _solve(request, probe), mode, probe, notes)


def _finer_grid(found: Transient) -> int:
    """The grid that should bring ⟨L⟩ within the tolerance, or else the finest that takes only seconds.

    The errors fall at least as fast as the grid's step. Behind an explicit wall the states grow with the
    grid, so one that is fine enough is never quick.
    """
    model = found.model
    factor = 1
    excess = found.mean_length_error.max() / (TOLERANCE * found.mean_length.max())
    stepping = stepping_seconds(model, found.states, found.time[-1])
    while not (model.grid or model.epsilon) and excess > 1 and factor < _GRID_MARGIN * excess:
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
    require_memory(_BYTES_A_TIME * count_entries(times), memory_limit, "The output", "Use fewer times")
    grid = grid_at_least(model, _EXPLICIT_GRID if model.epsilon else _RIGID_GRID if model.rigid else _GRID)
    request = _Request(
        model,
        output_times(model.units, times),
        grid,
        start_position(model, grid, start),
        between("tolerance", tolerance, *_TOLERANCES),
        Limits(memory_limit=memory_limit, time_limit=time_limit),
    )
    found = _answer(request, amplitude)
    if (finer := _finer_grid(found)) > grid:
        found = _answer(request._replace(grid=finer, wall=start_position(model, finer, start)), amplitude)
    worst = ("⟨L⟩", found.mean_length.max(), found.mean_length_error.max(), TOLERANCE)
    return replace(found, notes=(*found.notes, *missed_tolerance([worst], _REMEDY)))
