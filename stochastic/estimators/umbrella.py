"""Equilibrium states with one filament on its way to escape, drawn with known weights.

This is umbrella sampling (Torrie and Valleau, J. Comput. Phys. 23, 187, 1977). The umbrella w(j, gap) comes
from `theory.crossing`, but any other would give the same rate with more noise. Where the barrier has a crest
below z*, w covers that crest. Where it still rises at z*, w covers the escapes themselves.
"""

import math
from typing import NamedTuple

import numpy as np

from stochastic.ensemble.start import draw_sizes
from theory.core.vector import TINY
from theory.crossing import Crossing, best
from theory.filament.weights import FORBIDDEN, SEED, escape_edge, free_energy, mean_force, size_limit
from theory.landscape import largest_counted_size
from theory.model.parameters import Model
from theory.model.wall import seed_offsets
from theory.well import filament_sums, find_well, gaps_behind, log_profile, over_seeds

_HOME = -6.0
"""A bundle is back in its well where ln of its chance to escape before it settles is below this."""
_FINDABLE = math.log(0.01)
"""A shot with a smaller chance to succeed would do so too seldom for its large weight to average out."""
_SMALL_SHARE = 0.02
"""Shooting from the escapes is chosen wherever it misses less than this share of the rate."""
_LAGGING = 20
"""In a bundle, up to this many times more escapes come from far beyond the crest than projected."""
_STEEP_SIZES = 6
"""Below this size, a filament's weight changes too fast across a grid cell to be taken at its middle."""
_ENTRIES = 2_000_000
"""The umbrella's weight is summed at no more than this many pairs of size and gap."""
_FLATTENING = 0.75
"""The umbrella is this power of a shot's chance to succeed."""
_QUANTILES = 101
_GAP_DIGITS = 6
_LEAST_RISE = 1e-9


class Shots(NamedTuple):
    sizes: np.ndarray
    wall: np.ndarray
    weight: np.ndarray
    """The weight of each shot, over that of the whole umbrella. It is near 1."""
    climber: np.ndarray
    umbrella: np.ndarray
    """The climber's w."""


def _log_onward(path: Crossing) -> np.ndarray:
    """ln of the chance that a filament at each u escapes before it is back in the well."""
    return np.log(np.maximum(-np.expm1(path.log_return), TINY))


def _mean(values: np.ndarray, log_weight: np.ndarray) -> float:
    return float(np.average(values, weights=np.exp(log_weight - log_weight.max())))


def _unseen_shares(model: Model, paths: list[Crossing]) -> tuple[float, float]:
    """The shares of the rate that shots hardly ever find: from the escapes themselves, and from the crest."""
    back = paths[0].log_return[:-1]
    flux = paths[0].log_flux[1:] + back
    share = np.exp(flux - np.logaddexp.reduce(flux))
    beyond_crest = share[back <= _FINDABLE].sum() * (_LAGGING if model.filaments > 1 else 1)
    # A slow wall cannot dart in on a bent filament, so more of them grow far past the crest before they
    # escape.
    likeliest = best(paths)
    returning = np.interp(likeliest.escape_sizes - 1, paths[0].position, paths[0].log_return)
    beyond_crest = max(beyond_crest, likeliest.escape_shares[returning <= _FINDABLE].sum())
    sudden = share[_log_onward(paths[0])[:-1] < _FINDABLE].sum()
    return float(beyond_crest + likeliest.company), float(sudden)


def ends_uphill(model: Model, paths: list[Crossing]) -> bool:
    """Whether to shoot from the escapes themselves, which is the quicker way where it misses little."""
    from_escapes, from_crest = _unseen_shares(model, paths)
    return from_escapes < max(_SMALL_SHARE, from_crest)


def _pick(log_weight: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """One column of each row."""
    cumulative = np.exp(log_weight - log_weight.max(axis=1, keepdims=True)).cumsum(axis=1)
    return (cumulative < uniform[:, None] * cumulative[:, -1:]).sum(axis=1)


class Umbrella:
    def __init__(self, model: Model, grid: int, paths: list[Crossing], continuous: bool) -> None:
        self.continuous = continuous
        self.model = model
        self.grid = grid
        self.uphill = ends_uphill(model, paths)
        # At an escape the wall has just darted in, so its position says little about the past.
        self.path = path = paths[0] if self.uphill else best(paths)
        self.offsets = seed_offsets(model, grid)
        self.well = find_well(model, grid, crest=True)
        self._homes = {other.slope: self._home(other) for other in (paths[0], best(paths))}
        through = 2 * (path.log_return + _log_onward(path))
        # Shots that seldom succeed get large weights, so they are drawn more often than their success says.
        self._log_shape = path.log_return / 2 if self.uphill else _FLATTENING * through
        from_escapes, from_crest = _unseen_shares(model, paths)
        self.unseen = min(from_escapes if self.uphill else from_crest / 2, 0.5)
        """The share of the rate that the shots are expected to miss."""
        centre = _mean(path.position, path.log_weight + through)
        self.crossing_time = _mean((path.position - centre) ** 2, path.log_weight + through) / path.diffusion

        self.first = max(math.floor(path.lengths[0] * grid), int(self.offsets[-1]) + 1)
        self.last = math.ceil(path.lengths[1] * grid)
        self._log_mass, log_chance = self._masses(0.0)
        self._cumulative = np.exp(log_chance - log_chance.max()).cumsum()
        # A grid with points on the tips overweights contact by ln ρ/2M a filament; its midpoints do not.
        self.log_total = float(np.logaddexp.reduce(self._masses(0.5)[1] if continuous else log_chance))
        """ln of the umbrella's weight, over the well's."""
        self.grid_shift = self.log_total - float(np.logaddexp.reduce(log_chance))

    def _masses(self, shift: float) -> tuple[np.ndarray, np.ndarray]:
        """ln of the umbrella's weight at each gap for one filament, and at each wall position for all."""
        model = self.model
        span = (self.grid, self.first, self.last, shift)
        log_wall = log_profile(model, *span, True)[1][0]
        gap = gaps_behind(self.offsets, *span)
        nodes = gap[:: math.ceil(len(gap) * largest_counted_size(model, gap[-1]) / _ENTRIES)]
        mass = np.logaddexp.reduce(self._columns(nodes)[1], axis=1)
        mass = np.interp(gap, nodes[mass > FORBIDDEN / 2], mass[mass > FORBIDDEN / 2])
        return mass, log_wall - np.logaddexp.reduce(log_wall) + over_seeds(mass, self.offsets, np.logaddexp)

    def _gaps(self, wall: np.ndarray) -> np.ndarray:
        return (wall[..., None] - self.offsets) / self.grid

    def _lead(self, sizes: np.ndarray, wall: np.ndarray, slope: float) -> np.ndarray:
        return (sizes - slope * self._gaps(wall) if slope else sizes).max(axis=-1)

    def _home(self, path: Crossing) -> float:
        """The largest u in the well. Half of the equilibrium states lie below it at least."""
        quantile = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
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
        covered = (size <= largest_counted_size(self.model, gap)) & (position < self.path.position[-2])
        shape = np.interp(position, self.path.position, self._log_shape)
        covered &= shape > _FINDABLE / 2 if self.uphill else position > self._homes[self.path.slope]
        return np.where(covered, shape, FORBIDDEN)

    def _columns(self, gap: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Sizes, and ln of w P(j | gap) by (gap, size)."""
        model = self.model
        size = np.arange(max(int(gap.min()), SEED), int(largest_counted_size(model, gap.max())) + 1)
        log_sum = filament_sums(model, gap, size_limit(model, gap, True))[0][:, None]
        column = self._log_umbrella(size, gap[:, None]) - free_energy(model, size, gap[:, None]) - log_sum
        if self.uphill:
            column += self._log_share_escaped(size, gap[:, None])
        return size, column

    def _log_share_escaped(self, size: np.ndarray, gap: np.ndarray) -> np.ndarray:
        """ln of the part of each grid cell's weight that lies past z*."""
        share = np.clip(
            escape_edge(size, self.grid, self.continuous) - np.round(gap * self.grid, _GAP_DIGITS), 0, 1
        )
        log_share = np.where(share > 0, np.log(np.maximum(share, TINY)), FORBIDDEN)
        rows, columns = np.nonzero((share > 0) & (size < _STEEP_SIZES) & (gap > 0) & self.continuous)
        # The weight of a very short filament rises so steeply across a cell that it must be integrated.
        rise = np.maximum(mean_force(self.model, size[columns], gap[rows, 0]) / self.grid, _LEAST_RISE)
        part = rise * share[rows, columns]
        log_share[rows, columns] = part + np.log(-np.expm1(-part) / rise) - rise / 2
        return log_share

    def value(self, sizes: np.ndarray, wall: np.ndarray) -> np.ndarray:
        """Σ_n w of each state, over the filaments n whose fellows are all in the well."""
        gap = self._gaps(wall)
        beyond = sizes > size_limit(self.model, gap, True)
        alone = beyond.sum(axis=-1, keepdims=True) == beyond
        inside = (wall >= self.first) & (wall <= self.last)
        return inside * (alone * np.exp(self._log_umbrella(sizes, gap))).sum(axis=-1)

    def draw(self, random: np.random.Generator, count: int) -> Shots:
        rows = np.arange(count)
        uniform = random.random((3, count))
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
