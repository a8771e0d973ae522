"""Sampled trajectories of one candidate bundle, as the instrument would have recorded them."""

import copy
import functools
import math
from typing import NamedTuple

import numpy as np

from actinbundle.fitting.record import Record, white_variance
from stochastic.cost import core_seconds
from stochastic.ensemble.batches import gather
from stochastic.ensemble.plan import make_plan
from theory.core.errors import LimitError
from theory.filament.weights import SEED
from theory.model.parameters import Model

_FRAMES = 400
_FEWEST, _MOST = 150, 600
_AIM = 2.0
"""Core-seconds for one candidate, which set its number of replicas."""
_RESTING_SPREAD = 3.0
"""Before time 0 the wall rests on the seeds, at a level that is uncertain by this many monomers more."""
_LONGEST = 60.0
_ROUGH_REPLICAS = 50
_ROUGH_SECONDS = 3.0
"""A rough mean takes that many replicas, and is refused if they would cost more core-seconds than this."""


class Moments(NamedTuple):
    """Of the bins of one record, for each time since the start of growth: (shifts, bins[, bins])."""

    mean: np.ndarray
    covariance: np.ndarray


def is_affordable(model: Model, horizon: float) -> bool:
    return core_seconds(model) * horizon * _FEWEST <= _LONGEST


def replicas_for(model: Model, horizon: float) -> int:
    each = core_seconds(model) * horizon
    if not is_affordable(model, horizon):
        raise LimitError(
            f"Sampling {model.filaments} filaments for the length of this trace would take too long. Fit its "
            "first part, or use --method curve."
        )
    return int(np.clip(_AIM / each, _FEWEST, _MOST)) // 50 * 50


class Library:
    """Replicas that grow from bare seeds at time 0, seen through a low-pass filter of time `response`.

    Lengths are what an instrument records, L − L₀.
    """

    def __init__(self, model: Model, horizon: float, response: float, seed: int, replicas: int) -> None:
        self.time = horizon * np.linspace(0, 1, _FRAMES) ** 1.5
        self.replicas = replicas
        plan = make_plan(model, self.time, self.replicas, seed, initial_sizes=[SEED] * model.filaments)
        length, step = gather(plan, progress=False)[0]["length"] - model.rest_length, np.diff(self.time)
        self.seeds = max(-model.rest_length, 0.0)
        """The reading before anything has grown, if the wall is pressed on the seeds, and otherwise 0."""
        # The wall's own jitter is in the measured noise. Here it is on another clock, so it is taken out.
        self._jitter = np.append(0, np.cumsum(white_variance(length).mean(axis=0)[1:] * step**2))
        self.response = response
        if response:
            length = _filtered(length, step, response)
        self.mean, self.spread = length.mean(axis=0), length.std(axis=0)
        self.band = np.quantile(length, [0.025, 0.975], axis=0)
        self._area = np.vstack(
            [0 * length[:, 0], np.cumsum((length[:, 1:] + length[:, :-1]).T / 2 * step[:, None], 0)]
        )
        self._length = np.ascontiguousarray(length.T, dtype=np.float32)

    def half(self, random: np.random.Generator) -> "Library":
        """The library of a random half of the replicas, as far as the likelihood goes."""
        chosen = random.permutation(self.replicas)[: self.replicas // 2]
        part = copy.copy(self)
        part.replicas = len(chosen)
        part._area = self._area[:, chosen]
        part._length = self._length[:, chosen]
        return part

    def _integral(self, time: np.ndarray) -> np.ndarray:
        """∫L dt of each replica up to each time, with L linear between frames: (*time.shape, replicas)."""
        frame = np.clip(np.searchsorted(self.time, time) - 1, 0, _FRAMES - 2)
        since = (time - self.time[frame])[..., None]
        share = np.maximum(since, 0) / np.diff(self.time)[frame][..., None] / 2
        return self._area[frame] + since * (
            (1 - share) * self._length[frame] + share * self._length[frame + 1]
        )

    def binned(self, record: Record, shifts: np.ndarray) -> np.ndarray:
        """Each replica's averages, shape (shifts, bins, replicas), if the record began `shifts` after it."""
        begin, end = record.begin + shifts[:, None], record.end + shifts[:, None]
        return (self._integral(end) - self._integral(begin)) / (end - begin)[..., None]

    def moments(self, record: Record, shifts: np.ndarray) -> Moments:
        values = self.binned(record, shifts)
        mean = values.mean(axis=-1)
        values -= mean[..., None]
        covariance = values @ values.swapaxes(1, 2) / (self.replicas - 1)
        jitter = [
            np.interp(edge + shifts[:, None], self.time, self._jitter) for edge in (record.begin, record.end)
        ]
        width = record.end - record.begin
        # Only bins of several frames, and wider than the filter, average the jitter as white noise.
        frames = np.diff(
            [np.searchsorted(self.time, edge + shifts[:, None]) for edge in (record.begin, record.end)],
            axis=0,
        )[0]
        excess = (
            (jitter[1] - jitter[0])
            / width**2
            * np.maximum(1 - 1.5 / np.maximum(frames, 1) - 2 * self.response / width, 0)
        )
        diagonal = np.arange(len(width))
        # What a bin's noise does not share with the others limits this, or the sum would not be a covariance.
        unshared = np.maximum(2 * np.diag(record.noise) - record.noise.sum(axis=1), 0)
        covariance[:, diagonal, diagonal] -= np.minimum(excess, 0.9 * unshared)
        waiting = np.clip(-(record.begin + shifts[:, None]) / width, 0, 1) * _RESTING_SPREAD
        return Moments(mean, covariance + waiting[:, :, None] * waiting[:, None, :])

    def reaches(self, length: float) -> float:
        """When the mean length first gets to `length`."""
        highest = np.maximum.accumulate(self.mean)
        return float(self.time[min(int(np.searchsorted(highest, length)), _FRAMES - 1)])


def _filtered(length: np.ndarray, step: np.ndarray, response: float) -> np.ndarray:
    """A first-order low-pass filter, exact for a signal that is linear between frames."""
    result = length.copy()
    for frame, interval in enumerate(step):
        kept, lag = (
            math.exp(-interval / response),
            response * (length[:, frame + 1] - length[:, frame]) / interval,
        )
        result[:, frame + 1] = length[:, frame + 1] - lag + (result[:, frame] - length[:, frame] + lag) * kept
    return result


def sampled_library(model: Model, horizon: float, response: float, seed: int, replicas: int) -> Library:
    """Each candidate has its own stream of the seed."""
    stream = np.random.SeedSequence(
        [seed, model.filaments, round(1e6 * model.density), round(1e9 * model.stiffness)]
    )
    return Library(model, horizon, response, int(stream.generate_state(1)[0]), replicas)


@functools.lru_cache(maxsize=128)
def library(model: Model, horizon: float, response: float, seed: int) -> Library:
    """The library of the usual size. Traces of one experiment share theirs."""
    return sampled_library(model, horizon, response, seed, replicas_for(model, horizon))


@functools.lru_cache(maxsize=128)
def mean_course(model: Model, horizon: float, response: float, seed: int) -> np.ndarray:
    """A rough mean of L − L₀ at a library's times."""
    if core_seconds(model) * horizon * _ROUGH_REPLICAS > _ROUGH_SECONDS:
        raise LimitError("Sampling this bundle would take too long.")
    return sampled_library(model, horizon, response, seed, _ROUGH_REPLICAS).mean
