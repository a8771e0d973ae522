"""τ^OT for any bundle, from equilibrium averages (Noé and Nüske, Multiscale Model. Simul. 11, 635, 2013).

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

from stochastic import floors
from stochastic.estimators import trial
from stochastic.estimators.basis import PINNED, Basis, functions_of
from stochastic.estimators.runs import jackknife
from stochastic.resolution import resolved
from theory.core.budget import Stated, scatter
from theory.core.checks import require_memory
from theory.core.errors import InputError
from theory.core.threads import cores
from theory.filament.layer import ON_FINER_GRIDS, UNSEEN_BENDING, unseen_share
from theory.model.parameters import Model
from theory.model.wall import tips_in_step
from theory.timescale import crowded_modes

_GROUPS = 32
"""How many groups of samples are measured in one round."""
_ROUGH = 0.01
"""Full groups reach about this precision in one round, so a rougher answer takes smaller ones."""
_GROUP_FILAMENTS = 30_000
_LARGEST_GROUP = 4000
_SMALLEST_GROUP = 100
"""A full group holds that many filaments in all, within these numbers of samples."""
_BYTES_A_DESCRIPTOR = 60.0
_WORK = 4e9
_NEIGHBOUR_OVERHEAD = 8
_FILAMENT_OVERHEAD = 100
"""Half a minute does that much work, where a sample takes (N_f + the first) × (N_f + the second)."""
_SPLIT_COST = 30
"""With a load split a sample costs this much more, since each neighbour's wall is summed afresh."""
_TRAINING = 75
_TRAINING_SAMPLES = (4000, 50_000)
_TRAINING_SHARE = 3
"""The search takes the first over the precision in samples, within that range, and at most a third of all."""
_CONSTANT = 1e-14
"""A function whose steps are smaller than this is the same in every sample."""
_UNSEEN_SPREADS = 4.0
_RIDGE = 1e-5
"""This share is added to each function's own steps, so that nearly equal functions can be told apart."""
_VALUE, _SQUARE, _STEPS, _WITH_WALL = range(4)
"""The averages that are measured: of f, of f², of its squared steps, and of its product with the wall."""


class Bound(NamedTuple):
    """The bound for each of the nested bases, smallest first."""

    tau: Stated
    functions: np.ndarray
    """The size of each basis."""
    grid: int


def is_tight(model: Model) -> bool:
    """Whether the basis is known to come within a few percent of τ: for a long bundle and a fast wall."""
    return not (model.epsilon or tips_in_step(model) or model.load_split < 1 or crowded_modes(model))


def _best(covariance: np.ndarray, dirichlet: np.ndarray, used: np.ndarray, samples: int) -> np.ndarray:
    """The coefficients of the function with the largest ratio, among the `used` ones.

    A function that marks a few rare states looks slow if no sample happens to step out of them. Charging each
    function for one unseen step, of the size it has 4 σ from the centre, rules those out.
    """
    used = used[np.diag(dirichlet)[used] > _CONSTANT]
    block = np.ix_(used, used)
    coefficients = np.zeros(len(covariance))
    if not len(used):
        raise InputError(PINNED)
    unseen = functions_of(np.append(_UNSEEN_SPREADS, np.ones(len(covariance) // 2 - 1))) ** 2
    charge = (used > 0) * unseen[used] / samples + _RIDGE * np.diag(dirichlet)[used]
    coefficients[used] = eigh(covariance[block], dirichlet[block] + np.diag(charge))[1][:, -1]
    return coefficients


class _Search:
    """Finds the best function in each basis on some groups of samples, and measures it on others."""

    def __init__(self, basis: Basis, seed: int, size: int) -> None:
        self.basis = basis
        self.seed = seed
        self.size = size
        self.nested = [np.arange(end) for end in (1, trial.LEADING, basis.width, 2 * basis.width + 1)]

    def _products(self, group: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The functions' means, the means of their products, and those of their steps' products."""
        described, rates = self.basis.sample(self.seed, group, self.size)
        values = functions_of(described)
        here = values[:, 0]
        steps = (np.sqrt(rates) * (values[:, 1:] - values[:, :1])).reshape(-1, values.shape[-1])
        return here.mean(axis=0), here.T @ here / self.size, steps.T @ steps / self.size

    def train(self, pool: ThreadPoolExecutor, groups: int) -> None:
        """Set `best`, the coefficients for each basis, and `centre`, those functions' means."""
        parts = zip(*pool.map(self._products, range(groups)), strict=True)
        mean, second, dirichlet = (np.mean(part, axis=0) for part in parts)
        covariance = second - np.outer(mean, mean)
        samples = groups * self.size
        self.best = np.stack([_best(covariance, dirichlet, used, samples) for used in self.nested], axis=1)
        self.centre = mean @ self.best

    def measure(self, group: int) -> np.ndarray:
        """The four averages of each best function on one group, shape (4, bases)."""
        described, rates = self.basis.sample(self.seed, group, self.size)
        width = self.basis.width
        # This is `functions_of(described) @ best`, without building that large array.
        linear = described.reshape(-1, width) @ np.hstack([self.best[:width], self.best[width:-1]])
        plain, times_position = np.split(linear.reshape(*described.shape[:2], -1), 2, axis=-1)
        position = described[..., :1]
        f = plain + position * (times_position + position * position * self.best[-1]) - self.centre
        here = f[:, 0]
        steps = (rates * (f[:, 1:] - f[:, :1]) ** 2).sum(1)
        return np.stack([here, here**2, steps, here * position[:, 0]]).mean(axis=1)


def rayleigh_bound(
    model: Model, seed: int, precision: float, memory_limit: float, effort: float = 1.0
) -> Bound:
    """Sample until the bound's relative error is `precision`, or for about `effort` × half a minute."""
    count = model.filaments
    basis = Basis(resolved(model.replace(epsilon=0.0), precision), memory_limit)
    full_size = min(round(_GROUP_FILAMENTS * effort) // count, _LARGEST_GROUP)
    size = max(round(min(_ROUGH / precision, 1.0) * full_size), _SMALLEST_GROUP)
    needed = _BYTES_A_DESCRIPTOR * cores() * size * (count + 1) * basis.width
    require_memory(needed, memory_limit, "The variational method", "Use fewer filaments")
    work = (count + _NEIGHBOUR_OVERHEAD) * (count + _FILAMENT_OVERHEAD)
    affordable = effort * _WORK / work / (1 if model.load_split == 1 else _SPLIT_COST)
    most = max(round(affordable / size), 2 * _GROUPS)
    training = min(
        math.ceil(np.clip(_TRAINING / precision, *_TRAINING_SAMPLES) / size), most // _TRAINING_SHARE
    )
    drag = model.epsilon * basis.spread**2

    def bound(mean: np.ndarray) -> np.ndarray:
        """The larger root of the 2 × 2 problem in f and L."""
        chemical = (mean[_SQUARE] - mean[_VALUE] ** 2) / mean[_STEPS]
        coupling = drag * mean[_WITH_WALL] ** 2 / mean[_STEPS]
        return (chemical + drag) / 2 + np.sqrt(((chemical - drag) / 2) ** 2 + coupling)

    search = _Search(basis, seed, size)
    pool = ThreadPoolExecutor(cores())
    try:
        search.train(pool, training)
        measured: list[np.ndarray] = []
        while len(measured) < most:
            first = training + len(measured)
            measured += pool.map(search.measure, range(first, first + _GROUPS))
            tau, error = jackknife(np.array(measured), bound)
            if error[-1] < precision * tau[-1]:
                break
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    unseen = scatter(UNSEEN_BENDING, tau * unseen_share(model, basis.grid, basis.centre), ON_FINER_GRIDS)
    sizes = np.array([len(used) for used in search.nested])
    return Bound(Stated(tau, floors.sampling_error(error).plus(unseen)), sizes, basis.grid)
