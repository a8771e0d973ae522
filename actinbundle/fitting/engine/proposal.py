"""Proposals for importance sampling. Their points are quasi-random, and the same each time."""

import functools
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import logsumexp, ndtri

_COMPONENTS = 32
_WIDE = 4
"""A mixture has the first number of components. The second number of them are there to cover its tails."""
_RESAMPLED = 512
_NEIGHBOURS = 96
"""A component has the covariance of the second many of the first many draws: those nearest to it."""
_INFLATION = 2.0
_WIDE_INFLATION = 6.0
"""The factors on a component's covariance, and on that of a wide one."""


@functools.lru_cache(maxsize=16)
def unit_cube(count: int, dimensions: int) -> np.ndarray:
    """Sobol's points. `count` is a power of two."""
    if not dimensions:
        return np.empty((1, 0))
    if dimensions == 1:  # they are evenly spaced, and scipy.stats is slow to load
        return (np.arange(count)[:, None] + 0.5) / count
    from scipy.stats import qmc

    return qmc.Sobol(dimensions, scramble=False).random(count) + 0.5 / count


class Proposal(Protocol):
    def draw(self, unit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A draw for each point of the unit cube, and ln of the density with which each was drawn."""


class Interval(NamedTuple):
    low: float
    high: float

    def draw(self, unit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.low + (self.high - self.low) * unit, np.zeros(len(unit))


class Mixture(NamedTuple):
    """Normal distributions of equal weight, as in population Monte Carlo (Cappé et al., 2004)."""

    centres: np.ndarray
    factors: np.ndarray
    """The Cholesky factor of each one's covariance."""

    def draw(self, unit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        normal = ndtri(unit).reshape(len(self.centres), -1, unit.shape[1])
        points = (self.centres[:, None] + normal @ self.factors.swapaxes(1, 2)).reshape(unit.shape)
        whitened = (points - self.centres[:, None]) @ np.linalg.inv(self.factors).swapaxes(1, 2)
        log_roots = np.log(np.diagonal(self.factors, axis1=1, axis2=2)).sum(axis=1)
        return points, logsumexp(
            -np.einsum("cpa,cpa->cp", whitened, whitened) / 2 - log_roots[:, None], axis=0
        )


def resampled(weights: np.ndarray, count: int, seed: int = 0) -> np.ndarray:
    """The indices of so many draws. They are random, since every nth of Sobol's points would lie alike."""
    return np.random.default_rng(seed).choice(len(weights), count, p=weights)


def spread_of(points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    apart = points - weights @ points
    return apart.T @ (weights[:, None] * apart)


def mixture_over(points: np.ndarray, weights: np.ndarray, least: np.ndarray) -> Mixture:
    """A mixture that follows weighted points along any ridge and to every peak. `least` is a covariance."""
    spread = spread_of(points, weights) + least
    draws = points[resampled(weights, _RESAMPLED)]
    whitened = np.linalg.solve(np.linalg.cholesky(spread), draws.T).T
    chosen = slice(_COMPONENTS)
    nearest = np.linalg.norm(whitened[chosen, None] - whitened, axis=-1).argsort(axis=1)[:, :_NEIGHBOURS]
    apart = draws[nearest] - draws[nearest].mean(axis=1, keepdims=True)
    covariances = _INFLATION * apart.swapaxes(1, 2) @ apart / _NEIGHBOURS + least
    covariances[:: _COMPONENTS // _WIDE] = _WIDE_INFLATION * spread
    return Mixture(draws[chosen], np.linalg.cholesky(covariances))
