"""The posterior, as weighted points that fill a surrogate's region evenly."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtri
from scipy.stats import qmc

from actinbundle.fitting.engine.nuisance import Probe
from actinbundle.fitting.engine.problem import whiten
from actinbundle.fitting.engine.surrogate import Surrogate

QUANTILES = np.array([0.5, 0.025, 0.975])
"""Three numbers in this order state a value with its 95% interval."""
_POINTS_ON_A_LINE = 2**11
_POINTS = 2**15
_BLOCK = 4096
"""The likelihood is worked out for so many points at a time, which bounds its memory."""


class Points(NamedTuple):
    places: np.ndarray
    """By (point, axis)."""
    errors: np.ndarray
    """By how many standard errors each probed key is off."""
    offsets: np.ndarray
    effective: np.ndarray
    """The places at which the surrogate imitates those keys."""
    scores: np.ndarray
    """ln of the likelihood, times the prior of any nuisance parameter that has an axis."""
    weights: np.ndarray
    """The posterior's share of each point."""


def quantiles_of(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The median and the ends of the 95% interval, for weights that add up to 1."""
    distinct, which = np.unique(values, return_inverse=True)
    shares = np.bincount(which, weights)
    return np.interp(QUANTILES, shares.cumsum() - shares / 2, distinct)


@functools.lru_cache(maxsize=16)
def unit_cube(count: int, dimensions: int) -> np.ndarray:
    """Evenly spread points, the same each time. `count` is a power of two."""
    if not dimensions:
        return np.empty((1, 0))
    return qmc.Sobol(dimensions, scramble=False).random(count) + 0.5 / count


def setting_scores(
    surrogate: Surrogate, part: int, remainders: np.ndarray, anchor: np.ndarray, factors: np.ndarray
) -> np.ndarray:
    """ln of a part's likelihood times the prior of its setting, by (point, setting).

    `factors` holds each point's terms and then its offsets. All points take the covariance at `anchor`.
    """
    own = surrogate.parts[part]
    used = factors.any(axis=0)
    rows = np.concatenate([surrogate.coefficients[part], remainders])[used]
    rows = np.concatenate([rows, np.broadcast_to(own.data, rows[:1].shape)])
    covariance = surrogate.covariance(part, surrogate.shares(anchor) @ surrogate.smoothing)
    whitened, log_root = whiten(covariance, np.moveaxis(rows, 0, -1))
    # The triangular factor has the same sums of squares, and few rows however many data there are.
    triangle = np.linalg.qr(whitened).R
    squares = np.empty((len(factors), len(triangle)))
    for first in range(0, len(factors), _BLOCK):
        block = slice(first, first + _BLOCK)
        residual = np.tensordot(factors[block][:, used], triangle[..., :-1], (1, 2)) - triangle[..., -1]
        squares[block] = np.einsum("psv,psv->ps", residual, residual)
    return own.log_prior - log_root - squares / 2


class Posterior:
    def __init__(self, surrogate: Surrogate, probes: Sequence[Probe] = ()) -> None:
        self.surrogate = surrogate
        self.probes = probes
        self.free = surrogate.free
        self.remainders = [
            np.reshape([probe.remainder(surrogate, part) for probe in probes], (-1, *own.shape[1:]))
            for part, own in enumerate(surrogate.coefficients)
        ]
        self._trades = np.reshape([probe.trade for probe in probes], (-1, len(self.free.axes)))

    def _offsets(self, errors: np.ndarray) -> np.ndarray:
        columns = [probe.nuisance.offsets(own) for probe, own in zip(self.probes, errors.T, strict=True)]
        return np.reshape(columns, errors.T.shape).T

    def _scores(self, effective: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        anchors = self.surrogate.anchors
        between = (anchors[1:, 0] + anchors[:-1, 0]) / 2
        nearest = np.searchsorted(between, effective[:, 0])
        factors = np.hstack([self.surrogate.terms(effective), offsets])
        scores = np.zeros(len(effective))
        for anchor in np.unique(nearest):
            served = nearest == anchor
            for part, remainders in enumerate(self.remainders):
                own = setting_scores(self.surrogate, part, remainders, anchors[anchor], factors[served])
                scores[served] += logsumexp(own, axis=1)
        return scores

    def _weighed(self, effective: np.ndarray, errors: np.ndarray, log_prior: np.ndarray) -> Points:
        offsets = self._offsets(errors)
        places = effective - offsets @ self._trades
        kept = self.surrogate.holds(effective) & np.isfinite(places).all(axis=1)
        for own, place, (low, high) in zip(self.free.axes, places.T, self.free.ends.T, strict=True):
            kept &= ~((place < low) & own.natural[0] | (place > high) & own.natural[1])
        scores = self._scores(effective[kept], offsets[kept])
        scores -= places[kept] ** 2 @ self.free.prior_information / 2
        log_weights = self.surrogate.power * scores + log_prior[kept]
        weights = np.exp(log_weights - logsumexp(log_weights))
        return Points(places[kept], errors[kept], offsets[kept], effective[kept], scores, weights)

    @functools.cached_property
    def points(self) -> Points:
        """The posterior with the count taken as continuous."""
        axes = len(self.free.axes)
        dimensions = axes + len(self.probes)
        unit = unit_cube(_POINTS if dimensions > 1 else _POINTS_ON_A_LINE, dimensions)
        effective = self.surrogate.region.around(unit[:, :axes])
        return self._weighed(effective, ndtri(unit[:, axes:]), np.zeros(len(unit)))

    def whole(self, counts: np.ndarray) -> Points:
        """The posterior over these whole counts, each with the same points in all else."""
        axis = self.free.count
        assert axis is not None
        others = len(self.free.axes) - 1
        each = 2 ** math.ceil(math.log2(_POINTS / len(counts)))
        unit = unit_cube(each, others + len(self.probes))
        count = np.repeat(counts, len(unit))
        unit = np.tile(unit, (len(counts), 1))
        errors = ndtri(unit[:, others:])
        rest = self.surrogate.region.seen_along(axis).around(unit[:, :others])
        imitated = np.log(count) + self._offsets(errors) @ self._trades[:, axis]
        return self._weighed(np.insert(rest, axis, imitated, axis=1), errors, -np.log(count))
