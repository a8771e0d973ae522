"""The time of first passage to escape: its mean, its late rate and the survival curve."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as sla

from mastereq.escape.absorbing import band_cost, banded_solver
from mastereq.escape.chain import Absorbing, absorbing_chain
from theory import formulas
from theory.core.budget import Budget, Stated, bias
from theory.core.checks import GIGABYTE
from theory.core.errors import ConvergenceError, LimitError
from theory.core.refinement import TOLERANCE, refine
from theory.filament.weights import escape_size
from theory.model.parameters import Model, free_push, load_of
from theory.model.wall import grid_at_least
from theory.timescale import free_travel

LONGEST_TIME = 1e290
"""A longer mean time is beyond double precision."""
_MEAN, _SPREAD, _RATE = range(3)
_FIRST_GRID = 8
_FINEST = 4096
_MOST_ENTRIES = 1e7
_SIZES_A_MONOMER = 1.6
_EXPLICIT_COST = 5
"""The force table may have so many entries. It has a size for each 1/1.6 of a monomer, and with an explicit
wall each entry costs five times as much."""
_LARGEST_SIZE = {"pair": 800, "explicit": 600, "single": 2000}
"""The largest box that is solved directly: for two filaments, for an explicit wall, and otherwise."""
_OVERSHOOT = 0.6
"""A bundle passes L_esc by less than this share of its stalling length before it escapes."""
_TRAP_WIDTHS = 5
_SPARE = 3
_CLAMP_LENGTHS = 2.5
_CLAMP_ENERGY = 10
"""The room beyond that: thermal widths and monomers in a trap; multiples of L_esc and kT under a force."""
_COLUMN_DEPTH = 24.0
"""In the first box, an explicit wall keeps its positions down to this ln weight."""
_SMALLER_BOX = 0.9
_LARGER_BOX = 1.25
_MOST_BOXES = 4
_MOST_BANDED_WORK = 4e10
_CONDITION = 1e11
"""Ordinary elimination is trusted while the longest time, times the fastest rate, stays below this."""
_MOST_POWERS = 300
_CONVERGED = 1e-8
_SETTLED = 1e-7
"""The iteration for the decay rate stops at the first relative change, and its result counts at the
second."""
_WORTH_WAITING = 3e6
"""Without a metastable state, that iteration gets only this many steps times states."""
_ROUNDING = 1e-9
_STEPS = 100
"""The points of each part of the survival curve."""
_CURVE_SPREADS = 7
"""The curve runs this many standard deviations past the mean."""
_SETTLING_TAUS = 12
_LEAST_SETTLING = 100
_CLAMP_SETTLING = 1e5
"""When the faster modes have died: in the longest τ that a trap can have, plus a time; or under a force."""


class Passage(NamedTuple):
    mean_time: Stated
    rate: Stated | None
    """The late decay rate, if one mode takes over."""
    time: np.ndarray
    survival: Stated
    grid: int


def extent_of(model: Model, start: float) -> float:
    """A length beyond which the wall plays no part in the first escape."""
    load = load_of(model)
    escaped = formulas.escaped_length(model)
    if not load.confines:
        return start + _CLAMP_LENGTHS * escaped + load.climb(_CLAMP_ENERGY)
    stall = load.balance(free_push(model))
    farthest = min(max(escaped + _OVERSHOOT * stall, stall), 2 * escaped)
    return max(start, farthest) + _TRAP_WIDTHS * load.thermal_width + _SPARE


def is_affordable(model: Model, start: float) -> bool:
    """Whether the box of sizes up to z* is small enough to solve directly, for one or two filaments."""
    largest = _LARGEST_SIZE["pair" if model.filaments > 1 else "explicit" if model.epsilon else "single"]
    return bool(escape_size(extent_of(model, start)) <= largest)


def _band_limits(memory_limit: float) -> tuple[float, float]:
    """The most work and bytes that the exact elimination may take."""
    return _MOST_BANDED_WORK, memory_limit * GIGABYTE / 2


def _chain(model: Model, grid: int, start: float, extent: float, memory_limit: float) -> Absorbing:
    """The chain in a box of this `extent`. An explicit wall's columns grow in proportion."""
    depth = _COLUMN_DEPTH * extent / extent_of(model, start)
    return absorbing_chain(model, grid, start, extent, depth, memory_limit)


def _solver(chain: Absorbing, memory_limit: float) -> Callable[[np.ndarray], np.ndarray]:
    """A solver of −Q x = b. Wide boxes come from soft loads, whose quick escapes need no special care."""
    if solve := banded_solver(chain.rates, chain.exit_rate, chain.order, *_band_limits(memory_limit)):
        return solve
    generator = chain.generator()
    solve = sla.splu(-generator, permc_spec="MMD_AT_PLUS_A").solve
    if not np.abs(solve(np.ones(len(chain.initial)))).max() * -generator.diagonal().min() < _CONDITION:
        raise LimitError(
            "This escape is too slow for ordinary elimination and too wide for the exact one. Use `barrier`."
        )
    return solve


def moments_on(model: Model, grid: int, start: float, extent: float, memory_limit: float) -> np.ndarray:
    """The mean time, its spread, and the decay rate, which is NaN if no single mode takes over."""
    chain = _chain(model, grid, start, extent, memory_limit)
    solve = _solver(chain, memory_limit)
    with np.errstate(all="ignore"):
        shape = solve(np.ones(len(chain.initial)))
        mean = chain.initial @ shape
    if not mean < LONGEST_TIME:
        raise LimitError(
            "The mean time to escape is above 1e290, beyond double precision. `barrier` gives its logarithm."
        )
    # Each further solve gives the ratio of two successive moments, which tends to the slowest decay time.
    shape = shape / mean
    times = [mean]
    for step in range(_MOST_POWERS):
        shape = solve(shape)
        times.append(chain.initial @ shape)
        shape /= times[-1]
        spread = mean * math.sqrt(max(2 * times[1] / mean - 1, 0))
        change = abs(times[-1] / times[-2] - 1)
        metastable = spread > mean / 2  # a time with little spread has no metastable state behind it
        if change < _CONVERGED or (not metastable and step * len(shape) > _WORTH_WAITING):
            break
    settled = change < _SETTLED
    if metastable and not settled:
        raise ConvergenceError("The decay rate did not converge. Use --method sampled.")
    return np.array([mean, spread, 1 / times[-1] if settled else math.nan])


def _stepped_survival(chain: Absorbing, duration: float, steps: int) -> np.ndarray:
    """S(t) at even steps, by the two-stage L-stable diagonally implicit Runge-Kutta method."""
    gamma = 1 - math.sqrt(0.5)
    current = chain.initial
    stage = sp.eye_array(len(current), format="csc") - gamma * duration / steps * chain.generator().T
    solve = sla.splu(sp.csc_array(stage), permc_spec="MMD_AT_PLUS_A").solve
    curve = [1.0]
    for _ in range(steps):
        current = solve(current + (1 - gamma) / gamma * (solve(current) - current))
        curve.append(current.sum())
    return np.clip(curve, 0, 1)


def _survival(model: Model, chain: Absorbing, start: float, moments: Stated) -> tuple[np.ndarray, Stated]:
    """The survival curve. It is stepped until the faster modes have died, and one exponential remains."""
    mean, spread, rate = moments.value
    load = load_of(model)
    settled = _CLAMP_SETTLING
    if load.confines:
        friction = model.filaments**2 + 1 + model.epsilon
        settled = _SETTLING_TAUS * friction / load.curvature + 2 * start + _LEAST_SETTLING
        settled += 2 * free_travel(model, start)
    end = mean + _CURVE_SPREADS * spread
    duration = end if math.isnan(rate) else min(end, settled)
    time = np.linspace(0, duration, _STEPS + 1)
    survival = _stepped_survival(chain, duration, 2 * _STEPS)[::2]
    stepping = abs(survival - _stepped_survival(chain, duration, _STEPS))
    if duration < end:
        later = np.linspace(duration, end, _STEPS + 1)[1:]
        decay = np.exp(-rate * (later - duration))
        time = np.append(time, later)
        survival = np.append(survival, survival[-1] * decay)
        stepping = np.append(stepping, stepping[-1] * decay)
    # An error in the mean time stretches the whole curve.
    stretching = np.abs(np.gradient(survival)) * (time / np.gradient(time)) / mean
    return time, Stated(survival, moments.budget[_MEAN].times(stretching).plus(bias("time steps", stepping)))


def _finest_grid(model: Model, extent: float) -> float:
    """The finest grid that takes seconds: the work is the sizes times the wall positions."""
    table = (_SIZES_A_MONOMER * extent) ** 2
    return min(_MOST_ENTRIES / table / (_EXPLICIT_COST if model.epsilon else model.filaments), _FINEST)


def _in_large_box(model: Model, grid: int, start: float, memory_limit: float) -> tuple[float, Stated]:
    """An extent at which a smaller box hardly changes the mean time, and the moments there."""
    extent = extent_of(model, start)
    for _ in range(_MOST_BOXES):
        values = moments_on(model, grid, start, extent, memory_limit)
        smaller = moments_on(model, grid, start, max(_SMALLER_BOX * extent, start + 1), memory_limit)
        change = abs(values - smaller)
        if change[_MEAN] < TOLERANCE / 2 * values[_MEAN]:
            return extent, Stated(values, Budget(bias("box of sizes", change)))
        extent *= _LARGER_BOX
    raise ConvergenceError("The escape time did not settle as the box of sizes grew. Use --method sampled.")


def first_passage(model: Model, start: float, memory_limit: float) -> Passage:
    """The time to the first escape. Errors compare with a smaller box of sizes and a coarser grid."""
    coarsest = grid_at_least(model, _FIRST_GRID)
    extent, rough = _in_large_box(model, coarsest, start, memory_limit)
    values, budget = rough
    grid = coarsest
    chain = _chain(model, coarsest, start, extent, memory_limit)
    if not model.grid:

        def solve(grid: int) -> np.ndarray:
            return rough.value if grid == coarsest else moments_on(model, grid, start, extent, memory_limit)

        finest = _finest_grid(model, extent)
        if model.epsilon:  # its states, and with them the band, grow with the grid
            finest = min(finest, coarsest / band_cost(chain.rates, chain.order, *_band_limits(memory_limit)))
        values, of_grid, grid = refine(solve, coarsest, finest, TOLERANCE / 2)
        budget = budget.plus(of_grid)
    moments = Stated(values, budget.plus(bias("rounding", _ROUNDING * values)))
    time, survival = _survival(model, chain, start, moments)
    rate = moments.entry(_RATE)
    return Passage(
        moments.entry(_MEAN), None if math.isnan(sum(rate.estimate)) else rate, time, survival, grid
    )
