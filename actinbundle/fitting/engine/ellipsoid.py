"""Several unknowns: an ellipsoid that moves and shrinks until it holds the posterior.

The model is sampled at a few places in it, and a quadratic stands in for it between them. What that misses is
added to the covariance of the data. The posterior without that addition gives the next ellipsoid. This search
is local, and so follows one peak.
"""

import math

import numpy as np

from actinbundle.fitting.engine.posterior import Points, unit_cube
from actinbundle.fitting.engine.problem import LIGHT, Problem
from actinbundle.fitting.engine.solution import Solution
from actinbundle.fitting.engine.surrogate import Ellipsoid, Quadratic, quadratic_terms
from actinbundle.fitting.engine.unknowns import FreeParameters
from theory.core.errors import ConvergenceError

MOST_ROUNDS = 16
_SPREADS = 4.5
"""An ellipsoid spans this many standard deviations of the posterior before it."""
_SAMPLED = 2 / 3
"""The model is sampled within this share of the ellipsoid."""
_RIM = 0.8
_ON_RIM = 0.02
"""The posterior lies inside if less than this share of it is beyond the rim."""
_INTERIOR = 0.65
"""A posterior that reaches the rim, but has its mean within this radius, is a ridge through the region."""
_STRIDE = 1.4
"""While it travels and its surrogate is good, an ellipsoid grows by this factor in a round."""
_USELESS = 10.0
"""A surrogate with this `roughness` is no guide."""
_MOST_SHRINKING = 3.0
"""An ellipsoid shrinks by at most this factor in a round."""
_SETTLED = 0.6
"""It has settled once it keeps this share of its size in every direction."""
_CAUTIOUS_ROUNDS = 6
"""For so many rounds, a rough surrogate only halves the ellipsoid. A curved ridge may allow no better one."""
_COUNT_STEPS = 2.1
"""An ellipsoid spans at least this many whole counts to either side."""
_SAMPLES_A_TERM = 2
_CANDIDATES = 2**12


def samples_a_round(axes: int) -> int:
    return _SAMPLES_A_TERM * quadratic_terms(np.zeros(axes)).size


def _spread_out(free: FreeParameters, region: Ellipsoid) -> np.ndarray:
    """The places at which to sample: the most central one, and then always the farthest from those."""
    places = region.around(0.5 + _SAMPLED * (unit_cube(_CANDIDATES, len(free.axes)) - 0.5))
    places = free.nearest(places[region.radius(places) <= _SAMPLED])
    within = region.within(places)
    chosen = [int(region.radius(places).argmin())]
    distance = np.full(len(places), np.inf)
    while len(chosen) < samples_a_round(len(free.axes)):
        distance = np.minimum(distance, np.linalg.norm(within - within[chosen[-1]], axis=1))
        chosen.append(int(distance.argmax()))
    return places[chosen]


def _with_whole_counts(free: FreeParameters, region: Ellipsoid) -> Ellipsoid:
    """The region, widened if need be to hold several whole counts."""
    if (axis := free.count) is None:
        return region
    least = _COUNT_STEPS * math.log1p(math.exp(-region.centre[axis]))
    shape = region.shape.copy()
    shape[axis, axis] = max(shape[axis, axis], least**2)
    return Ellipsoid(region.centre, shape)


def _halved(found: Solution, guide: Solution) -> Ellipsoid:
    """Half the region, near the sample that fits best. Elsewhere a rough surrogate has false peaks."""
    surrogate = found.surrogate
    squares = np.zeros(len(surrogate.samples))
    for part, means, own in zip(surrogate.parts, surrogate.means, guide.locals, strict=True):
        off = part.data - means
        squares += np.einsum("nsi,ij,nsj->ns", off, own.inverse, off).min(axis=1)
    half = Ellipsoid(surrogate.places[squares.argmin()], surrogate.region.shape / 4)
    scores = np.where(half.radius(found.points.places) <= _SAMPLED, found.points.scores, -math.inf)
    return Ellipsoid(found.points.places[scores.argmax()], half.shape)


def _around(points: Points, former: Ellipsoid, kept: float) -> Ellipsoid:
    """The region that holds these points, and is at least the `kept` multiple of the former one."""
    centre = points.weights @ points.places
    apart = points.places - centre
    spread = apart.T @ (points.weights[:, None] * apart)
    return Ellipsoid(centre, _SPREADS**2 * spread + kept**2 * former.shape)


def settle(problem: Problem, free: FreeParameters, region: Ellipsoid, is_near: bool = False) -> Solution:
    """The solution of the round in which the search settles, if it starts from `region`.

    Along a ridge the region grows until it holds the posterior. If the quadratic fails before that, the last
    good stretch of the ridge is returned, and marked as cut. A region that `is_near` the posterior
    already is not given up for a rough quadratic.
    """
    region = _with_whole_counts(free, region)
    stretch = None
    for number in range(MOST_ROUNDS):
        places = _spread_out(free, region)
        samples = [problem.sample(free.sampled_at(place), LIGHT) for place in places]
        found = Solution(Quadratic(free, problem.parts(samples), places, samples, region))
        # What a surrogate misses blurs the posterior, which would keep the region too large for a better one.
        guide = Solution(found.surrogate.taken_as_exact())
        points = guide.points
        is_inside = points.weights[region.radius(points.places) > _RIM].sum() < _ON_RIM
        if stretch and found.roughness > _USELESS:
            stretch.surrogate.is_cut = True
            return stretch
        cautious = not stretch and number < _CAUTIOUS_ROUNDS
        if cautious and found.roughness > (1 if is_inside and not is_near else _USELESS):
            following = _halved(found, guide)
        elif is_inside or region.radius(points.weights @ points.places) < _INTERIOR:
            following = _around(points, region, 1 / _MOST_SHRINKING)
            stretch = stretch if is_inside or found.roughness > _USELESS else found
        else:
            following = _around(points, region, 1 if found.roughness > 1 else _STRIDE)
        following = _with_whole_counts(free, following)
        kept = np.linalg.svd(np.linalg.solve(region.axes, following.axes), compute_uv=False).min()
        if is_inside and kept > _SETTLED:
            return found
        region = following
    raise ConvergenceError(
        "The search did not settle. Give the parameters to infer rough values to start from, or infer fewer."
    )
