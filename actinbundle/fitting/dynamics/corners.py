"""The corners of a sampled, noisy trace of length.

Peaks are found by their prominence (`scipy.signal.find_peaks`), in means over blocks of samples. Segmented
regression (Muggeo, Stat. Med. 22, 3055, 2003) then places the corners among the samples themselves.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import signal, stats

from actinbundle.traces.curves import Curve
from theory.core.errors import InputError

_LEAST_BLOCKS = 12
_WIDER = 1.5
_CLEAR_STEP = 3.5
"""Blocks are widened by the first factor until a quarter of their steps are the second times their noise."""
_PROMINENCE = 7.0
"""A peak stands this many times that noise above its surroundings, which noise alone hardly ever does."""
_NEIGHBOURHOOD = 1001
"""Those surroundings span this many blocks."""
_ITERATIONS = 40
_TIE = 1e-9


class Corners(NamedTuple):
    samples: Curve
    corners: Curve
    """Both are turned so that growth is positive."""
    least_change: float
    """A phase that covers less than this length is not seen."""


def _in_blocks(trace: Curve) -> tuple[Curve, float]:
    """Means over the narrowest blocks between which growth shows, and the noise of such a mean."""
    steps = abs(np.diff(trace.length))
    rounding = steps[steps > 0].min(initial=math.inf) / math.sqrt(12)  # that of a uniform distribution
    width = 1
    while (count := len(trace.time) // width) >= _LEAST_BLOCKS:
        blocks = Curve(*(values[: count * width].reshape(count, width).mean(axis=1) for values in trace))
        # Three independent values have a second difference with six times their variance.
        noise = stats.median_abs_deviation(np.diff(blocks.length, 2), scale="normal") / math.sqrt(6)
        noise = max(noise, rounding / math.sqrt(width))
        if np.quantile(abs(np.diff(blocks.length)), 0.75) >= _CLEAR_STEP * noise:
            return blocks, float(noise)
        width = math.ceil(_WIDER * width)
    raise InputError(
        "no growth shows above its noise. Give a longer trace of a filament's length, or --corners if its "
        "rows are the corners of a traced line."
    )


def _turning_points(length: np.ndarray, prominence: float) -> list[int]:
    """The two ends, and between them peaks and troughs in turn."""
    untied = length + _TIE * prominence * np.arange(len(length))
    peaks = signal.find_peaks(untied, prominence=prominence, wlen=_NEIGHBOURHOOD)[0]
    last = len(length) - 1
    points = [0]
    for left, right in itertools.pairwise([0, *peaks, last]):
        trough = left + int(length[left : right + 1].argmin())
        falls_first = left > 0 or length[left] - length[trough] >= prominence
        rises_again = right < last or length[right] - length[trough] >= prominence
        points += [trough, right] if falls_first and rises_again else [right]
    return points


def _first_corners(blocks: Curve, prominence: float) -> tuple[np.ndarray, np.ndarray]:
    """The times of the corners, and each segment's direction: 1, −1, or 0 for a pause.

    A tip has paused at a turning point if it stays near that for longer than growth takes to leave it.
    """
    length = blocks.length
    points = _turning_points(length, prominence)
    leaving = prominence / np.quantile(abs(np.diff(length)), 0.75)
    corners: list[int] = []
    directions: list[float] = []
    for before, point, after in zip([0, *points[:-1]], points, [*points[1:], points[-1]], strict=True):
        near = before + np.flatnonzero(abs(length[before : after + 1] - length[point]) < prominence / 2)
        first = max(near[0], corners[-1] + 1 if corners else 0)
        is_pause = bool(near[-1] - first > leaving + 1 and near[-1] < max(after, point + 1))
        corners += [first, near[-1]] if is_pause else [point]
        directions += [0] * is_pause + [np.sign(length[after] - length[point])]
    return blocks.time[corners], np.array(directions[:-1])


def _regressed(trace: Curve, times: np.ndarray, directions: np.ndarray) -> Curve:
    """Fit a line to each segment, move each corner towards where two lines meet, and repeat."""
    time, length = trace
    sums = np.pad(np.cumsum([np.ones(len(time)), time, length], axis=1), ((0, 0), (1, 0)))
    interval = np.median(np.diff(time))
    times = np.array([time[0], *times[1:-1], time[-1]])
    kinds = directions.astype(int) + 1
    for _ in range(_ITERATIONS):
        # Each segment keeps at least one sample.
        order = np.arange(len(times))
        edges = np.maximum.accumulate(np.append(np.searchsorted(time, times[:-1]), len(time)) - order)
        edges = np.minimum(edges, len(time) - order[-1]) + order
        count, mean_time, mean_length = np.diff(sums[:, edges])
        mean_time /= count
        mean_length /= count
        offset = time - np.repeat(mean_time, count.astype(int))
        spread = np.add.reduceat(offset * offset, edges[:-1])
        covariance = np.add.reduceat(offset * length, edges[:-1])
        # A segment with hardly any samples takes the slope of the others of its direction.
        usual = np.bincount(kinds, covariance)[kinds] / np.bincount(kinds, spread + _TIE * interval**2)[kinds]
        slope = abs(directions) * (covariance + usual * interval**2) / (spread + interval**2)
        slope = directions * np.maximum(directions * slope, abs(slope).mean() * _TIE)
        intercept = mean_length - slope * mean_time
        meeting = np.clip(-np.diff(intercept) / np.diff(slope), mean_time[:-1], mean_time[1:])
        times[1:-1] = (times[1:-1] + meeting) / 2
    starts = intercept + slope * times[:-1]
    ends = intercept + slope * times[1:]
    # A corner takes its height from the flatter of its two lines, which is known better there.
    inner = np.where(abs(slope[:-1]) < abs(slope[1:]), ends[:-1], starts[1:])
    return Curve(times, np.array([starts[0], *inner, ends[-1]]))


def find_corners(trace: Curve) -> Corners:
    blocks, noise = _in_blocks(trace)
    prominence = _PROMINENCE * noise
    steps = np.diff(blocks.length)
    # Growth is the slower direction, so most of the clear steps take it.
    sign = 1 if np.sign(steps[abs(steps) > _CLEAR_STEP * noise / 2]).sum() >= 0 else -1
    # A block's mean rounds a peak off by about the growth within it.
    least_change = prominence + float(np.median(abs(steps)))
    trace = Curve(trace.time, sign * trace.length)
    blocks = Curve(blocks.time, sign * blocks.length)
    times, lengths = _regressed(trace, *_first_corners(blocks, prominence))
    lengths = np.maximum(lengths, blocks.length.min())  # two lines may meet below a pause that was missed
    samples = Curve(trace.time, trace.length - lengths.min())
    return Corners(samples, Curve(times, lengths - lengths.min()), least_change)
