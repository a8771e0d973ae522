"""Equilibrium states with one filament on its way to escape, drawn with known weights.

The umbrella w(j, gap) picks out such states. It comes from `theory.crossing`, but any other would give the
same rate with more noise. Where the barrier has a crest below z*, w covers that crest. Where it still rises
at z*, w covers the escapes themselves.
"""

import math
from typing import NamedTuple

import numpy as np

from stochastic.start import draw_sizes
from theory.crossing import Crossing, best, largest_size
from theory.filament import FORBIDDEN, SEED, escape_edge, free_energy, size_limit
from theory.model import Model, seed_offsets
from theory.well import filament_sums, find_well, gaps_behind, log_profile, over_seeds

_HOME = -6.0
"""A bundle is back in its well where ln of its chance to escape before it settles is below this."""
_FINDABLE = math.log(0.01)
"""A shot with a smaller chance to succeed would do so too seldom for its large weight to average out."""
_SMALL_SHARE = 0.05
_ENTRIES = 2_000_000


class Shots(NamedTuple):
    sizes: np.ndarray
    wall: np.ndarray
    weight: np.ndarray
    """Of each shot, over that of the whole umbrella. It is near 1."""
    climber: np.ndarray
    umbrella: np.ndarray
    """The climber's w."""


def _log_onward(path: Crossing) -> np.ndarray:
    return np.log(np.maximum(-np.expm1(path.log_return), 1e-300))


def _mean(values: np.ndarray, log_weight: np.ndarray) -> float:
    return float(np.average(values, weights=np.exp(log_weight - log_weight.max())))


def _unseen_shares(path: Crossing) -> tuple[float, float]:
    """The shares of the rate that shots hardly ever find: from the escapes themselves, and from the crest."""
    back = path.log_return[:-1]
    flux = path.log_flux[1:] + back
    total = np.logaddexp.reduce(flux)
    found = np.exp(np.logaddexp.reduce(flux[back > _FINDABLE], initial=FORBIDDEN) - total)
    sudden = np.exp(np.logaddexp.reduce(flux[_log_onward(path)[:-1] < _FINDABLE], initial=FORBIDDEN) - total)
    return float(max(1 - found, 0)), float(min(sudden, 1))


def ends_uphill(paths: list[Crossing]) -> bool:
    """Whether to shoot from the escapes themselves. Their unseen share is known, and can be added back."""
    return _unseen_shares(paths[0])[0] < max(_SMALL_SHARE, 2 * _unseen_shares(best(paths))[1])


def _pick(log_weight: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """One column of each row."""
    cumulative = np.exp(log_weight - log_weight.max(axis=1, keepdims=True)).cumsum(axis=1)
    return (cumulative < uniform[:, None] * cumulative[:, -1:]).sum(axis=1)


class Umbrella:
    def __init__(self, model: Model, grid: int, paths: list[Crossing], continuous: bool) -> None:
        self.continuous = continuous
        self.model, self.grid, self.uphill = model, grid, ends_uphill(paths)
        # At an escape the wall has just darted in, so its position says little about the past.
        self.path = path = paths[0] if self.uphill else best(paths)
        self.offsets, self.well = seed_offsets(model, grid), find_well(model, grid, crest=True)
        self._homes = {other.slope: self._home(other) for other in (paths[0], best(paths))}
        through = 2 * (path.log_return + _log_onward(path))
        self._log_shape = path.log_return if self.uphill else through
        self.unseen = _unseen_shares(path)[not self.uphill]
        centre = _mean(path.position, path.log_weight + through)
        self.crossing_time = _mean((path.position - centre) ** 2, path.log_weight + through) / path.diffusion

        self.first = max(math.floor(path.lengths[0] * grid), int(self.offsets[-1]) + 1)
        self.last = math.ceil(path.lengths[1] * grid)
        log_wall = log_profile(model, grid, self.first, self.last, 0.0, True)[1][0]
        gap = gaps_behind(self.offsets, grid, self.first, self.last, 0.0)
        nodes = gap[:: math.ceil(len(gap) * largest_size(model, gap[-1]) / _ENTRIES)]
        mass = np.logaddexp.reduce(self._columns(nodes)[1], axis=1)
        self._log_mass = np.interp(gap, nodes[mass > FORBIDDEN / 2], mass[mass > FORBIDDEN / 2])
        log_chance = log_wall + over_seeds(self._log_mass, self.offsets, np.logaddexp)
        self.log_total = float(np.logaddexp.reduce(log_chance) - np.logaddexp.reduce(log_wall))
        """ln of the umbrella's weight, over the well's."""
        self._cumulative = np.exp(log_chance - log_chance.max()).cumsum()

    def _gaps(self, wall: np.ndarray) -> np.ndarray:
        return (wall[..., None] - self.offsets) / self.grid

    def _lead(self, sizes: np.ndarray, wall: np.ndarray, slope: float) -> np.ndarray:
        return (sizes - slope * self._gaps(wall) if slope else sizes).max(axis=-1)

    def _home(self, path: Crossing) -> float:
        """The largest u in the well. Half of the equilibrium states lie below it at least."""
        quantile = (np.arange(101) + 0.5) / 101
        wall = self.well.first + np.searchsorted(self.well.probability.cumsum(), quantile)
        uniform = np.random.default_rng(0).random((len(wall), self.model.filaments))
        typical = np.median(
            self._lead(draw_sizes(self.model, self.grid, wall, uniform, True), wall, path.slope)
        )
        safe = _log_onward(path) < _HOME - math.log(self.model.filaments)
        return float(max(typical, path.position[safe][-1]))

    def at_home(self, sizes: np.ndarray, wall: np.ndarray) -> np.ndarray:
        """Whether each state is in the well by u, and by size alone, which a darting wall cannot fake."""
        return np.all([self._lead(sizes, wall, slope) <= home for slope, home in self._homes.items()], axis=0)

    def _log_umbrella(self, size: np.ndarray, gap: np.ndarray) -> np.ndarray:
        position = size - self.path.slope * gap - self.uphill
        covered = (size <= largest_size(self.model, gap)) & (position < self.path.position[-2])
        shape = np.interp(position, self.path.position, self._log_shape)
        covered &= shape > _FINDABLE if self.uphill else position > self._homes[self.path.slope]
        return np.where(covered, shape, FORBIDDEN)

    def _columns(self, gap: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Sizes, and ln of w P(j | gap) by (gap, size)."""
        model = self.model
        size = np.arange(max(int(gap.min()), SEED), int(largest_size(model, gap.max())) + 1)
        log_sum = filament_sums(model, gap, size_limit(model, gap, True))[0][:, None]
        column = self._log_umbrella(size, gap[:, None]) - free_energy(model, size, gap[:, None]) - log_sum
        if self.uphill:
            share = escape_edge(size, self.grid, self.continuous) - np.rint(gap[:, None] * self.grid)
            column += np.where(share > 0, np.log(np.clip(share, 1e-300, 1)), FORBIDDEN)
        return size, column

    def value(self, sizes: np.ndarray, wall: np.ndarray) -> np.ndarray:
        """Σ_n w of each state, over the filaments n whose fellows are all in the well."""
        gap = self._gaps(wall)
        beyond = sizes > size_limit(self.model, gap, True)
        alone = beyond.sum(axis=-1, keepdims=True) == beyond
        inside = (wall >= self.first) & (wall <= self.last)
        return inside * (alone * np.exp(self._log_umbrella(sizes, gap))).sum(axis=-1)

    def draw(self, random: np.random.Generator, count: int) -> Shots:
        rows, uniform = np.arange(count), random.random((3, count))
        wall = self.first + np.searchsorted(self._cumulative, uniform[0] * self._cumulative[-1])
        log_mass = self._log_mass[wall[:, None] - self.first + self.offsets[-1] - self.offsets]
        climber = _pick(log_mass, uniform[1])
        gap = self._gaps(wall)[rows, climber]
        size, column = self._columns(gap)
        weight = np.exp(np.logaddexp.reduce(column, axis=1) - log_mass[rows, climber])
        sizes = draw_sizes(self.model, self.grid, wall, random.random(log_mass.shape), True)
        sizes[rows, climber] = np.where(weight > 0, size[_pick(column, uniform[2])], sizes[rows, climber])
        umbrella = np.where(weight > 0, np.exp(self._log_umbrella(sizes[rows, climber], gap)), 1.0)
        return Shots(sizes, wall, weight, climber, umbrella)
