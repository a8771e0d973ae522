"""The traces of one experiment, as the engine's problem."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from actinbundle.fitting.engine.problem import Effort, Moments, Strength, invertible, variance_of_misfit
from actinbundle.fitting.records import noise
from actinbundle.fitting.records.library import Camera, Library, library
from actinbundle.fitting.records.record import Record
from actinbundle.fitting.records.starts import SPREADS, delay, log_prior_of, longest_wait, possible_starts
from theory import formulas
from theory.model.parameters import Model, load_of


class Imperfections(NamedTuple):
    """What the instrument does to each trace, in reduced units."""

    zero: float = 0.0
    """The standard uncertainty of the zero."""
    drift: float = 0.0
    """That of a steady drift."""
    response: float = 0.0
    """The time constant of the filter."""
    free_zero: bool = False
    """Whether nothing is known of the zero, so that only a trace's shape counts."""


def in_fixed_trap(model: Model) -> bool:
    return load_of(model).confines and not model.changes


@dataclass(frozen=True)
class Course:
    """One record, with the times on the model's clock at which it may have begun."""

    record: Record
    starts: np.ndarray
    log_prior: np.ndarray
    noise: np.ndarray
    reference: Model | None
    """The model on whose clock inferred `starts` count. It is None if the start is known."""
    seed: int

    @property
    def data(self) -> np.ndarray:
        return self.record.length

    def starts_for(self, sample: Library) -> np.ndarray:
        """The starts for a model whose filaments may meet the wall sooner or later."""
        return self.starts + (delay(sample.model, self.reference) if self.reference else 0.0)

    def mean(self, sample: Library) -> np.ndarray:
        starts = self.starts_for(sample)[:, None]
        return sample.averages(self.record.begin + starts, self.record.end + starts).mean(axis=-1)

    def moments(self, sample: Library) -> Moments:
        return sample.moments(self.record, self.starts_for(sample), self.noise)

    def _replicas(self, sample: Library, setting: int) -> np.ndarray:
        start = self.starts_for(sample)[setting]
        return sample.averages(self.record.begin + start, self.record.end + start).T

    def _drawn_noise(self, sample: Library, covariance: np.ndarray) -> np.ndarray:
        normal = np.random.default_rng(self.seed).standard_normal((sample.replicas, len(covariance)))
        return normal @ np.linalg.cholesky(invertible(covariance)).T

    def imitations(self, sample: Library, setting: int) -> np.ndarray:
        return self._replicas(sample, setting) + self._drawn_noise(sample, self.noise)

    def misfit_variance(self, sample: Library, setting: int, inverse: np.ndarray, freedom: int) -> float:
        """It is measured on the replicas, whose bins are far from Gaussian when filaments escape."""
        record = self.record
        replicas = self._replicas(sample, setting)
        deviation = replicas - replicas.mean(axis=0) + self._drawn_noise(sample, record.noise)
        from_replicas = variance_of_misfit(deviation, inverse, freedom)
        from_noise_level = 2 * np.trace(inverse @ record.noise) ** 2 / record.noise_freedom
        return float(from_replicas * (1 + 2 * freedom / sample.replicas) + from_noise_level)


@dataclass(frozen=True)
class Recordings:
    records: list[Record]
    camera: Camera
    begin: float | None
    """The model's time at each trace's first sample, or None if it is to be inferred."""
    imperfections: Imperfections
    seed: int
    report: Callable[[float], None]
    """It hears of each model that is sampled."""

    def sample(self, model: Model, effort: Effort) -> Library:
        found = library(model, self.camera, self.seed, effort)
        self.report(1)
        return found

    def parts(self, samples: Sequence[Library]) -> list[Course]:
        latest = self.camera.last - max(record.end[-1] for record in self.records)
        courses = []
        for number, record in enumerate(self.records):
            since = record.onset + record.middle
            added = (
                record.noise
                + self.imperfections.zero**2
                + self.imperfections.drift**2 * np.outer(since, since)
            )
            if self.begin is None:
                starts = possible_starts(record, samples, self.imperfections.zero, latest)
                log_prior = log_prior_of(record, starts, samples, latest)
                reference = samples[0].model
            else:
                starts = np.array([self.begin + record.onset])
                log_prior = np.zeros(1)
                reference = None
            courses.append(Course(record, starts, log_prior, added, reference, self.seed + number))
        return courses

    def strength(self, sample: Library) -> Strength:
        """Compare each record's greatest length with the band of the model's traces, whatever its start.

        Only a fixed trap tells strong bundles apart: against a constant force, all of them grow freely.
        Among bundles that stay short of escaping the likelihood has one peak, so it is left to decide.
        """
        if not in_fixed_trap(sample.model) or self.imperfections.free_zero:
            return Strength.UNKNOWN
        lowest, highest = sample.band
        for record in self.records:
            drifted = self.imperfections.drift * (record.onset + record.end[-1])
            uncertainty = SPREADS * math.sqrt(
                record.noise.diagonal().max() + self.imperfections.zero**2 + drifted**2
            )
            if record.length.max() - uncertainty > highest.max():
                return Strength.TOO_WEAK
            earliest = -longest_wait(sample) - record.end[0] if self.begin is None else self.begin
            surely_recorded = (sample.time <= earliest + record.begin[-1]) & (sample.time >= earliest)
            if record.length.max() + uncertainty < lowest[surely_recorded].max(initial=-math.inf):
                return Strength.TOO_STRONG
        may_escape = highest.max() + sample.model.rest_length > formulas.escape_onset_length(sample.model)
        return Strength.POSSIBLE if may_escape else Strength.UNKNOWN

    def only(self, index: int) -> "Recordings":
        """The problem of one of the records. It shares the libraries."""
        return dataclasses.replace(self, records=[self.records[index]], report=lambda done: None)

    def with_slow_noise(self, levels: Sequence[float]) -> "Recordings":
        """The problem with 1/f noise of these levels added to the records."""
        records = []
        for record, level in zip(self.records, levels, strict=True):
            slow = level * noise.flicker(record.begin, record.end, record.spacing)
            records.append(record._replace(noise=record.noise + slow, has_slow_noise=level > 0))
        return dataclasses.replace(self, records=records)
