"""The rates of the chain: growth, shrinking and the wall's hops."""

from types import ModuleType
from typing import TypeVar

import numpy as np

from theory.core.types import Numbers
from theory.filament.weights import log_alpha
from theory.model.parameters import Model

Rise = TypeVar("Rise")


def growth_rate(model: Model, size: Numbers, gap: Numbers) -> np.ndarray:
    """U = ρ α_{j+1}/α_j. A filament longer than its seed shrinks at rate 1."""
    return model.density * np.exp(log_alpha(model, size + 1, gap) - log_alpha(model, size, gap))


def hop_factor(rise: Rise, xp: ModuleType = np) -> Rise:
    """x / (eˣ − 1): the rate of a wall hop that raises the energy by x, over the free rate M²/ε.

    `xp` is numpy or jax.numpy.
    """
    size = xp.maximum(xp.abs(rise), 1e-30)
    uphill = xp.where(size < 80, size / xp.expm1(xp.minimum(size, 80)), 0)
    return uphill + xp.maximum(xp.negative(rise), 0)


def bundle_force(
    load: np.ndarray, rise_forward: np.ndarray, rise_backward: np.ndarray, grid: int
) -> np.ndarray:
    """The bundle's force as the wall on its grid feels it: the load plus the wall's drift over D.

    The rises are the total energy changes of the two hops. The result tends to Σ_n f_n on a fine grid. Unlike
    that sum it averages to the load on any grid, and for rigid filaments too.
    """
    return load + grid * (hop_factor(rise_forward) - hop_factor(rise_backward))
