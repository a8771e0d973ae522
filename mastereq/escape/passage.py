"""First passage to escape: growth that takes a filament past z* is absorbed."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as sla

from mastereq.escape.absorbing import banded_solver
from mastereq.states import assemble
from mastereq.states.initial import start_probability
from mastereq.states.lattice import Lattice, in_pieces, log_weight, make_lattice, neighbours, walls
from theory.core.checks import require_memory
from theory.core.compiling import cached
from theory.core.errors import ConvergenceError, LimitError
from theory.core.refinement import TOLERANCE, refine
from theory.filament.tables import start_position
from theory.filament.weights import FORBIDDEN, SEED, escape_edge, escape_size
from theory.formulas import ESCAPED_PUSH
from theory.model.parameters import Model
from theory.model.wall import grid_at_least

_STEPS = 100


class Passage(NamedTuple):
    mean_time: float
    mean_time_error: float
    rate: float | None
    rate_error: float | None
    time: np.ndarray
    survival: np.ndarray
    survival_error: np.ndarray
    grid: int


class _Absorbing(NamedTuple):
    rates: sp.csr_array
    """Off the diagonal only."""
    exit_rate: np.ndarray
    initial: np.ndarray
    order: np.ndarray
    """An order of the states that keeps the matrix narrow."""

    def generator(self) -> sp.csc_array:
        return sp.csc_array(self.rates - sp.diags_array(self.rates.sum(axis=1) + self.exit_rate))


def reach_of(model: Model, start: float) -> float:
    """A length beyond which the wall plays no part in the first escape."""
    bent = model.filaments * ESCAPED_PUSH * model.persistence_length
    if not model.stiffness:
        return start + 2.5 * math.sqrt(bent / max(model.force, 1e-9)) + 10 / max(model.force, 1e-9)
    stall, escaped = (
        model.filaments * max(math.log(model.density), 0) / model.stiffness,
        (bent / model.stiffness) ** (1 / 3),
    )
    return (
        max(start, min(max(escaped + 0.6 * stall, stall), 2 * escaped)) + 5 / math.sqrt(model.stiffness) + 3
    )


def fits(model: Model, start: float) -> bool:
    """Whether the box of sizes up to z* is small enough to solve directly, for a bundle within reach."""
    largest = 800 if model.filaments > 1 else 600 if model.epsilon else 2000
    return bool(escape_size(reach_of(model, start)) <= largest)


@cached(nogil=True)
def _last_cell(slope: float, part: float) -> float:
    """ln of the share for a sum's last point, if the integral ends `part` of a step later.

    It is exact for a weight whose logarithm rises by `slope` a step, however steep that is.
    """
    if abs(slope) < 1e-4:
        return math.log(part + 0.5)
    if slope < 0:
        return math.log(math.exp(slope * part) / slope - 1 / math.expm1(slope))
    return slope * part + math.log(1 / slope + math.exp(-slope * (1 + part)) / math.expm1(-slope))


@cached(nogil=True)
def _escaping(
    lattice: Lattice, sizes: np.ndarray, log_sum: np.ndarray, edge: np.ndarray, continuous: bool
) -> np.ndarray:
    """The part of ⟨α_{j+1}/α_j⟩ from walls so near that size j + 1 is past z*."""
    result, last = np.zeros(sizes.shape), len(lattice.energy) - 1
    for s in range(len(sizes)):
        state = sizes[s].copy()
        for n in range(len(state)):
            state[n] += 1
            limit = edge[state[n]] + lattice.offsets[n] - (0.5 if continuous else 1.0)
            k, best, share = min(math.floor(limit), last), FORBIDDEN / 2, 0.0
            value = log_weight(lattice, state, k)
            if continuous and k < last and value > best:
                share = _last_cell(log_weight(lattice, state, k + 1) - value, limit - k)
            while value > best - 36:
                result[s, n] += math.exp(value + share - log_sum[s])
                k, best, share = k - 1, max(best, value), 0.0
                value = log_weight(lattice, state, k)
            state[n] -= 1
    return result


def _chain(model: Model, grid: int, start: float, reach: float, memory_limit: float) -> _Absorbing:
    tail = 6 / math.sqrt(model.stiffness) if model.stiffness else 25 / model.force
    lattice = make_lattice(model, grid, reach + tail, memory_limit, capped=False)
    side, rho = np.arange(SEED, escape_size(reach) + 1, dtype=np.int32), model.density
    require_memory(
        3000.0 * len(side) ** model.filaments, memory_limit, "The escape problem", "Use --method sampled"
    )
    sizes = np.stack(np.meshgrid(*[side] * model.filaments, indexing="ij"), axis=-1).reshape(
        -1, model.filaments
    )
    links, log_sum = neighbours(sizes, lattice.radix), walls(lattice, sizes).log_sum
    wall = start_position(model, grid, start)
    initial = start_probability(model, lattice, wall, sizes)
    edge = escape_edge(np.arange(lattice.radix + 1), grid, not model.grid)
    if not model.epsilon:
        past = np.vstack(
            in_pieces(
                lambda piece: _escaping(lattice, sizes[piece], log_sum[piece], edge, not model.grid),
                len(sizes),
            )
        )
        growth, shrink = assemble.chemical_rates(model, lattice, sizes, log_sum, links)
        leaving = rho * past
        if model.load_split < 1:  # the same share of a growth that the load slows less
            room = np.exp(assemble.log_neighbours(lattice, sizes, log_sum, links[0], 1))
            leaving = growth * np.minimum(past / np.maximum(room, 1e-300), 1)
        staying = assemble.Rates(np.maximum(growth - leaving, 0), shrink)
        moves = assemble.fast_generator(staying, links, symmetric=False, leak=False).tocoo()
        kept, exit_rate, order = moves.row != moves.col, leaving.sum(axis=1), np.arange(len(sizes))
    else:
        columns = assemble.wall_columns(
            lattice, sizes, log_sum - 30 - (model.stiffness * start + model.force) * 5
        )
        require_memory(3000.0 * columns.start[-1], memory_limit, "The escape problem", "Use --method sampled")
        weights = assemble.column_weights(lattice, sizes, columns)
        hops = assemble.wall_rates(weights, columns, grid**2 / model.epsilon)
        moves = assemble.explicit_generator(
            lattice, rho, sizes, columns, links, hops, symmetric=False, leak=False
        ).tocoo()
        size, position = sizes[columns.owner, 0], columns.wall
        past = np.clip(edge[size[moves.col]] - position[moves.col], 0, 1) * (
            size[moves.col] > size[moves.row]
        )
        kept, order = (moves.row != moves.col) & (past < 1), np.argsort(position, kind="stable")
        exit_rate = np.bincount(moves.row, past * moves.data, len(size))
        moves.data *= 1 - past
        index = columns.find(np.arange(len(sizes)), np.full(len(sizes), wall))
        initial = np.bincount(index[index >= 0], initial[index >= 0], len(size))
    rates = sp.csr_array((moves.data[kept], (moves.row[kept], moves.col[kept])), shape=moves.shape)
    return _Absorbing(rates, exit_rate, initial / initial.sum(), order)


def _solver(chain: _Absorbing, memory_limit: float) -> Callable[[np.ndarray], np.ndarray]:
    """Wide boxes come from soft loads, whose escapes are quick enough for ordinary elimination."""
    if solve := banded_solver(chain.rates, chain.exit_rate, chain.order, 2e10, memory_limit * 5e8):
        return solve
    generator = chain.generator()
    solve = sla.splu(-generator, permc_spec="MMD_AT_PLUS_A").solve
    if not np.abs(solve(np.ones(len(chain.initial)))).max() * -generator.diagonal().min() < 1e11:
        raise LimitError(
            "This escape is too slow for ordinary elimination and too wide for the exact one. Use `barrier`."
        )
    return solve


def moments_on(model: Model, grid: int, start: float, reach: float, memory_limit: float) -> np.ndarray:
    """The mean time, its spread, and the decay rate, which is NaN if no single mode takes over."""
    chain = _chain(model, grid, start, reach, memory_limit)
    solve, initial = _solver(chain, memory_limit), chain.initial
    with np.errstate(all="ignore"):
        shape = solve(np.ones(len(initial)))
        mean = initial @ shape
    if not mean < 1e290:
        raise LimitError(
            "The mean time to escape is above 1e290, beyond double precision. `barrier` gives its logarithm."
        )
    shape, times = shape / mean, [mean]
    for step in range(300):
        shape = solve(shape)
        times.append(initial @ shape)
        shape /= times[-1]
        spread, change = mean * math.sqrt(max(2 * times[1] / mean - 1, 0)), abs(times[-1] / times[-2] - 1)
        # A time with little spread has no metastable state, and its slow convergence is not worth long.
        metastable = spread > mean / 2
        if change < 1e-8 or (not metastable and step * len(initial) > 3e6):
            break
    settled = change < 1e-7
    if metastable and not settled:
        raise ConvergenceError("The decay rate did not converge. Use --method sampled.")
    return np.array([mean, spread, 1 / times[-1] if settled else math.nan])


def _survival(chain: _Absorbing, duration: float, steps: int) -> np.ndarray:
    """S(t) at even steps, by the two-stage L-stable diagonally implicit Runge-Kutta method."""
    gamma, current = 1 - math.sqrt(0.5), chain.initial
    stage = sp.eye_array(len(current), format="csc") - gamma * duration / steps * chain.generator().T
    solve, curve = sla.splu(sp.csc_array(stage), permc_spec="MMD_AT_PLUS_A").solve, [1.0]
    for _ in range(steps):
        current = solve(current + (1 - gamma) / gamma * (solve(current) - current))
        curve.append(current.sum())
    return np.clip(curve, 0, 1)


def _finest_grid(model: Model, reach: float) -> float:
    """The finest grid that takes seconds: the work is the sizes times the wall positions."""
    table = (1.6 * reach) ** 2
    return min(1e7 / table / (5 if model.epsilon else model.filaments), 4096)


def first_passage(model: Model, start: float, memory_limit: float) -> Passage:
    """The time to the first escape. Errors compare with a smaller box of sizes and a coarser grid."""
    reach, grid = reach_of(model, start), grid_at_least(model, 8)
    for _ in range(4):
        values = moments_on(model, grid, start, reach, memory_limit)
        errors = abs(values - moments_on(model, grid, start, max(0.9 * reach, start + 1), memory_limit))
        if errors[0] < TOLERANCE / 2 * values[0]:
            break
        reach *= 1.25
    else:
        raise ConvergenceError(
            "The escape time did not settle as the box of sizes grew. Use --method sampled."
        )
    chain = _chain(model, grid, start, reach, memory_limit)
    if not model.grid:
        coarsest, rough = grid, values

        def solve(grid: int) -> np.ndarray:
            return rough if grid == coarsest else moments_on(model, grid, start, reach, memory_limit)

        values, changes, grid = refine(solve, grid, _finest_grid(model, reach), TOLERANCE / 2)
        errors += changes
    errors += 1e-9 * values
    mean, spread, rate = values

    # Step until the faster modes have died; one exponential remains.
    settle = (
        12 * (model.filaments**2 + 1 + model.epsilon) / model.stiffness + 2 * start + 100
        if model.stiffness
        else 1e5
    )
    duration = mean + 7 * spread if math.isnan(rate) else min(mean + 7 * spread, settle)
    time, survival = np.linspace(0, duration, _STEPS + 1), _survival(chain, duration, 2 * _STEPS)[::2]
    error = abs(survival - _survival(chain, duration, _STEPS))
    if duration < mean + 7 * spread:
        later = np.linspace(duration, mean + 7 * spread, _STEPS + 1)[1:]
        decay = np.exp(-rate * (later - duration))
        time, survival, error = (
            np.append(time, later),
            np.append(survival, survival[-1] * decay),
            np.append(error, error[-1] * decay),
        )
    error += np.abs(np.gradient(survival)) * (time / np.gradient(time)) * (errors[0] / mean)
    known = not math.isnan(rate + errors[2])
    late, late_error = (float(rate), float(errors[2])) if known else (None, None)
    return Passage(float(mean), float(errors[0]), late, late_error, time, survival, error, grid)
