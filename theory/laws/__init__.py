"""Force laws, one module each. A module placed here is a valid `force_law` under its file name.

The module defines a class `Law`, which is built from the model's persistence length and is a `BendingLaw`;
or, if filaments can escape under it, an `EscapingLaw`. `tests/theory/test_laws.py` holds every law to all
that is stated here.

Throughout, `contour` is a filament's contour length L_c, `gap` is the distance from its seed to the wall, and
0 < gap < contour.
"""

import functools
import importlib
import pkgutil
from typing import Protocol, TypeGuard

import numpy as np

from theory.core.types import Number


class BendingLaw(Protocol):
    """How one flexible filament resists the wall."""

    capped: bool
    """Whether sizes are limited to z*. A capped law must keep α_{j+1} ≤ α_j up to there."""
    persistence: float
    """The length ℓ that sets the law's scales: f_b = π²ℓ/4L_c², and L_l = √(ℓ/ln ρ)."""

    def buckling_force(self, contour: Number) -> Number:
        """f_b, the force once the filament has buckled and before it has bent far."""

    def log_alpha(self, contour: np.ndarray, gap: np.ndarray) -> np.ndarray:
        """ln α, which must be concave in the gap and reach 0 where the gap is the contour."""

    def force(self, contour: np.ndarray, gap: np.ndarray) -> np.ndarray:
        """The force on the wall, +∂ ln α/∂ gap."""


class EscapingLaw(BendingLaw, Protocol):
    """A law without a cap.

    Escaped filaments grow without bound, so no table can hold their ln α. Wherever gap < `far` × contour, the
    samplers take it from a sum of products instead, Σ_m `far_coefficients`[m] × `far_basis`[m]. It may have
    any number of terms from four up, and must match `log_alpha` to 1e-7.
    """

    escaped_push: float
    """An endless filament pushes with this over the square of its gap."""
    far: float

    def far_basis(self, gap: np.ndarray) -> np.ndarray:
        """The functions of the gap, shape (terms, gaps). The first is 1."""

    def far_coefficients(self, contour: np.ndarray) -> np.ndarray:
        """Their coefficients, shape (terms, contours)."""

    def ratio_peak(self, contour: np.ndarray) -> np.ndarray:
        """The gap from which α_{j+1}/α_j only falls until it is below 1, and before which it is no higher.

        The ratio may exceed 1 only where gap < `far` × contour.
        """


def lets_escape(law: BendingLaw) -> TypeGuard[EscapingLaw]:
    return not law.capped


def names() -> tuple[str, ...]:
    return _names_in(tuple(__path__))


@functools.cache
def _names_in(folders: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(module.name for module in pkgutil.iter_modules(folders))


@functools.lru_cache(maxsize=256)
def load(name: str, persistence: float) -> BendingLaw:
    """The law in the module `name`, for filaments of this persistence length."""
    return importlib.import_module(f"{__name__}.{name}").Law(persistence)
