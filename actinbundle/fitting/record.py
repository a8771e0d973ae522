"""A trace reduced to about twenty averages, with the noise of each."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter1d

from actinbundle.fitting.relaxation import bin_trace
from theory.core.errors import InputError

BINS = 20
_BLOCKS = 1200
"""A fast record is first averaged into this many blocks, which also hides the bead's own correlation time."""
_EARLY = 1.6
"""Bins end at this power of their rank, so that they are narrow where the wall moves fast."""
_GAP = 8.0
"""In blocks. No bin reaches across a longer gap in the record."""
_UNDONE_LAG = 6
"""Blocks. Averaging into blocks leaves neighbours correlated even once the filter is undone."""
_LEAST_RESPONSES = 10
"""A shorter record shows too little through its filter to measure the noise."""
_CLEAR_WAIT = 15.0
"""A flat start is surely a wait if growth would have added this many monomers meanwhile."""


class Record(NamedTuple):
    """Times count from the first fitted sample, which is at `onset` in the trace."""

    onset: float
    begin: np.ndarray
    end: np.ndarray
    length: np.ndarray
    noise: np.ndarray
    """The covariance of the averages from the instrument's noise, which only its filter correlates."""
    rest: float | None
    """Where the wall lay before it began to move, if the trace shows that."""
    rest_error: float

    @property
    def middle(self) -> np.ndarray:
        return (self.begin + self.end) / 2


def white_variance(values: np.ndarray, lag: int = 1) -> np.ndarray:
    """For each place along the last axis, an unbiased estimate of the variance of uncorrelated noise.

    Second differences remove the trend. With a `lag`, they are of sums of that many neighbours, for noise
    that a filter has smoothed.
    """
    smooth = sliding_window_view(values, lag, axis=-1).mean(axis=-1) if lag > 1 else values
    curvature = smooth[..., 2 * lag :] - 2 * smooth[..., lag:-lag] + smooth[..., : -2 * lag]
    ends = (lag + lag // 2, lag + (lag - 1) // 2)
    return np.pad(curvature**2 * lag / 6, [(0, 0)] * (values.ndim - 1) + [ends], mode="reflect")


def _unfiltered_variance(length: np.ndarray, response: float) -> np.ndarray:
    """The variance that the noise had before a filter whose time constant is `response` blocks.

    Undoing the filter is best, unless noise that came after it is magnified by that. Long sums then see
    through the filter instead, though they also catch some of the bundle's own motion.
    """
    lag = int(np.clip(math.ceil(4 * response), 1, max(len(length) // 10, 1)))
    # Sums of filtered noise fall short of their long-run variance by about this share.
    summed = white_variance(length, lag) / (1 - min(1.5 * response / lag, 0.6))
    if lag <= _UNDONE_LAG:
        return summed
    undone = length + np.diff(length, prepend=2 * length[0] - length[1]) / math.expm1(1 / response)
    variance = white_variance(undone, _UNDONE_LAG)
    magnified = lag >= 4 * response and variance.mean() > 2 * summed.mean()
    return summed if magnified else variance


def _filtered_overlap(begin: np.ndarray, end: np.ndarray, response: float) -> np.ndarray:
    """The covariance of filtered white noise between bins, over their standard deviations without it."""

    def twice_integrated(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        apart = abs(first[:, None] - second)
        return (apart + response * np.exp(-apart / response)) / 2

    across = twice_integrated(begin, end) + twice_integrated(end, begin)
    along = twice_integrated(begin, begin) + twice_integrated(end, end)
    return (across - along) / np.sqrt(np.outer(end - begin, end - begin))


def _onset(time: np.ndarray, length: np.ndarray) -> tuple[int, float]:
    """The block at which a level start best joins a rising parabola, and the speed there.

    It only has to be near the start of growth, which the fit then places.
    """
    smooth = uniform_filter1d(length, max(len(length) // 100, 3), mode="reflect")
    lowest, top = smooth[0], np.quantile(smooth, 0.95)
    halfway = int(np.argmax(smooth > (lowest + top) / 2))
    early = slice(max(halfway + halfway // 4, 10))
    fits = []
    for block in np.unique(np.linspace(0, halfway, 100).astype(int)):
        since = np.maximum(time[early] - time[block], 0)
        design = np.stack([since**0, since, since**2], axis=1)
        terms = np.linalg.lstsq(design, length[early])[0]
        fits.append((np.sum((design @ terms - length[early]) ** 2), int(block), float(terms[1])))
    return min(fits)[1:]


def _edges(time: np.ndarray, spacing: float) -> np.ndarray:
    """The first block of each bin."""
    wanted = time[0] + (time[-1] - time[0]) * np.linspace(0, 1, BINS + 1)[:-1] ** _EARLY
    steps = np.diff(time)
    widest = np.argsort(steps)[-BINS // 2 :]
    return np.union1d(np.searchsorted(time, wanted), widest[steps[widest] > _GAP * spacing] + 1)


def make_record(time: np.ndarray, length: np.ndarray, response: float) -> Record:
    """`response` is the time constant of the instrument's filter."""
    time, length, _ = bin_trace(time, length, _BLOCKS)
    if len(time) < BINS:
        raise InputError(
            f"The trace has only {len(time)} distinct times, and a fit needs {BINS}. Record more."
        )
    if response > (span := time[-1] - time[0]) / _LEAST_RESPONSES:
        raise InputError(
            f"The filter's time constant is {response / span:.2g} times the whole trace, which must span "
            f"{_LEAST_RESPONSES} or more. Check its unit: a bare number is in 1/W₀."
        )
    spacing = float(np.median(np.diff(time)))
    variance = _unfiltered_variance(length, response / spacing)
    first, speed = _onset(time, length)
    first = min(first, len(time) - BINS)
    onset = float(time[first])
    waited = length[: 3 * first // 4 if onset * speed > _CLEAR_WAIT else 0]
    starts = _edges(time[first:] - onset, spacing)
    sizes = np.diff(starts, append=len(time) - first)
    begin, end = (
        time[first + starts] - onset - spacing / 2,
        time[first + starts + sizes - 1] - onset + spacing / 2,
    )

    def of_bins(variance: np.ndarray) -> np.ndarray:
        local = uniform_filter1d(
            variance, max(len(time) // 5, 30, int(120 * response / spacing)), mode="reflect"
        )
        return np.add.reduceat(local[first:], starts) / sizes**2

    after_filter = of_bins(white_variance(length))
    noise = np.diag(after_filter)
    if response:
        before_filter = np.sqrt(np.maximum(of_bins(variance) - after_filter, 0))
        noise += _filtered_overlap(begin, end, response) * np.outer(before_filter, before_filter)
    return Record(
        onset,
        begin,
        end,
        np.add.reduceat(length[first:], starts) / sizes,
        noise,
        float(waited.mean()) if len(waited) else None,
        math.sqrt(variance.mean() / max(len(waited), 1)),
    )
