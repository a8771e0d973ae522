"""How far the Gaussian likelihood may be trusted, as measured on the model's own replicas.

Where a trace has a sharp feature whose time depends on the unknown, as when escaping filaments let the wall
fall back, its bins are not Gaussian and the likelihood claims too much. A true log likelihood bends, on
average, by as much as its slope varies. If the slope varies more, the likelihood is raised to the ratio of
the two, which widens the posterior to match.
"""

import math

import numpy as np
from scipy.special import logsumexp

from actinbundle.fitting.engine.problem import whiten
from actinbundle.fitting.engine.solution import Solution
from actinbundle.fitting.engine.surrogate import Surrogate

_STEP = 2.0
"""The slope and the bend are taken over so many standard deviations of the answer, to either side."""
_BEYOND_CHANCE = 2.5
"""The slope must vary more than it should by this many standard errors."""
_LEAST_POWER = 0.25
"""An interval is at most doubled."""


def _scores(surrogate: Surrogate, part: int, point: np.ndarray, imitations: np.ndarray) -> np.ndarray:
    """The log likelihood of a point, for each of the `imitations` in the stead of a part's data."""
    covariance = surrogate.covariance(part, point)
    whitened, log_root = whiten(covariance, imitations.T - surrogate.mean(part, point)[..., None])
    log_prior = surrogate.parts[part].log_prior
    return logsumexp((log_prior - log_root)[:, None] - (whitened**2).sum(axis=1) / 2, axis=0)


def tempering_of(found: Solution) -> float:
    """The power, at most 1, to which the likelihood of one unknown is to be raised."""
    surrogate = found.surrogate
    point = surrogate.points[surrogate.nearest(found.best.effective)]
    step = _STEP * math.sqrt(found.local_spread[0, 0])
    step = min(step, float(point[0] - surrogate.points.min()), float(surrogate.points.max() - point[0]))
    bend = 0.0
    slopes = []
    for number, (part, local) in enumerate(zip(surrogate.parts, found.locals, strict=True)):
        imitations = part.imitations(found.nearest, local.setting)
        if not (step > 0 and len(imitations)):
            return 1.0
        below, at, above = (
            _scores(surrogate, number, point + side * step, imitations) for side in (-1, 0, 1)
        )
        bend += np.mean(2 * at - below - above)
        slopes.append((above - below) / 2)
    variance = np.var(slopes, axis=1).sum()
    if variance <= bend * (1 + _BEYOND_CHANCE * math.sqrt(2 / len(slopes[0]))) or bend <= 0:
        return 1.0
    return float(max(bend / variance, _LEAST_POWER))
