"""A surrogate for the model between the places at which it was sampled."""

import abc
import copy
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

from actinbundle.fitting.engine.problem import Part, Sample, widening
from actinbundle.fitting.engine.unknowns import FreeParameters
from theory.model.parameters import Model

_ROUNDING = 1e-9
_SMOOTHING = 0.11
"""For one unknown, covariances are averaged over this distance in place. That takes out most of their
sampling noise, which is the chief way in which an answer depends on the seed."""
_ANCHOR_STEP = 0.01
_MOST_ANCHORS = 60
_NEAREST_SHARE = 1 / 3
"""A quadratic's covariance is the mean over this share of its samples, those nearest the centre."""


class Ellipsoid(NamedTuple):
    """A region of places. For one unknown it is an interval."""

    centre: np.ndarray
    shape: np.ndarray
    """The matrix whose eigenvalues are the squares of the half axes."""

    @property
    def axes(self) -> np.ndarray:
        return np.linalg.cholesky(self.shape)

    def within(self, places: np.ndarray) -> np.ndarray:
        """Places in the coordinates in which this is the unit ball."""
        return (places - self.centre) @ np.linalg.inv(self.axes).T

    def radius(self, places: np.ndarray) -> np.ndarray:
        return np.linalg.norm(self.within(places), axis=-1)

    def around(self, unit: np.ndarray) -> np.ndarray:
        """Points of the unit cube, moved into the box that encloses this."""
        return self.centre + (2 * unit - 1) @ self.axes.T

    def seen_along(self, axis: int) -> "Ellipsoid":
        """Its shadow in the other unknowns."""
        others = np.delete(np.arange(len(self.centre)), axis)
        return Ellipsoid(self.centre[others], self.shape[np.ix_(others, others)])


class Surrogate(abc.ABC):
    """The mean is a sum of `terms` of the place, and the covariance a weighted mean of the samples' own."""

    anchors: np.ndarray
    """The places at which the likelihood works out a covariance. Each serves the places nearest to it."""
    smoothing: np.ndarray
    """The matrix that averages the covariances of like samples."""
    limits: np.ndarray
    """The lowest and the highest place of each unknown that the search could have reached."""
    is_cut = False
    """Whether the posterior goes on beyond the region, where the search could not follow it."""
    power = 1.0
    """The power to which the likelihood is raised; see `tempering.py`."""
    strongest: Model | None = None
    """The strongest bundle that was tried, if stronger ones could not be ruled out."""

    def __init__(
        self,
        free: FreeParameters,
        parts: Sequence[Part],
        places: np.ndarray,
        samples: list[Sample],
        region: Ellipsoid,
    ) -> None:
        self.free = free
        self.parts = parts
        self.places = places
        self.region = region
        """Where the surrogate is trusted."""
        self._learn(samples)

    @abc.abstractmethod
    def terms(self, places: np.ndarray) -> np.ndarray:
        """The functions of which the mean is a sum, along a new last axis."""

    @abc.abstractmethod
    def shares(self, place: np.ndarray) -> np.ndarray:
        """The weight of each sample in the covariance at a place."""

    def _learn(self, samples: list[Sample]) -> None:
        self.samples = samples
        self.means = []
        """For each part, by (sample, setting, value). The next three lists are by part too."""
        self.coefficients = []
        self.missed = []
        """The covariance of what the terms miss of the samples, by noise or by curvature."""
        self._covariances = []
        design = self.terms(self.places)
        for part in self.parts:
            means, covariances = map(np.array, zip(*map(part.moments, samples), strict=True))
            coefficients = np.tensordot(np.linalg.pinv(design), means, 1)
            left = means - np.tensordot(design, coefficients, 1)
            self.means.append(means)
            self.coefficients.append(coefficients)
            self.missed.append(np.einsum("nsi,nsj->sij", left, left) / len(samples))
            self._covariances.append(covariances)

    def with_samples(self, replace: Callable[[Sample], Sample]) -> Self:
        """The same places, each with what `replace` makes of its sample."""
        other = copy.copy(self)
        other._learn([replace(sample) for sample in self.samples])
        return other

    def taken_as_exact(self) -> Self:
        """This surrogate without what it misses."""
        other = copy.copy(self)
        other.missed = [np.zeros_like(own) for own in self.missed]
        return other

    def holds(self, places: np.ndarray) -> np.ndarray:
        """Whether each place is one at which the surrogate is trusted."""
        low, high = self.free.ends
        in_range = ((places > low - _ROUNDING) & (places < high + _ROUNDING)).all(axis=-1)
        return in_range & (self.region.radius(places) < 1 + _ROUNDING)

    def nearest(self, place: np.ndarray) -> int:
        """Which sample lies nearest."""
        apart = self.region.within(self.places) - self.region.within(place)
        return int(np.linalg.norm(apart, axis=-1).argmin())

    def mean(self, part: int, places: np.ndarray) -> np.ndarray:
        """By (..., setting, value)."""
        return np.tensordot(self.terms(places), self.coefficients[part], 1)

    def covariance(self, part: int, shares: np.ndarray) -> np.ndarray:
        """That of the data about the mean, for each setting, from samples with these `shares`."""
        own = self.parts[part]
        replicas = min(sample.replicas for sample in self.samples)
        factor = widening(len(own.data), replicas / (shares @ shares), replicas, len(self.parts))
        sampled = np.tensordot(shares, self._covariances[part], 1)
        return factor * sampled + len(self.parts) * self.missed[part] + own.noise


class PiecewiseLinear(Surrogate):
    """For one unknown: straight lines between samples in order. It follows any shape, with any peaks."""

    def __init__(
        self,
        free: FreeParameters,
        parts: Sequence[Part],
        places: np.ndarray,
        samples: list[Sample],
        span: np.ndarray,
        power: float,
    ) -> None:
        """`span` holds the two ends of the region."""
        region = Ellipsoid(span.mean(keepdims=True), np.diff(span)[None] ** 2 / 4)
        super().__init__(free, parts, places, samples, region)
        self.power = power
        steps = min(math.ceil(np.ptp(span) / _ANCHOR_STEP), _MOST_ANCHORS)
        self.anchors = np.union1d(np.linspace(span[0], span[1], steps + 1), places)[:, None]
        kernel = np.exp(-(((places - places.T) / _SMOOTHING) ** 2) / 2)
        self.smoothing = kernel / kernel.sum(axis=1, keepdims=True)
        self.limits = np.array([[min(places[0, 0], span[0])], places[-1]])

    def terms(self, places: np.ndarray) -> np.ndarray:
        nodes = self.free.unknowns[0].level(self.places[:, 0])
        level = self.free.unknowns[0].level(places[..., 0])
        below = np.clip(np.searchsorted(nodes, level) - 1, 0, len(nodes) - 2)
        share = ((level - nodes[below]) / np.diff(nodes)[below])[..., None]
        rows = np.eye(len(nodes))
        return (1 - share) * rows[below] + share * rows[below + 1]

    def shares(self, place: np.ndarray) -> np.ndarray:
        return self.terms(np.clip(place, self.places[0], self.places[-1]))


def quadratic_terms(places: np.ndarray) -> np.ndarray:
    """1, each coordinate and each product of two, along the last axis."""
    linear = list(np.moveaxis(places, -1, 0))
    products = [one * other for one, other in itertools.combinations_with_replacement(linear, 2)]
    return np.stack([np.ones(places.shape[:-1]), *linear, *products], axis=-1)


class Quadratic(Surrogate):
    """For several unknowns: a quadratic through scattered samples, with one covariance for all places."""

    def __init__(
        self,
        free: FreeParameters,
        parts: Sequence[Part],
        places: np.ndarray,
        samples: list[Sample],
        region: Ellipsoid,
    ) -> None:
        super().__init__(free, parts, places, samples, region)
        self.anchors = region.centre[None]
        self.smoothing = np.eye(len(samples))
        self.limits = free.ends

    def terms(self, places: np.ndarray) -> np.ndarray:
        return quadratic_terms(self.region.within(places))

    def shares(self, place: np.ndarray) -> np.ndarray:
        rank = self.region.radius(self.places).argsort().argsort()
        nearest = rank < _NEAREST_SHARE * len(rank)
        return nearest / nearest.sum()
