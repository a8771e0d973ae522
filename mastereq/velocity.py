"""The steady velocity under a constant load, from the chain in the frame of the wall.

With the force law frozen, adding a monomer to every filament and moving the wall by one changes nothing.
So the states are those whose total size lies in N_f consecutive layers, with the last layer wrapped onto the
first. The chain carries a current, and its stationary state has to be solved for.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from mastereq.states.lattice import Lattice, Walls, flood, locate, strides, with_table
from mastereq.states.space import StateSpace
from mastereq.states.stationary import stationary
from mastereq.states.truncation import Extent, Truncation, surrounded, union
from theory import formulas
from theory.core.budget import Stated, bias
from theory.core.checks import GIGABYTE, require_memory
from theory.core.errors import ConvergenceError
from theory.core.refinement import TOLERANCE, refine
from theory.filament.layer import buckling_at, resolving_grid, unseen_bending, unseen_share
from theory.filament.tables import BYTES_AN_ENTRY, frozen_alpha
from theory.filament.weights import SEED
from theory.model.parameters import MAX_GRID, Model, load_of
from theory.model.wall import grid_at_least

_MOST_STATES = 2e6
"""A chain of this many states takes seconds to solve."""
_PATIENCE = 4
"""A user who insists on the exact method gets this many times as many."""
_MOST_ENTRIES = 2e7
"""The limit on the force table."""
_BYTES_A_STATE = 800
_CUT = {"explicit": 11.0, "fast": 14.0}
"""About how deep the states reach in ln probability, plus one for each filament."""
_FIRST_STEP = 2.0
"""The first guess is less deep by this much, which the first states that are added make up."""
_CUT_ERROR = {"explicit": 1e-5, "fast": 1e-6}
"""The error that the truncation may cause in V. The friction is a difference of such values."""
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
_MOST_DIRECT_STATES = 2000
"""A chain with fewer states is solved directly, however many filaments it has."""


def _force(model: Model) -> float:
    return load_of(model).force(0.0)


def _wall(model: Model) -> str:
    return "explicit" if model.epsilon else "fast"


def _cut(model: Model) -> float:
    return _CUT[_wall(model)] + model.filaments


def _column(model: Model) -> float:
    """The width of the wall's distribution for given sizes, in monomers."""
    return load_of(model).climb(_COLUMN_ENERGY) + 1


def _most_states(patient: bool) -> float:
    return _MOST_STATES * (_PATIENCE if patient else 1)


def _trailing(model: Model, velocity: float) -> float:
    """The rate per monomer at which the chance of a tip's lag falls, behind a wall of this velocity."""
    return math.log(model.density / (1 + max(velocity, _FASTEST_SHRINKING)))


def _guessed_trailing(model: Model) -> float:
    """The `_trailing` at the closed form's velocity: that of staggered rigid seeds, or else the fastest.

    However large the load, tips keep no closer than two do whose leader bears all of it.
    """
    force = _force(model)
    split = model.load_split
    trailing = force / model.filaments
    if split < 1:
        trailing = min(trailing, _trailing(model, float(formulas.velocity_pls(model, force))))
    elif model.rigid and model.density > 1 and not model.epsilon:
        trailing = max(trailing, _trailing(model, float(formulas.velocity_sr(model, force))))
    closing = np.logaddexp(math.log(model.density), (1 - split) * force)
    opening = math.log1p(model.density * math.exp(-split * force))
    return min(trailing, float(closing) - opening) if model.filaments > 1 else trailing


def chain_size(model: Model) -> tuple[float, float]:
    """The number of size states, and how far tips trail the wall. A small load makes both large."""
    count = model.filaments
    depth = _cut(model) / _guessed_trailing(model)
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


class _Solution(NamedTuple):
    """V on one set of states, in the form that a `Truncation` reads."""

    extent: Extent
    values: np.ndarray
    allowed: np.ndarray
    leak: np.ndarray


class _Frame:
    """The chain of a bundle in the frame of its wall, with the force law frozen at `length`."""

    def __init__(self, model: Model, length: float | None, memory_limit: float) -> None:
        self.model = model
        self.length = length
        self.memory_limit = memory_limit
        self.most = memory_limit * GIGABYTE / _BYTES_A_STATE
        self.trailing = _guessed_trailing(model)

    def _lattice(self, grid: int, radix: int, farthest: float = 0.0) -> Lattice:
        model = self.model
        points = math.ceil(max(radix + load_of(model).climb(_WALL_TAIL), farthest + 1) * grid)
        columns = radix * grid + 1
        size = BYTES_AN_ENTRY * (points + (0 if model.rigid else radix * columns))
        require_memory(size, self.memory_limit, "The force table", "Use a larger force")
        table = np.zeros((1, 1))
        if not model.rigid:
            depth = (radix - 1) * grid - np.arange(columns + radix * grid)
            line = frozen_alpha(model, grid, self.length, depth)
            table = np.stack([line[(radix - size) * grid :][:columns] for size in range(radix + 1)])
        return with_table(model, grid, points, table, radix)

    def _moved(self, extent: Extent, monomers: np.ndarray | int) -> Extent:
        """The same states, with every filament and the wall so many monomers further on."""
        sizes = extent.sizes + np.asarray(monomers, extent.sizes.dtype)[..., None]
        return Extent(sizes, extent.floor - _force(self.model) * monomers)

    def _level(self, sizes: np.ndarray) -> np.ndarray:
        """The mean size, rounded down. All the states of an extent have the same."""
        return sizes.sum(axis=1) // self.model.filaments

    def _score(self, sizes: np.ndarray, summed: Walls) -> np.ndarray:
        """A guess at ln of each row's probability."""
        lags = self.model.filaments * summed.mean - sizes.sum(axis=1)
        return summed.log_sum + _force(self.model) * summed.mean - self.trailing * lags

    def guess(self, grid: int) -> Extent:
        """The states that would matter if the tips trailed the wall as `trailing` says."""
        count = self.model.filaments
        cut = _cut(self.model) - _FIRST_STEP
        bending = 0 if self.model.rigid or self.length is None else self.length
        level = math.ceil(cut / self.trailing + bending) + _SPARE_SIZES
        best = -math.inf

        def accept(sizes: np.ndarray, summed: Walls) -> np.ndarray:
            nonlocal best
            score = self._score(sizes, summed)
            best = max(best, score.max(initial=-math.inf))
            # The bundle cannot move at all without the states whose tips are level to within a monomer.
            is_likely = (score > best - cut) | (np.ptp(sizes, axis=1) <= 1)
            return is_likely & (abs(sizes.sum(axis=1) - count * level - (count - 1) / 2) <= (count + 1) / 2)

        sizes, summed = flood(self._lattice(grid, 2 * level), np.full(count, level), accept, self.most)
        depth = np.maximum(cut + self._score(sizes, summed) - best, _COLUMN_ENERGY)
        extent = Extent(sizes, summed.log_sum - depth - math.log(grid))
        return self._moved(extent.rows(self._level(sizes) == level), SEED)

    def grow(self, extent: Extent, chosen: np.ndarray, layers: int) -> Extent:
        """`surrounded` in this frame. The bundle first moves on, so that no filament comes near its seed."""
        extent = self._moved(extent, max(layers + _SPARE_SIZES - int(extent.sizes.min()), 0))
        level = self._level(extent.sizes[:1])
        return surrounded(
            extent, chosen, layers, lambda rows: self._moved(rows, level - self._level(rows.sizes))
        )

    def _with_images(self, extent: Extent, grid: int) -> StateSpace:
        """The states, and the images of those at either end, which the moves out of their level lead to."""
        count = self.model.filaments
        layer = extent.sizes.sum(axis=1) % count
        images = (self._moved(extent.rows(layer == 0), 1), self._moved(extent.rows(layer == count - 1), -1))
        extent = union(extent, *images)
        farthest = load_of(self.model).climb(-extent.floor.min()) if self.model.epsilon else 0.0
        lattice = self._lattice(grid, int(extent.sizes.max()) + _SPARE_SIZES, farthest)
        return StateSpace(self.model, lattice, extent, self.most)

    def solve(self, extent: Extent, grid: int) -> _Solution:
        model = self.model
        count = model.filaments
        space = self._with_images(extent, grid)
        row = space.row
        beyond = self._level(space.sizes) - self._level(extent.sizes[:1])
        steps = strides(space.lattice.radix, count)
        image = locate(space.sizes @ steps, (space.sizes - beyond[:, None]) @ steps)
        if model.epsilon:
            image = space.columns.find(image[row], space.columns.wall - beyond[row] * grid)
        log_guess = (self._score(space.sizes, space.walls) - space.walls.log_sum)[row] + space.log_weight

        # The moves to an image are folded back onto the state that it stands for.
        matrix, leaving = space.moves(symmetric=False)
        moves = matrix.tocoo()
        is_move = (beyond[row][moves.row] == 0) & (moves.row != moves.col) & (moves.data > 0)
        source = moves.row[is_move]
        target = image[moves.col[is_move]]
        rate = moves.data[is_move]
        total = space.sizes.sum(axis=1)[row]
        gain = total[moves.col[is_move]] - total[source]
        kept = _recurrent(source, target, np.where(beyond[row] == 0, log_guess, -np.inf))
        inside = kept[source] & kept[target] & (target >= 0)
        leaving += np.bincount(source[~inside], rate[~inside], len(row))
        rank = np.cumsum(kept) - 1
        size = int(kept.sum())
        folded = sp.csr_array(
            (rate[inside], (rank[source[inside]], rank[target[inside]])), shape=(size, size)
        )
        folded = sp.csr_array(folded - sp.diags_array(folded.sum(axis=1)))

        guess = np.exp(log_guess[kept] - log_guess[kept].max())
        chance = np.zeros(len(row))
        chance[kept] = _stationary(model, folded, guess / guess.sum())
        velocity = chance[source[inside]] @ (rate * gain)[inside] / count
        return _Solution(
            extent=space.extent.rows(beyond == 0),
            values=np.array([velocity]),
            allowed=np.array([_CUT_ERROR[_wall(model)] * max(abs(velocity), 1)]),
            leak=space.leak(np.maximum(chance, 0), leaving)[None, beyond == 0] / count,
        )


def _stationary(model: Model, matrix: sp.csr_array, guess: np.ndarray) -> np.ndarray:
    """The stationary state, by iteration where the factors of a direct solution would fill in."""
    dimensions = model.filaments - 1 + bool(model.epsilon)
    if dimensions <= (1 if model.epsilon else 2) or len(guess) < _MOST_DIRECT_STATES:
        return stationary(matrix, guess, None)
    try:
        return stationary(
            matrix, guess, sp.triu(sp.tril(matrix, 1), -1)
        )  # the wall's hops, if it is explicit
    except ConvergenceError:
        if dimensions > 2:
            raise
        return stationary(matrix, guess, None)  # a plane of states can still be factored, if slowly


def _recurrent(source: np.ndarray, target: np.ndarray, log_guess: np.ndarray) -> np.ndarray:
    """The states that lead to and from the likeliest. One at the edge may have lost every way out."""
    known = target >= 0
    moves = sp.csr_array((known[known], (source[known], target[known])), shape=(len(log_guess),) * 2)
    piece = sp.csgraph.connected_components(moves, connection="strong")[1]
    return piece == piece[log_guess.argmax()]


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
    any_grid_is_exact = model.rigid and not model.epsilon
    finest = _finest_grid(model, length, patient)
    grid = grid_at_least(model, 1 if any_grid_is_exact else _EXPLICIT_GRID if model.epsilon else _GRID)
    grid = resolving_grid(model, grid, length or 1.0, TOLERANCE, finest / 2 / 2)
    frame = _Frame(model, length, memory_limit)
    layers = math.ceil(_FIRST_STEP / min(frame.trailing, 1))
    truncation = Truncation(frame.solve, frame.grow, layers)
    _, found, smaller = truncation.enlarged(frame.guess(grid), grid)
    budget = found.budget.plus(bias("rounding", _ROUNDING))
    if any_grid_is_exact or model.grid:
        return Stated(found.value, budget).entry(0)

    on_grid = truncation.on_other_grids(smaller)

    def solve(finer: int) -> np.ndarray:
        return (smaller if finer == grid else on_grid(finer)).values

    refined = refine(solve, grid, finest, _GRID_SHARE * TOLERANCE, negligible=_ROUNDING)
    unseen = unseen_bending(abs(refined.values) * unseen_share(model, refined.grid // 2, length or 1.0))
    return Stated(found.value + refined.values - smaller.values, budget.plus(refined.error, unseen)).entry(0)
