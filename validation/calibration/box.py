"""The master equation on a whole box of states, with no cut by weight.

It is written from the model's rates alone, and shares no set of states and no matrix with `mastereq`. It is
slow, and serves to judge the solvers for one or two filaments.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from scipy.integrate import solve_ivp
from scipy.special import logsumexp, softmax

import actinbundle as ab
from mastereq.escape.absorbing import banded_solver
from theory.filament.rates import growth_factor, growth_rate, hop_factor, shrink_factor
from theory.filament.tables import frozen_alpha
from theory.filament.weights import FORBIDDEN, SEED, escape_size, log_alpha, size_distribution
from theory.model.parameters import load_of
from theory.model.wall import seed_offsets

_DENSE = 1000
_SHIFT = 1e-3
"""Modes come from the inverse of the generator, less this rate, so the slow ones keep their digits."""
_LARGEST_LOG = 300
_FASTEST = 1e12
"""A faster growth counts as this. It occurs only with the wall almost on the seeds, where it never is."""


def _matrix(count: int, moves: list[tuple[np.ndarray, np.ndarray, np.ndarray]]) -> sp.csr_array:
    """The rates between states, from arrays of (start, end, rate). An index of −1 is no state."""
    start, end, rate = (np.concatenate([np.ravel(move[part]) for move in moves]) for part in range(3))
    kept = (start >= 0) & (end >= 0)
    return sp.csr_array((rate[kept], (start[kept], end[kept])), shape=(count, count))


def _generator(rates: sp.csr_array) -> sp.csr_array:
    return sp.csr_array(rates - sp.diags_array(rates.sum(axis=1)))


class Box:
    """All sizes up to `largest`, and all wall positions short of `farthest`, on the model's grid.

    Sizes above the `cap` at a gap are left out. `rates` holds the moves between the states, and `escaping`
    each state's rate of growth past z*.
    """

    def __init__(
        self,
        model: ab.Model,
        largest: int,
        farthest: float,
        cap: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> None:
        self.model = model
        self.grid = grid = model.grid or 0
        offsets = seed_offsets(model, grid)
        self.wall = np.arange(offsets.max() + 1, math.ceil(farthest * grid))
        self.gap = (self.wall - offsets[:, None]) / grid
        self.sizes = np.array(list(itertools.product(range(SEED, largest + 1), repeat=model.filaments)))
        each_size = np.arange(largest + 1)[:, None]
        log_weight = np.tile(-load_of(model).energy(self.wall / grid), (len(self.sizes), 1))
        for size, gap in zip(self.sizes.T, self.gap, strict=True):
            table = log_alpha(model, each_size, gap)
            log_weight += np.where(each_size > cap(gap) if cap else False, FORBIDDEN, table)[size]
        self.log_walls = np.where(log_weight > FORBIDDEN / 2, log_weight, -np.inf)
        if model.epsilon:
            self._with_explicit_wall()
        else:
            self._with_fast_wall()

    def _growths(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
        """For each filament: the rows that can grow, those they grow to, U at each L, and if that escapes."""
        model = self.model
        side = self.sizes.max() - SEED + 1
        each_size = np.arange(self.sizes.max() + 1)[:, None]
        found = []
        for n, gap in enumerate(self.gap):
            rows = np.flatnonzero(self.sizes[:, n] < self.sizes.max())
            longer = rows + side ** (model.filaments - 1 - n)
            with np.errstate(over="ignore"):
                rate = growth_rate(model, each_size, gap)[self.sizes[rows, n]]
            is_possible = np.isfinite(self.log_walls[rows] + self.log_walls[longer])
            escapes = self.sizes[longer, n, None] > escape_size(gap)
            found.append((rows, longer, np.where(is_possible, np.minimum(rate, _FASTEST), 0), escapes))
        return found

    def _with_explicit_wall(self) -> None:
        possible = np.isfinite(self.log_walls)
        self.index = index = np.where(possible, possible.cumsum().reshape(possible.shape) - 1, -1)
        self.row, column = np.nonzero(possible)
        self.length = self.wall[column] / self.grid
        self.variance = np.zeros(len(column))
        self.log_weight = self.log_walls[possible] + self._chemical()
        rise = -np.diff(np.where(possible, self.log_walls, 0))
        free = self.grid**2 / self.model.epsilon
        moves = [
            (index[:, :-1], index[:, 1:], free * hop_factor(rise)),
            (index[:, 1:], index[:, :-1], free * hop_factor(-rise)),
        ]
        escapes = []
        for rows, longer, rate, is_past in self._growths():
            moves += [(index[rows], index[longer], rate), (index[longer], index[rows], np.ones_like(rate))]
            escapes.append((index[rows], index[longer], rate * is_past))
        self.rates = _matrix(len(column), moves)
        self.escaping = _matrix(len(column), escapes)

    def _with_fast_wall(self) -> None:
        model = self.model
        log_sum = logsumexp(self.log_walls, axis=1)
        possible = np.isfinite(log_sum)
        self.index = index = np.where(possible, possible.cumsum() - 1, -1)
        self.row = np.flatnonzero(possible)
        log_sum[~possible] = 0
        chance = np.exp(self.log_walls - log_sum[:, None])
        self.length = chance[possible] @ self.wall / self.grid
        self.variance = (chance[possible] * (self.wall / self.grid - self.length[:, None]) ** 2).sum(axis=1)
        self.log_weight = log_sum[possible] + self._chemical()
        moves = []
        escapes = []
        for rows, longer, rate, is_past in self._growths():
            room = np.maximum((chance[rows] * rate).sum(axis=1) / model.density, math.exp(-_LARGEST_LOG))
            growth = model.density * growth_factor(room, model.load_split)
            moves += [
                (index[rows], index[longer], growth),
                (index[longer], index[rows], shrink_factor(room, model.load_split)),
            ]
            share = (np.exp(self.log_walls[longer] - log_sum[longer, None]) * is_past).sum(axis=1)
            escapes.append((index[rows], index[longer], growth * np.minimum(share, 1)))
        self.rates = _matrix(len(self.row), moves)
        self.escaping = _matrix(len(self.row), escapes)

    def _chemical(self) -> np.ndarray:
        return math.log(self.model.density) * self.sizes[self.row].sum(axis=1)

    def mean_length_by_row(self) -> np.ndarray:
        """For each state, the equilibrium mean of L given its sizes."""
        rows, of_state = np.unique(self.row, return_inverse=True)
        return (softmax(self.log_walls[rows], axis=1) @ self.wall / self.grid)[of_state]

    def mean_and_spread(self, chance: np.ndarray) -> tuple[float, float]:
        mean = chance @ self.length / chance.sum()
        return float(mean), math.sqrt(chance @ ((self.length - mean) ** 2 + self.variance) / chance.sum())

    @property
    def stationary(self) -> np.ndarray:
        return np.exp(self.log_weight - logsumexp(self.log_weight))

    def start(self, length: float) -> np.ndarray:
        """The chance of each state if the sizes are in equilibrium behind a wall that is held at `length`."""
        column = int(np.searchsorted(self.wall, round(length * self.grid)))
        table = size_distribution(self.model, self.gap[:, column])[1]
        table = np.pad(table, ((0, 0), (SEED, self.sizes.max())))
        of_rows = table[np.arange(self.model.filaments), self.sizes].prod(axis=1)
        index = self.index[:, column] if self.model.epsilon else self.index
        return np.bincount(index[index >= 0], of_rows[index >= 0], len(self.row))

    def modes(self, count: int, barred: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The slowest rates above 0 without the `barred` states, and the symmetric form's eigenvectors."""
        rates = self.rates[~barred][:, ~barred]
        piece = sp.csgraph.connected_components(rates, directed=False)[1]
        joined = piece == piece[self.log_weight[~barred].argmax()]
        rates = rates[joined][:, joined]
        states = rates.shape[0]
        leaving = rates.sum(axis=1)
        shifted = sp.csc_array(sp.diags_array(leaving + _SHIFT) - rates.multiply(rates.T).sqrt())
        factors = sla.splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        if states <= _DENSE:
            values, vectors = np.linalg.eigh(factors.solve(np.eye(states)))
        else:
            inverse = sla.LinearOperator(shifted.shape, factors.solve)
            guess = np.random.default_rng(0).random(states)
            values, vectors = sla.eigsh(
                inverse, count + 1, v0=guess, ncv=3 * count + 40, tol=1e-7, maxiter=20
            )
        order = np.argsort(-values)[1 : count + 1]
        padded = np.zeros((len(barred), len(order)))
        padded[np.flatnonzero(~barred)[joined]] = vectors[:, order]
        return 1 / values[order] - _SHIFT, padded

    def evolved(self, start: float, time: float, absorbing: bool = False) -> np.ndarray:
        """The chance of each state at `time`, by a stiff integrator. With `absorbing`, escapes are lost."""
        flow = sp.csc_array((_generator(self.rates) - absorbing * self.escaping).T)
        options = {"method": "BDF", "jac": flow, "rtol": 1e-7, "atol": 1e-11, "t_eval": [time]}
        return solve_ivp(lambda _, chance: flow @ chance, (0, time), self.start(start), **options).y[:, 0]

    def escape_time(self, start: float) -> float:
        """The mean time to the first escape. The elimination is the toolkit's, which is tested apart."""
        order = np.argsort(self.length if self.model.epsilon else self.row, kind="stable")
        staying = sp.csr_array(self.rates - self.escaping)
        solve = banded_solver(staying, self.escaping.sum(axis=1), order, math.inf, math.inf)
        assert solve
        with np.errstate(all="ignore"):
            return float(self.start(start) @ solve(np.ones(len(order))))


class Frame(NamedTuple):
    """The states of a moving bundle, seen from the tip of its first filament. All are in monomers."""

    lag: int
    """How far each other filament may be behind it, or ahead."""
    behind: int
    ahead: int
    """The range of the wall's distance from the foremost tip."""


def wall_velocity(model: ab.Model, length: float | None, frame: Frame) -> float:
    """The steady velocity under a constant load, with the force law frozen at `length`."""
    grid = model.grid or 0
    count = model.filaments
    lags = np.array(list(itertools.product(range(-frame.lag, frame.lag + 1), repeat=count - 1)), dtype=int)
    tips = np.column_stack([np.zeros(len(lags), int), lags]) * grid + seed_offsets(model, grid)
    distance = np.arange(-frame.behind * grid, frame.ahead * grid)

    def log_weights(tips: np.ndarray, wall: np.ndarray) -> np.ndarray:
        bending = frozen_alpha(model, grid, length, tips[:, :, None] - wall[:, None]).sum(axis=1)
        return np.where(bending > FORBIDDEN / 2, bending - model.force * wall / grid, -np.inf)

    def row_of(tips: np.ndarray) -> np.ndarray:
        place = (tips - seed_offsets(model, grid)) // grid
        place = place[:, 1:] - place[:, :1] + frame.lag
        inside = ((place >= 0) & (place <= 2 * frame.lag)).all(axis=1)
        return np.where(inside, place @ (2 * frame.lag + 1) ** np.arange(count - 2, -1, -1), -1)

    wall = tips.max(axis=1, keepdims=True) + distance
    here = log_weights(tips, wall)
    possible = np.isfinite(here)
    index = np.where(possible, possible.cumsum().reshape(possible.shape) - 1, -1)
    moves = []
    gain = np.zeros(possible.sum() if model.epsilon else len(tips))
    for step, one in itertools.product((1, -1), np.eye(count, dtype=int)):
        after = tips + step * grid * one
        target = row_of(after)
        if model.epsilon:
            column = wall - after.max(axis=1, keepdims=True) - distance[0]
            inside = (target[:, None] >= 0) & (column >= 0) & (column < len(distance)) & possible
            end = np.where(inside, index[target[:, None], np.clip(column, 0, len(distance) - 1)], -1)
            room = np.exp(np.minimum(log_weights(after, wall) - np.where(possible, here, 0), _LARGEST_LOG))
            moves.append((index, end, model.density * room if step > 0 else 1 + 0 * room))
        else:
            there = log_weights(after, after.max(axis=1, keepdims=True) + distance)
            room = np.exp(step * (logsumexp(there, axis=1) - logsumexp(here, axis=1)))
            split = model.load_split
            rate = model.density * growth_factor(room, split) if step > 0 else shrink_factor(room, split)
            moves.append((np.arange(len(tips)), target, rate))
            gain += step * rate * (target >= 0) / count
    if model.epsilon:
        rise = -np.diff(np.where(possible, here, 0))
        for step, start, end in ((1, index[:, :-1], index[:, 1:]), (-1, index[:, 1:], index[:, :-1])):
            rate = grid**2 / model.epsilon * hop_factor(step * rise) * (start >= 0) * (end >= 0)
            moves.append((start, end, rate))
            gain += step / grid * np.bincount(np.maximum(start, 0).ravel(), rate.ravel(), len(gain))
    flow = sp.csc_array(_generator(_matrix(len(gain), moves)).T)
    # Inverse iteration finds the stationary state without fixing the chance of any one state.
    solve = sla.splu(flow - 1e-9 * sp.eye_array(len(gain), format="csc")).solve
    chance = solve(solve(solve(np.ones(len(gain)))))
    return float(chance @ gain / chance.sum())
