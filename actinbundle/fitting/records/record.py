"""A trace reduced to about twenty averages, with the noise of each."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from actinbundle.fitting.records import noise
from actinbundle.fitting.shape import bin_trace
from theory.core.errors import InputError

BINS = 20
_BLOCKS = 1200
"""A fast record is first averaged into this many blocks, which also hides the bead's own correlation time."""
_EARLY = 1.6
"""In a rise from the seeds, bins end at this power of their rank, to be narrow where the wall moves fast."""
_GAP = 8.0
"""In blocks. No bin reaches across a longer gap in the record."""
_LEAST_RESPONSES = 10
"""A shorter record shows too little through its filter to measure the noise."""
_CLEAR_WAIT = 15.0
"""A flat start is surely a wait if growth would have added this many monomers meanwhile."""
_SURELY_WAITING = 0.75
"""This share of such a wait is taken to lie before any growth."""
_ONSETS = 100
_LEAST_RISE = 10
"""The onset is tried at the first many blocks, on a rise of at least the second many."""
_TOP = 0.95
_NOISE_STRETCHES = 5
_NOISE_BLOCKS = 30
_NOISE_RESPONSES = 120
"""Noise may vary along a record. It is averaged over a fifth of it, but over no fewer blocks or time
constants of the filter than these."""
_SLICES = 80
"""Slow noise is measured on so many averages, if each has several blocks."""


class Slices(NamedTuple):
    """A record in averages that are a quarter of a bin long."""

    begin: np.ndarray
    end: np.ndarray
    length: np.ndarray
    variance: np.ndarray
    """What the white noise adds to each."""


class Record(NamedTuple):
    """Times count from the first fitted sample, which is at `onset` in the trace."""

    onset: float
    spacing: float
    """The time between blocks."""
    begin: np.ndarray
    end: np.ndarray
    length: np.ndarray
    noise: np.ndarray
    """The covariance of the averages from the instrument's noise."""
    noise_freedom: float
    """The degrees of freedom with which that was measured."""
    white: float
    """The mean variance of the noise in one block."""
    slices: Slices
    spikes: int
    """How many blocks were left out as spikes."""
    rest: float | None
    """Where the wall lay before it began to move, if the trace shows that."""
    rest_error: float
    has_slow_noise: bool = False

    @property
    def middle(self) -> np.ndarray:
        return (self.begin + self.end) / 2


def _onset(time: np.ndarray, length: np.ndarray) -> tuple[int, float]:
    """The block at which a level start best joins a rising parabola, and the speed there.

    It only has to be near the start of growth, which the fit then places.
    """
    smooth = uniform_filter1d(length, max(len(length) // _ONSETS, 3), mode="reflect")
    halfway = int(np.argmax(smooth > (smooth[0] + np.quantile(smooth, _TOP)) / 2))
    early = slice(max(halfway + halfway // 4, _LEAST_RISE))
    fits = []
    for block in np.unique(np.linspace(0, halfway, _ONSETS).astype(int)):
        since = np.maximum(time[early] - time[block], 0)
        design = np.stack([since**0, since, since**2], axis=1)
        terms = np.linalg.lstsq(design, length[early])[0]
        fits.append((np.sum((design @ terms - length[early]) ** 2), int(block), float(terms[1])))
    return min(fits)[1:]


def _averaged(
    time: np.ndarray, length: np.ndarray, variance: np.ndarray, spacing: float, count: int, power: float
) -> Slices:
    """About `count` averages, which end at this `power` of their rank."""
    wanted = time[-1] * np.linspace(0, 1, count + 1)[:-1] ** power
    steps = np.diff(time)
    widest = np.argsort(steps)[-count // 2 :]
    starts = np.union1d(np.searchsorted(time, wanted), widest[steps[widest] > _GAP * spacing] + 1)
    sizes = np.diff(starts, append=len(time))
    middle = np.add.reduceat(time, starts) / sizes
    width = time[starts + sizes - 1] - time[starts] + spacing
    means = np.add.reduceat(length, starts) / sizes
    return Slices(middle - width / 2, middle + width / 2, means, np.add.reduceat(variance, starts) / sizes**2)


def _blocks(time: np.ndarray, length: np.ndarray, response: float) -> tuple[np.ndarray, np.ndarray, int]:
    """The times and lengths of the blocks that are no spikes, and the number of those that are."""
    time, length, _ = bin_trace(time, length, _BLOCKS)
    time, first = np.unique(time, return_index=True)
    if len(time) < BINS:
        raise InputError(
            f"The trace has only {len(time)} distinct times, and a fit needs {BINS}. Record more."
        )
    if response > (span := time[-1] - time[0]) / _LEAST_RESPONSES:
        raise InputError(
            f"The filter's time constant is {response / span:.2g} times the whole trace, which must span "
            f"{_LEAST_RESPONSES} or more. Check its unit: a bare number is in 1/W₀."
        )
    wild = noise.spikes(length[first])
    return time[~wild], length[first][~wild], int(wild.sum())


def make_record(
    time: np.ndarray, length: np.ndarray, response: float, may_wait: bool = True, rises: bool = True
) -> Record:
    """The record of a trace that went through a filter with the time constant `response`.

    If it `may_wait`, a level start is cut off. If it `rises` from the seeds, its early bins are narrow.
    """
    time, length, spikes = _blocks(time, length, response)
    spacing = float(np.median(np.diff(time)))
    first, speed = _onset(time, length) if may_wait else (0, 0.0)
    first = min(first, max(len(time) - BINS, 0))
    onset = float(time[first])
    waited = length[: int(_SURELY_WAITING * first) if onset * speed > _CLEAR_WAIT else 0]
    stretch = max(len(time) // _NOISE_STRETCHES, _NOISE_BLOCKS, int(_NOISE_RESPONSES * response / spacing))

    def averaged(variance: np.ndarray, count: int = BINS, power: float = _EARLY if rises else 1) -> Slices:
        return _averaged(time[first:] - onset, length[first:], variance[first:], spacing, count, power)

    white = uniform_filter1d(noise.white_variance(time, length), stretch, mode="reflect")
    white = np.maximum(white, np.finfo(float).eps)
    lag = noise.memory_lag(len(time))
    if response:
        whole = noise.unfiltered_variance(time, length, response / spacing)
        whole = np.maximum(uniform_filter1d(whole, stretch, mode="reflect"), white)
        bins = averaged(white)
        filtered = np.sqrt(averaged(whole - white).variance)
        overlap = noise.filtered_overlap(bins.begin, bins.end, response)
        covariance = np.diag(bins.variance) + overlap * np.outer(filtered, filtered)
    else:
        # A bead's own motion is correlated over a few samples, so that it averages out more slowly.
        whole = white * max(noise.trimmed_mean(noise.white_variance(time, length, lag) / white), 1)
        bins = averaged(whole)
        covariance = np.diag(bins.variance)
    return Record(
        onset=onset,
        spacing=spacing,
        begin=bins.begin,
        end=bins.end,
        length=bins.length,
        noise=covariance,
        # Neighbouring estimates share their values, which halves what they tell.
        noise_freedom=len(time) / lag / 2,
        white=float(whole.mean()),
        slices=averaged(whole, _SLICES, 1),
        spikes=spikes,
        rest=float(waited.mean()) if len(waited) else None,
        rest_error=math.sqrt(whole.mean() / max(len(waited), 1)),
    )
