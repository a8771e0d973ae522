"""The rates of the chain: growth, shrinking and the wall's hops."""

from collections.abc import Callable
from types import ModuleType
from typing import TypeVar

import numpy as np

from theory.core.types import Number, Numbers
from theory.filament.weights import log_alpha
from theory.model.parameters import Model

Rise = TypeVar("Rise")


SMALLEST_ROOM = 1e-150
"""A smaller R counts as this, so that off rates and their products stay within double precision."""
_LEVEL = 1e-30
"""A smaller rise counts as this, which spares the formula a division of 0 by 0."""
_INSURMOUNTABLE = 80
"""A hop that raises the energy by more is never made."""


def growth_factor(room: Number, split: float) -> Number:
    """A filament behind the fast wall grows at ρ times this. It is the one place where the rate law is set.

    `room` is R = Z(j + e_n)/Z(j): the wall's summed weight with the filament one longer, over that without.
    The samplers rely on a factor that is 1 at R = 1, does not fall with R, and rises no faster than R. Their
    quick kernels serve a `split` of 1, and take the factor to be R itself. Keep to plain arithmetic, since
    numba compiles this too.
    """
    return room**split


def shrink_factor(room: Number, split: float) -> Number:
    """The factor on the off rate of the reverse move, as detailed balance requires."""
    return growth_factor(room, split) / room


def growth_rate(model: Model, size: Numbers, gap: Numbers) -> np.ndarray:
    """U = ρ α_{j+1}/α_j at a fixed wall. A filament longer than its seed shrinks at rate 1.

    See the paper's eqs. (11) and (12).
    """
    return model.density * np.exp(log_alpha(model, size + 1, gap) - log_alpha(model, size, gap))


def hop_factor(rise: Rise, xp: ModuleType = np, expm1: Callable[[Rise], Rise] | None = None) -> Rise:
    """x / (eˣ − 1): the rate of a wall hop that raises the energy by x, over the free rate M²/ε.

    This discretises diffusion as Wang, Peskin and Elston (2003) do, and keeps detailed balance. `xp` is numpy
    or jax.numpy, and `expm1` may replace its own eˣ − 1.

    See the paper's eq. (E3).
    """
    expm1 = expm1 or xp.expm1
    size = xp.maximum(xp.abs(rise), _LEVEL)
    uphill = xp.where(size < _INSURMOUNTABLE, size / expm1(xp.minimum(size, _INSURMOUNTABLE)), 0)
    return uphill + xp.maximum(xp.negative(rise), 0)


def bundle_force(
    load: np.ndarray, rise_forward: np.ndarray, rise_backward: np.ndarray, grid: int
) -> np.ndarray:
    """The bundle's force as the wall on its grid feels it: the load plus the wall's drift over D.

    The rises are the total energy changes of the two hops. The result tends to Σ_n f_n on a fine grid. Unlike
    that sum it averages to the load on any grid, and for rigid filaments too.

    See the paper's eq. (6).
    """
    return load + grid * (hop_factor(rise_forward) - hop_factor(rise_backward))
