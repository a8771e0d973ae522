"""Whether traces belong together: each one's own answer, and any that is given twice."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from actinbundle.fitting.engine.solution import Solution
from actinbundle.fitting.engine.solve import solve_again
from actinbundle.fitting.findings.ending import Z95
from actinbundle.fitting.records.recordings import Recordings
from actinbundle.fitting.records.sawtooth import Sawteeth

DISAGREEMENT = 0.01
"""Traces disagree if ones of a single bundle would scatter as widely with less than this chance."""
_SAME_NOISE = 0.9999
"""Two traces are one if their steps are correlated by more than this, whatever their units and zeros."""


class Agreement(NamedTuple):
    values: dict[str, np.ndarray]
    """For each unknown, what each trace gives alone."""
    worst: str
    """The unknown on which they agree least."""
    chance: float

    @property
    def holds(self) -> bool:
        return self.chance >= DISAGREEMENT

    @property
    def warning(self) -> str:
        listed = ", ".join(f"{value:.3g}" for value in self.values[self.worst])
        return (
            f"The traces disagree (p = {self.chance:.1g}): alone they give {listed}. The pooled answer "
            "describes none of them. Fit them one by one."
        )


def originals(lengths: list[np.ndarray]) -> list[int]:
    """For each trace, the place of the first one with the same samples. That is mostly its own."""
    steps = [np.diff(length) - np.diff(length).mean() for length in lengths]

    def same(one: np.ndarray, other: np.ndarray) -> bool:
        return len(one) == len(other) and abs(one @ other) > _SAME_NOISE * np.sqrt(
            (one @ one) * (other @ other)
        )

    return [
        next((at for at in range(place) if same(steps[at], step)), place) for place, step in enumerate(steps)
    ]


def chance_of_scatter(intervals: np.ndarray) -> float:
    """The chance that sound answers scatter more widely than these, each a median and its interval."""
    middle, low, high = intervals.T

    def squares(common: float) -> float:
        facing = np.where(middle > common, middle - low, high - middle) / Z95
        return float((((middle - common) / facing) ** 2).sum())

    least = min(map(squares, np.linspace(middle.min(), middle.max())))
    return float(chdtrc(len(middle) - 1, least)) if len(middle) > 1 else 1.0


def agreement(problem: Recordings | Sawteeth, found: Solution, start: np.ndarray) -> Agreement:
    """Fit each record alone, and test their scatter against their own intervals.

    With several, `found` must take the model's keys as exact, since an error in those is common to all.
    """
    count = len(problem.records)
    unknowns = found.free.unknowns
    alone = [found]
    if count > 1:
        alone = [solve_again(problem.only(index), found, start, math.sqrt(count)) for index in range(count)]
    values = {}
    chances = {}
    for number, unknown in enumerate(unknowns):
        intervals = np.array([each.interval(number) for each in alone])
        values[unknown.key] = unknown.value(intervals[:, 0])
        chances[unknown.key] = chance_of_scatter(intervals)
    worst = min(chances, key=chances.__getitem__)
    return Agreement(values, worst, min(len(unknowns) * chances[worst], 1.0))
