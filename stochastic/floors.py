"""The least errors that a sample of a given length can have.

A sample that happens to miss the rare, large events finds too small a value, and its parts also agree too
well with each other. So their scatter is smallest just when the estimate is worst. Every sampled error
therefore comes from `sampling_error`, which also takes the scatter that the model predicts for such a sample.
The functions after it give that prediction. None of them changes a value.
"""

import math

import numpy as np

from theory.core.budget import Budget, floor, scatter
from theory.core.types import Numbers
from theory.model.parameters import Model, law_of
from theory.model.stages import load_in_time

SAMPLING = "sampling"
"""The name of the statistical term of an error."""
_FEW_IMPULSES = 100
"""A sample with more impulses than this shows their scatter itself."""


def sampling_error(observed: Numbers, predicted: Numbers = 0.0, fitted_to: str = "") -> Budget:
    """The error from the `observed` scatter, which does not count as less than the `predicted` one."""
    sampling = scatter(SAMPLING, observed)
    return Budget(sampling, floor(sampling, "scatter that the model predicts", predicted, fitted_to))


def of_rare_events(size: Numbers, count: Numbers) -> Numbers:
    """The scatter of a mean of this `size` that consists of `count` independent events."""
    return size / np.sqrt(count)


def of_force(model: Model, grid: int, times: np.ndarray, length: np.ndarray, samples: int) -> np.ndarray:
    """The scatter of a mean force. Stiff filaments push in rare, large impulses, which a sample may lack."""
    load = np.maximum(load_in_time(model, times, length), 0)
    impulse = np.minimum(grid, law_of(model).buckling_force(np.maximum(length, 1.0)))
    predicted = np.sqrt(np.maximum(impulse - load, 0) * load / samples)
    return np.where(samples * load < _FEW_IMPULSES * impulse, predicted, 0)


def of_mean_and_spread(moments: list[float], correlation: np.ndarray, samples: int) -> np.ndarray:
    """The scatter of ⟨L⟩ and σ, from L's second to fourth central moments and its correlation at each lag."""
    variance, third, fourth = moments
    pairs = np.linspace(2, 0, len(correlation) + 2)[1:-1]
    once = (1 + pairs @ correlation) / samples
    twice = (1 + pairs @ correlation**2) / samples
    # In a skewed distribution part of (L − ⟨L⟩)² follows L itself. The rest forgets twice as fast.
    following = third**2 / variance
    of_variance = following * once + max(fourth - variance**2 - following, 0) * twice
    return np.sqrt([variance * once, of_variance / variance / 2**2])


def of_decay_time(first: float, last: float, total: float) -> float:
    """The relative scatter of a decay time from the correlations at two lags. All are in units of it.

    This is Bartlett's (1946) formula for a Gaussian process, sampled for the time `total`.
    """

    def covariance(early: float, late: float) -> float:
        return math.exp(2 * early) * (1 + late - early) + 1 + early + late

    spread = covariance(first, first) + covariance(last, last) - 2 * covariance(first, last)
    return math.sqrt(spread / total) / (last - first)
