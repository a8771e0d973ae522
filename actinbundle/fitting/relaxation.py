"""The plateau and τ of one or more traces, and what their shape says about the fit."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from actinbundle.fitting.likelihood import PLATEAU, TAU, Binned, Profile, advance
from theory.core.errors import InputError

BINS, _LEAST_BINS = 250, 20
_FROM = 0.35
"""The fit starts at this fraction of the plateau; before it the filaments have not yet gathered at the wall.
"""


class Relaxation(NamedTuple):
    plateau: float
    plateau_interval: np.ndarray
    tau: float
    tau_interval: np.ndarray
    reached: bool
    peak: float | None
    """The height of an overshoot, if there is one."""
    trace: np.ndarray
    time: np.ndarray
    length: np.ndarray
    fitted: np.ndarray
    """The noiseless curve through each trace's first fitted bin; NaN before it."""


def bin_trace(time: np.ndarray, length: np.ndarray, bins: int) -> np.ndarray:
    """Mean time, mean length and sample count of each bin that is not empty. `time` is sorted."""
    per_bin = math.ceil(len(time) / bins)
    # Edges half a sample off the sampling times keep the counts equal, whatever rounding the clock has.
    spacing = (time[-1] - time[0]) / (len(time) - 1)
    edges = time[0] + spacing * (per_bin * np.arange(math.ceil(len(time) / per_bin)) - 0.4837)
    first = np.unique(np.searchsorted(time, edges))
    counts = np.diff(first, append=len(time))
    return np.stack(
        [np.add.reduceat(time, first) / counts - time[0], np.add.reduceat(length, first) / counts, counts]
    )


def overshoot(length: np.ndarray, spread: float) -> int | None:
    """The index of a peak that stands higher above the trace's end than thermal wandering explains."""
    smooth = uniform_filter1d(length, 7, mode="nearest")
    noise = np.median(np.abs(np.diff(length))) / 0.954 / math.sqrt(7)
    peak = int(smooth.argmax())
    excess = smooth[peak] - np.median(smooth[max(peak, 3 * len(smooth) // 4) :])
    return peak if excess > 4.5 * math.hypot(spread, noise) and peak > 0.02 * len(smooth) else None


def _first_fitted(length: np.ndarray, level: float, peak: int | None) -> int:
    """The fall from a peak starts slowly, and is a relaxation only from about half way down."""
    if peak is None:
        return int(np.argmax(length > _FROM * level))
    half_way = peak + int(np.argmax(length[peak:] < (length[peak] + level) / 2))
    return min(half_way, max(len(length) - _LEAST_BINS - 1, 0))


def fit_relaxation(
    traces: list[tuple[np.ndarray, np.ndarray]], stiffness: float, bins: int = BINS
) -> Relaxation:
    """Fit (time, length) pairs, in reduced units, with one plateau and one τ."""
    binned = [bin_trace(time, length, bins) for time, length in traces]
    level = max(float(np.median(length[-max(len(length) // 5, 1) :])) for _, length, _ in binned)
    duration = max(time[-1] for time, _, _ in binned)
    if not 1 < level < 1e6:
        raise InputError(
            f"The trace ends at L = {level:.3g} monomers from the seeds. Check its unit, give the position "
            "of the seeds with --zero, or use --flip if it grows downwards."
        )
    if any(np.ptp(length) == 0 for _, length, _ in binned):
        raise InputError("The trace is constant. Check that the right column was read (--position-column).")
    peaks = [overshoot(length, stiffness**-0.5) for _, length, _ in binned]
    starts = [_first_fitted(part[1], level, peak) for part, peak in zip(binned, peaks, strict=True)]
    used = [part[:, start:] for part, start in zip(binned, starts, strict=True)]
    if sum(part.shape[1] - 1 for part in used) < _LEAST_BINS:
        raise InputError(
            f"Fewer than {_LEAST_BINS} samples lie near the plateau. Record for longer, or more often."
        )
    time, length, counts = np.concatenate(used, axis=1)
    steps = np.concatenate([np.diff(part[0], prepend=part[0, 0]) for part in used])
    thermal = 0.0 if any(peaks) else 1 / (stiffness * level**2)  # escaped filaments hold the wall still
    profile = Profile(Binned(steps / duration, length / level, np.median(counts) / counts, thermal))
    plateau, tau = level * math.exp(profile.best[PLATEAU]), duration * math.exp(profile.best[TAU])
    if 5 * np.median(steps) > tau and bins < 4000 and np.median(counts) > 1:
        return fit_relaxation(traces, stiffness, 4 * bins)  # a long trace: resolve τ with finer bins

    curves = []
    for (time, length, _), start in zip(binned, starts, strict=True):
        curve = np.full(len(time), np.nan)
        curve[start] = length[start]
        for i in range(start + 1, len(time)):
            curve[i] = (
                level * advance(profile.best, curve[i - 1] / level, (time[i] - time[i - 1]) / duration)[0]
            )
        curves.append(curve)
    plateaus = level * np.exp(profile.interval(PLATEAU))
    left = min(abs(plateau - curve[-1]) for curve in curves)
    return Relaxation(
        plateau,
        plateaus,
        tau,
        duration * np.exp(profile.interval(TAU)),
        bool(left < max(stiffness**-0.5, 0.02 * plateau) and np.isfinite(plateaus).all()),
        max((float(part[1, peak]) for part, peak in zip(binned, peaks, strict=True) if peak), default=None),
        np.concatenate([np.full(part.shape[1], index) for index, part in enumerate(binned)]),
        np.concatenate([part[0] for part in binned]),
        np.concatenate([part[1] for part in binned]),
        np.concatenate(curves),
    )


def measured_velocity(trace: np.ndarray, time: np.ndarray, length: np.ndarray) -> np.ndarray:
    """Mean length, velocity and its standard error in ten bands of length, shape (3, bands).

    Each step is sorted by the bin before it, so that the noise of its own start does not bias it.
    """
    inside = trace[2:] == trace[:-2]
    before, speed = (
        length[:-2][inside],
        (np.diff(length) / np.where(np.diff(time) > 0, np.diff(time), 1))[1:][inside],
    )
    middle = ((length[1:-1] + length[2:]) / 2)[inside]
    bands = np.floor(10 * before / (1.05 * before.max()))
    rows = [
        (middle[chosen].mean(), speed[chosen].mean(), speed[chosen].std(ddof=1) / math.sqrt(chosen.sum()))
        for chosen in (bands == band for band in np.unique(bands))
        if chosen.sum() >= 3
    ]
    return np.array(rows).reshape(-1, 3).T
