"""A length that is read from a measured curve."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from theory.core.budget import Stated, bias, scatter, stacked
from theory.core.errors import ConvergenceError

_CLEAR = 2
"""A point is on one side of the level if it is this many errors from it."""
_AIM = 0.8
"""The last point aims at this share of the error that is allowed."""
_FLANK_NOISE = 0.1
"""The points beside it aim at this share of their distance from the level."""
_MINOR = 0.3
"""The step from the last point to the level may cause this share of the error."""
_MOST_STEPS = 6
_NARROWEST = 0.1
"""Near the shortest length, the points beside the last may come this much closer."""


class Reading(NamedTuple):
    length: Stated | None
    """None if the bundle has no such length."""
    reason: str = ""
    """Why it has none."""
    places: np.ndarray | None = None
    curve: Stated | None = None
    """The lengths at which something was measured, and what."""
    is_sampled: bool = False


class Curve:
    """A quantity that rises or falls with a length, and whose values may be noisy.

    `measure(length, error)` aims at that error.
    """

    def __init__(self, measure: Callable[[float, float], Stated], level: float, is_rising: bool) -> None:
        self.measure = measure
        self.level = level
        self.is_rising = is_rising
        self.points: dict[float, Stated] = {}

    def _excess(self, length: float, error: float) -> Stated:
        found = self.points[length] = self.measure(length, error)
        return Stated(found.value - self.level, found.budget)

    def bracket(self, guess: float, factor: float, ends: tuple[float, float], error: float) -> bool:
        """Step from `guess` by `factor` until points lie on both sides of the level, or `ends` are met."""
        length = float(np.clip(guess, *ends))
        self._excess(length, error)
        for side, end in zip((-1, 1), ends, strict=True):
            length = (min if side < 0 else max)(self.points)
            while not self._is_beyond(length, side, _CLEAR) and length != end:
                length = float(np.clip(length * factor**side, *ends))
                self._excess(length, error)
        return self._is_beyond(min(self.points), -1, 0) and self._is_beyond(max(self.points), 1, 0)

    def _is_beyond(self, length: float, side: int, errors: float) -> bool:
        """Whether the point at `length` is on this `side` of the crossing, by so many errors."""
        point = self.points[length]
        return bool((point.value - self.level) * side * (1 if self.is_rising else -1) > errors * point.error)

    def crossing(self, widest: float, precision: float, ends: tuple[float, float]) -> Stated:
        """Where a bracketed curve meets the level, by Newton's method in ln L.

        The slope comes from two points to either side, `widest` away in ln L if there is room.
        """
        longer = min(
            length for length in self.points if self._is_beyond(length, 1, 0) and length > min(self.points)
        )
        shorter = max(length for length in self.points if length < longer)
        rise = self.points[longer].value - self.points[shorter].value
        slope = rise / math.log(longer / shorter)
        place = math.log(shorter) + (self.level - self.points[shorter].value) / slope
        for _ in range(_MOST_STEPS):
            span = float(np.clip(place - math.log(ends[0]), _NARROWEST * widest, widest))
            place = float(np.clip(place, math.log(ends[0]) + span, math.log(ends[1])))
            before = self._excess(math.exp(place - span), _FLANK_NOISE * span * abs(slope))
            after = self._excess(math.exp(place + span), _FLANK_NOISE * span * abs(slope))
            slope = (after.value - before.value) / (2 * span)
            if (slope > 0) != self.is_rising:
                break
            middle = self._excess(math.exp(place), _AIM * precision * abs(slope))
            step = -middle.value / slope
            slope_error = math.hypot(before.error, after.error) / (2 * span)
            curvature = (after.value - 2 * middle.value + before.value) / span**2
            of_slope = abs(step * slope_error / slope)
            of_bend = abs(curvature * step**2 / (2 * slope)) + abs(step) * (span * curvature / slope) ** 2 / 3
            place += float(np.clip(step, -2 * span, 2 * span))
            if abs(step) < span and of_slope + of_bend < _MINOR * max(precision, middle.error / abs(slope)):
                relative = middle.budget.times(1 / slope)
                relative = relative.plus(scatter("the curve's slope", of_slope), bias("its bend", of_bend))
                return Stated(math.exp(place), relative.times(math.exp(place)))
        raise ConvergenceError(
            "The curve is too flat or too noisy near its criterion to give a length. Choose another "
            "criterion, or a smaller --precision."
        )

    def reading(self, length: Stated | None, is_sampled: bool, reason: str = "") -> Reading:
        places = sorted(self.points)
        points = [self.points[place] for place in places]
        curve = Stated(
            np.array([point.value for point in points]), stacked([point.budget for point in points])
        )
        return Reading(length, reason, np.array(places), curve, is_sampled)
