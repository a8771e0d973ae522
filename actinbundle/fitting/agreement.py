"""Whether traces belong together: each one's own answer, and any that is given twice."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from actinbundle.fitting.ending import Z95
from actinbundle.fitting.modelfit import ModelFit

_DISAGREEMENT = 0.01
"""Traces disagree if ones of a single bundle would scatter as widely with less than this chance."""
_SAME_NOISE = 0.9999
"""Two traces are one if their steps are correlated by more than this, whatever their units and zeros."""


class Agreement(NamedTuple):
    values: np.ndarray
    """The count, or the density, that each trace gives alone."""
    chance: float

    @property
    def holds(self) -> bool:
        return self.chance >= _DISAGREEMENT

    @property
    def warning(self) -> str:
        listed = ", ".join(f"{value:.3g}" for value in self.values)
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
        next((at for at in range(place) if same(steps[at], own)), place) for place, own in enumerate(steps)
    ]


def agreement(found: ModelFit) -> Agreement:
    """Fit each record alone, and test their scatter against their own intervals.

    An error of the stiffness or of the density is common to all, so it is left out here.
    """
    if len(found.evidence.records) == 1:
        return Agreement(found.value[:1] if found.posterior.counting else np.exp(found.value[:1]), 1.0)
    alone = np.array([found.of_record(index).value for index in range(len(found.evidence.records))])
    with np.errstate(divide="ignore"):
        middle, low, high = np.log(np.maximum(alone, 0)).T

    def squares(common: float) -> float:
        facing = np.where(middle > common, middle - low, high - middle) / Z95
        return float((((middle - common) / facing) ** 2).sum())

    least = min(map(squares, np.linspace(middle.min(), middle.max())))
    values = alone[:, 0] if found.posterior.counting else np.exp(alone[:, 0])
    return Agreement(values, float(chdtrc(len(alone) - 1, least)))
