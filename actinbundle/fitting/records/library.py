"""Sampled trajectories of one model, as the instrument would have recorded them."""

import copy
import functools
import math
from typing import NamedTuple

import numpy as np

from actinbundle.fitting.engine.problem import USUAL, Effort, Moments, seed_for
from actinbundle.fitting.records.noise import white_variance
from actinbundle.fitting.records.record import Record
from stochastic.cost import run_seconds
from stochastic.ensemble.batches import gather
from stochastic.ensemble.plan import make_plan
from theory.core.errors import LimitError
from theory.filament.weights import SEED
from theory.model.parameters import Model
from theory.model.stages import rest_in_time

_FRAMES = 400
_EARLY = 1.5
"""In a rise from the seeds, frames lie at this power of their rank."""
_BAND = (0.025, 0.975)
_RESTING_SPREAD = 3.0
"""Before time 0 the wall rests on the seeds, at a level that is uncertain by this many monomers more."""
_LOST_FRAMES = 1.5
"""A bin averages the jitter of its frames as white noise, but for about this many."""
_MOST_REPLACED = 0.9
"""The jitter that is taken out is at most this share of the noise that is put in."""
_KEPT_LIBRARIES = 64
_JUMP = 1e-6
"""A jump gets a frame on either side, this share of the record away."""
_MOST_JUMPS = 100
"""More changes of the load than these are a ramp, whose steps are too small to need frames of their own."""


class Camera(NamedTuple):
    """When the replicas are looked at, and through what filter."""

    first: float
    last: float
    rises: bool
    """Whether the wall moves fastest at first."""
    response: float
    """The time constant of a first-order low-pass filter."""
    jumps: tuple[float, ...] = ()
    """When the load changes, so that the reading may jump."""

    @property
    def times(self) -> np.ndarray:
        ranks = np.linspace(0, 1, _FRAMES) ** (_EARLY if self.rises else 1)
        span = self.last - self.first
        jumps = np.array(self.jumps if len(self.jumps) <= _MOST_JUMPS else ())
        beside = np.concatenate([jumps - _JUMP * span, jumps + _JUMP * span])
        return np.union1d(self.first + span * ranks, beside[(beside > self.first) & (beside < self.last)])


def grown_from_seeds(model: Model, time: np.ndarray, seed: int, replicas: int) -> np.ndarray:
    """L − L₀ by (replica, time), for bundles that are bare seeds at time 0."""
    bare = [SEED] * model.filaments
    plan = make_plan(model, time, replicas, seed_for(seed, model), initial_sizes=bare)
    return gather(plan, progress=False)[0]["length"] - rest_in_time(model, time)


def filtered(length: np.ndarray, steps: np.ndarray, response: float) -> np.ndarray:
    """A first-order low-pass filter, exact for a signal that is linear between frames."""
    result = length.copy()
    for frame, step in enumerate(steps):
        lag = response * (length[:, frame + 1] - length[:, frame]) / step
        behind = result[:, frame] - length[:, frame] + lag
        result[:, frame + 1] = length[:, frame + 1] - lag + behind * math.exp(-step / response)
    return result


class Library:
    """Replicas that grow from bare seeds at time 0. Lengths are what an instrument records, L − L₀."""

    def __init__(self, model: Model, camera: Camera, seed: int, replicas: int) -> None:
        self.model = model
        self.replicas = replicas
        self.seconds = replicas * run_seconds(model, camera.last)
        self.time = camera.times
        self.response = camera.response
        self.seeds = max(-model.rest_length, 0.0)
        """The reading before anything has grown, if the wall is pressed on the seeds, and otherwise 0."""
        length = grown_from_seeds(model, self.time, seed, replicas)
        steps = np.diff(self.time)
        jitter = white_variance(self.time, length - length.mean(axis=0)).mean(axis=0)
        self._jitter = np.append(0, np.cumsum(jitter[1:] * steps**2))
        """The variance of ∫L dt up to each frame that comes from the wall's jitter between frames."""
        if self.response:
            length = filtered(length, steps, self.response)
        self.mean = length.mean(axis=0)
        self.spread = length.std(axis=0)
        self.band = np.quantile(length, _BAND, axis=0)
        areas = (length[:, 1:] + length[:, :-1]).T / 2 * steps[:, None]
        self._area = np.vstack([np.zeros(replicas), np.cumsum(areas, axis=0)])
        self._length = np.ascontiguousarray(length.T, dtype=np.float32)

    def halved(self, random: np.random.Generator) -> "Library":
        """The library of a random half of the replicas, as far as the likelihood goes."""
        chosen = random.permutation(self.replicas)[: self.replicas // 2]
        half = copy.copy(self)
        half.replicas = len(chosen)
        half._area = self._area[:, chosen]
        half._length = self._length[:, chosen]
        return half

    def _integral(self, time: np.ndarray) -> np.ndarray:
        """∫L dt of each replica up to each time, with L linear between frames: (*time.shape, replicas)."""
        frame = np.clip(np.searchsorted(self.time, time) - 1, 0, len(self.time) - 2)
        since = (time - self.time[frame])[..., None]
        share = np.clip(since / np.diff(self.time)[frame][..., None], 0, 1) / 2
        mean = (1 - share) * self._length[frame] + share * self._length[frame + 1]
        return self._area[frame] + since * mean

    def averages(self, begin: np.ndarray, end: np.ndarray) -> np.ndarray:
        """Each replica's mean length between these times, along a new last axis."""
        return (self._integral(end) - self._integral(begin)) / (end - begin)[..., None]

    def jitter(self, begin: np.ndarray, end: np.ndarray) -> np.ndarray:
        """The variance that the wall's jitter between frames adds to such averages."""
        width = end - begin
        added = np.interp(end, self.time, self._jitter) - np.interp(begin, self.time, self._jitter)
        frames = np.searchsorted(self.time, end) - np.searchsorted(self.time, begin)
        # Only bins of several frames, and wider than the filter, average the jitter as white noise.
        white = 1 - _LOST_FRAMES / np.maximum(frames, 1) - 2 * self.response / width
        return added / width**2 * np.maximum(white, 0)

    def moments(self, record: Record, starts: np.ndarray, noise: np.ndarray) -> Moments:
        """Those of a record's bins, if its first sample is at each of `starts` on the model's clock."""
        begin = record.begin + starts[:, None]
        end = record.end + starts[:, None]
        values = self.averages(begin, end)
        mean = values.mean(axis=-1)
        values -= mean[..., None]
        covariance = values @ values.swapaxes(1, 2) / (self.replicas - 1)
        # The wall's jitter is already in the measured noise, on the record's own clock. What a bin's noise
        # does not share with the others limits how much goes, or the sum would not be a covariance.
        unshared = np.maximum(2 * np.diag(record.noise) - record.noise.sum(axis=1), 0)
        jitter = np.minimum(self.jitter(begin, end), _MOST_REPLACED * unshared)[..., None] * np.eye(
            len(noise)
        )
        waiting = np.clip(-begin / (end - begin), 0, 1) * _RESTING_SPREAD
        return Moments(mean, covariance, noise - jitter + waiting[:, :, None] * waiting[:, None, :])

    def reaches(self, length: float) -> float:
        """When the mean length first gets to `length`."""
        highest = np.maximum.accumulate(self.mean)
        return float(self.time[min(int(np.searchsorted(highest, length)), len(self.time) - 1)])


_kept = functools.lru_cache(maxsize=_KEPT_LIBRARIES)(Library)


def replicas_for(model: Model, end: float, effort: Effort) -> int:
    """How many replicas up to the time `end` that effort pays for."""
    each = run_seconds(model, end)
    if each * effort.fewest > effort.longest:
        raise LimitError(
            f"Sampling {model.filaments} filaments at a density of {model.density:.3g} for the length of "
            "this trace would take too long. Fit its first part, infer less, or use --method curve."
        )
    return int(np.clip(effort.seconds / each, effort.fewest, effort.most))


def library(model: Model, camera: Camera, seed: int, effort: Effort) -> Library:
    """A model's library. Those of the usual size are kept, since the traces of one experiment share them."""
    replicas = replicas_for(model, camera.last, effort)
    return (_kept if replicas <= USUAL.most else Library)(model, camera, seed, replicas)
