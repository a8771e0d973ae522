"""The instrument's noise, measured on the trace itself: spikes, a white part and a slow one."""

import math
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from actinbundle.fitting.shape import MEDIAN_STEP

_SPIKE = 8.0
"""A spike lies this many local standard deviations off the median of its neighbours."""
_LEAST_SPIKE = 3.0
"""And this many monomers, since the tips themselves step."""
_NEIGHBOURS = 7
_SCALE_NEIGHBOURS = 51
_UNDONE_LAG = 6
"""Blocks. Averaging into blocks leaves neighbours correlated even once the filter is undone."""
_FILTER_LAG = 4
"""Sums over this many time constants see through a filter."""
_SHORTFALL = 1.5
_LARGEST_SHORTFALL = 0.6
"""Sums of filtered noise fall short of their long-run variance by about the first multiple of the time
constant over their length, up to the second share."""
_LEAST_SUMS = 10
_SUMS_FOR_MEMORY = 100
_LONGEST_MEMORY = 5
"""Noise with a memory of a few blocks is measured on sums of up to so many, if that leaves enough sums."""
_TRIMMED = 20
"""Squares are cut at this multiple of their median. That spares noise, but leaves out a sudden rise."""
_FLICKER_CURVATURE = math.log(256 / 27) / 2
"""`white_variance` of the averages of 1/f noise, over that noise's variance for each factor e in frequency.
It is the Hadamard variance (Riley, NIST Special Publication 1065, 2008)."""


def _running_median(values: np.ndarray, window: int, ends: Literal["edge", "symmetric"]) -> np.ndarray:
    """The median of an odd `window` about each value. scipy's own can be wrong in 1.15 and 1.16.0."""
    return np.median(sliding_window_view(np.pad(values, window // 2, ends), window), axis=1)


def spikes(length: np.ndarray) -> np.ndarray:
    """Which values are spikes, as when a tracker loses the bead for a frame."""
    off = abs(length - _running_median(length, _NEIGHBOURS, "edge"))
    steps = abs(np.diff(length, prepend=length[1]))
    scale = _running_median(steps, _SCALE_NEIGHBOURS, "symmetric") / MEDIAN_STEP
    return off > np.maximum(_SPIKE * scale, _LEAST_SPIKE)


def white_variance(time: np.ndarray, values: np.ndarray, lag: int = 1) -> np.ndarray:
    """For each place along the last axis, an unbiased estimate of the variance of uncorrelated noise.

    It comes from how far a value lies off the line through its neighbours. With a `lag`, the values are first
    averaged over that many, which lets it see noise that is correlated over fewer.
    """
    time, values = (sliding_window_view(series, lag, axis=-1).mean(axis=-1) for series in (time, values))
    before = slice(None, -2 * lag)
    middle = slice(lag, -lag)
    after = slice(2 * lag, None)
    later = (time[middle] - time[before]) / (time[after] - time[before])
    off = values[..., middle] - (1 - later) * values[..., before] - later * values[..., after]
    variance = lag * off**2 / (1 + later**2 + (1 - later) ** 2)
    ends = (lag + lag // 2, lag + (lag - 1) // 2)
    return np.pad(variance, [(0, 0)] * (values.ndim - 1) + [ends], mode="reflect")


def trimmed_mean(squares: np.ndarray) -> np.ndarray:
    """The mean along the last axis, without the rare values that noise alone would not give."""
    return np.minimum(squares, _TRIMMED * np.median(squares, axis=-1, keepdims=True)).mean(axis=-1)


def memory_lag(blocks: int) -> int:
    """Over how many blocks the noise of a record without a stated filter is summed to measure it."""
    return int(np.clip(blocks // _SUMS_FOR_MEMORY, 1, _LONGEST_MEMORY))


def unfiltered_variance(time: np.ndarray, length: np.ndarray, response: float) -> np.ndarray:
    """The variance that the noise had before a filter whose time constant is `response` blocks.

    Undoing the filter is best, unless noise that came after it is magnified by that. Long sums then see
    through the filter instead, though they also catch some of the bundle's own motion.
    """
    lag = int(np.clip(math.ceil(_FILTER_LAG * response), 1, max(len(length) // _LEAST_SUMS, 1)))
    summed = white_variance(time, length, lag) / (1 - min(_SHORTFALL * response / lag, _LARGEST_SHORTFALL))
    if lag <= _UNDONE_LAG:
        return summed
    undone = length + np.diff(length, prepend=2 * length[0] - length[1]) / math.expm1(1 / response)
    variance = white_variance(time, undone, _UNDONE_LAG)
    magnified = lag >= _FILTER_LAG * response and variance.mean() > 2 * summed.mean()
    return summed if magnified else variance


def filtered_overlap(begin: np.ndarray, end: np.ndarray, response: float) -> np.ndarray:
    """The covariance of filtered white noise between bins, over their standard deviations without it."""

    def twice_integrated(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        apart = abs(first[:, None] - second)
        return (apart + response * np.exp(-apart / response)) / 2

    across = twice_integrated(begin, end) + twice_integrated(end, begin)
    along = twice_integrated(begin, begin) + twice_integrated(end, end)
    return (across - along) / np.sqrt(np.outer(end - begin, end - begin))


def flicker(begin: np.ndarray, end: np.ndarray, spacing: float) -> np.ndarray:
    """The covariance between bins of 1/f noise at a level of 1: the `white_variance` of its averages.

    Such noise is a sum of filtered white noises of equal variance, with time constants a factor e apart.
    """
    widths = np.sqrt(np.outer(end - begin, end - begin))
    responses = spacing * np.exp(np.arange(math.log(end[-1] / spacing)))
    each = sum(2 * response * filtered_overlap(begin, end, response) for response in responses)
    return each / widths / _FLICKER_CURVATURE
