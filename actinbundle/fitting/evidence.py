"""The likelihood of binned traces under the sampled model.

The bins are taken to be jointly Gaussian, with the mean and covariance of a library of replicas. Noise adds
to the diagonal, and an uncertain zero or drift adds a term of rank one.
"""

import copy
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from actinbundle.fitting.candidates import Ladder, Strength, Verdict
from actinbundle.fitting.library import Library, Moments, is_affordable, library
from actinbundle.fitting.record import Record
from theory.core.errors import InputError
from theory.model.parameters import Model
from theory.timescale import free_travel, tau_estimate

_SHIFTS = 31
GRID_SPREADS = 4.0
"""Standard deviations that a grid covers."""
_WELL_UNDER_WAY = 0.4
"""Of its greatest length. A record that begins higher may have begun many τ after the growth."""
_AT_SEEDS, _FROM_SEEDS = 6.5, 0.7
"""The prior chance that a record begins within this many monomers of the seeds."""


class Doubts(NamedTuple):
    """Standard uncertainties in reduced units, and the time constant of the filter."""

    trap: float = 0.0
    """Relative."""
    density: float = 0.0
    """Relative."""
    zero: float = 0.0
    drift: float = 0.0
    response: float = 0.0


class Forms(NamedTuple):
    """For one record, by (push, shift): the products of the residual r and the two ridge directions under
    the inverse covariance, shape (..., 3, 3); and ln of the prior over √det.
    """

    products: np.ndarray
    log_scale: np.ndarray

    def log_likelihood(self, place: np.ndarray, factors: Sequence[np.ndarray], bins: int) -> np.ndarray:
        """By (point, shift). `place` is a fractional index of the push, and `factors` are as in `Grid`."""
        count, density, stiffer = factors
        low = np.clip(np.floor(place), 0, len(self.products) - 2).astype(int)
        share = (place - low)[..., None]
        terms = {(0, 0): 1 + 0 * count, (0, 1): -2 * count, (0, 2): -2 * density}
        terms |= {(1, 1): count**2, (1, 2): 2 * count * density, (2, 2): density**2}
        squares = sum(
            weight[..., None]
            * ((1 - share) * self.products[low, :, i, j] + share * self.products[low + 1, :, i, j])
            for (i, j), weight in terms.items()
            if weight.any()
        )
        # A stiffer trap narrows the fluctuations in proportion.
        return self.log_scale[low] + (bins * stiffer[..., None] - np.exp(stiffer)[..., None] * squares) / 2


def _horizon(guess: Model, records: list[Record]) -> float:
    """How long to sample."""
    duration = max(record.end[-1] for record in records)
    seeds = max(-guess.rest_length, 0.0)
    risen = max((record.length[0] - seeds) / max(record.length.max() - seeds, 1) for record in records)
    # Few distinct horizons let the traces of one experiment share their libraries.
    horizon = 1.05 ** math.ceil(
        math.log(
            1.2 * (max(record.onset + record.end[-1] for record in records) + free_travel(guess, 0)), 1.05
        )
    )
    if risen > _WELL_UNDER_WAY:
        needed = duration - 2 * tau_estimate(guess).value * math.log(1.05 - risen)
        horizon *= 2 ** min(max(math.ceil(math.log2(needed / horizon)), 0), 3)
    return horizon


def _wait(own: Library) -> float:
    """The longest wait that may be left at the start of a record: the time to rise clear of any noise."""
    return own.reaches(min(own.mean[0] + 8, own.seeds + 0.9 * (own.mean.max() - own.seeds))) + 0.1


class Evidence:
    """The records, and the libraries on the rungs that they favour."""

    def __init__(
        self,
        ladder: Ladder,
        records: list[Record],
        doubts: Doubts,
        seed: int,
        report: Callable[[], None],
        horizon: float | None = None,
    ) -> None:
        self.ladder, self.records, self.doubts, self.seed, self.report = ladder, records, doubts, seed, report
        top = max(record.length.max() for record in records)
        if not 1 < top < 1e6:
            raise InputError(
                f"The trace rises to L = {top:.3g} monomers from the seeds. Check its unit, give the "
                "position of the seeds with --zero, or use --flip if it grows downwards."
            )
        first = ladder.nearest(top * ladder.known.stiffness)
        self.horizon = horizon or _horizon(ladder.model(first), records)
        self.latest = self.horizon - max(record.end[-1] for record in records)
        """How long after the start of growth a record may have begun."""
        self.libraries: dict[int, Library] = {}
        self._sampled: dict[Model, Library] = {}
        verdicts = ladder.search(first, self._judge)
        scores = {rung: verdict.score for rung, verdict in verdicts.items()}
        self.unsearched = verdicts[max(verdicts)].strength != Strength.TOO_STRONG
        """Whether bundles stronger than any that was sampled could have pushed the wall no further."""
        self.rungs = sorted(scores)
        self.best = max(scores, key=scores.__getitem__)
        self.score = scores[self.best]
        """ln of the records' likelihood under the best rung."""
        likely = [rank for rank, rung in enumerate(self.rungs) if scores[rung] > scores[self.best] - 12]
        self.rungs = self.rungs[max(likely[0] - 1, 0) : likely[-1] + 2]
        self.shifts = [self._shifts(record, self.rungs) for record in records]
        self._moments = self._tabulated()

    def _tabulated(self) -> list[list[Moments]]:
        return [
            [self.libraries[rung].moments(record, shifts) for rung in self.rungs]
            for record, shifts in zip(self.records, self.shifts, strict=True)
        ]

    def with_libraries(self, make: Callable[[int], Library]) -> "Evidence":
        """The same records and rungs, with the library that `make` gives for each rung."""
        other = copy.copy(self)
        other.libraries = self.libraries | {rung: make(rung) for rung in self.rungs}
        other._moments = other._tabulated()
        return other

    def _library(self, model: Model) -> Library:
        if model not in self._sampled:
            self._sampled[model] = library(model, self.horizon, self.doubts.response, self.seed)
            self.report()
        return self._sampled[model]

    def _shifts(self, record: Record, rungs: list[int]) -> np.ndarray:
        """Times since the start of growth at which the record may have begun."""
        earliest, latest = [], []
        for own in (self.libraries[rung] for rung in rungs):
            spread = np.interp(own.reaches(record.length[0]), own.time, own.spread)
            doubt = GRID_SPREADS * math.sqrt(spread**2 + record.noise[0, 0] + self.doubts.zero**2)
            at_seeds = record.length[0] - doubt < own.mean[0] + _AT_SEEDS
            earliest.append(
                -_wait(own) - record.end[0]
                if at_seeds
                else own.reaches(record.length[0] - doubt) - record.end[0]
            )
            latest.append(own.reaches(record.length[0] + doubt))
        last = min(max(*latest, record.end[0]), self.latest)
        # The steps are even while the wall is fast, and grow as it slows.
        scale = _wait(self.libraries[rungs[0]])
        first = min(*earliest, last / 2)
        return scale * np.sinh(np.linspace(np.arcsinh(first / scale), np.arcsinh(last / scale), _SHIFTS))

    def _log_prior(self, record: Record, shifts: np.ndarray, own: Library) -> np.ndarray:
        edges = np.concatenate([shifts[:1], (shifts[1:] + shifts[:-1]) / 2, shifts[-1:]])
        first, last = -_wait(own) - record.end[0], own.reaches(own.seeds + _AT_SEEDS)
        prompt = np.diff(np.clip(edges, first, last)) / (last - first)
        return np.log(_FROM_SEEDS * prompt + (1 - _FROM_SEEDS) * np.diff(edges) / self.latest)

    def covariance(self, record: Record, sampled: np.ndarray, replicas: float) -> np.ndarray:
        """The library's covariance with the instrument's added. A library's own noise widens it: its mean is
        shared by all the traces, and its inverse is biased (Hartlap, Simon and Schneider, 2007).
        """
        since = record.onset + record.middle
        widening = (1 + len(self.records) / replicas) * (replicas - 1) / (replicas - len(since) - 2)
        return (
            widening * sampled
            + record.noise
            + self.doubts.zero**2
            + self.doubts.drift**2 * np.outer(since, since)
        )

    def _judge(self, rung: int) -> Verdict:
        own = self.libraries[rung] = self._library(self.ladder.model(rung))
        return Verdict(self._score(rung), self._strength(own))

    def _strength(self, own: Library) -> Strength:
        """Compare each record's greatest length with the band of the model's traces, whatever its start."""
        lowest, highest = own.band
        for record in self.records:
            duration = record.end[-1]
            errors = record.noise.diagonal().max() + self.doubts.zero**2
            doubt = GRID_SPREADS * math.sqrt(errors + (self.doubts.drift * (record.onset + duration)) ** 2)
            if record.length.max() - doubt > highest.max():
                return Strength.TOO_WEAK
            surely_recorded = own.time <= record.begin[-1] - _wait(own) - record.end[0]
            if record.length.max() + doubt < lowest[surely_recorded].max(initial=-math.inf):
                return Strength.TOO_STRONG
        return Strength.POSSIBLE

    def _score(self, rung: int) -> float:
        own = self.libraries[rung]
        total = 0.0
        for record in self.records:
            shifts = self._shifts(record, [rung])[::2]
            mean, sampled = own.moments(record, shifts)
            whitened, log_root = _whiten(
                self.covariance(record, sampled, own.replicas), (record.length - mean)[..., None]
            )
            total += logsumexp(
                self._log_prior(record, shifts, own) - log_root - (whitened[..., 0] ** 2).sum(-1) / 2
            )
        return total

    def at(self, index: int, push: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the covariance of record `index`, by (push, shift)."""
        nodes = self.ladder.push[self.rungs]
        low = np.clip(np.searchsorted(nodes, push) - 1, 0, len(nodes) - 2)
        share = ((push - nodes[low]) / np.diff(nodes)[low])[:, None, None]
        means, sampled = (np.array(part) for part in zip(*self._moments[index], strict=True))
        inside = np.clip(share, 0, 1)[..., None]
        replicas = min(self.libraries[rung].replicas for rung in self.rungs)
        mixed = (1 - inside) * sampled[low] + inside * sampled[low + 1]
        return (1 - share) * means[low] + share * means[low + 1], self.covariance(
            self.records[index], mixed, replicas
        )

    def ridge(self, index: int, by: str) -> np.ndarray:
        """The change of the mean with ln of `by` at a fixed plateau, by (shift, bin)."""
        model, step = self.ladder.ridge(self.best, by)
        if not is_affordable(model, self.horizon):
            model, step = self.ladder.ridge(self.best, by, downwards=True)
        record, shifts = self.records[index], self.shifts[index]
        other = self._library(model).binned(record, shifts).mean(axis=-1)
        return (other - self._moments[index][self.rungs.index(self.best)].mean) / step

    def forms(self, index: int, push: np.ndarray, ridges: set[str]) -> Forms:
        mean, covariance = self.at(index, push)
        directions = [
            self.ridge(index, by) + 0 * mean if by in ridges else 0 * mean for by in ("filaments", "density")
        ]
        whitened, log_root = _whiten(
            covariance, np.stack([self.records[index].length - mean, *directions], axis=-1)
        )
        return Forms(
            whitened.swapaxes(-1, -2) @ whitened,
            self._log_prior(self.records[index], self.shifts[index], self.libraries[self.best]) - log_root,
        )


def _whiten(covariance: np.ndarray, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The vectors in units in which the covariance is the identity, and ln √det."""
    factor = np.linalg.cholesky(covariance + 1e-6 * np.eye(covariance.shape[-1]))
    return np.linalg.solve(factor, vectors), np.log(np.diagonal(factor, axis1=-2, axis2=-1)).sum(-1)
