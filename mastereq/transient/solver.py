"""The master equation solved in time, from equilibrium sizes behind a wall held at L(0)."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mastereq.transient.amplitude import Mode, slow_part, slowest_mode
from mastereq.transient.cost import stepping_seconds
from mastereq.transient.direct import solve_directly
from mastereq.transient.propagate import mean_and_spread
from mastereq.transient.sliced import solve_in_slices
from mastereq.transient.solution import FEW_SNAPSHOTS, Request, Solution
from theory import reach
from theory.core.budget import Budget, Stated, Term, bias
from theory.core.checks import (
    MEMORY_LIMIT,
    TIME_LIMIT,
    Limits,
    between,
    count_entries,
    require_memory,
)
from theory.core.errors import InputError
from theory.core.refinement import FINER_SOLUTIONS, TOLERANCE, missed_tolerance
from theory.core.threads import limited
from theory.core.types import Quantities, Quantity
from theory.core.units import output_times
from theory.filament.layer import unseen_bending
from theory.filament.tables import start_position
from theory.model.parameters import Model, load_of
from theory.model.stages import require_changes_within
from theory.model.wall import grid_at_least
from theory.results.base import Result, labelled, with_errors
from theory.results.notes import Note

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
_REMEDY = "Lower --tolerance, or wait for a finer --grid."
_EARLIEST_PROBE = 2
_LATEST_PROBE = 3
"""When A is measured, in τ. Earlier, the bundle is not yet on the slow mode's states; later, errors are
multiplied by e^{t/τ}."""
_PATH_OVER_WELL = 8
"""A transient visits about this many times as many states as the equilibrium holds."""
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


def _affordable_mode(request: Request) -> tuple[Mode | None, list[str]]:
    """The slowest mode, if the run reaches it or can cheaply be extended; and otherwise a note."""
    model = request.model
    end = request.times[-1]
    try:
        mode = slowest_mode(model, request.grid, request.limits["memory_limit"])
    except InputError as error:
        return None, [f"There is no amplitude A. {error}"]
    needed = _EARLIEST_PROBE / mode.rate
    if end < needed and stepping_seconds(model, _PATH_OVER_WELL * len(mode.shape), needed) >= _CHEAP:
        return None, [Note.of(model, "The amplitude A needs a run to t = {time} or beyond.", time=needed)]
    return mode, []


def _solve(request: Request, probe: float) -> Solution:
    """One set of states is quickest, if a guess at it holds the probability. Otherwise they follow it."""
    load = load_of(request.model)
    guessable = not (request.model.changes or load.rest or load.is_zero)
    return (guessable and solve_directly(request, probe)) or solve_in_slices(request, probe)


def _truncation_error(solution: Solution, values: np.ndarray) -> np.ndarray:
    """The most that the lost probability could move ⟨L⟩ and σ, shape (times, 2)."""
    missing = np.maximum(1 - solution.moments[:, 0], 0)
    width = solution.width
    return np.stack([missing * width, np.sqrt(values[:, 1] ** 2 + missing * width**2) - values[:, 1]], axis=1)


def _grid_errors(request: Request, solution: Solution, values: np.ndarray) -> list[Term]:
    """The grid's effects on ⟨L⟩ and σ, directly and by way of the rates, each of shape (times, 2)."""
    model = request.model
    grid = request.grid
    if model.grid:
        return []
    terms = [
        bias("grid", 0.5 / grid),
        unseen_bending(solution.unseen),
    ]
    if model.epsilon:  # the wall's hops are part of the kinetics, and this grid is coarse
        limits = Limits(memory_limit=request.limits["memory_limit"], time_limit=math.inf)
        finer = request._replace(grid=2 * grid, wall=2 * request.wall, limits=limits)
        change = values - mean_and_spread(_solve(finer, request.times[-1]).moments)
        terms.append(bias("the wall's hops", 2 * abs(change), fitted_to=FINER_SOLUTIONS))
    return terms


def _result(
    request: Request, solution: Solution, mode: Mode | None, probe: float, notes: list[str]
) -> Transient:
    values = mean_and_spread(solution.moments)
    used = np.flatnonzero(solution.probability.max(axis=0) > _UNSEEN)
    span = np.arange(used[0], used[-1] + 1)
    numerical = Budget(bias("time steps", solution.errors), *_grid_errors(request, solution, values))
    found = Stated(values, numerical.plus(bias("lost probability", _truncation_error(solution, values))))
    tau = None
    amplitude = None
    if mode:
        tau, amplitude = slow_part(mode, *solution.probed, probe, numerical.total[:, 0].max())
    return Transient(
        model=request.model,
        method="exact: " + ("implicit time stepping" if request.model.epsilon else "Chebyshev series"),
        states=solution.states,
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
        length=span / request.grid,
        probability=solution.probability[:, span],
        notes=tuple(notes),
    )


def _answer(request: Request, amplitude: bool) -> Transient:
    relaxes = load_of(request.model).confines and not request.model.changes
    mode, notes = _affordable_mode(request) if amplitude and relaxes else (None, [])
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


def solve_in_time(
    model: Model,
    times: Quantities,
    start: Quantity,
    tolerance: float,
    amplitude: bool,
    limits: Limits,
    snapshots: int,
) -> Transient:
    """`transient`, with a choice of how many `snapshots` of P(L, t) a large problem keeps."""
    reach.require("transient", model)
    needed = _BYTES_A_TIME * count_entries(times)
    require_memory(needed, limits["memory_limit"], "The output", "Use fewer times")
    grid = grid_at_least(model, _EXPLICIT_GRID if model.epsilon else _RIGID_GRID if model.rigid else _GRID)
    request = Request(
        model,
        output_times(model.units, times),
        grid,
        start_position(model, grid, start),
        between("tolerance", tolerance, *_TOLERANCES),
        limits,
        snapshots,
    )
    require_changes_within(model, request.times[-1])
    found = _answer(request, amplitude)
    if (finer := _finer_grid(found)) > grid:
        found = _answer(request._replace(grid=finer, wall=start_position(model, finer, start)), amplitude)
    worst = ("⟨L⟩", found.mean_length.max(), found.mean_length_error.max(), TOLERANCE)
    return replace(found, notes=(*found.notes, *missed_tolerance([worst], _REMEDY)))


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
        A small bundle, which may change in time.
    times
        Increasing output times, in 1/W₀ or with a unit.
    start
        In d or with a unit.
    tolerance
        The probability that may be lost to truncation, filaments that escape included.
    amplitude
        Also find τ and A in ⟨L(t)⟩ − ⟨L⟩ → −A exp(−t/τ). A short run is extended for that if it is cheap.
        A model that changes has neither.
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
    limits = Limits(memory_limit=memory_limit, time_limit=time_limit)
    return solve_in_time(model, times, start, tolerance, amplitude, limits, FEW_SNAPSHOTS)
