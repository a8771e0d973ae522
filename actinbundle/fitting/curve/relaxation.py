"""The plateau and τ of one or more traces, and what their shape says about the fit."""

import math
from typing import NamedTuple

import numpy as np

from actinbundle.fitting.curve.likelihood import PLATEAU, TAU, Binned, Profile, advance
from actinbundle.fitting.shape import BINS, bin_trace, overshoot
from theory.core.errors import InputError

_LEAST_BINS = 20
_MOST_BINS = 4000
_BINS_A_TAU = 5
_FINER = 4
"""A long trace is binned again, this many times as finely, until τ spans several bins."""
_LAST_PART = 5
"""A rough plateau comes from the last of so many parts of a trace."""
LENGTHS = (1, 1e6)
"""A trace must reach a length between these."""
AT_PLATEAU = 0.02
"""A trace has reached its plateau if its fitted curve ends within this share of it, or the thermal width."""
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
    level = max(float(np.median(length[-max(len(length) // _LAST_PART, 1) :])) for _, length, _ in binned)
    duration = max(time[-1] for time, _, _ in binned)
    if not LENGTHS[0] < level < LENGTHS[1]:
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
    plateau = level * math.exp(profile.best[PLATEAU])
    tau = duration * math.exp(profile.best[TAU])
    if _BINS_A_TAU * np.median(steps) > tau and bins < _MOST_BINS and np.median(counts) > 1:
        return fit_relaxation(traces, stiffness, _FINER * bins)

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
        bool(left < max(stiffness**-0.5, AT_PLATEAU * plateau) and np.isfinite(plateaus).all()),
        max((float(part[1, peak]) for part, peak in zip(binned, peaks, strict=True) if peak), default=None),
        np.concatenate([np.full(part.shape[1], index) for index, part in enumerate(binned)]),
        np.concatenate([part[0] for part in binned]),
        np.concatenate([part[1] for part in binned]),
        np.concatenate(curves),
    )
