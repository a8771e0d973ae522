"""The steady velocity under a constant load, from the chain in the frame of the wall.

With the force law frozen, adding a monomer to every filament and moving the wall by one changes nothing.
So the states are those whose total size lies in N_f consecutive layers, with the last layer wrapped onto the
first. The chain carries a current, and its stationary state has to be solved for.
"""

import functools
import math

import numpy as np
import scipy.sparse as sp

from mastereq.states import assemble
from mastereq.states.lattice import (
    Lattice,
    Walls,
    flood,
    locate,
    neighbours,
    strides,
    too_many_states,
    with_table,
)
from mastereq.states.stationary import stationary
from theory import formulas
from theory.core.checks import require_memory
from theory.core.refinement import TOLERANCE, refine
from theory.core.types import Estimate
from theory.filament.layer import resolving_grid, unseen_share
from theory.filament.tables import frozen_alpha
from theory.laws.weak import buckling_force
from theory.model.parameters import MAX_GRID, Model
from theory.model.wall import grid_at_least

_MOST_STATES = 2e6
_MOST_ENTRIES = 2e7
_BYTES = 800


def _cut(model: Model) -> float:
    return (11.0 if model.epsilon else 14.0) + model.filaments


def _trailing(model: Model, velocity: float) -> float:
    """Tips trail the wall with probability exp(−trailing × distance)."""
    return math.log(model.density / (1 + max(velocity, -0.99)))


def _least_trailing(model: Model) -> float:
    """That of perfect load sharing, the fastest a bundle can be."""
    share = model.force / model.filaments
    if model.load_split == 1:
        return share
    return min(share, _trailing(model, float(formulas.velocity_pls(model, model.force))))


def chain_size(model: Model) -> tuple[float, float]:
    """The number of size states, and how far tips trail the wall. A small load makes both large."""
    count, trailing = model.filaments, _least_trailing(model)
    if model.rigid and model.density > 1 and not model.epsilon and model.load_split == 1:
        trailing = max(trailing, _trailing(model, float(formulas.velocity_sr(model, model.force))))
    depth = _cut(model) / trailing
    return count * (depth + count) ** (count - 1) / math.factorial(count - 1), depth


def fits(model: Model, patient: bool) -> bool:
    """Whether the chain at this load takes seconds to solve or, if `patient`, minutes."""
    if not model.force:
        return False
    states, depth = chain_size(model)
    column = 16 * (4 / model.force + 1) if model.epsilon else 3
    return states * column < _MOST_STATES * (4 if patient else 1) and (
        depth < 400 or (model.rigid and depth < 1e5)
    )


def _lattice(model: Model, length: float | None, grid: int, centre: int, memory_limit: float) -> Lattice:
    radix = 2 * centre
    points, table = math.ceil((radix + 36 / model.force) * grid), np.zeros((1, 1))
    require_memory(
        40.0 * points * (1 if model.rigid else radix), memory_limit, "The force table", "Use a larger force"
    )
    if not model.rigid:
        columns = points + grid + 1
        line = frozen_alpha(model, grid, length, (radix - 1) * grid - np.arange(columns + radix * grid))
        table = np.stack([line[(radix - size) * grid :][:columns] for size in range(radix + 1)])
    return with_table(model, grid, points, table, radix)


def _solve(
    model: Model, length: float | None, grid: int, cut: float, trailing: float, memory_limit: float
) -> float:
    count, rho, most = model.filaments, model.density, memory_limit * 1e9 / _BYTES
    centre = math.ceil(cut / trailing + (0 if model.rigid or length is None else length)) + 6
    lattice, bottom, best = _lattice(model, length, grid, centre, memory_limit), count * centre, -math.inf

    def score(sizes: np.ndarray, summed: Walls) -> np.ndarray:
        return (
            summed.log_sum + model.force * summed.mean + trailing * (sizes.sum(axis=1) - count * summed.mean)
        )

    def accept(sizes: np.ndarray, summed: Walls) -> np.ndarray:
        nonlocal best
        layer, value = sizes.sum(axis=1) - bottom, score(sizes, summed)
        best = max(best, value.max(initial=-math.inf))
        # Steps away from the leader have rate 1 whatever the load, so the nearest states always count.
        return (layer >= -1) & (layer <= count) & ((value > best - cut) | (np.ptp(sizes, axis=1) <= 2))

    sizes, summed = flood(lattice, np.full(count, centre), accept, most)
    links, layer = neighbours(sizes, lattice.radix), sizes.sum(axis=1) - bottom
    steps, wraps = strides(lattice.radix, count), layer // count
    image, weight = locate(sizes @ steps, (sizes - wraps[:, None]) @ steps), score(sizes, summed) - best
    if model.epsilon:
        floor = summed.log_sum - np.maximum(cut + weight, 4) - math.log(grid)
        columns = assemble.wall_columns(lattice, sizes, floor)
        if columns.start[-1] > most:
            raise too_many_states(most)
        weights, owner = assemble.column_weights(lattice, sizes, columns), columns.owner
        hops = assemble.wall_rates(weights, columns, grid**2 / model.epsilon)
        matrix = assemble.explicit_generator(
            lattice, rho, sizes, columns, links, hops, symmetric=False, leak=False
        )
        image = columns.find(image[owner], columns.wall - wraps[owner] * grid)
        layer, wraps, weight = layer[owner], wraps[owner], (weight - summed.log_sum)[owner] + weights
    else:
        rates = assemble.chemical_rates(model, lattice, sizes, summed.log_sum, links)
        matrix = assemble.fast_generator(rates, links, symmetric=False, leak=False)

    moves, inner = matrix.tocoo(), np.flatnonzero(wraps == 0)
    kept = (wraps[moves.row] == 0) & (image[moves.col] >= 0) & (moves.row != moves.col)
    source, target, rate = moves.row[kept], moves.col[kept], moves.data[kept]
    rank = np.cumsum(wraps == 0) - 1
    gain = np.bincount(rank[source], rate * (layer[target] - layer[source]), len(inner))
    folded = sp.csr_array((rate, (rank[source], rank[image[target]])), shape=(len(inner),) * 2)
    guess = np.exp(weight[inner])
    # A state at the edge may have lost every way out; the class of the likeliest state has not.
    labels = sp.csgraph.connected_components(folded, connection="strong")[1]
    core = np.flatnonzero(labels == labels[guess.argmax()])
    folded = folded[core][:, core]
    folded = sp.csr_array(folded - sp.diags_array(folded.sum(axis=1)))
    direct = count <= (1 if model.epsilon else 3) or len(core) < 2000  # beyond these, the factors fill in
    fast = None if direct else sp.triu(sp.tril(folded, 1), -1)  # the wall's, if it is explicit
    return float(stationary(folded, guess[core] / guess[core].sum(), fast) @ gain[core]) / count


def _finest_grid(model: Model, length: float | None, patient: bool) -> float:
    """The finest grid whose states and force table stay affordable."""
    states, depth = chain_size(model)
    radix = 2 * (depth + (length or 0) + 6)
    by_table = _MOST_ENTRIES / ((1 if model.rigid else radix) * (radix + 36 / model.force))
    # A fast wall's positions are only summed, where an explicit wall's are states.
    positions = _MOST_STATES * (4 if patient else 1) * (0.25 if model.epsilon else 10)
    soft = 1 + 4 / buckling_force(length or 1.0, model.persistence_length)  # bent filaments widen both
    return min(2 * by_table, positions / states / (4 / model.force + 1) / soft**2, MAX_GRID / 8)


def steady_velocity(
    model: Model, length: float | None, memory_limit: float, patient: bool = False
) -> Estimate:
    """V under the model's constant load, and its error from the truncation and the grid."""
    cut, exact_grid = _cut(model), model.rigid and not model.epsilon
    finest = _finest_grid(model, length, patient)
    grid = grid_at_least(model, 1 if exact_grid else 8 if model.epsilon else 16)
    grid = resolving_grid(model, grid, length or 1.0, model.force, TOLERANCE, finest / 4)
    trailing = _least_trailing(model)
    if model.rigid:
        trailing = max(trailing, _trailing(model, _solve(model, length, grid, 7, trailing, memory_limit)))

    @functools.cache
    def loose(grid: int) -> np.ndarray:
        return np.array([_solve(model, length, grid, cut - 2, trailing, memory_limit)])

    truncation = _solve(model, length, grid, cut, trailing, memory_limit) - loose(grid)[0]
    if exact_grid or model.grid:
        return Estimate(loose(grid)[0] + truncation, abs(truncation) + 1e-8)
    (speed,), (error,), last = refine(loose, grid, finest, 0.7 * TOLERANCE)
    error += abs(speed) * unseen_share(model, last // 2, length or 1.0, model.force)
    return Estimate(speed + truncation, abs(truncation) + error + 1e-8)
