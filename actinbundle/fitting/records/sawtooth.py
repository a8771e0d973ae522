"""Traces of tips that have catastrophes, as the engine's problem.

When a bundle collapses is a matter of chance, so means in bins of time say little of it. Such a trace is
summed up instead by its levels, by how far it moves within several lags, and by how often it collapses.
"""

import copy
import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from actinbundle.fitting.engine.problem import Effort, Moments, Strength, variance_of_misfit
from actinbundle.fitting.records.library import filtered, grown_from_seeds, replicas_for
from actinbundle.fitting.records.noise import trimmed_mean, white_variance
from actinbundle.fitting.records.recordings import Imperfections
from stochastic.cost import run_seconds
from theory.core.errors import InputError
from theory.model.parameters import Model

_SAMPLES = 600
_BLOCK = 3
_LEAST_BLOCKS = 40
"""A trace is thinned to at most the first many samples. Each block of the second many gives its median."""
_FRAMES = 1500
_LEVELS = (0.25, 0.5, 0.9)
"""The quantiles of the length. The last stands for the peaks."""
_LAGS = (1, 4, 16)
"""In blocks."""
_COLLAPSE = 0.25
"""A bundle has collapsed while it lies this share of its peak level below the highest that it has been."""
_HEAD_START = 0.5
"""A record may have begun up to this share of its length after the growth."""
_KEPT_ENSEMBLES = 64


class Thinned(NamedTuple):
    time: np.ndarray
    """From the first sample."""
    length: np.ndarray


def thinned(time: np.ndarray, length: np.ndarray) -> Thinned:
    """Single samples and no averages, since that is how the replicas are looked at."""
    kept = np.unique(np.linspace(0, len(time) - 1, _SAMPLES).round().astype(int))
    kept = kept[np.unique(time[kept], return_index=True)[1]]
    if len(kept) < _BLOCK * _LEAST_BLOCKS:
        raise InputError(
            f"With catastrophes a fit needs {_BLOCK * _LEAST_BLOCKS} distinct times. Record more."
        )
    return Thinned(time[kept] - time[0], length[kept])


def summaries(lengths: np.ndarray, peak: float) -> np.ndarray:
    """The summary statistics of each row. `peak` is the record's own level of peaks.

    The median of each block ignores a spike. The logarithms and the root make the statistics nearly normal.
    """
    usable = lengths.shape[1] // _BLOCK * _BLOCK
    blocks = np.median(lengths[:, :usable].reshape(len(lengths), -1, _BLOCK), axis=2)
    moves = [np.log(abs(blocks[:, lag:] - blocks[:, :-lag]).mean(axis=1) + 1) for lag in _LAGS]
    is_down = np.maximum.accumulate(blocks, axis=1) - blocks > _COLLAPSE * peak
    collapses = (is_down[:, 1:] & ~is_down[:, :-1]).sum(axis=1)
    return np.column_stack([*np.quantile(blocks, _LEVELS, axis=1), *moves, np.sqrt(collapses + 1)])


class Ensemble:
    """Replicas that grow from bare seeds at time 0. Lengths are what an instrument records, L − L₀."""

    def __init__(self, model: Model, end: float, response: float, seed: int, replicas: int) -> None:
        self.model = model
        self.replicas = replicas
        self.seconds = replicas * run_seconds(model, end)
        self.time = np.linspace(0, end, _FRAMES)
        length = grown_from_seeds(model, self.time, seed, replicas)
        self.length = (filtered(length, np.diff(self.time), response) if response else length).astype(
            np.float32
        )

    def halved(self, random: np.random.Generator) -> "Ensemble":
        half = copy.copy(self)
        half.length = self.length[random.permutation(self.replicas)[: self.replicas // 2]]
        half.replicas = len(half.length)
        return half


_kept = functools.lru_cache(maxsize=_KEPT_ENSEMBLES)(Ensemble)


class Sawtooth:
    """One record. Its noise is put into the replicas, so it has none of its own, and a single setting."""

    log_prior = np.zeros(1)

    def __init__(self, record: Thinned, begin: float | None, imperfections: Imperfections, seed: int) -> None:
        self.record = record
        self.begin = begin
        self.imperfections = imperfections
        self.seed = seed
        self.peak = max(float(np.quantile(record.length, _LEVELS[-1])), 1.0)
        (self.data,) = summaries(record.length[None], self.peak)
        # The count of collapses is whole, so it is never known better than by its rounding.
        self.noise = np.diag(np.eye(len(self.data))[-1] / 12)
        self._summaries = functools.lru_cache(maxsize=_KEPT_ENSEMBLES)(self._of_replicas)

    def traces(self, sample: Ensemble) -> np.ndarray:
        """The replicas at the record's times. Without a known start, each begins at the record's level."""
        time, length = self.record
        step = sample.time[1]
        if self.begin is None:
            latest = int((sample.time[-1] - time[-1]) / step)
            arrived = sample.length[:, : latest + 1] >= np.median(length[:_BLOCK])
            arrived[:, -1] = True
            first = np.maximum(arrived.argmax(axis=1) - round(time[_BLOCK // 2] / step), 0)
        else:
            first = np.full(sample.replicas, round(self.begin / step))
        frames = np.minimum(first[:, None] + np.rint(time / step).astype(int), _FRAMES - 1)
        return np.take_along_axis(sample.length, frames, axis=1).astype(float)

    def _of_replicas(self, sample: Ensemble) -> np.ndarray:
        time, length = self.record
        traces = self.traces(sample)
        jitter = trimmed_mean(white_variance(time, np.vstack([length, traces])))
        noise = math.sqrt(max(jitter[0] - jitter[1:].mean(), 0))
        random = np.random.default_rng(self.seed)
        zeros, drifts = random.standard_normal((2, len(traces), 1))
        traces += self.imperfections.zero * zeros + self.imperfections.drift * drifts * time
        return summaries(traces + noise * random.standard_normal(traces.shape), self.peak)

    def mean(self, sample: Ensemble) -> np.ndarray:
        return self._summaries(sample).mean(axis=0, keepdims=True)

    def moments(self, sample: Ensemble) -> Moments:
        return Moments(
            self.mean(sample), np.cov(self._summaries(sample), rowvar=False)[None], self.noise[None]
        )

    def imitations(self, sample: Ensemble, setting: int) -> np.ndarray:
        return self._summaries(sample)

    def misfit_variance(self, sample: Ensemble, setting: int, inverse: np.ndarray, freedom: int) -> float:
        return variance_of_misfit(self._summaries(sample) - self.mean(sample), inverse, freedom)


@dataclass(frozen=True)
class Sawteeth:
    """The traces of one experiment."""

    records: list[Sawtooth]
    end: float
    seed: int
    report: Callable[[float], None]

    def sample(self, model: Model, effort: Effort) -> Ensemble:
        response = self.records[0].imperfections.response
        found = _kept(model, self.end, response, self.seed, replicas_for(model, self.end, effort))
        self.report(1)
        return found

    def parts(self, samples: Sequence[Ensemble]) -> list[Sawtooth]:
        return self.records

    def strength(self, sample: Ensemble) -> Strength:
        return Strength.UNKNOWN

    def only(self, index: int) -> "Sawteeth":
        return dataclasses.replace(self, records=[self.records[index]], report=lambda done: None)


def sampled_until(records: Sequence[Thinned], begin: float | None) -> float:
    longest = max(record.time[-1] for record in records)
    return (1 + _HEAD_START) * longest if begin is None else begin + longest
