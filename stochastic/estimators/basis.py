"""The trial functions of the variational method, evaluated on equilibrium samples and their neighbours."""

import math

import numpy as np

from stochastic.ensemble.start import draw_sizes
from stochastic.estimators import trial
from stochastic.fastwall.sampler import FastWall
from stochastic.sampler import Options
from theory.core.errors import InputError
from theory.filament.rates import SMALLEST_ROOM, growth_factor
from theory.model.parameters import Model, load_of
from theory.well import find_well

PINNED = "These filaments hardly leave their seeds, so there is no friction to measure. Use a softer trap."
_PINNED_SPREAD = 1e-6

# The knots of the hat functions, as distances of a tip from the wall's mean position, in monomers.
_FINEST_KNOT = 0.01
_WIDEST_INNER_KNOT = 0.4
_KNOT_STEP = 0.55
"""Around a place of contact the knots spread out from the finest to that width, by this step in the log."""
_COARSE_FROM = 0.3
_COARSE_KNOTS = (0.15, 0.33)
"""These stand in for them if the finest that is needed is already that wide."""
_NEAR_KNOTS = (1.6, 1.8, 2, 2.2, 2.5, 3)
_FIRST_FAR_KNOT = 3.6
_FAR_KNOTS = 4
_LAG_DEPTH = 8
"""The knots behind the wall end where ln of the chance of a lag has fallen by this."""
_LEAST_DRIFT = 0.05
_LEAST_DEPTH = 4
_BENT_KNOTS = (0.65, 1, 1.5, 2.5, 5, 12, 40)
_KNOT_DIGITS = 3
_INSIDE = 1e-9

_SOFT_REACH = 8
"""Tips that lag by more than this many monomers add nothing to a soft maximum."""
_TAIL_ENERGY = 50
_TAIL_ROOM = 9
"""A free wall is followed this many kT, and then monomers, beyond twice the well's end."""


def _knots(model: Model, force: float) -> np.ndarray:
    """Hat positions: close together where a tip meets the wall, and where it does after one more monomer."""
    fine = max(1 / max(force, 1.0), 1 / model.filaments, _FINEST_KNOT)
    inner = np.array(_COARSE_KNOTS)
    if fine < _COARSE_FROM:
        steps = round(math.log(_WIDEST_INNER_KNOT / fine) / _KNOT_STEP)
        inner = np.geomspace(fine, _WIDEST_INNER_KNOT, steps + 1)
    around = np.concatenate([-inner, [0], inner])
    depth = max(_LAG_DEPTH / max(abs(math.log(model.density)), _LEAST_DRIFT), _LEAST_DEPTH)
    behind = -np.concatenate([_NEAR_KNOTS, np.geomspace(_FIRST_FAR_KNOT, depth + 1, _FAR_KNOTS)])
    ahead = () if model.rigid else _BENT_KNOTS
    return np.unique(np.concatenate([behind, around - 1, around, ahead]).round(_KNOT_DIGITS))


class Basis:
    """The descriptors of one model, and the equilibrium that they are sampled from."""

    def __init__(self, model: Model, memory_limit: float) -> None:
        self.model = model
        self.sampler = FastWall(model, Options(memory_limit))
        grid = self.grid = self.sampler.grid
        self.well = find_well(model, grid, crest=True)
        self.cumulative = self.well.probability.cumsum()
        self.centre = self.well.mean
        self.spread = self.well.std
        if self.spread < _PINNED_SPREAD:
            raise InputError(PINNED)
        knots = _knots(model, load_of(model).force(self.centre))
        distances = np.arange(knots[0], knots[-1] + 1 / trial.RESOLUTION, 1 / trial.RESOLUTION)
        place = np.minimum(np.interp(distances, knots, np.arange(len(knots))), len(knots) - 1 - _INSIDE)
        decay = np.exp(-np.outer(np.arange(_SOFT_REACH * grid) / grid, trial.SHARPNESS))
        self.tables = (self._tail_moments(), decay, place, float(knots[0]))
        self.width = trial.LEADING + len(knots)

    def _tail_moments(self) -> np.ndarray:
        """The first two moments of the distance, in grid steps, of a free wall from its lower limit k."""
        k = np.arange(
            math.ceil(
                (2 * self.well.length[-1] + load_of(self.model).climb(_TAIL_ENERGY) + _TAIL_ROOM) * self.grid
            )
        )
        log_weight = -load_of(self.model).energy(k / self.grid)

        def beyond(log_terms: np.ndarray) -> np.ndarray:
            return np.logaddexp.accumulate(log_terms[::-1])[::-1]

        zeroth = beyond(log_weight)
        first = np.append(beyond(zeroth)[1:], -np.inf)
        mean = np.exp(first - zeroth)
        half = np.exp(beyond(first) - zeroth)
        return np.stack([mean, 2 * half - mean], axis=1)

    def sample(self, seed: int, chunk: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        """`trial.describe` on equilibrium samples, and the rates of the steps to their neighbours.

        Stratifying L takes most of the noise out of Var(f).
        """
        random = np.random.default_rng([seed, chunk])
        quantile = (np.arange(count) + random.random(count)) / count
        wall = self.well.first + np.searchsorted(self.cumulative, quantile * self.cumulative[-1])
        uniform = random.random((count, self.model.filaments))
        sizes = draw_sizes(self.model, self.grid, wall, uniform, self.well.to_crest)
        filaments = self.model.filaments
        if self.model.load_split == 1:
            return self._describe(sizes, filaments), np.ones((count, filaments, 1))
        grown = sizes[:, None] + np.eye(filaments + 1, filaments, -1, dtype=np.int64)
        log_sum = self.sampler.log_sums(grown)
        room = np.maximum(np.exp(log_sum[:, 1:] - log_sum[:, :1]), SMALLEST_ROOM)
        described = self._describe(grown.reshape(-1, filaments), 0).reshape(count, filaments + 1, -1)
        return described, self.model.density * growth_factor(room, self.model.load_split)[..., None]

    def _describe(self, sizes: np.ndarray, neighbours: int) -> np.ndarray:
        out = np.empty((len(sizes), neighbours + 1, self.width))
        self.sampler.call(
            lambda field, window: trial.describe(field, window, sizes, *self.tables, out), sizes
        )
        out[..., 0] = (out[..., 0] - self.centre) / self.spread
        return out


def functions_of(described: np.ndarray) -> np.ndarray:
    """The descriptors, their products with X, and X³."""
    position = described[..., :1]
    return np.concatenate([described, described * position, position * position * position], axis=-1)
