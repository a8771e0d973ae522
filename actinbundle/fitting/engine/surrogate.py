"""A surrogate for the model between the points at which it was sampled."""

import abc
import copy
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.interpolate import RBFInterpolator

from actinbundle.fitting.engine.problem import Part, Sample, invertible, whiten, widening
from actinbundle.fitting.engine.proposal import Interval, Proposal
from actinbundle.fitting.engine.unknowns import FreeParameters
from theory.model.parameters import Model

_ROUNDING = 1e-9
_SMOOTHING = 0.11
"""For one unknown, covariances are averaged over this distance between points. That takes out most of their
sampling noise, which is the chief way in which an answer depends on the seed."""
_ANCHOR_STEP = 0.01
_MOST_ANCHORS = 60
_STIFFNESSES = 10.0 ** np.arange(-2, 4)
"""The smoothing parameters of the radial basis functions among which cross-validation chooses."""
_NEIGHBOURS_AN_AXIS = 4
"""With several unknowns, a covariance is averaged over so many of the nearest samples for each axis."""
_LEAST_LEFT_OUT = 1e-9
_NEARER = 0.5
"""A point lies at most about half as far from the samples as one that is left out, so it errs that much."""
_GROSS_MISS = 2.0
"""A sample misses the data grossly if it does so by this many times as much as the nearest ones mostly do."""


class Whitening(NamedTuple):
    """A part's covariance at one point, for each setting."""

    matrix: np.ndarray
    """It takes residuals to units in which that covariance is the identity."""
    log_root: np.ndarray


class Surrogate(abc.ABC):
    """The mean and the covariance at any point, each as a weighted sum of the samples' own."""

    anchors: np.ndarray
    """The points at which the likelihood works out a covariance. Each serves the points nearest to it."""
    bounds: np.ndarray
    """The lowest and the highest point along each axis at which the surrogate is used."""
    limits: np.ndarray
    """Those that the search could have reached."""
    proposal: Proposal
    """It covers the posterior."""
    is_cut = False
    """Whether the posterior goes on beyond the bounds, where the search could not follow it."""
    power = 1.0
    """The power to which the likelihood is raised; see `tempering.py`."""
    strongest: Model | None = None
    """The strongest bundle that was tried, if stronger ones could not be ruled out."""

    def __init__(
        self, free: FreeParameters, parts: Sequence[Part], points: np.ndarray, samples: list[Sample]
    ) -> None:
        self.free = free
        self.parts = parts
        self.points = points
        self._learn(samples)

    @abc.abstractmethod
    def terms(self, points: np.ndarray) -> np.ndarray:
        """The weight of each sample in the mean at these points, along a new last axis."""

    @abc.abstractmethod
    def shares(self, point: np.ndarray) -> np.ndarray:
        """The weight of each sample in the covariance at a point."""

    def scaled(self, points: np.ndarray) -> np.ndarray:
        """Points in the coordinates in which distances are measured."""
        return points

    def missed(self, part: int, shares: np.ndarray) -> np.ndarray:
        """The covariance of the surrogate's own error, for each setting."""
        return np.zeros_like(self._covariances[part][0])

    def _learn(self, samples: list[Sample]) -> None:
        self.samples = samples
        moments = [list(map(part.moments, samples)) for part in self.parts]
        self.means = [np.array([each.mean for each in of_part]) for of_part in moments]
        """For each part, by (sample, setting, value)."""
        self._covariances = [np.array([each.covariance for each in of_part]) for of_part in moments]
        self._noises = [np.array([each.noise for each in of_part]) for of_part in moments]
        self._whitenings: dict[tuple[int, bytes], Whitening] = {}

    def with_samples(self, replace: Callable[[Sample], Sample]) -> Self:
        """The same points, each with what `replace` makes of its sample."""
        other = copy.copy(self)
        other._learn([replace(sample) for sample in self.samples])
        return other

    def holds(self, points: np.ndarray) -> np.ndarray:
        """Whether each point is one at which the surrogate is used."""
        low, high = np.clip(self.bounds, *self.free.ends)
        return ((points > low - _ROUNDING) & (points < high + _ROUNDING)).all(axis=-1)

    def nearest(self, point: np.ndarray) -> int:
        """Which sample lies nearest."""
        return int(np.linalg.norm(self.scaled(self.points) - self.scaled(point), axis=-1).argmin())

    def mean(self, part: int, points: np.ndarray) -> np.ndarray:
        """By (..., setting, value)."""
        return np.tensordot(self.terms(points), self.means[part], 1)

    def scatter(self, part: int, shares: np.ndarray) -> np.ndarray:
        """The covariance of the data about the true mean, for each setting, with these `shares`."""
        used = np.flatnonzero(shares)
        replicas = min(self.samples[index].replicas for index in used)
        factor = widening(len(self.parts[part].data), replicas / (shares @ shares), replicas, len(self.parts))
        return np.tensordot(
            shares[used], factor * self._covariances[part][used] + self._noises[part][used], 1
        )

    def covariance(self, part: int, point: np.ndarray) -> np.ndarray:
        """That of the data about the surrogate's mean, whose error all parts share."""
        shares = self.shares(point)
        return invertible(self.scatter(part, shares) + len(self.parts) * self.missed(part, shares))

    def whitening(self, part: int, point: np.ndarray) -> Whitening:
        if (key := (part, point.tobytes())) not in self._whitenings:
            factor = np.linalg.cholesky(self.covariance(part, point))
            log_root = np.log(np.diagonal(factor, axis1=-2, axis2=-1)).sum(axis=-1)
            self._whitenings[key] = Whitening(np.linalg.inv(factor), log_root)
        return self._whitenings[key]


class PiecewiseLinear(Surrogate):
    """For one unknown: straight lines between samples in order. It follows any shape, with any peaks."""

    def __init__(
        self,
        free: FreeParameters,
        parts: Sequence[Part],
        points: np.ndarray,
        samples: list[Sample],
        span: np.ndarray,
        power: float,
    ) -> None:
        """`span` holds the two bounds."""
        super().__init__(free, parts, points, samples)
        self.bounds = span[:, None]
        self.proposal = Interval(*span)
        self.power = power
        steps = min(math.ceil(np.ptp(span) / _ANCHOR_STEP), _MOST_ANCHORS)
        self.anchors = np.union1d(np.linspace(span[0], span[1], steps + 1), points)[:, None]
        kernel = np.exp(-(((points - points.T) / _SMOOTHING) ** 2) / 2)
        self._smoothing = kernel / kernel.sum(axis=1, keepdims=True)
        self.limits = np.array([[min(points[0, 0], span[0])], points[-1]])

    def terms(self, points: np.ndarray) -> np.ndarray:
        nodes = self.free.unknowns[0].level(self.points[:, 0])
        level = self.free.unknowns[0].level(points[..., 0])
        below = np.clip(np.searchsorted(nodes, level) - 1, 0, len(nodes) - 2)
        share = ((level - nodes[below]) / np.diff(nodes)[below])[..., None]
        rows = np.eye(len(nodes))
        return (1 - share) * rows[below] + share * rows[below + 1]

    def shares(self, point: np.ndarray) -> np.ndarray:
        return self.terms(np.clip(point, self.points[0], self.points[-1])) @ self._smoothing


class RadialBasis(Surrogate):
    """For several unknowns: a cubic smoothing spline through scattered samples (Wahba, 1990).

    Leaving out one sample at a time chooses its smoothing, and measures its error near each.
    """

    def __init__(
        self,
        free: FreeParameters,
        parts: Sequence[Part],
        points: np.ndarray,
        samples: list[Sample],
        spread: np.ndarray,
    ) -> None:
        """The samples that matter most come first. `spread` is the covariance of the points of interest."""
        self._to_scaled = np.linalg.inv(np.linalg.cholesky(spread)).T
        self._neighbours = min(_NEIGHBOURS_AN_AXIS * len(spread), len(points) - 1)
        super().__init__(free, parts, points, samples)
        self.anchors = points
        self.limits = free.ends
        # A quadratic needs several samples at each of three values, which whole counts may not give.
        repeated = [np.unique(axis, return_counts=True)[1] for axis in points.T]
        self._degree = 2 if all(np.sort(counts)[:-2].sum() > len(spread) for counts in repeated) else 1
        splines = [self._spline(stiffness) for stiffness in _STIFFNESSES]
        overlaps = self._overlaps()
        self._cardinal, self._left_out = min(splines, key=lambda spline: self._misfit(spline[1], overlaps))

    def _learn(self, samples: list[Sample]) -> None:
        """Gross misses are compressed, much as Gutmann (2001) caps them, or the spline would ring with them.

        Under a clamp, the densest candidate can grow a thousand times as far as the record does.
        """
        super()._learn(samples)
        residuals = [means - part.data for means, part in zip(self.means, self.parts, strict=True)]
        misses = np.sqrt(sum((each**2).sum(axis=-1).min(axis=-1) for each in residuals))
        excess = np.maximum(misses / (_GROSS_MISS * np.median(misses[: 2 * self._neighbours]) + _ROUNDING), 1)
        shrinking = ((1 + np.log(excess)) / excess)[:, None, None]
        self.means = [part.data + shrinking * each for part, each in zip(self.parts, residuals, strict=True)]

    def _spline(self, stiffness: float) -> tuple[RBFInterpolator, np.ndarray]:
        """The spline of each sample's weight, and the matrix that gives its residual when it is left out."""
        scaled = self.scaled(self.points)
        identity = np.eye(len(scaled))
        spline = RBFInterpolator(scaled, identity, kernel="cubic", degree=self._degree, smoothing=stiffness)
        residuals = identity - spline(scaled)
        return spline, residuals / np.maximum(residuals.diagonal(), _LEAST_LEFT_OUT)[:, None]

    def _overlaps(self) -> np.ndarray:
        """The products of the samples' means, in units of the data's scatter near the first."""
        overlaps = np.zeros((len(self.points), len(self.points)))
        for part, means in enumerate(self.means):
            scatter = self.scatter(part, self.shares(self.points[0]))
            whitened = whiten(scatter, np.moveaxis(means - means[0], 0, -1))[0].reshape(-1, len(means))
            overlaps += whitened.T @ whitened
        return overlaps

    def _misfit(self, left_out: np.ndarray, overlaps: np.ndarray) -> float:
        important = left_out[: 2 * self._neighbours]
        return float(np.log1p(abs(np.einsum("ni,ij,nj->n", important, overlaps, important))).sum())

    def scaled(self, points: np.ndarray) -> np.ndarray:
        return (points - self.points[0]) @ self._to_scaled

    def terms(self, points: np.ndarray) -> np.ndarray:
        flat = self.scaled(points).reshape(-1, points.shape[-1])
        return self._cardinal(flat).reshape(*points.shape[:-1], len(self.points))

    def shares(self, point: np.ndarray) -> np.ndarray:
        """Epanechnikov's kernel, which reaches just past the nearest samples."""
        squares = ((self.scaled(self.points) - self.scaled(point)) ** 2).sum(axis=-1)
        kernel = np.maximum(1 - squares / (np.sort(squares)[self._neighbours] + _ROUNDING), 0)
        return kernel / kernel.sum()

    def missed(self, part: int, shares: np.ndarray) -> np.ndarray:
        used = np.flatnonzero(shares)
        residuals = np.tensordot(np.sqrt(shares[used, None]) * self._left_out[used], self.means[part], 1)
        return _NEARER**2 * np.moveaxis(residuals, 0, -1) @ np.moveaxis(residuals, 0, 1)
