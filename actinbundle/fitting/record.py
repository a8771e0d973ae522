"""A trace reduced to about twenty averages, with the noise of each."""

import math
from typing import NamedTuple

import numpy as np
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
_CLEAR_WAIT = 15.0
"""A flat start is surely a wait if growth would have added this many monomers meanwhile."""


class Record(NamedTuple):
    """Times count from the first fitted sample, which is at `onset` in the trace."""

    onset: float
    begin: np.ndarray
    end: np.ndarray
    length: np.ndarray
    noise: np.ndarray
    """The variance of each average from whatever is uncorrelated between samples."""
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
    smooth = uniform_filter1d(values, lag, axis=-1, mode="nearest") if lag > 1 else values
    curvature = smooth[..., 2 * lag :] - 2 * smooth[..., lag:-lag] + smooth[..., : -2 * lag]
    return np.pad(curvature**2 * lag / 6, [(0, 0)] * (values.ndim - 1) + [(lag, lag)], mode="reflect")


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
    time, length, counts = bin_trace(time, length, _BLOCKS)
    if len(time) < BINS:
        raise InputError(
            f"The trace has only {len(time)} distinct times, and a fit needs {BINS}. Record more."
        )
    spacing = float(np.median(np.diff(time)))
    lag = int(np.clip(math.ceil(4 * response / spacing), 1, max(len(time) // 10, 1)))
    # Sums of filtered noise fall short of their long-run variance by about this share.
    variance = white_variance(length, lag) / (1 - min(1.5 * response / (lag * spacing), 0.6))
    noise = math.sqrt(variance.mean())
    first, speed = _onset(time, length)
    first = min(first, len(time) - BINS)
    onset = float(time[first])
    waited = length[: 3 * first // 4 if onset * speed > _CLEAR_WAIT else 0]
    local = uniform_filter1d(variance, max(len(time) // 5, 30 * lag), mode="reflect")[first:]
    time, length, counts = time[first:] - onset, length[first:], counts[first:]
    starts = _edges(time, spacing)
    sizes = np.diff(starts, append=len(time))
    return Record(
        onset,
        time[starts] - spacing / 2,
        time[starts + sizes - 1] + spacing / 2,
        np.add.reduceat(length, starts) / sizes,
        np.add.reduceat(local, starts) / sizes**2,
        float(waited.mean()) if len(waited) else None,
        noise / math.sqrt(max(len(waited), 1)),
    )
