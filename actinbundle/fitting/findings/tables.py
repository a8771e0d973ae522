"""Whether a bundle can give a table of velocities at all, judged against the table's own scatter.

Any smooth curve is close to a parabola through a few rows, so their scatter about one measures the noise
without a model. That lets a table be judged although it states no errors.
"""

import numpy as np
from scipy.special import fdtrc, stdtrit

from actinbundle.fitting.engine.unknowns import FreeParameters
from actinbundle.traces.velocities import Velocities
from stochastic.estimators.drift import fastest_speed
from theory.model.keys import with_keys

CERTAIN = 1e-3
"""The scatter of a few rows is itself uncertain, so a table is flagged only below this chance."""
_LEAST_SCATTER = 0.01
"""A table counts as no more precise than this share of its largest velocity."""
_FAR_TOO_FAST = 1.5
"""A smaller excess over the free speed may be an error in the density, which the fit's own verdict covers."""
_CHECK_UNITS = "Check the columns and their units"


def _powers(force: np.ndarray) -> np.ndarray:
    """The terms of a parabola in the force; or fewer, to leave two rows that measure the scatter."""
    terms = max(min(3, len(np.unique(force)), len(force) - 2), 1)
    return np.vander((force - force.mean()) / (np.ptp(force) or 1), terms)


def _scatter(read: Velocities, values: np.ndarray) -> tuple[np.ndarray, float, int]:
    """The parabola through `values`, the variance about it, and the degrees of freedom of that."""
    powers = _powers(read.force)
    smooth = powers @ np.linalg.lstsq(powers, values)[0]
    freedom = max(len(values) - powers.shape[1], 1)
    least = _LEAST_SCATTER * abs(read.velocity).max()
    return smooth, max(((values - smooth) ** 2).sum() / freedom, least**2, np.finfo(float).tiny), freedom


def why_impossible(read: Velocities, free: FreeParameters) -> str:
    """Why no value of the unknowns can give these velocities, or nothing if one may. It takes no sampling."""
    smooth, variance, freedom = _scatter(read, read.velocity)
    powers = _powers(read.force)
    covariance = variance * np.linalg.pinv(powers.T @ powers)

    def margin(terms: np.ndarray) -> float:
        return float(stdtrit(freedom, 1 - CERTAIN) * np.sqrt(terms @ covariance @ terms))

    if smooth[-1] - smooth[0] > margin(powers[-1] - powers[0]):
        return (
            "No bundle gives this table: its velocity rises with the force, and a load can only slow growth. "
            f"{_CHECK_UNITS}, and the signs: a load and growth both count as positive."
        )
    densest = {unknown.key: unknown.high for unknown in free.unknowns if unknown.key == "density"}
    unloaded = max(fastest_speed(with_keys(free.model, densest)), 0.0)
    if smooth[0] - margin(powers[0]) > _FAR_TOO_FAST * unloaded:
        scale = free.model.units.scale("velocity")
        return (
            f"No bundle gives this table: it reaches {smooth[0] * scale:.3g} nm/s, and at this density even "
            f"free filaments grow at only {unloaded * scale:.3g} nm/s. {_CHECK_UNITS}, and the rates."
        )
    return ""


def lack_of_fit(read: Velocities, fitted: np.ndarray) -> float:
    """The chance that sound data leave so clear a trend, by the F-test of a parabola in the residuals."""
    smooth, variance, freedom = _scatter(read, read.velocity - fitted)
    terms = len(fitted) - freedom
    return float(fdtrc(terms, freedom, (smooth**2).sum() / terms / variance))
