"""τ^OT for any bundle, from equilibrium averages alone.

By the Rayleigh principle τ ≥ Var(f)/𝓔(f) for every function f of the sizes, where
𝓔(f) = Σ_n ⟨(f(j) − f(j − e_n))²⟩ over the filaments that can shrink. The best f in a basis is found on one
sample and measured on another, so the bound is not biased upward. An explicit wall adds L itself to the
basis, with 𝓔(L) ≤ 1/ε.

A load split weighs each step by its off rate. That can be huge in states too rare to be sampled, so the same
sum is then taken over the steps that grow, with their rates, which are never large.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from stochastic.ensemble.start import draw_sizes
from stochastic.estimators import trial
from stochastic.estimators.runs import jackknife
from stochastic.fastwall.sampler import FastWall
from stochastic.resolution import resolved
from theory.core.checks import require_memory
from theory.core.errors import InputError
from theory.core.threads import cores
from theory.filament.layer import unseen_share
from theory.filament.rates import SMALLEST_ROOM, growth_factor
from theory.model.parameters import Model
from theory.model.wall import load_energy
from theory.timescale import crowded_modes
from theory.well import find_well

_GROUPS = 32
_ROUGH = 0.01
"""Full groups reach about this precision in one round, so a rougher answer takes smaller ones."""
_SPLIT_COST = 30
"""With a load split, each neighbour's wall is summed afresh."""
_PINNED = "These filaments hardly leave their seeds, so there is no friction to measure. Use a softer trap."


class Bound(NamedTuple):
    """The bound for each of the nested bases, smallest first, with standard errors."""

    tau: np.ndarray
    error: np.ndarray
    functions: np.ndarray
    grid: int


def is_tight(model: Model) -> bool:
    """Whether the basis is known to come within a few percent of τ: for a long bundle and a fast wall."""
    in_step = model.arrangement == "unstaggered" and model.filaments > 1
    return not (model.epsilon or in_step or model.load_split < 1 or crowded_modes(model))


def _knots(model: Model, force: float) -> np.ndarray:
    """Hat positions: close together where a tip meets the wall, and where it does after one more monomer."""
    fine = max(1 / force, 1 / model.filaments, 0.01)
    inner = (
        np.geomspace(fine, 0.4, max(round(math.log(0.4 / fine) / 0.55), 0) + 1)
        if fine < 0.3
        else [0.15, 0.33]
    )
    around = np.concatenate([-np.asarray(inner), [0], inner])
    depth = max(8 / max(abs(math.log(model.density)), 0.05), 4)
    behind = -np.concatenate([[1.6, 1.8, 2, 2.2, 2.5, 3], np.geomspace(3.6, depth + 1, 4)])
    ahead = [] if model.rigid else [0.65, 1, 1.5, 2.5, 5, 12, 40]
    return np.unique(np.concatenate([behind, around - 1, around, ahead]).round(3))


class _Basis:
    def __init__(self, model: Model, memory_limit: float) -> None:
        self.model, self.sampler = model, FastWall(model, None, memory_limit)
        grid = self.grid = self.sampler.grid
        self.well = find_well(model, grid, crest=True)
        self.cumulative = self.well.probability.cumsum()
        self.centre, self.spread = self.well.mean, self.well.std
        if self.spread < 1e-6:
            raise InputError(_PINNED)
        knots = _knots(model, model.stiffness * self.centre)
        distances = np.arange(knots[0], knots[-1] + 1 / trial.RESOLUTION, 1 / trial.RESOLUTION)
        place = np.minimum(np.interp(distances, knots, np.arange(len(knots))), len(knots) - 1 - 1e-9)
        decay = np.exp(-np.outer(np.arange(8 * grid) / grid, trial.SHARPNESS))
        self.tables, self.width = (
            (self._tail_moments(), decay, place, float(knots[0])),
            trial.LEADING + len(knots),
        )

    def _tail_moments(self) -> np.ndarray:
        """First two moments of the distance, in grid steps, of a free wall from its lower limit k."""
        k = np.arange(
            math.ceil((2 * self.well.length[-1] + 10 / math.sqrt(self.model.stiffness) + 9) * self.grid)
        )
        log_weight = -load_energy(self.model, k / self.grid)

        def beyond(log_terms: np.ndarray) -> np.ndarray:
            return np.logaddexp.accumulate(log_terms[::-1])[::-1]

        zeroth = beyond(log_weight)
        first = np.append(beyond(zeroth)[1:], -np.inf)
        mean, half = np.exp(first - zeroth), np.exp(beyond(first) - zeroth)
        return np.stack([mean, 2 * half - mean], axis=1)

    def sample(self, seed: int, chunk: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        """`trial.describe` on equilibrium samples, and the rates of the steps to their neighbours.

        Stratifying L takes most of the noise out of Var(f).
        """
        random = np.random.default_rng([seed, chunk])
        quantile = (np.arange(count) + random.random(count)) / count
        wall = self.well.first + np.searchsorted(self.cumulative, quantile * self.cumulative[-1])
        sizes = draw_sizes(self.model, self.grid, wall, random.random((count, self.model.filaments)), True)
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


def _functions(described: np.ndarray) -> np.ndarray:
    """The descriptors, their products with X, and X³."""
    position = described[..., :1]
    return np.concatenate([described, described * position, position * position * position], axis=-1)


def _best(covariance: np.ndarray, dirichlet: np.ndarray, used: np.ndarray, samples: int) -> np.ndarray:
    """Coefficients of the function with the largest ratio, among the `used` ones.

    A function that marks a few rare states looks slow if no sample happens to step out of them. Charging each
    function for one unseen step, of the size it has 4 σ from the centre, rules those out.
    """
    used = used[np.diag(dirichlet)[used] > 1e-14]
    block, coefficients = np.ix_(used, used), np.zeros(len(covariance))
    if not len(used):
        raise InputError(_PINNED)
    unseen = _functions(np.append(4.0, np.ones(len(covariance) // 2 - 1))) ** 2
    charge = (used > 0) * unseen[used] / samples + 1e-5 * np.diag(dirichlet)[used]
    coefficients[used] = eigh(covariance[block], dirichlet[block] + np.diag(charge))[1][:, -1]
    return coefficients


def rayleigh_bound(
    model: Model, seed: int, precision: float, memory_limit: float, effort: float = 1.0
) -> Bound:
    """Sample until the bound's relative error is `precision`, or for about `effort` × half a minute."""
    count = model.filaments
    basis = _Basis(resolved(model.replace(epsilon=0.0), precision), memory_limit)
    share = min(_ROUGH / precision, 1.0)
    size, width = max(round(share * min(round(30_000 * effort) // count, 4000)), 100), basis.width
    require_memory(
        60.0 * cores() * size * (count + 1) * width,
        memory_limit,
        "The variational method",
        "Use fewer filaments",
    )
    affordable = effort * 4e9 / ((count + 8) * (count + 100)) / (1 if model.load_split == 1 else _SPLIT_COST)
    most = max(round(affordable / size), 2 * _GROUPS)
    training = min(math.ceil(min(max(75 / precision, 4000), 50_000) / size), most // 3)

    def train(chunk: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        described, rates = basis.sample(seed, chunk, size)
        values = _functions(described)
        steps = (np.sqrt(rates) * (values[:, 1:] - values[:, :1])).reshape(-1, values.shape[-1])
        return values[:, 0].mean(axis=0), values[:, 0].T @ values[:, 0] / size, steps.T @ steps / size

    def measure(chunk: int) -> np.ndarray:
        described, rates = basis.sample(seed, chunk, size)
        linear = described.reshape(-1, width) @ np.hstack([best[:width], best[width:-1]])
        position, half = described[..., :1], len(nested)
        linear = linear.reshape(size, count + 1, -1)
        f = (
            linear[..., :half]
            + position * (linear[..., half:] + position * position * best[-1])
            - mean @ best
        )
        here, steps = f[:, 0], (rates * (f[:, 1:] - f[:, :1]) ** 2).sum(1)
        return np.stack([here, here**2, steps, here * position[:, 0]]).mean(axis=1)

    def bound(mean: np.ndarray) -> np.ndarray:
        """The larger root of the 2 × 2 problem in f and L."""
        chemical, drag = (mean[1] - mean[0] ** 2) / mean[2], model.epsilon * basis.spread**2
        return (chemical + drag) / 2 + np.sqrt((chemical - drag) ** 2 / 4 + drag * mean[3] ** 2 / mean[2])

    pool = ThreadPoolExecutor(cores())
    try:
        mean, second, dirichlet = (
            np.mean(part, axis=0) for part in zip(*pool.map(train, range(training)), strict=True)
        )
        nested = [np.arange(end) for end in (1, trial.LEADING, width, 2 * width + 1)]
        covariance = second - np.outer(mean, mean)
        best = np.stack([_best(covariance, dirichlet, used, training * size) for used in nested], axis=1)
        sums = np.empty((0, 4, len(nested)))
        while len(sums) < most:
            first = training + len(sums)
            sums = np.concatenate([sums, list(pool.map(measure, range(first, first + _GROUPS)))])
            tau, error = jackknife(sums, bound)
            if error[-1] < precision * tau[-1]:
                break
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    if not model.grid:
        error = np.hypot(
            error, tau * unseen_share(model, basis.grid, basis.centre, model.stiffness * basis.centre)
        )
    return Bound(tau, error, np.array([len(used) for used in nested]), basis.grid)
