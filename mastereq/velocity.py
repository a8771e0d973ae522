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
from theory.core.budget import Budget, Stated, bias
from theory.core.checks import GIGABYTE, require_memory
from theory.core.refinement import TOLERANCE, refine
from theory.filament.layer import buckling_at, resolving_grid, unseen_bending, unseen_share
from theory.filament.tables import BYTES_AN_ENTRY, frozen_alpha
from theory.model.parameters import MAX_GRID, Model, load_of
from theory.model.wall import grid_at_least

_MOST_STATES = 2e6
"""A chain of this many states takes seconds to solve."""
_PATIENCE = 4
"""A user who insists on the exact method gets this many times as many."""
_MOST_ENTRIES = 2e7
"""The limit on the force table."""
_BYTES_A_STATE = 800
_CUT = 14.0
_EXPLICIT_CUT = 11.0
_ROUGH_CUT = 7
"""The cuts in ln weight: for each kind of wall, plus one for each filament; and for a first guess at V."""
_GRID = 16
_EXPLICIT_GRID = 8
_FINEST = MAX_GRID / 8
_GRID_SHARE = 0.7
"""The share of the tolerance that the grid may take."""
_ROUNDING = 1e-8
_FASTEST_SHRINKING = -0.99
_DEEPEST_LAG = 400
_DEEPEST_RIGID_LAG = 1e5
"""How many monomers the tips may trail by. Flexible filaments need a table of that many rows."""
_SPARE_SIZES = 6
_WALL_TAIL = 36
"""The wall is followed until it has climbed this many kT beyond the longest tip."""
_COLUMN_ENERGY = 4
"""The bulk of the wall's positions lies within this many kT, and one monomer."""
_SUMMED_COST = 3
"""A state of the fast wall costs as much as this many of an explicit wall."""
_POSITIONS_A_STATE = {"explicit": 0.25, "fast": 10}
"""The wall positions that are affordable for each state allowed. A fast wall's are only summed."""
_MOST_DIRECT_FILAMENTS = {"explicit": 1, "fast": 3}
_MOST_DIRECT_STATES = 2000
"""Beyond both of these, the factors of a direct solution fill in."""


def _force(model: Model) -> float:
    return load_of(model).force(0.0)


def _wall(model: Model) -> str:
    return "explicit" if model.epsilon else "fast"


def _cut(model: Model) -> float:
    return (_EXPLICIT_CUT if model.epsilon else _CUT) + model.filaments


def _column(model: Model) -> float:
    """The width of the wall's distribution for given sizes, in monomers."""
    return load_of(model).climb(_COLUMN_ENERGY) + 1


def _most_states(patient: bool) -> float:
    return _MOST_STATES * (_PATIENCE if patient else 1)


def _trailing(model: Model, velocity: float) -> float:
    """The rate per monomer at which the chance of a tip's lag falls, behind a wall of this velocity."""
    return math.log(model.density / (1 + max(velocity, _FASTEST_SHRINKING)))


def _least_trailing(model: Model) -> float:
    """The `_trailing` under perfect load sharing, which is the fastest a bundle can be."""
    share = _force(model) / model.filaments
    if model.load_split == 1:
        return share
    return min(share, _trailing(model, float(formulas.velocity_pls(model, _force(model)))))


def chain_size(model: Model) -> tuple[float, float]:
    """The number of size states, and how far tips trail the wall. A small load makes both large."""
    count = model.filaments
    trailing = _least_trailing(model)
    if model.rigid and model.density > 1 and not model.epsilon and model.load_split == 1:
        trailing = max(trailing, _trailing(model, float(formulas.velocity_sr(model, _force(model)))))
    depth = _cut(model) / trailing
    return count * (depth + count) ** (count - 1) / math.factorial(count - 1), depth


def is_affordable(model: Model, patient: bool) -> bool:
    """Whether the chain at this load takes seconds to solve or, if `patient`, minutes."""
    if load_of(model).is_zero:
        return False
    states, depth = chain_size(model)
    cost = _GRID * _column(model) if model.epsilon else _SUMMED_COST
    return states * cost < _most_states(patient) and depth < (
        _DEEPEST_RIGID_LAG if model.rigid else _DEEPEST_LAG
    )


def _lattice(model: Model, length: float | None, grid: int, centre: int, memory_limit: float) -> Lattice:
    radix = 2 * centre
    points = math.ceil((radix + load_of(model).climb(_WALL_TAIL)) * grid)
    table = np.zeros((1, 1))
    require_memory(
        BYTES_AN_ENTRY * points * (1 if model.rigid else radix),
        memory_limit,
        "The force table",
        "Use a larger force",
    )
    if not model.rigid:
        columns = points + grid + 1
        line = frozen_alpha(model, grid, length, (radix - 1) * grid - np.arange(columns + radix * grid))
        table = np.stack([line[(radix - size) * grid :][:columns] for size in range(radix + 1)])
    return with_table(model, grid, points, table, radix)


def _solve(
    model: Model, length: float | None, grid: int, cut: float, trailing: float, memory_limit: float
) -> float:
    """V on one grid and with one cut. The guess `trailing` weighs the states, to choose which to keep."""
    count = model.filaments
    rho = model.density
    most = memory_limit * GIGABYTE / _BYTES_A_STATE
    centre = math.ceil(cut / trailing + (0 if model.rigid or length is None else length)) + _SPARE_SIZES
    lattice = _lattice(model, length, grid, centre, memory_limit)
    bottom = count * centre
    best = -math.inf

    def score(sizes: np.ndarray, summed: Walls) -> np.ndarray:
        return (
            summed.log_sum
            + _force(model) * summed.mean
            + trailing * (sizes.sum(axis=1) - count * summed.mean)
        )

    def accept(sizes: np.ndarray, summed: Walls) -> np.ndarray:
        nonlocal best
        layer = sizes.sum(axis=1) - bottom
        value = score(sizes, summed)
        best = max(best, value.max(initial=-math.inf))
        # Steps away from the leader have rate 1 whatever the load, so the nearest states always count.
        return (layer >= -1) & (layer <= count) & ((value > best - cut) | (np.ptp(sizes, axis=1) <= 2))

    sizes, summed = flood(lattice, np.full(count, centre), accept, most)
    links = neighbours(sizes, lattice.radix)
    layer = sizes.sum(axis=1) - bottom
    steps = strides(lattice.radix, count)
    wraps = layer // count
    image = locate(sizes @ steps, (sizes - wraps[:, None]) @ steps)
    weight = score(sizes, summed) - best
    if model.epsilon:
        floor = summed.log_sum - np.maximum(cut + weight, _COLUMN_ENERGY) - math.log(grid)
        columns = assemble.wall_columns(lattice, sizes, floor)
        if columns.start[-1] > most:
            raise too_many_states(most)
        weights = assemble.column_weights(lattice, sizes, columns)
        owner = columns.owner
        hops = assemble.wall_rates(weights, columns, grid**2 / model.epsilon)
        matrix = assemble.explicit_generator(
            lattice, rho, sizes, columns, links, hops, symmetric=False, absorbing=False
        )
        image = columns.find(image[owner], columns.wall - wraps[owner] * grid)
        layer = layer[owner]
        wraps = wraps[owner]
        weight = (weight - summed.log_sum)[owner] + weights
    else:
        rates = assemble.chemical_rates(model, lattice, sizes, summed.log_sum, links)
        matrix = assemble.fast_generator(rates, links, symmetric=False, absorbing=False)

    # Fold the moves that leave the N_f layers back into them, and count the monomers that each state gains.
    moves = matrix.tocoo()
    inner = np.flatnonzero(wraps == 0)
    kept = (wraps[moves.row] == 0) & (image[moves.col] >= 0) & (moves.row != moves.col)
    source = moves.row[kept]
    target = moves.col[kept]
    rate = moves.data[kept]
    rank = np.cumsum(wraps == 0) - 1
    gain = np.bincount(rank[source], rate * (layer[target] - layer[source]), len(inner))
    folded = sp.csr_array((rate, (rank[source], rank[image[target]])), shape=(len(inner),) * 2)
    guess = np.exp(weight[inner])
    # A state at the edge may have lost every way out; the class of the likeliest state has not.
    labels = sp.csgraph.connected_components(folded, connection="strong")[1]
    core = np.flatnonzero(labels == labels[guess.argmax()])
    folded = folded[core][:, core]
    folded = sp.csr_array(folded - sp.diags_array(folded.sum(axis=1)))
    direct = count <= _MOST_DIRECT_FILAMENTS[_wall(model)] or len(core) < _MOST_DIRECT_STATES
    fast = None if direct else sp.triu(sp.tril(folded, 1), -1)  # the wall's, if it is explicit
    return float(stationary(folded, guess[core] / guess[core].sum(), fast) @ gain[core]) / count


def _finest_grid(model: Model, length: float | None, patient: bool) -> float:
    """The finest grid whose states and force table stay affordable."""
    states, depth = chain_size(model)
    radix = 2 * (depth + (length or 0) + _SPARE_SIZES)
    by_table = _MOST_ENTRIES / ((1 if model.rigid else radix) * (radix + load_of(model).climb(_WALL_TAIL)))
    positions = _most_states(patient) * _POSITIONS_A_STATE[_wall(model)]
    soft = 1 + _COLUMN_ENERGY / buckling_at(model, length or 1.0)  # bent filaments widen both
    return min(2 * by_table, positions / states / _column(model) / soft**2, _FINEST)


def steady_velocity(model: Model, length: float | None, memory_limit: float, patient: bool = False) -> Stated:
    """V under the model's constant load, and its error from the truncation and the grid."""
    cut = _cut(model)
    any_grid_is_exact = model.rigid and not model.epsilon
    finest = _finest_grid(model, length, patient)
    grid = grid_at_least(model, 1 if any_grid_is_exact else _EXPLICIT_GRID if model.epsilon else _GRID)
    grid = resolving_grid(model, grid, length or 1.0, TOLERANCE, finest / 2 / 2)
    trailing = _least_trailing(model)
    if model.rigid:
        rough = _solve(model, length, grid, _ROUGH_CUT, trailing, memory_limit)
        trailing = max(trailing, _trailing(model, rough))

    @functools.cache
    def loose(grid: int) -> np.ndarray:
        return np.array([_solve(model, length, grid, cut - 2, trailing, memory_limit)])

    truncation = _solve(model, length, grid, cut, trailing, memory_limit) - loose(grid)[0]
    budget = Budget(bias("cut", abs(truncation)), bias("rounding", _ROUNDING))
    if any_grid_is_exact or model.grid:
        return Stated(loose(grid)[0] + truncation, budget)
    refined = refine(loose, grid, finest, _GRID_SHARE * TOLERANCE)
    unseen = unseen_bending(abs(refined.values) * unseen_share(model, refined.grid // 2, length or 1.0))
    return Stated(refined.values + truncation, budget.plus(refined.error, unseen)).entry(0)
