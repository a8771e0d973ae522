"""The tolerances of the exact methods, and what a result says when it misses one."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

TOLERANCE = 1e-3
COARSE_TOLERANCE = 1e-2
"""For what converges only as the first power of the grid step."""
_TWO_GRID_RATIO = 0.4
"""Each doubling of the grid shrinks the change by ½ or ¼; two grids cannot tell which."""
TOO_FINE = "A finer grid would take too long; --grid forces one."
_ROUNDING = 1e-8
_MARGIN = 1.25
"""On an extrapolation, which is all error if the values had in fact converged."""


def missed_tolerance(numbers: Iterable[tuple[str, float, float, float]], cause: str) -> list[str]:
    """A note on each (name, value, error, relative tolerance) whose error is too large, with the cause."""
    missed = [
        f"{name} is good to {100 * error / abs(value):.2g}% only, not {100 * tolerance:g}%."
        for name, value, error, tolerance in numbers
        if value and error > tolerance * abs(value)
    ]
    return [" ".join([*missed, cause])] if missed else []


class Refined(NamedTuple):
    values: np.ndarray
    errors: np.ndarray
    grid: int


def refine(solve: Callable[[int], np.ndarray], grid: int, finest: float, tolerance: float) -> Refined:
    """Double the grid until the first value is good to the relative `tolerance`, or up to `finest`.

    The values are extrapolated to a continuous wall, at an order between one and two as the changes show.
    The error is the last change, or a quarter of the one before if that is more; all of it, if the two
    differ in sign, since the values have then not begun to converge at any order.
    """
    values, before = solve(grid), None
    while True:
        grid, coarse = 2 * grid, values
        values = solve(grid)
        change = values - coarse
        ratio, errors = _TWO_GRID_RATIO, abs(change)
        if before is not None:
            ratio = np.clip(change / np.where(before == 0, np.inf, before), 0.25, 0.5)
            errors = np.maximum(errors, abs(before) / np.where(np.sign(change) * before < 0, 1, 4))
        # Two grids can agree by accident, so they settle the matter only if there is no third.
        settled = before is not None and errors[0] <= tolerance * abs(values[0]) + _ROUNDING
        if settled or 2 * grid > finest:
            ahead = change * ratio / (1 - ratio)
            return Refined(values + ahead, np.maximum(errors, _MARGIN * abs(ahead)), grid)
        before = change
