"""The least errors that a sample of a given length can have.

A run that happens to miss the wall's long excursions finds too small a σ and too short a τ, and its replicas
also agree too well with each other. So the scatter between them is smallest just when the estimate is worst.
These floors come from the model, and do not shrink with the sample. They never change a value.
"""

import contextlib
import math

import numpy as np

from stochastic.estimators.runs import Steady
from theory.core.errors import InputError
from theory.well import find_well


def _moments(steady: Steady) -> list[float]:
    """The second to fourth central moments of L: the equilibrium's, or the run's own where there is none."""
    length, weight = steady.part.length.values[steady.whole], None
    if not steady.model.hydrolysis:
        with contextlib.suppress(InputError):
            well = find_well(steady.model, int(steady.run.attrs["grid"]), crest=True)
            length, weight = well.length, well.probability
    offset = length - np.average(length, weights=weight)
    square = offset * offset
    return [float(np.average(square * other, weights=weight)) for other in (1, offset, square)]


def _correlation(steady: Steady, variance: float) -> np.ndarray:
    """Of L at lags of 1, 2, … samples, taken as noise that is forgotten at once plus one slow mode."""
    whole, count = steady.whole, len(steady.time)
    offset = whole * (steady.part.length.values - steady.level)
    far = min(max(round(0.6 * steady.lag), 2), count // 2)
    total, near, later = (
        np.einsum("rt,rt->", offset[:, : count - lag], offset[:, lag:]) / max(whole[:, lag:].sum(), 1)
        for lag in (0, 1, far)
    )
    if min(near, later) <= 0:
        return np.zeros(count - 1)
    kept = min((later / near) ** (1 / (far - 1)), math.exp(-steady.interval / steady.tau))
    # The quick part is measured well, so any variance that the run lacks belongs to the slow mode.
    quick = total - near / max(kept, near / total)
    return max(1 - quick / variance, 0) * kept ** np.arange(1, count)


def plateau_floors(steady: Steady) -> np.ndarray:
    """The least standard errors of ⟨L⟩ and σ."""
    variance, third, fourth = _moments(steady)
    if not variance:
        return np.zeros(2)
    correlation = _correlation(steady, variance)
    pairs = np.linspace(2, 0, len(steady.time) + 1)[1:-1]
    once, twice = ((1 + pairs @ correlation**power) / steady.whole.sum() for power in (1, 2))
    # In a skewed distribution part of (L − ⟨L⟩)² follows L itself. The rest forgets twice as fast.
    following = third**2 / variance
    of_variance = following * once + max(fourth - variance**2 - following, 0) * twice
    return np.sqrt([variance * once, of_variance / (4 * variance)])


def decay_floor(first: float, last: float, total: float) -> float:
    """The least relative error of a decay time from the correlations at two lags. All are in units of it.

    This is Bartlett's (1946) formula for a Gaussian process, sampled for the time `total`.
    """

    def covariance(early: float, late: float) -> float:
        return math.exp(2 * early) * (1 + late - early) + 1 + early + late

    spread = covariance(first, first) + covariance(last, last) - 2 * covariance(first, last)
    return math.sqrt(spread / total) / (last - first)
