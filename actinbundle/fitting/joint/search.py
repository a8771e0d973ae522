"""The joint posterior of the unknowns, from a model that can only be sampled.

The model is sampled at a few points of an ellipsoid, and its mean is taken to be quadratic between them. What
that misses, by noise or by curvature, is added to the covariance of the data. The posterior without that
addition gives the next ellipsoid, until this no longer moves or shrinks. The search is local, and so finds
one peak.
"""

import itertools
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol

import numpy as np
from scipy.stats import qmc

from actinbundle.fitting.joint.unknowns import Freed
from stochastic.streams import later_seed
from theory.core.errors import ConvergenceError
from theory.model.parameters import Model

MOST_ROUNDS = 16
_SPREADS = 3.0
"""An ellipsoid spans this many standard deviations of the posterior before it."""
_BEYOND = 1.5
"""The stand-in is trusted to this multiple of the ellipsoid."""
_RIM = 1.2
_ON_RIM = 0.02
"""The posterior lies inside if less than the second share of it is beyond the first multiple."""
_MOST_SHRINKING = 3.0
_SETTLED = 0.6
"""An ellipsoid shrinks by at most the first factor a round. It has settled once it keeps the second share."""
_POOR = 2.0
_POOR_A_DATUM = 0.1
"""A stand-in is poor if it misses by this χ², and by the second for each datum."""
_CAUTIOUS_ROUNDS = 8
"""For so many rounds, a poor stand-in only halves the ellipsoid. A curved ridge may allow no better one."""
_COUNT_STEPS = 1.4
"""An ellipsoid spans at least this many whole counts to either side."""
_POINTS_A_TERM = 2
_DRAWS = 2**16
_SEEDS_A_ROUND = 1000
_NEAREST_SHARE = 1 / 3
"""The covariance of the data is the mean over this share of the sampled points, those nearest the centre."""
_STEP = 1e-3
_ROUNDING = 1e-12


class Prediction(NamedTuple):
    mean: np.ndarray
    covariance: np.ndarray
    """Of the data about that mean, from the model's own fluctuations and the instrument's."""


class Problem(Protocol):
    data: np.ndarray
    errors_known: bool
    """If not, all the data share one error, whose size is summed over."""
    noise_freedom: float
    """The degrees of freedom with which the errors were measured; infinite if they were stated."""

    def predict(self, model: Model, seed: int) -> Prediction: ...


Blurs = Mapping[str, Callable[[Model], Model]]
"""For each key with a stated error, what moves a model by one standard deviation of it."""


def _terms(place: np.ndarray) -> np.ndarray:
    """1, each coordinate and each product of two, along the last axis."""
    linear = list(np.moveaxis(place, -1, 0))
    products = [one * other for one, other in itertools.combinations_with_replacement(linear, 2)]
    return np.stack([np.ones(place.shape[:-1]), *linear, *products], axis=-1)


class Ellipsoid(NamedTuple):
    centre: np.ndarray
    axes: np.ndarray

    def within(self, places: np.ndarray) -> np.ndarray:
        """Places in the coordinates in which this is the unit ball."""
        return (places - self.centre) @ np.linalg.inv(self.axes).T

    def radius(self, places: np.ndarray) -> np.ndarray:
        return np.linalg.norm(self.within(places), axis=-1)

    def filled(self, ends: np.ndarray) -> np.ndarray:
        """Places that fill it evenly as far as the stand-in is trusted, within the `ends` of the ranges."""
        cube = _BEYOND * (2 * qmc.Sobol(len(self.centre), scramble=False).random(_DRAWS) - 1)
        places = self.centre + cube[np.linalg.norm(cube, axis=1) <= _BEYOND] @ self.axes.T
        return places[((places >= ends[0]) & (places <= ends[1])).all(axis=1)]


def _spread_out(region: Ellipsoid, places: np.ndarray) -> np.ndarray:
    """The places at which to sample: the most central one, and then always the farthest from those."""
    within = region.within(places)
    chosen = [int(region.radius(places).argmin())]
    distance = np.full(len(places), np.inf)
    while len(chosen) < _POINTS_A_TERM * _terms(region.centre).size:
        # A place that has been chosen counts as far away again once all others are, as with few whole counts.
        distance = np.minimum(distance, np.linalg.norm(within - within[chosen[-1]], axis=1))
        chosen.append(int(distance.argmax()) if distance.any() else chosen[len(chosen) - len(set(chosen))])
    return places[chosen]


class Round:
    """The stand-in within one ellipsoid, and the posterior that it gives."""

    def __init__(self, problem: Problem, freed: Freed, blurs: Blurs, region: Ellipsoid, seed: int) -> None:
        self.problem = problem
        self.freed = freed
        self.region = region
        self.places = region.filled(freed.ends)
        points = _spread_out(region, freed.rounded(self.places[region.radius(self.places) <= 1]))
        sampled = [problem.predict(freed.model_at(at), later_seed(seed, n)) for n, at in enumerate(points)]
        design = _terms(region.within(points))
        means = np.array([own.mean for own in sampled])
        self.coefficients = np.linalg.lstsq(design, means)[0]
        missed = means - design @ self.coefficients
        nearest = np.argsort(region.radius(points))[: math.ceil(_NEAREST_SHARE * len(points))]
        covariance = np.mean([sampled[n].covariance for n in nearest], axis=0)
        for move in blurs.values():
            shift = problem.predict(move(freed.model_at(points[0])), seed).mean - sampled[0].mean
            covariance += np.outer(shift, shift)
        if not problem.errors_known:
            least = self._squares(self.places, np.eye(len(covariance))).min()
            covariance += np.eye(len(covariance)) * least / (len(covariance) - len(region.centre))
        covariance += _ROUNDING * (1 + covariance.max()) * np.eye(len(covariance))
        self.covariance = covariance + missed.T @ missed / len(points)
        self.weights = self.weights_at(self.places)
        # A poor stand-in blurs the posterior, which would keep the ellipsoid too large for a better one.
        self._guiding = self._weights(self._squares(self.places, covariance))
        misses = np.trace(missed @ np.linalg.solve(covariance, missed.T)) / len(points)
        self.is_poor = misses > _POOR + _POOR_A_DATUM * len(covariance)
        off = problem.data - means
        self._best_sampled = points[(off * np.linalg.solve(covariance, off.T).T).sum(axis=1).argmin()]

    def mean_at(self, places: np.ndarray) -> np.ndarray:
        return _terms(self.region.within(places)) @ self.coefficients

    def _squares(self, places: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        rows = np.vstack([self.coefficients, self.problem.data])
        whitened = np.linalg.solve(np.linalg.cholesky(covariance), rows.T)
        # Its triangular factor has the same sums of squares, and few rows however many data there are.
        factor = np.linalg.qr(whitened).R
        return ((_terms(self.region.within(places)) @ factor[:, :-1].T - factor[:, -1]) ** 2).sum(axis=-1)

    def squares(self, places: np.ndarray) -> np.ndarray:
        """χ² of the data at each place."""
        return self._squares(places, self.covariance)

    def weights_at(self, places: np.ndarray) -> np.ndarray:
        """The posterior's share at each of some evenly spread places."""
        return self._weights(self.squares(places))

    def _weights(self, squares: np.ndarray) -> np.ndarray:
        log_weight = (
            -squares / 2 if self.problem.errors_known else -len(self.covariance) / 2 * np.log(squares)
        )
        weights = np.exp(log_weight - log_weight.max())
        return weights / weights.sum()

    @property
    def centre(self) -> np.ndarray:
        return self.weights @ self.places

    @property
    def spread(self) -> np.ndarray:
        """The posterior's covariance."""
        return self._spread(self.weights)

    def _spread(self, weights: np.ndarray) -> np.ndarray:
        apart = self.places - weights @ self.places
        return apart.T @ (weights[:, None] * apart)

    def slopes(self) -> np.ndarray:
        """The change of the mean with each unknown's place, shape (data, unknowns)."""
        steps = _STEP * np.eye(len(self.centre))
        return (self.mean_at(self.centre + steps) - self.mean_at(self.centre - steps)).T / (2 * _STEP)

    @property
    def is_inside(self) -> bool:
        return self._guiding[self.region.radius(self.places) > _RIM].sum() < _ON_RIM

    def halved_region(self) -> Ellipsoid:
        """Around the likeliest place near the best sampled one. Elsewhere a poor stand-in has false peaks."""
        half = Ellipsoid(self._best_sampled, self.region.axes / 2)
        near = self.places[half.radius(self.places) <= 1]
        return _with_whole_counts(self.freed, near[self.squares(near).argmin()], half.axes @ half.axes.T)

    def next_region(self) -> Ellipsoid:
        former = self.region.axes @ self.region.axes.T
        shape = _SPREADS**2 * self._spread(self._guiding) + former * (
            1 / _MOST_SHRINKING**2 if self.is_inside else 1
        )
        return _with_whole_counts(self.freed, self._guiding @ self.places, shape)


def _with_whole_counts(freed: Freed, centre: np.ndarray, shape: np.ndarray) -> Ellipsoid:
    """The ellipsoid of this shape, widened if need be to hold several whole counts."""
    if (at := freed.count) is not None:
        least = _COUNT_STEPS * math.log1p(math.exp(-centre[at]))
        shape = shape.copy()
        shape[at, at] = max(shape[at, at], least**2)
    return Ellipsoid(centre, np.linalg.cholesky(shape))


def search(problem: Problem, freed: Freed, blurs: Blurs, seed: int, report: Callable[[float], None]) -> Round:
    """The round in which the search settles. `report` hears of each one."""
    region = _with_whole_counts(freed, freed.start(), np.eye(len(freed.names)))
    for number in range(MOST_ROUNDS):
        found = Round(problem, freed, blurs, region, later_seed(seed, number * _SEEDS_A_ROUND))
        report(1)
        cautious = found.is_poor and found.is_inside and number < _CAUTIOUS_ROUNDS
        following = found.halved_region() if cautious else found.next_region()
        kept = np.linalg.svd(np.linalg.solve(region.axes, following.axes), compute_uv=False).min()
        if found.is_inside and kept > _SETTLED:
            return found
        region = following
    raise ConvergenceError(
        "The search did not settle. Give the parameters to infer rough values to start from, or infer fewer."
    )
