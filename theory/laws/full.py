"""The paper's full law: weak bending up to a relative compression γ̃ = 0.1, and its fit beyond,

    f = f_b [1 + (a + b γ̃²) / (1 − γ̃)²].

The force jumps by 6% where the two meet. That is the published law, and ln α stays continuous.
"""

import math

import numpy as np

from theory.laws import weak

A = 0.044
B = 0.28
"""The fit's a and b."""


class Law(weak.Law):
    capped = False
    far = 0.9

    def __init__(self, persistence: float) -> None:
        super().__init__(persistence)
        self.escaped_push = math.pi**2 / 4 * (A + B) * self.persistence

    def log_alpha(self, contour: np.ndarray, gap: np.ndarray) -> np.ndarray:
        weakly = super().log_alpha(contour, np.maximum(gap, self.far * contour))
        left = np.minimum(gap / contour, self.far)
        work = (
            (A + B) * (1 / left - 1 / self.far)
            + 2 * B * np.log(left / self.far)
            + (1 + B) * (self.far - left)
        )
        return weakly - self.buckling_force(contour) * contour * work

    def force(self, contour: np.ndarray, gap: np.ndarray) -> np.ndarray:
        """The paper's eqs. (F5) and (F6): the strong-bending force."""
        compression = 1 - gap / contour
        strong = self.buckling_force(contour) * (1 + (A + B * compression**2) * (contour / gap) ** 2)
        return np.where(gap > self.far * contour, super().force(contour, gap), strong)

    def far_basis(self, gap: np.ndarray) -> np.ndarray:
        """The four functions that the integral of the strong-bending force consists of."""
        return np.stack([np.ones_like(gap), 1 / gap, np.log(gap), gap])

    def far_coefficients(self, contour: np.ndarray) -> np.ndarray:
        buckling = self.buckling_force(contour)
        terms = np.stack(
            [0 * contour, -(A + B) * buckling * contour**2, -2 * B * buckling * contour, (1 + B) * buckling]
        )
        joint = self.far * contour
        terms[0] = super().log_alpha(contour, joint) - (terms * self.far_basis(joint)).sum(0)
        return terms

    def ratio_peak(self, contour: np.ndarray) -> np.ndarray:
        return 2 * B / (1 + B) * contour * (contour + 1) / (2 * contour + 1)
