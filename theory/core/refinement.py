"""The tolerances of the exact methods, and what a result says when it misses one."""

from collections.abc import Iterable

TOLERANCE = 1e-3
COARSE_TOLERANCE = 1e-2
"""For what converges only as the first power of the grid step."""


def missed_tolerance(numbers: Iterable[tuple[str, float, float, float]], cause: str) -> list[str]:
    """A note on each (name, value, error, relative tolerance) whose error is too large, with the cause."""
    missed = [
        f"{name} is good to {100 * error / abs(value):.2g}% only, not {100 * tolerance:g}%."
        for name, value, error, tolerance in numbers
        if value and error > tolerance * abs(value)
    ]
    return [" ".join([*missed, cause])] if missed else []
