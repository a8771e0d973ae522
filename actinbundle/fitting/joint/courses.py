"""Traces as data for a joint fit: their bins, and the model's mean and covariance of those."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import block_diag

from actinbundle.fitting.evidence import Doubts
from actinbundle.fitting.joint.search import Prediction
from actinbundle.fitting.relaxation import bin_trace
from stochastic.cost import run_seconds
from stochastic.ensemble.batches import gather
from stochastic.ensemble.plan import make_plan
from theory.core.errors import InputError, LimitError
from theory.filament.weights import SEED
from theory.model.parameters import Model

_FRAMES = 480
"""A faster record is first averaged into this many frames, at which the model is sampled."""
_BINS = 24
_GROUPS_A_BIN = 3
_FEWEST_FRAMES = 12
_REPLICAS = (100, 300)
_AIM = 0.5
_LONGEST = 20.0
"""The core-seconds for one sampled model: those that set its replicas, and those at which it is refused."""
_SHARED = 2
"""The covariance is averaged over at least this many sampled models."""
_KEPT_JITTER = 0.1
"""The model's covariance keeps at least this share of the jitter that is taken out of it."""


def _groups(frames: int) -> int:
    """How many frames are averaged to measure the noise."""
    return max(frames // (_BINS * _GROUPS_A_BIN), 1)


def white_variance(time: np.ndarray, values: np.ndarray) -> float:
    """The variance of uncorrelated noise that would blur a bin as much as these values' does.

    It comes from how far averages of a few frames lie off the line through their neighbours. Averaging lets
    it see noise that is correlated over a frame or two, as a bead's own motion is.
    """
    lag = _groups(len(time))
    time, values = (sliding_window_view(own, lag, axis=-1).mean(axis=-1) for own in (time, values))
    later = (time[lag:-lag] - time[: -2 * lag]) / (time[2 * lag :] - time[: -2 * lag])
    off = values[..., lag:-lag] - (1 - later) * values[..., : -2 * lag] - later * values[..., 2 * lag :]
    return lag * float((off**2 / (1 + later**2 + (1 - later) ** 2)).mean())


class Course(NamedTuple):
    """One trace in frames, on the model's clock."""

    time: np.ndarray
    length: np.ndarray
    averaging: np.ndarray
    """The matrix from frames to bins."""

    @property
    def middle(self) -> np.ndarray:
        return self.averaging @ self.time


def course_of(time: np.ndarray, length: np.ndarray, begin: float) -> Course:
    since, length, _ = (
        bin_trace(time, length, _FRAMES) if len(time) > _FRAMES else (time - time[0], length, None)
    )
    since, first = np.unique(since, return_index=True)
    if len(since) < _FEWEST_FRAMES:
        raise InputError(f"The trace has only {len(since)} distinct times, and a fit needs {_FEWEST_FRAMES}.")
    bins = np.arange(len(since)) * min(_BINS, len(since)) // len(since)
    member = bins == np.arange(bins[-1] + 1)[:, None]
    return Course(begin + since, length[first], member / member.sum(axis=1, keepdims=True))


class Courses:
    """Traces of one experiment, whose filaments grew from bare seeds at the model's time 0."""

    errors_known = True

    def __init__(self, courses: list[Course], doubts: Doubts) -> None:
        self.courses = courses
        self.doubts = doubts
        # Neighbouring second differences share their values, which halves what they tell of the noise.
        self.noise_freedom = sum(len(own.time) / _groups(len(own.time)) for own in courses) / 2
        self.data = np.concatenate([own.averaging @ own.length for own in courses])
        self.trace = np.concatenate([np.full(len(own.averaging), n) for n, own in enumerate(courses)])
        self.since = np.concatenate([own.middle - own.time[0] for own in courses])
        """The time of each bin since its trace began."""
        self.times = np.unique(np.concatenate([own.time for own in courses]))

    def sampled(self, model: Model, seed: int) -> list[np.ndarray]:
        """For each trace, what replicas would have recorded in its frames, without noise."""
        each = run_seconds(model, self.times[-1])
        if each * _REPLICAS[0] > _LONGEST:
            raise LimitError(
                f"The search has come to a bundle that would take too long to sample: {model}. Fit the first "
                "part of the trace, or give rough values to start from."
            )
        replicas = int(np.clip(_AIM / each, *_REPLICAS))
        plan = make_plan(model, self.times, replicas, seed, initial_sizes=[SEED] * model.filaments)
        length = gather(plan, progress=False)[0]["length"] - model.rest_length
        return [length[:, np.searchsorted(self.times, own.time)] for own in self.courses]

    def _covariance(self, course: Course, frames: np.ndarray) -> np.ndarray:
        """The model's own jitter from frame to frame is replaced by what the trace shows, noise included."""
        per_bin = course.averaging @ course.averaging.T
        mean = frames.mean(axis=0)
        jitter = white_variance(course.time, frames - mean)
        values, vectors = np.linalg.eigh(np.cov(frames @ course.averaging.T, rowvar=False) - jitter * per_bin)
        slow = vectors * np.maximum(values, _KEPT_JITTER * jitter * per_bin.diagonal().min()) @ vectors.T
        # The inverse of a sampled covariance is too large (Hartlap, Simon and Schneider, 2007).
        widening = 1 / (1 - (len(per_bin) + 1) / (_SHARED * len(frames)))
        since = course.middle - course.time[0]
        noise = white_variance(course.time, course.length - mean) * per_bin
        return widening * slow + noise + self.doubts.zero**2 + self.doubts.drift**2 * np.outer(since, since)

    def predict(self, model: Model, seed: int) -> Prediction:
        pairs = list(zip(self.courses, self.sampled(model, seed), strict=True))
        return Prediction(
            np.concatenate([course.averaging @ frames.mean(axis=0) for course, frames in pairs]),
            block_diag(*(self._covariance(*pair) for pair in pairs)),
        )


def free_zero(lengths: list[tuple[np.ndarray, np.ndarray]]) -> float:
    """An error of the zero so large that only the traces' shapes count."""
    return 1e2 * math.hypot(1e2, max(np.ptp(length) for _, length in lengths))
