"""What the two ways to solve a transient are asked, and what they give."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mastereq.transient.chebyshev import evolve
from mastereq.transient.projection import Projection
from mastereq.transient.propagate import Evolution, step_explicit
from theory.core.checks import Limits
from theory.core.errors import ConvergenceError
from theory.model.parameters import Model

MOST_SNAPSHOTS = 1001
"""P(L, t) is kept at every time only if there are no more than these."""
FEW_SNAPSHOTS = 6


class Request(NamedTuple):
    model: Model
    times: np.ndarray
    grid: int
    wall: int
    tolerance: float
    limits: Limits
    snapshots: int
    """At how many times a large problem keeps P(L, t). Each adds to the work of every step."""


class Solution(NamedTuple):
    moments: np.ndarray
    errors: np.ndarray
    """Both as in `Evolution`."""
    unseen: np.ndarray
    """The effect on ⟨L⟩ and σ of bending that is finer than the grid, shape (times, 2)."""
    lost: float
    states: int
    width: float
    """The range of L over all the states."""
    shown: np.ndarray
    probability: np.ndarray
    """P(k) at the times that are `shown`."""
    probed: tuple[Projection, np.ndarray]
    """The chain at the time at which the amplitude is measured, and the probability of its states."""


def few_times(request: Request) -> np.ndarray:
    """The times at which a large problem keeps P(L, t)."""
    places = np.linspace(0, len(request.times) - 1, request.snapshots)
    return request.times[np.unique(places.round().astype(int))]


def step(
    chain: Projection, times: np.ndarray, stops: np.ndarray, tolerance: float, report: Callable[[float], None]
) -> Evolution:
    """Step a chain through its `stops`, by the method for its wall."""
    if chain.model.epsilon:
        return step_explicit(chain, times, stops, report)
    return evolve(chain, times, stops, tolerance, report)


def too_much_lost(lost: float) -> ConvergenceError:
    return ConvergenceError(
        f"{lost:.2g} of the probability leaves the master equation's states, as it does when filaments "
        "escape. Use a shorter time, raise --tolerance, or use `simulate`."
    )
