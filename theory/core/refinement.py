"""The tolerances of the exact methods, and what a result says when it misses one."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from theory.core.budget import Term, bias
from theory.core.types import Numbers

TOLERANCE = 1e-3
"""The relative error that an exact method aims for."""
COARSE_TOLERANCE = 1e-2
"""The same, for what converges only as the first power of the grid step."""
_TWO_GRID_RATIO = 0.4
"""Each doubling of the grid shrinks the change by ½ or ¼; two grids cannot tell which."""
FINER_SOLUTIONS = "finer solutions of random models"
"""What the margins of the exact methods were chosen to cover. `make calibrate` tests them."""
TOO_FINE = "A finer grid would take too long; --grid forces one."
_MARGIN = 1.25
"""The margin on an extrapolation, which is all error if the values had in fact converged."""
_SECOND_ORDER = 0.25
"""At best, doubling the grid shrinks the change by this factor."""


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
    error: Term
    grid: int


def refine(
    solve: Callable[[int], np.ndarray],
    grid: int,
    finest: float,
    tolerance: float,
    costly: float = math.inf,
    negligible: float = 0.0,
) -> Refined:
    """Double the grid until the first value is good to the relative `tolerance`, or up to `finest`.

    A `negligible` change counts as none, even in a value near 0.
    The values are extrapolated to a continuous wall, at an order between one and two as the changes show.
    The error is the last change, or a quarter of the one before if that is more; all of it, if the two
    differ in sign, since the values have then not begun to converge at any order.
    """
    values = solve(grid)
    before = None
    while True:
        coarse = values
        grid *= 2
        values = solve(grid)
        change = values - coarse
        ratio: Numbers = _TWO_GRID_RATIO
        errors = abs(change)
        if before is not None:
            ratio = np.clip(change / np.where(before == 0, np.inf, before), _SECOND_ORDER, 0.5)
            swings = np.sign(change) * before < 0
            errors = np.maximum(errors, abs(before) * np.where(swings, 1, _SECOND_ORDER))
        # Two grids can agree by accident, so they settle the matter only if a third would be `costly`.
        is_checked = before is not None or 2 * grid > costly
        settled = is_checked and errors[0] <= tolerance * abs(values[0]) + negligible
        if settled or 2 * grid > finest:
            ahead = change * ratio / (1 - ratio)
            error = bias("grid", np.maximum(errors, _MARGIN * abs(ahead)), fitted_to=FINER_SOLUTIONS)
            return Refined(values + ahead, error, grid)
        before = change
