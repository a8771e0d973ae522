"""A trace in bins, and what its shape shows without any model."""

import math

import numpy as np
from scipy.ndimage import uniform_filter1d

BINS = 250
MEDIAN_STEP = 0.954
"""The median size of the difference between two independent normal values, in standard deviations."""
_OFF_SAMPLES = 0.4837
"""Edges about half a sample off the sampling times keep the counts equal, whatever rounding the clock has."""
_SMOOTHED_BINS = 7
_CLEAR_PEAK = 4.5
"""In standard deviations above the trace's end."""
_EARLIEST_PEAK = 0.02
"""A peak in this first share of a trace is no overshoot."""
_BANDS = 10
_HEADROOM = 1.05
"""The bands of length reach this multiple of the greatest."""
_LEAST_STEPS = 3


def bin_trace(time: np.ndarray, length: np.ndarray, bins: int) -> np.ndarray:
    """Mean time, mean length and sample count of each bin that is not empty. `time` is sorted."""
    per_bin = math.ceil(len(time) / bins)
    spacing = (time[-1] - time[0]) / (len(time) - 1)
    edges = time[0] + spacing * (per_bin * np.arange(math.ceil(len(time) / per_bin)) - _OFF_SAMPLES)
    first = np.unique(np.searchsorted(time, edges))
    counts = np.diff(first, append=len(time))
    return np.stack(
        [np.add.reduceat(time, first) / counts - time[0], np.add.reduceat(length, first) / counts, counts]
    )


def overshoot(length: np.ndarray, spread: float) -> int | None:
    """The index of a peak that stands higher above the trace's end than thermal wandering explains."""
    smooth = uniform_filter1d(length, _SMOOTHED_BINS, mode="nearest")
    noise = np.median(np.abs(np.diff(length))) / MEDIAN_STEP / math.sqrt(_SMOOTHED_BINS)
    peak = int(smooth.argmax())
    excess = smooth[peak] - np.median(smooth[max(peak, 3 * len(smooth) // 4) :])
    is_clear = excess > _CLEAR_PEAK * math.hypot(spread, noise)
    return peak if is_clear and peak > _EARLIEST_PEAK * len(smooth) else None


def measured_velocity(trace: np.ndarray, time: np.ndarray, length: np.ndarray) -> np.ndarray:
    """Mean length, velocity and its standard error in ten bands of length, shape (3, bands).

    Each step is sorted by the bin before it, so that the noise of its own start does not bias it.
    """
    inside = trace[2:] == trace[:-2]
    before = length[:-2][inside]
    speed = (np.diff(length) / np.where(np.diff(time) > 0, np.diff(time), 1))[1:][inside]
    middle = ((length[1:-1] + length[2:]) / 2)[inside]
    bands = np.floor(_BANDS * before / (_HEADROOM * before.max()))
    rows = [
        (middle[chosen].mean(), speed[chosen].mean(), speed[chosen].std(ddof=1) / math.sqrt(chosen.sum()))
        for chosen in (bands == band for band in np.unique(bands))
        if chosen.sum() >= _LEAST_STEPS
    ]
    return np.array(rows).reshape(-1, 3).T
