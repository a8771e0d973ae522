"""The times of a track's samples: by the file's clock, or by an interval that the user gives."""

from typing import NamedTuple

import numpy as np

from actinbundle.traces.table import Rows
from theory.core.errors import InputError

_SHUFFLED = 0.1
"""Rows count as shuffled if time falls at more than this share of them. Joined tracks fall only at seams."""
_WOVEN = 0.6
"""Sorting two joined tracks weaves them together, which shortens the typical step to less than this share."""
_WRAPPED = 1.5
"""Sorting a clock that wraps round opens a gap over this many times any other."""
_REPEATED_FRAMES = 0.1
"""A larger share of repeated frame numbers means several tracks."""
_AGREE = 0.01
"""Two clocks agree if their spans are within this share of each other."""
_ROUNDED_STEPS = 1.5
"""By how many steps rounding may move the span of a clock that has no gaps."""
_SEVERAL_TRACKS = "Name the column that tells tracks apart with --track-column, or put each in its own file."


class Timing(NamedTuple):
    time: np.ndarray
    factor: float | None
    """From `time` to reduced units; None if it is in those already."""
    source: str
    notes: tuple[str, ...] = ()
    is_time_of_day: bool = False

    @property
    def span(self) -> float:
        """The time from the first sample to the last, in reduced units."""
        known = self.time[np.isfinite(self.time)]
        return float(np.ptp(known)) * (self.factor or 1) if len(known) else 0.0


def _is_one_track(steps: np.ndarray, sorted_steps: np.ndarray) -> bool:
    """Whether sorting gives the clock of one track, and not of several woven together."""
    if (steps < 0).mean() > _SHUFFLED:
        return (sorted_steps == 0).mean() < _SHUFFLED
    forward = steps[steps > 0]
    if not len(forward):
        return False
    woven = np.quantile(sorted_steps, _SHUFFLED) < _WOVEN * np.quantile(forward, _SHUFFLED)
    return not woven and sorted_steps.max() <= _WRAPPED * forward.max()


def in_order_of_time(rows: Rows) -> Rows:
    """The rows sorted by their own clock. Raises if it runs backwards as that of joined tracks does."""
    if rows.time is None:
        return rows
    time = np.where(np.isfinite(rows.value), rows.time, np.nan)
    known = np.flatnonzero(np.isfinite(time))
    steps = np.diff(time[known])
    if not (steps < 0).any():
        return rows._replace(time=time)
    if (np.diff(rows.value[known]) > 0).all() and not (steps < 0).all():
        raise InputError(
            "its time runs backwards, while its trace rises in every row as a clock would. Check "
            "--time-column and --position-column. If they are right, sort the rows by time."
        )
    if not _is_one_track(steps, np.diff(np.sort(time[known]))):
        sample = known[np.argmax(steps < 0)] + 1
        raise InputError(
            f"time runs backwards after sample {sample}, as if a second track began. {_SEVERAL_TRACKS}"
        )
    order = np.argsort(time, kind="stable")
    return rows._replace(
        value=rows.value[order],
        time=time[order],
        notes=(*rows.notes, "The rows were out of order, and were sorted by their clock."),
    )


def check_assumed_clock(rows: Rows, column: int) -> None:
    """Refuse an untitled column that was taken for the time, if it does not rise as a clock does."""
    time = np.empty(0) if rows.time is None else rows.time[np.isfinite(rows.time)]
    value = rows.value[np.isfinite(rows.value)]
    if (np.diff(time) < 0).any():
        other_rises = (np.diff(value) > 0).all()
        first, second = (2 - column, column + 1) if other_rises else (column + 1, 2 - column)
        raise InputError(
            f"its columns have no titles, and column {column + 1} runs backwards, so it may not be the time. "
            f"Name the columns, as in --time-column {first} --position-column {second}."
        )


def counted_frames(frames: np.ndarray) -> np.ndarray:
    """For increasing frame numbers, how many samples' intervals each lies after the first."""
    known = frames[np.isfinite(frames)]
    steps = np.diff(known)
    if (steps == 0).mean() > _REPEATED_FRAMES:
        raise InputError(f"its frame numbers repeat, as those of several tracks do. {_SEVERAL_TRACKS}")
    stride = np.gcd.reduce(np.rint(steps).astype(np.int64))  # only every fifth frame may have been kept
    return (frames - known[0]) / max(stride, 1)


def counted_steps(clock: Timing, interval: float) -> np.ndarray:
    """For a rising clock, how many intervals each sample lies after the first, so that gaps stay gaps."""
    count = np.arange(len(clock.time), dtype=float)
    known = np.isfinite(clock.time)
    steps = np.diff(clock.time[known])
    usual = np.median(steps)
    if not usual or abs(clock.span / interval - count[-1]) < _ROUNDED_STEPS:
        return count
    skipped = np.maximum(np.rint(steps / usual) - np.diff(count[known]), 0)
    count[np.flatnonzero(known)[1:]] += np.cumsum(skipped)
    return np.maximum.accumulate(count)


def disagreement(used: Timing, other: Timing) -> tuple[str, ...]:
    """A note if the clock that was `used` and the `other` one in the file give different spans."""
    if not used.span or abs(other.span / used.span - 1) <= _AGREE:
        return ()
    return (
        f"Its clock ({other.source}) makes the trace {other.span / used.span:.3g} times as long as the one "
        f"that was used ({used.source}).",
    )
