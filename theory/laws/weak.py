"""Weak bending of a grafted wormlike chain: α = Z(η), with η = (L_c − gap) ℓ_p / L_c².

The law is that of Gholami, Wilhelm and Frey (2006). Z is the chance that diffusion started in the middle of a
slab has not left it by time η. Its Fourier series converges fast at large η and its image series at small η;
four terms of each reach rounding error.
"""

import math

import numpy as np

from theory.core.types import Number, Numbers

_SWITCH = 0.25
"""The η below which the image series is used."""
_ONE_TERM = 2
"""From this η on, the second Fourier term is below rounding error."""
_ODD = np.array([1.0, 3.0, 5.0, 7.0])[:, None]
_SIGN = np.array([1.0, -1.0, 1.0, -1.0])[:, None]
_SLOWEST = np.pi**2 / 4
"""The decay rate of the slab's slowest mode."""
_FEW = 100_000
"""Up to this many points, Python's own erfc is quicker than loading scipy."""


def _erfc(x: np.ndarray) -> np.ndarray:
    """The complementary error function of each entry."""
    if x.size < _FEW:
        return np.fromiter(map(math.erfc, x.ravel().tolist()), float, x.size).reshape(x.shape)
    from scipy.special import erfc

    return erfc(x)


def log_survival(eta: Numbers) -> np.ndarray:
    """ln Z(η) for η > 0. See the paper's eq. (F4)."""
    eta = np.asarray(eta, dtype=float)
    result = np.array(np.log(4 / np.pi) - _SLOWEST * eta)
    middle = (eta >= _SWITCH) & (eta < _ONE_TERM)
    small = eta < _SWITCH
    result[middle] += np.log((_SIGN / _ODD * np.exp(-_SLOWEST * (_ODD**2 - 1) * eta[middle])).sum(0))
    result[small] = np.log1p(-2 * (_SIGN * _erfc(_ODD / (2 * np.sqrt(eta[small])))).sum(0))
    return result


def reduced_force(eta: Numbers) -> np.ndarray:
    """The force over the buckling force, −(4/π²) d ln Z / dη, for η > 0. See the paper's eq. (F3)."""
    flat = np.asarray(eta, dtype=float).ravel()
    decay = np.exp(-_SLOWEST * (_ODD**2 - 1) * flat)
    large = (_SIGN * _ODD * decay).sum(0) / (_SIGN / _ODD * decay).sum(0)
    flux = (_SIGN * _ODD * np.exp(-(_ODD**2) / (4 * flat))).sum(0) / np.sqrt(np.pi * flat**3)
    small = flux * np.exp(-log_survival(np.minimum(flat, _SWITCH))) / _SLOWEST
    return np.where(flat < _SWITCH, small, large).reshape(np.shape(eta))


class Law:
    """Weak bending throughout, with sizes capped at z*."""

    capped = True

    def __init__(self, persistence: float) -> None:
        self.persistence = persistence

    def _eta(self, contour: np.ndarray, gap: np.ndarray) -> np.ndarray:
        return (contour - gap) * self.persistence / contour**2

    def buckling_force(self, contour: Number) -> Number:
        """Euler's f_b for a clamped rod. See the paper's eq. (10)."""
        return _SLOWEST * self.persistence / contour**2

    def log_alpha(self, contour: np.ndarray, gap: np.ndarray) -> np.ndarray:
        return log_survival(self._eta(contour, gap))

    def force(self, contour: np.ndarray, gap: np.ndarray) -> np.ndarray:
        return self.buckling_force(contour) * reduced_force(self._eta(contour, gap))
