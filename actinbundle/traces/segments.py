"""One channel that was written in segments, each with a unit and a starting time of its own."""

import itertools
from typing import NamedTuple

import numpy as np

from actinbundle.traces.spellings import ratio
from theory.core.errors import InputError
from theory.results.notes import Caution

UNSET_STEP = 1.0
"""LabVIEW writes this step for samples that have no clock."""
STEP_MAY_BE_UNSET = Caution(
    "Its step of exactly 1 s is also what LabVIEW writes for data that have no clock. If the samples were "
    "taken at another rate, give --sample-interval."
)
_LATE_STAMP = 1.0
"""Programs stamp a segment when they write it, which may be this many seconds off."""


class Segment(NamedTuple):
    time: np.ndarray
    """In seconds, by the segment's own count."""
    step: float
    stamp: float | None
    """The time of day at which it began, in seconds from any origin."""


def in_first_unit(title: str, values: np.ndarray, starts: list[int], units: list[str]) -> np.ndarray:
    """The values of segments that begin at `starts`, all in the unit of the first."""
    factors = [ratio(unit, units[0]) for unit in units]
    if None in factors:
        other = units[factors.index(None)]
        raise InputError(
            f"{title!r} changes its unit from {units[0]!r} to {other!r} in a later segment. Export one "
            "segment a file."
        )
    return values * np.repeat(np.array(factors, dtype=float), np.diff([*starts, len(values)]))


def _ends(segment: Segment) -> tuple[float, float]:
    known = segment.time[np.isfinite(segment.time)]
    return (known[0], known[-1]) if len(known) else (np.nan, np.nan)


def one_clock(segments: list[Segment], counted: bool) -> tuple[np.ndarray, tuple[str, ...]]:
    """The times of all samples, and notes on them.

    A segment whose own count goes on from the last one's keeps it. One that starts again is placed by its
    stamp. Failing that it follows directly if its times were only `counted` from a step; times that the file
    lists are left to run backwards.
    """
    shifts = [0.0]
    followed = contradicted = 0
    origin = _ends(segments[0])[0]
    for before, segment in itertools.pairwise(segments):
        first = _ends(segment)[0]
        earlier_first, earlier_last = _ends(before)
        following = shifts[-1] + earlier_last + before.step - first
        stamped = None
        if segment.stamp is not None and segments[0].stamp is not None and segment.stamp != before.stamp:
            stamped = origin + segment.stamp - segments[0].stamp - first
        if not first <= earlier_last:
            shifts.append(shifts[-1])
            contradicted += stamped is not None and abs(stamped - shifts[-1]) > _LATE_STAMP + segment.step
        elif stamped is not None:
            only_jitter = following - stamped < max(_LATE_STAMP, (earlier_last - earlier_first) / 2)
            shifts.append(max(stamped, following) if only_jitter else stamped)
        else:
            shifts.append(following if counted else shifts[-1])
            followed += counted
    notes = []
    if followed:
        notes.append(f"Its {len(segments)} segments were taken to follow each other without a gap.")
    if contradicted:
        notes.append(
            f"The stamps of {contradicted} of its segments contradict their own times, which were used."
        )
    time = np.concatenate([segment.time + shift for segment, shift in zip(segments, shifts, strict=True)])
    return time, tuple(notes)
