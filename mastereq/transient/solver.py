"""The master equation solved in time, from equilibrium sizes behind a wall held at L(0)."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mastereq.eigen import slowest_modes
from mastereq.states.chain import Chain, require_small
from mastereq.states.lattice import locate, strides, wall_distribution
from mastereq.transient.path import Path
from mastereq.transient.propagate import mean_and_spread, step_explicit, uniformise
from theory.core.checks import MEMORY_LIMIT, TIME_LIMIT, between, count_times, require_memory, require_time
from theory.core.errors import ConvergenceError, InputError
from theory.core.threads import limited
from theory.core.units import output_times
from theory.filament.layer import unseen_share
from theory.filament.tables import start_position, tail_sums
from theory.model.parameters import Model
from theory.model.wall import grid_at_least, load_force
from theory.results.base import Result, labelled

_CHEAP = 20.0  # seconds


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Transient(Result):
    """Errors add the lost probability's largest effect, the time stepping's, and the grid's."""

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


class _Mode(NamedTuple):
    chain: Chain
    rate: float
    shape: np.ndarray
    """The slowest eigenfunction, scaled to be its own part of L − ⟨L⟩."""


def _slowest(model: Model, grid: int, cut: float, memory_limit: float) -> _Mode:
    chain = Chain(model, grid, cut, memory_limit)
    if len(chain.stationary) < 2:
        raise InputError("The trap pins this bundle to one state, so it has no slow mode.")
    modes, ground = slowest_modes(chain, chain.matrix(symmetric=True), 1, 1e-7), np.sqrt(chain.stationary)
    vector = modes.vectors[0]
    return _Mode(chain, float(modes.rates[0]), vector / ground * (vector @ (ground * chain.mean)))


def _amplitude(mode: _Mode, path: Path, probability: np.ndarray, time: float) -> tuple[float, float]:
    """A = −e^{t/τ} Σ p(t) × mode, which is the same at any t, and its error from states the mode lacks."""
    chain = mode.chain
    steps = strides(max(chain.lattice.radix, path.lattice.radix), path.sizes.shape[1])
    index = locate(chain.sizes @ steps, path.sizes @ steps)
    if path.model.epsilon:
        index = chain.columns.find(index[path.columns.owner], path.columns.wall)
    offset = path.mean - chain.stationary @ chain.mean
    part = probability @ np.where(index >= 0, mode.shape[index], offset)
    doubt = (
        probability @ np.where(index >= 0, 0, np.abs(offset))
        + max(1 - probability.sum(), 0) * np.abs(offset).max()
    )
    return -part * math.exp(mode.rate * time), doubt * math.exp(mode.rate * time)


def _seconds(model: Model, states: int, duration: float) -> float:
    """A rough cost of the time stepping."""
    steps = (
        duration
        * model.filaments
        * (1 + model.density)
        * (1.2 if not model.epsilon else 3 if model.grid else 9)
    )
    return steps * (1e-8 * states + 2e-5)


def _unseen(model: Model, grid: int, length: float) -> float:
    return 0.0 if model.grid else unseen_share(model, grid, length, load_force(model, length))


def _grid_error(
    model: Model,
    grid: int,
    values: np.ndarray,
    times: np.ndarray,
    start: float,
    tolerance: float,
    memory_limit: float,
) -> np.ndarray:
    """The grid's effect on ⟨L⟩ and σ by way of the rates, shape (times, 2)."""
    if model.grid:
        return 0 * values
    share = np.maximum.accumulate([_unseen(model, grid, length) for length in values[:, 0]])
    error = np.outer(share * abs(values[:, 0] - start), [1, 0]) + np.outer(share * values[:, 1], [0, 1])
    if model.epsilon:  # the wall's hops are part of the kinetics, and this grid is coarse
        finer = transient(
            model.replace(grid=2 * grid), times, start=start, tolerance=tolerance, amplitude=False,
            memory_limit=memory_limit, time_limit=math.inf,
        )  # fmt: skip
        error += 2 * abs(values - np.stack([finer.mean_length, finer.length_std], axis=1))
    return error


@limited
def transient(
    model: Model,
    times: Any,
    *,
    start: Any = 5.0,
    tolerance: float = 1e-4,
    amplitude: bool = True,
    memory_limit: float = MEMORY_LIMIT,
    time_limit: float = TIME_LIMIT,
) -> Transient:
    """⟨L(t)⟩, σ(t), P(L, t), and A in ⟨L(t)⟩ − ⟨L⟩ → −A exp(−t/τ).

    At most `tolerance` of the probability is lost to truncation, filaments that escape included. P(L, t) has
    shape (snapshots, positions); it is kept at every time of a small problem, and at 6 of a large one.
    A needs the run to near the plateau, so with `amplitude` a short run is extended if that is cheap.
    """
    require_small(model, "The transient", 4, 2, "`simulate`")
    require_memory(
        200.0 * count_times(times),
        memory_limit,
        "The output",
        "Use fewer times",
    )
    times, notes = output_times(model.units, times), []
    tolerance = between("tolerance", tolerance, 1e-9, 0.1)
    grid = grid_at_least(model, 8 if model.epsilon else 256 if model.rigid else 64)
    if not model.stiffness:
        tail_sums(model, grid, 1)  # refuses a load of zero
    wall, duration = start_position(model, grid, start), float(times[-1])
    mode = None
    if amplitude and model.stiffness:
        try:
            mode = _slowest(model, grid, 12 + model.filaments, memory_limit)
        except InputError as error:
            notes.append(f"There is no amplitude A. {error}")
    if mode and duration * mode.rate < 2:
        if _seconds(model, 8 * len(mode.shape), 2 / mode.rate) < _CHEAP:
            duration = 2 / mode.rate
        else:
            notes.append(f"The amplitude A needs a run to t = {2 / mode.rate:.0f} or beyond.")
            mode = None

    cut, lost = 2.5 * model.filaments + 2 - math.log(tolerance), 1.0
    while True:
        path = Path(model, grid, wall, duration, cut, memory_limit)
        states = len(path.initial)
        require_time(_seconds(model, states, duration), time_limit, "Use a shorter time or `simulate`")
        require_memory(
            1e6 * _seconds(model, 0, duration) * 5, memory_limit, "The series of steps", "Use a shorter time"
        )
        affordable = len(times) * max(states, len(path.lattice.energy)) < 5e6 and len(times) <= 1001
        shown = (
            times if affordable else times[np.unique(np.linspace(0, len(times) - 1, 6).round().astype(int))]
        )
        # Projecting much later than 3 τ would multiply the errors by e^{t/τ}.
        probe = [min(duration, 3 / mode.rate)] if mode else []
        stops = np.union1d(shown, [*probe, duration])
        evolution = (step_explicit if model.epsilon else uniformise)(path, times, stops)
        before, lost = lost, max(1 - evolution.moments[:, 0].min(), 0.0)
        if lost <= tolerance:
            break
        if lost > 0.7 * before:
            raise ConvergenceError(
                f"{lost:.2g} of the probability leaves the master equation's states, as it does when "
                "filaments escape. Use a shorter time, raise --tolerance, or use `simulate`."
            )
        cut += min(1 + 1.3 * math.log(lost / tolerance), 6)

    kept = np.ascontiguousarray(evolution.snapshots[:, np.searchsorted(stops, shown)])
    if model.epsilon:
        positions = path.columns.wall
        probability = np.stack([np.bincount(positions, column) for column in kept.T])
    else:
        probability = wall_distribution(path.lattice, path.sizes, kept).T
    used = np.flatnonzero(probability.max(axis=0) > 1e-12)
    span, values = np.arange(used[0], used[-1] + 1), mean_and_spread(evolution.moments)
    missing, width = np.maximum(1 - evolution.moments[:, 0], 0), np.ptp(path.mean) + 1
    coarse = 0.0 if model.grid else 0.5 / grid
    drift = _grid_error(model, grid, values, times, wall / grid, tolerance, memory_limit)
    slow: dict[str, Any] = dict.fromkeys(("tau", "tau_error", "amplitude", "amplitude_error"))
    if mode:
        final = evolution.snapshots[:, np.searchsorted(stops, probe[0])]
        value, doubt = _amplitude(mode, path, final, probe[0])
        other = _slowest(
            model, grid if model.grid or not model.epsilon else 2 * grid, 10 + model.filaments, memory_limit
        )
        shift = 2 * abs(other.rate / mode.rate - 1) + _unseen(
            model, grid, mode.chain.stationary @ mode.chain.mean
        )
        doubt += (
            abs(value) * shift * (1 + mode.rate * probe[0]) + coarse + (evolution.errors + drift)[:, 0].max()
        )
        slow = {
            "tau": 1 / mode.rate,
            "tau_error": shift / mode.rate,
            "amplitude": float(value),
            "amplitude_error": float(doubt),
        }
    return Transient(
        model=model,
        method="exact: " + ("implicit time stepping" if model.epsilon else "uniformisation"),
        states=states,
        grid=grid,
        lost=float(lost),
        time=times,
        mean_length=values[:, 0],
        mean_length_error=missing * width + evolution.errors[:, 0] + coarse + drift[:, 0],
        length_std=values[:, 1],
        length_std_error=np.sqrt(values[:, 1] ** 2 + missing * width**2)
        + coarse
        - values[:, 1]
        + evolution.errors[:, 1]
        + drift[:, 1],
        snapshot=shown,
        length=span / grid,
        probability=probability[:, span],
        notes=tuple(notes),
        **slow,
    )
