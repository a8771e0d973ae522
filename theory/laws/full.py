"""The paper's full law: weak bending up to a relative compression γ̃ = 0.1, and its fit beyond,

    f = f_b [1 + (a + b γ̃²) / (1 − γ̃)²].

The force jumps by 6% where the two meet. That is the published law, and ln α stays continuous.
"""

import numpy as np

from theory.laws import weak

CAPPED = False
FAR = 0.9
A, B = 0.044, 0.28


def far_coefficients(contour: np.ndarray, persistence: float) -> np.ndarray:
    """Coefficients of 1, 1/gap, ln gap and gap in the integral of the strong-bending force."""
    buckling = weak.buckling_force(contour, persistence)
    terms = np.stack(
        [0 * contour, -(A + B) * buckling * contour**2, -2 * B * buckling * contour, (1 + B) * buckling]
    )
    joint = FAR * contour
    terms[0] = weak.log_alpha(contour, joint, persistence) - (terms * far_basis(joint)).sum(0)
    return terms


def far_basis(gap: np.ndarray) -> np.ndarray:
    return np.stack([np.ones_like(gap), 1 / gap, np.log(gap), gap])


def ratio_peak(contour: np.ndarray) -> np.ndarray:
    """The gap at which α_{j+1}/α_j is largest."""
    return 2 * B / (1 + B) * contour * (contour + 1) / (2 * contour + 1)


def log_alpha(contour: np.ndarray, gap: np.ndarray, persistence: float) -> np.ndarray:
    result = weak.log_alpha(contour, np.maximum(gap, FAR * contour), persistence)
    left = np.minimum(gap / contour, FAR)
    work = (A + B) * (1 / left - 1 / FAR) + 2 * B * np.log(left / FAR) + (1 + B) * (FAR - left)
    return result - weak.buckling_force(contour, persistence) * contour * work


def force(contour: np.ndarray, gap: np.ndarray, persistence: float) -> np.ndarray:
    compression = 1 - gap / contour
    strong = weak.buckling_force(contour, persistence) * (1 + (A + B * compression**2) * (contour / gap) ** 2)
    return np.where(gap > FAR * contour, weak.force(contour, gap, persistence), strong)
