"""What the posterior says: the count or the density, how well the model fits, and what would move it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincc

from actinbundle.fitting.evidence import Evidence
from actinbundle.fitting.posterior import Grid, Posterior

QUANTILES = np.array([0.5, 0.025, 0.975])
_OPEN_END = 0.02
"""An interval is open if the posterior at the end of the candidates is above this share of its peak."""
_LARGEST_MOVE = 2.0
"""An effect is worked out to first order, so a larger one than this in the logarithm means nothing more."""
_VALLEY = 0.2
"""Two peaks are apart if the posterior between them falls below this share of the lower one."""
_LEAST_PEAK = 0.025
"""A peak with less probability lies outside the 95% interval, and is not reported."""


class Peak(NamedTuple):
    value: float
    probability: float


def peaks_of(values: np.ndarray, chances: np.ndarray) -> list[Peak]:
    """The separate likely peaks of a distribution over increasing `values`."""
    below = np.maximum.accumulate(chances)
    above = np.maximum.accumulate(chances[::-1])[::-1]
    in_valley = chances < _VALLEY * np.minimum(below, above)
    edges = np.flatnonzero(np.diff(in_valley.astype(int)) < 0) + 1
    parts = zip(np.split(values, edges), np.split(chances / chances.sum(), edges), strict=True)
    found = [Peak(float(own[chance.argmax()]), float(chance.sum())) for own, chance in parts]
    return [peak for peak in found if peak.probability > _LEAST_PEAK]


def _weights(grid: Grid) -> np.ndarray:
    weight = np.exp(grid.log_weight - grid.log_weight.max())
    return weight / weight.sum()


def quantiles_of(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The median and the ends of the 95% interval, for weights that add up to 1."""
    order = np.argsort(values, kind="stable")
    values, first = np.unique(values[order], return_index=True)
    weights = np.add.reduceat(weights[order], first)
    return np.interp(QUANTILES, weights.cumsum() - weights / 2, values)


class Point(NamedTuple):
    """The most probable bundle, with each record's most probable start."""

    push: float
    factors: np.ndarray
    """ln factors on the count and on ln ρ along the ridges, and on the stiffness."""
    starts: list[int]


class ModelFit:
    def __init__(self, evidence: Evidence) -> None:
        self.evidence = evidence
        self.posterior = posterior = Posterior(self.evidence)
        grid, weights = posterior.grid, _weights(posterior.grid)
        self.value = quantiles_of(grid.value, weights)
        """N_f, or ln ρ: the median, and the ends of the 95% interval. So are the next two."""
        self.push, self.force = (
            quantiles_of(grid.push, weights),
            quantiles_of(grid.push * np.exp(grid.stiffer), weights),
        )
        shape = np.bincount(np.rint(posterior.place(grid.push)).astype(int), weights, len(posterior.pushes))
        last = evidence.rungs[-1]
        at_limit = last - evidence.best > 1 or last == max(evidence.libraries)
        if shape[-2:].max() > _OPEN_END * shape.max() and at_limit:
            self.value[2] = self.push[2] = self.force[2] = math.inf
        at_lowest = posterior.pushes[0] <= evidence.ladder.push[0] and not posterior.counting
        if shape[:2].max() > _OPEN_END * shape.max() and at_lowest:
            self.value[1] = -math.inf
            self.push[1] = self.force[1] = 0.0
        self.counts = self.probability = np.empty(0)
        """Whole counts and their chances; empty when the density is the unknown."""
        if posterior.whole is not None and posterior.counts is not None:
            grid = self._whole_counts(posterior.whole, posterior.counts)
            self.peaks = peaks_of(self.counts, self.probability)
        else:
            values, place = np.unique(grid.value, return_inverse=True)
            self.peaks = peaks_of(np.exp(values), np.bincount(place, weights))
        self.point = self._most_probable(grid)

    def of_record(self, index: int) -> "ModelFit":
        """The fit of one record alone, without the errors that all records share."""
        own = self.evidence
        doubts = own.doubts._replace(trap=0.0, density=0.0)
        return ModelFit(
            Evidence(own.ladder, [own.records[index]], doubts, own.seed, lambda: None, own.horizon)
        )

    def since_start(self, index: int) -> np.ndarray:
        """The time of each bin of a record since growth most probably began."""
        return self.evidence.records[index].middle + self.evidence.shifts[index][self.point.starts[index]]

    def moved(self, log_factor: float) -> float:
        """How much a factor on N_f, or on ln ρ, changes the count or the density."""
        ends = self.value[0] * np.exp([0, min(abs(log_factor), _LARGEST_MOVE)])
        return float(np.ptp(ends if self.posterior.counting else np.exp(ends)))

    def _whole_counts(self, whole: Grid, counts: np.ndarray) -> Grid:
        """Set the probability of each count. Returns the grid on which to judge the fit."""
        if not len(whole.value):  # the trace lies between two counts, far from both
            self.counts, self.probability = np.array([max(round(self.value[0]), 1)]), np.ones(1)
            push = self.counts * math.log(self.posterior.known.density)
            return Grid(self.counts, push, *np.zeros((4, 1)))
        whole = whole._replace(log_weight=whole.log_weight - np.log(whole.value))
        chance = np.bincount((whole.value - counts[0]).astype(int), _weights(whole), len(counts))
        shown = np.flatnonzero(chance > 1e-4 * chance.max())
        span = slice(max(shown[0] - 1, 0), shown[-1] + 2)
        self.counts, self.probability = counts[span], chance[span] / chance[span].sum()
        best = self.counts[self.probability.argmax()]
        self.value[1:] = min(self.value[1], best), max(self.value[2], best)
        return whole

    def _most_probable(self, grid: Grid) -> Point:
        index, posterior = grid.log_weight.argmax(), self.posterior
        factors = np.array([grid.more[index], grid.density[index], grid.stiffer[index]])
        push, starts = grid.push[index : index + 1], []
        for own, record in enumerate(self.evidence.records):
            twice = self.evidence.forms(own, np.repeat(push, 2), posterior.ridges)
            starts.append(
                int(twice.log_likelihood(np.zeros(1), list(factors[:, None]), len(record.length)).argmax())
            )
        return Point(float(push[0]), factors, starts)

    def _local(self, index: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """At the best point: the residual, the inverse covariance, and slopes in ln push and the start."""
        evidence, (push, factors, starts) = self.evidence, self.point
        mean, covariance = evidence.at(index, push * np.exp([0, -0.02, 0.02]))
        start, residual = starts[index], evidence.records[index].length - mean[0, starts[index]]
        for by, factor in zip(("filaments", "density"), factors, strict=False):
            residual = residual - (
                factor * evidence.ridge(index, by)[start] if by in self.posterior.ridges else 0
            )
        slopes = np.stack(
            [(mean[2, start] - mean[1, start]) / 0.04, np.gradient(mean[0], axis=0)[start]], axis=1
        )
        return residual, np.linalg.inv(covariance[0, start]) * math.exp(factors[2]), slopes

    def goodness(self) -> float:
        """The chance that the model's own traces fit worse.

        Their χ² is not quite that of Gaussian bins, least of all when filaments escape. So its variance is
        measured on the library, and matched by a gamma distribution.
        """
        evidence, squares, freedom, variance = self.evidence, 0.0, 0.0, 0.0
        own = evidence.libraries[evidence.best]
        for index, record in enumerate(evidence.records):
            residual, inverse, slopes = self._local(index)
            # Let the start move between its grid points, but no further.
            step = np.clip(
                slopes[:, 1] @ inverse @ residual / max(slopes[:, 1] @ inverse @ slopes[:, 1], 1e-12),
                -0.5,
                0.5,
            )
            squares += (residual - step * slopes[:, 1]) @ inverse @ (residual - step * slopes[:, 1])
            replicas = own.binned(record, evidence.shifts[index][self.point.starts[index], None])[0].T
            noise = np.random.default_rng([evidence.seed, index]).standard_normal(replicas.shape)
            noise = noise @ np.linalg.cholesky(record.noise + 1e-12 * np.eye(len(record.noise))).T
            deviation = replicas - replicas.mean(axis=0) + noise
            theirs, bins = np.einsum("rb,bc,rc->r", deviation, inverse, deviation), len(residual) - 1
            freedom += bins
            variance += max(theirs.var() / theirs.mean() ** 2 * bins**2, 2 * bins) * (
                1 + 2 * bins / own.replicas
            )
        freedom -= not self.posterior.counting
        return float(gammaincc(freedom**2 / variance, squares * freedom / variance))

    def response(self, change: Callable[[int], np.ndarray]) -> float:
        """The change of ln push if `change(index)` were added to each record, with its start free to move."""
        pull = stiffness = 0.0
        for index in range(len(self.evidence.records)):
            _, inverse, slopes = self._local(index)
            push, start = slopes.T
            free = push - start * (start @ inverse @ push) / (
                start @ inverse @ start + 1 / len(self.evidence.shifts[index]) ** 2
            )
            pull, stiffness = pull + free @ inverse @ change(index), stiffness + free @ inverse @ push
        return float(pull / stiffness)

    def curves(self, index: int, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The model's mean and its central 95% band, shape (times, 2), at times of the trace."""
        evidence, record = self.evidence, self.evidence.records[index]
        since = time - record.onset + evidence.shifts[index][self.point.starts[index]]
        nodes, libraries = (
            evidence.ladder.push[evidence.rungs],
            [evidence.libraries[rung] for rung in evidence.rungs],
        )
        shares = [np.interp(self.point.push, nodes, unit) for unit in np.eye(len(nodes))]
        rows = sum(
            share * np.array([np.interp(since, own.time, row) for row in (own.mean, *own.band)])
            for share, own in zip(shares, libraries, strict=True)
        )
        for by, factor in zip(("filaments", "density"), self.point.factors, strict=False):
            if by in self.posterior.ridges:
                rows = rows + factor * np.interp(
                    time - record.onset, record.middle, evidence.ridge(index, by)[self.point.starts[index]]
                )
        return rows[0], rows[1:].T  # type: ignore[index]
