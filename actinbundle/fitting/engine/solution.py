"""What a posterior says: intervals, the likeliest model, how well it fits, and what would move it."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincc

from actinbundle.fitting.engine.nuisance import Nuisance, Probe, WithNuisances
from actinbundle.fitting.engine.posterior import Particles, Posterior, quantiles_of, setting_scores
from actinbundle.fitting.engine.problem import Sample, invertible
from actinbundle.fitting.engine.surrogate import Surrogate
from theory.model.parameters import Model

_OPEN_END = 0.02
"""An interval is open if the posterior at the end of the search is above this share of its peak."""
_END_BINS = 40
_CUT_BINS = 8
"""The posterior's marginal is judged in so many bins. Where a region cuts it off, they are the coarser."""
_SLOPE_STEP = 0.02
_WIDE_PRIOR = 0.01
"""This much information on each unknown keeps one that the data ignore from making the rest singular."""
_NEGLIGIBLE = 1e-9
"""Whole counts are tried wherever the posterior is above this share of its peak."""
_SMALL_REMAINDER = 10.0
"""In χ² for each part."""
_FAR_FROM_SMALL = 2.0
"""A probe that was judged small, and later proves to be this many times too large, makes a solution rough."""
_POOR = 2.0
_POOR_A_DATUM = 0.1
"""A surrogate is poor if it misses its samples by the first χ², and by the second more for each datum."""


class Local(NamedTuple):
    """One part at the likeliest point."""

    setting: int
    residual: np.ndarray
    covariance: np.ndarray
    inverse: np.ndarray
    slopes: np.ndarray
    """The change of the mean with each transformed unknown, once the setting has made up for what it can."""
    along: np.ndarray
    """The change of the mean from one setting to the next."""


class Solution:
    def __init__(self, surrogate: Surrogate, probes: Sequence[Probe] = ()) -> None:
        self.surrogate = surrogate
        self.probes = probes
        self.free = surrogate.free
        self.posterior = Posterior(surrogate, probes)

    @property
    def _searched(self) -> Sequence[Nuisance]:
        return self.free.nuisances if isinstance(self.free, WithNuisances) else ()

    @property
    def nuisances(self) -> list[Nuisance]:
        """The keys with a stated error: first those with an axis, and then those with a probe."""
        return [*self._searched, *(probe.nuisance for probe in self.probes)]

    def _errors(self, particles: Particles) -> np.ndarray:
        """By how many standard errors each of the `nuisances` is off, along the last axis."""
        return np.concatenate([particles.points[..., len(self.free.names) :], particles.errors], axis=-1)

    @property
    def particles(self) -> Particles:
        return self.posterior.particles

    @functools.cached_property
    def counts(self) -> np.ndarray:
        """The whole counts that are worth trying, if the count is an unknown."""
        weights = self.particles.weights
        likely = np.exp(self.particles.points[weights > _NEGLIGIBLE * weights.max(), self.free.count])
        return np.arange(max(math.floor(likely.min()), 1), max(math.ceil(likely.max()), 1) + 1)

    @functools.cached_property
    def _possible(self) -> Particles:
        """The points of models that can exist: those with a whole count."""
        return self.particles if self.free.count is None else self.posterior.whole(self.counts)

    def _ranks(self, particles: Particles, counts: np.ndarray) -> np.ndarray:
        return np.rint(np.exp(particles.points[:, self.free.count])).astype(int) - counts[0]

    def chances(self, counts: np.ndarray | None = None) -> np.ndarray:
        """The probability of each of some consecutive whole counts; by default, of `self.counts`."""
        particles = self._possible if counts is None else self.posterior.whole(counts)
        counts = self.counts if counts is None else counts
        return np.bincount(self._ranks(particles, counts), particles.weights, len(counts))

    @functools.cached_property
    def best(self) -> Particles:
        """The likeliest point, at the likeliest whole count. Its fields have no axis for the point."""
        particles = self._possible
        density = particles.scores - (particles.errors**2).sum(axis=1) / 2
        if self.free.count is not None:
            density[self._ranks(particles, self.counts) != self.chances().argmax()] = -math.inf
        return Particles(*(field[density.argmax()] for field in particles))

    @property
    def model(self) -> Model:
        """The likeliest model. With one continuous unknown it is that at the median."""
        if len(self.free.names) == 1 and self.free.count is None:
            return self.free.model_at(self.interval(0)[:1])
        return self.free.model_at(self.best.points)

    @property
    def nearest(self) -> Sample:
        """The sample that is most like the likeliest point."""
        return self.surrogate.samples[self.surrogate.nearest(self.best.effective)]

    @functools.cached_property
    def at_limits(self) -> np.ndarray:
        """By (end, unknown): whether the posterior reaches that end of what could be searched."""
        is_cut = self.surrogate.is_cut
        found = []
        for points, limits in zip(self.particles.effective.T, self.surrogate.limits.T, strict=True):
            shares, edges = np.histogram(
                points, _CUT_BINS if is_cut else _END_BINS, weights=self.particles.weights
            )
            touches = is_cut | (abs(edges[[0, -1]] - limits) < edges[1] - edges[0])
            found.append(touches & (shares[[0, -1]] > _OPEN_END * shares.max()))
        return np.transpose(found[: len(self.free.names)])

    @property
    def is_open(self) -> np.ndarray:
        """By (end, unknown): whether that end of the interval is only the search's own."""
        return self.at_limits & ~np.transpose([unknown.natural for unknown in self.free.unknowns])

    def interval(self, unknown: int) -> np.ndarray:
        """A transformed unknown's median, and the ends of its 95% interval. An open end is infinite."""
        found = quantiles_of(self.particles.points[:, unknown], self.particles.weights)
        found[1:] = np.where(self.at_limits[:, unknown], self.free.ends[:, unknown], found[1:])
        found[1:] = np.where(self.is_open[:, unknown], [-math.inf, math.inf], found[1:])
        if unknown == self.free.count:
            found[1] = min(found[1], self.best.points[unknown])
            found[2] = max(found[2], self.best.points[unknown])
        return found

    def values(self, key: str) -> np.ndarray:
        """A key of the model at each point, whether it is inferred, uncertain or fixed."""
        if key in self.free.names:
            unknown = self.free.names.index(key)
            return self.free.unknowns[unknown].value(self.particles.points[:, unknown])
        for nuisance, errors in zip(self.nuisances, self._errors(self.particles).T, strict=True):
            if nuisance.key == key:
                return nuisance.values(errors)
        return np.full(len(self.particles.weights), float(self.free.keys[key]))

    def _local(self, part: int) -> Local:
        surrogate = self.surrogate
        point = self.best.effective
        remainders = self.posterior.remainders[part]
        factors = np.append(surrogate.terms(point), self.best.offsets)[None]
        setting = int(setting_scores(surrogate, part, remainders, point, factors).argmax())
        means = surrogate.mean(part, point) + np.tensordot(self.best.offsets, remainders, 1)
        covariance = surrogate.covariance(part, point)[setting]
        inverse = np.linalg.inv(covariance)
        steps = _SLOPE_STEP * np.eye(len(point))
        rise = surrogate.mean(part, point + steps) - surrogate.mean(part, point - steps)
        slopes = rise[:, setting].T / (2 * _SLOPE_STEP)
        along = np.gradient(means, axis=0)[setting] if len(means) > 1 else np.zeros_like(means[0])
        # The setting is free, but only within its grid.
        made_up = along @ inverse @ slopes / (along @ inverse @ along + len(means) ** -2)
        residual = surrogate.parts[part].data - means[setting]
        return Local(setting, residual, covariance, inverse, slopes - np.outer(along, made_up), along)

    @functools.cached_property
    def locals(self) -> list[Local]:
        return [self._local(part) for part in range(len(self.surrogate.parts))]

    @functools.cached_property
    def local_spread(self) -> np.ndarray:
        """The covariance of the transformed unknowns, if the model were linear about the likeliest point."""
        information = sum(local.slopes.T @ local.inverse @ local.slopes for local in self.locals)
        return np.linalg.inv(information + np.diag(self.free.prior_information + _WIDE_PRIOR))

    def response(self, shifts: Sequence[np.ndarray]) -> np.ndarray:
        """How far the transformed unknowns would move, to first order, with `shifts` added to the parts."""
        pulls = [
            local.slopes.T @ local.inverse @ shift for local, shift in zip(self.locals, shifts, strict=True)
        ]
        return self.local_spread @ np.sum(pulls, axis=0)

    def shifts_to(self, other: Sample) -> list[np.ndarray]:
        """By how much the mean of each part differs between the nearest sample and an `other`."""
        pairs = zip(self.surrogate.parts, self.locals, strict=True)
        return [(part.mean(other) - part.mean(self.nearest))[local.setting] for part, local in pairs]

    def remainders(self, probe: Probe) -> list[np.ndarray]:
        """A probe's remainder for each part, at that part's likeliest setting."""
        return [
            probe.remainder(self.surrogate, part)[local.setting] for part, local in enumerate(self.locals)
        ]

    def squares(self, shifts: Sequence[np.ndarray]) -> float:
        """The χ² of `shifts` of the data, as a mean over the parts."""
        return float(
            np.mean([shift @ local.inverse @ shift for local, shift in zip(self.locals, shifts, strict=True)])
        )

    def excess(self, probe: Probe) -> float:
        """How much of a probe its trade leaves, over the most that may be taken as linear."""
        return probe.offset**2 * self.squares(self.remainders(probe)) / _SMALL_REMAINDER

    @property
    def is_rough(self) -> bool:
        """Whether the surrogate misses its own samples by more than the data could, or a probe misleads."""
        misleads = any(self.excess(probe) > _FAR_FROM_SMALL for probe in self.probes)
        return misleads or self.roughness_at(self.best.effective) > 1

    def roughness_at(self, point: np.ndarray) -> float:
        """By how much the surrogate misses its samples near a point, over the most that a good one may."""
        surrogate = self.surrogate
        shares = surrogate.shares(point)
        misses = 0.0
        for part, local in enumerate(self.locals):
            scatter = invertible(surrogate.scatter(part, shares)[local.setting])
            misses += np.trace(np.linalg.solve(scatter, surrogate.missed(part, shares)[local.setting]))
        return float(misses / (_POOR + _POOR_A_DATUM * sum(len(local.residual) for local in self.locals)))

    def goodness(self) -> float:
        """The chance that the model's own data fit worse.

        Their χ² is not quite that of Gaussian values. So each part gives its variance, and that is matched by
        a gamma distribution.
        """
        squares = float((self._errors(self.best) ** 2).sum())
        total = 0
        variance = 0.0
        for part, local in zip(self.surrogate.parts, self.locals, strict=True):
            residual = local.residual
            freedom = len(residual)
            if steepness := local.along @ local.inverse @ local.along:
                # The setting may move half way to the next, but no further.
                residual = residual - local.along * np.clip(
                    local.along @ local.inverse @ residual / steepness, -0.5, 0.5
                )
                freedom -= 1
            squares += residual @ local.inverse @ residual
            total += freedom
            variance += part.misfit_variance(self.nearest, local.setting, local.inverse, freedom)
        continuous = len(self.free.names) - (self.free.count is not None)
        scale = variance / total
        return float(gammaincc(max(total - continuous, 1) / scale, squares / scale))
