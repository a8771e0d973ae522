"""Weak thermal bending, joined to Euler's elastica: the exact shape of a clamped rod with a frictionless tip.

With the complete elliptic integrals K(m) and E(m), and while m < ½, only the tip touches the wall:

    gap/L_c = 2E/K − 1,    f = K² ℓ_p/L_c².

From m = ½ on, the tip has turned parallel to the wall and the rest lies along it. The energy is then
U = (2E − K)² ℓ_p/gap, whatever the contour length. The weak law's work at the constant force f_b is replaced
by U, so ln α = ln Z(η) + π²η/4 − U, and the force is continuous. Thermal corrections of order k_BT at strong
bending are left out.
"""

import functools
import math

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev, polynomial

from theory.laws import weak

_QUARTER_TURN = math.gamma(1 / 4) ** 2 / (4 * math.sqrt(math.pi))
"""K(½). By Legendre's relation, 2E − K is π/2K there."""
FLAT_ENERGY = (math.pi / (2 * _QUARTER_TURN)) ** 2
"""U × gap/ℓ_p once the filament lies along the wall: 0.71777."""
FLAT_BELOW = math.pi / (2 * _QUARTER_TURN**2)
"""The gap/L_c at which it begins to: 0.4569."""
_FORCE_DEGREE = 24
"""Of the series for K² against the compression, which is then exact to rounding."""
_THERMAL_TERMS = 12
"""Powers of the gap that hold the thermal part of a flat filament's ln α to about 1e-9."""


@functools.cache
def _tip_series() -> tuple[Chebyshev, Chebyshev]:
    """f L_c²/ℓ_p and U L_c/ℓ_p against the compression 1 − gap/L_c, while only the tip touches."""
    from scipy.special import ellipe, ellipk

    parameter = (chebyshev.chebpts2(8 * _FORCE_DEGREE) + 1) / 4
    first_kind = ellipk(parameter)
    compression = 2 - 2 * ellipe(parameter) / first_kind
    force = Chebyshev.fit(compression, first_kind**2, _FORCE_DEGREE)
    return force, force.integ(lbnd=0)


class Law(weak.Law):
    capped = False
    far = FLAT_BELOW

    def __init__(self, persistence: float) -> None:
        super().__init__(persistence)
        self.escaped_push = FLAT_ENERGY * self.persistence

    def _thermal(self, contour: np.ndarray, gap: np.ndarray) -> np.ndarray:
        """ln Z(η) + π²η/4, which rises from 0 to ln(4/π) as the filament buckles."""
        return super().log_alpha(contour, gap) + self.buckling_force(contour) * (contour - gap)

    def log_alpha(self, contour: np.ndarray, gap: np.ndarray) -> np.ndarray:
        compression = 1 - np.maximum(gap / contour, FLAT_BELOW)
        on_tip = self.persistence / contour * _tip_series()[1](compression)
        energy = np.where(gap > FLAT_BELOW * contour, on_tip, self.escaped_push / gap)
        return self._thermal(contour, gap) - energy

    def force(self, contour: np.ndarray, gap: np.ndarray) -> np.ndarray:
        compression = 1 - np.maximum(gap / contour, FLAT_BELOW)
        on_tip = self.persistence / contour**2 * _tip_series()[0](compression)
        elastic = np.where(gap > FLAT_BELOW * contour, on_tip, self.escaped_push / gap**2)
        return super().force(contour, gap) - self.buckling_force(contour) + elastic

    def far_basis(self, gap: np.ndarray) -> np.ndarray:
        """Powers of the gap for the thermal part, and 1/gap for the energy."""
        return np.stack([*(gap**power for power in range(_THERMAL_TERMS)), 1 / gap])

    def far_coefficients(self, contour: np.ndarray) -> np.ndarray:
        """The thermal part is interpolated at Chebyshev points, between a gap of 0 and the flat limit."""
        shares = FLAT_BELOW * (chebyshev.chebpts1(_THERMAL_TERMS) + 1) / 2
        to_powers = np.linalg.inv(polynomial.polyvander(shares, _THERMAL_TERMS - 1))
        first = self._thermal(contour, shares[0] * contour)
        terms = np.zeros((_THERMAL_TERMS, len(contour)))
        for weights, share in zip(to_powers.T, shares, strict=True):
            terms += weights[:, None] * (self._thermal(contour, share * contour) - first)
        terms[0] += first
        terms /= contour ** np.arange(_THERMAL_TERMS)[:, None]
        return np.vstack([terms, np.full(len(contour), -self.escaped_push)])

    def ratio_peak(self, contour: np.ndarray) -> np.ndarray:
        """A longer filament is never less bent, so α_{j+1}/α_j stays below 1 and any gap will do."""
        return self.far * contour
