"""The posterior, as weighted points: by importance sampling, which for one unknown is a plain grid."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri, softmax

from actinbundle.fitting.engine.nuisance import Probe
from actinbundle.fitting.engine.proposal import unit_cube
from actinbundle.fitting.engine.surrogate import Surrogate

QUANTILES = np.array([0.5, 0.025, 0.975])
"""Three numbers in this order state a value with its 95% interval."""
_POINTS_ON_A_LINE = 2**11
_POINTS = 2**15
_BLOCK = 4096
"""The likelihood is worked out for so many points at a time, which bounds its memory."""


class Particles(NamedTuple):
    points: np.ndarray
    """By (point, axis)."""
    errors: np.ndarray
    """By how many standard errors each probed key is off."""
    offsets: np.ndarray
    effective: np.ndarray
    """The points at which the surrogate imitates those keys."""
    scores: np.ndarray
    """ln of the likelihood, times the prior of any nuisance parameter that has an axis."""
    log_volumes: np.ndarray
    """ln of the share of the prior that each point stands for, up to a constant."""
    weights: np.ndarray
    """The posterior's share of each point."""


def quantiles_of(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The median and the ends of the 95% interval, for weights that add up to 1."""
    distinct, which = np.unique(values, return_inverse=True)
    shares = np.bincount(which, weights)
    return np.interp(QUANTILES, shares.cumsum() - shares / 2, distinct)


def setting_scores(
    surrogate: Surrogate, part: int, remainders: np.ndarray, anchor: np.ndarray, factors: np.ndarray
) -> np.ndarray:
    """ln of a part's likelihood times the prior of its setting, by (point, setting).

    `factors` holds each point's terms and then its offsets. All points take the covariance at `anchor`.
    """
    used = factors.any(axis=0)
    residuals = surrogate.means[part] - surrogate.parts[part].data  # the terms add up to 1
    matrix, log_root = surrogate.whitening(part, anchor)
    whitened = matrix @ np.moveaxis(np.concatenate([residuals, remainders])[used], 0, -1)
    squares = np.empty((len(factors), len(whitened)))
    for first in range(0, len(factors), _BLOCK):
        block = slice(first, first + _BLOCK)
        residual = np.tensordot(factors[block][:, used], whitened, (1, 2))
        squares[block] = np.einsum("psv,psv->ps", residual, residual)
    return surrogate.parts[part].log_prior - log_root - squares / 2


class Posterior:
    def __init__(self, surrogate: Surrogate, probes: Sequence[Probe] = ()) -> None:
        self.surrogate = surrogate
        self.probes = probes
        self.free = surrogate.free
        self.remainders = [
            np.reshape([probe.remainder(surrogate, part) for probe in probes], (-1, *means.shape[1:]))
            for part, means in enumerate(surrogate.means)
        ]
        self._trades = np.reshape([probe.trade for probe in probes], (-1, len(self.free.axes)))

    def _offsets(self, errors: np.ndarray) -> np.ndarray:
        columns = [
            probe.nuisance.offsets(column) for probe, column in zip(self.probes, errors.T, strict=True)
        ]
        return np.reshape(columns, errors.T.shape).T

    def _scores(self, effective: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        surrogate = self.surrogate
        nearest = KDTree(surrogate.scaled(surrogate.anchors)).query(surrogate.scaled(effective))[1]
        factors = np.hstack([surrogate.terms(effective), offsets])
        scores = np.zeros(len(effective))
        for anchor in np.unique(nearest):
            served = nearest == anchor
            for part, remainders in enumerate(self.remainders):
                each = setting_scores(surrogate, part, remainders, surrogate.anchors[anchor], factors[served])
                scores[served] += np.logaddexp.reduce(each, axis=1)
        return scores

    def weighed(
        self, effective: np.ndarray, errors: np.ndarray, log_volumes: np.ndarray
    ) -> tuple[Particles, np.ndarray]:
        """Those of the points that are possible, with their weights; and which they are."""
        offsets = self._offsets(errors)
        points = effective - offsets @ self._trades
        kept = self.surrogate.holds(effective) & np.isfinite(points).all(axis=1)
        for axis, point, (low, high) in zip(self.free.axes, points.T, self.free.ends.T, strict=True):
            kept &= ~((point < low) & axis.natural[0] | (point > high) & axis.natural[1])
        scores = self._scores(effective[kept], offsets[kept])
        scores -= points[kept] ** 2 @ self.free.prior_information / 2
        weights = softmax(self.surrogate.power * scores + log_volumes[kept])
        fields = (points[kept], errors[kept], offsets[kept], effective[kept], scores, log_volumes[kept])
        return Particles(*fields, weights), kept

    def _drawn(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Effective points, the probes' errors, and ln of the volume that each point stands for."""
        axes = len(self.free.axes)
        dimensions = axes + len(self.probes)
        unit = unit_cube(_POINTS if dimensions > 1 else _POINTS_ON_A_LINE, dimensions)
        effective, log_density = self.surrogate.proposal.draw(unit[:, :axes])
        return effective, ndtri(unit[:, axes:]), -log_density

    @functools.cached_property
    def particles(self) -> Particles:
        """The posterior with the count taken as continuous."""
        return self.weighed(*self._drawn())[0]

    def whole(self, counts: np.ndarray) -> Particles:
        """The posterior over these consecutive whole counts."""
        axis = self.free.count
        assert axis is not None
        if len(self.free.axes) == 1:  # each count gets the same points in the probes' errors
            unit = unit_cube(2 ** math.ceil(math.log2(_POINTS / len(counts))), len(self.probes))
            count = np.repeat(counts, len(unit))
            errors = ndtri(np.tile(unit, (len(counts), 1)))
            effective = np.zeros((len(count), 1))
            log_volumes = -np.log(count)
        else:  # each point goes to the nearest whole count
            effective, errors, log_volumes = self._drawn()
            point = effective[:, axis] - self._offsets(errors) @ self._trades[:, axis]
            count = np.rint(np.exp(np.minimum(point, self.free.ends[1, axis] + 1)))
            count = np.where((count >= counts[0]) & (count <= counts[-1]), count, np.nan)
        effective[:, axis] = np.log(count) + self._offsets(errors) @ self._trades[:, axis]
        return self.weighed(effective, errors, log_volumes)[0]
