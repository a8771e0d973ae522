"""The numbers and the warnings that any solution gives, whatever its data."""

import math
from typing import NamedTuple

import numpy as np

from actinbundle.fitting.engine.posterior import quantiles_of
from actinbundle.fitting.engine.proposal import resampled
from actinbundle.fitting.engine.seeds import NOTICEABLE
from actinbundle.fitting.engine.solution import Solution
from actinbundle.fitting.engine.unknowns import PUSHING, Scale
from actinbundle.fitting.findings.assumptions import name_of
from theory.core.budget import Budget, scatter
from theory.core.types import Json

MISFIT = 0.01
"""Data are flagged if their goodness of fit is below this."""
_TIED = 3.0
"""An unknown is tied to others that make it this many times as uncertain, as a correlation of 0.94 does."""
_VALLEY = 0.2
"""Two peaks are apart if the posterior between them falls below this share of the lower one."""
_LEAST_PEAK = 0.025
"""A peak with less probability lies outside the 95% interval, and is not reported."""
_PEAK_BINS = 64
_LEAST_CHANCE = 1e-4
"""Counts below this share of the likeliest one's probability are not listed."""
_DRAWS = 2000
_ROUGH = (
    "The likely values span too wide a range for the search to follow the model closely. The intervals are "
    "rough, and the curve that is drawn may miss the data. Infer fewer parameters."
)

_CUT = (
    "The likely values run along a ridge, further than the search can follow. So the intervals are open, and "
    "the values and the probabilities are those of one stretch of it. Infer fewer parameters."
)


class Peak(NamedTuple):
    value: float
    probability: float


def peaks_of(values: np.ndarray, chances: np.ndarray) -> list[Peak]:
    """The separate likely peaks of a distribution over increasing `values`."""
    below = np.maximum.accumulate(chances)
    above = np.maximum.accumulate(chances[::-1])[::-1]
    in_valley = chances < _VALLEY * np.minimum(below, above)
    edges = np.flatnonzero(np.diff(in_valley.astype(int)) < 0) + 1
    parts = zip(np.split(values, edges), np.split(chances / chances.sum(), edges), strict=True)
    found = [Peak(float(stretch[chance.argmax()]), float(chance.sum())) for stretch, chance in parts]
    return [peak for peak in found if peak.probability > _LEAST_PEAK]


def with_interval(name: str, values: np.ndarray) -> Json:
    """The two fields of a result for a value and the ends of its interval."""
    return {name: float(values[0]), f"{name}_interval": values[1:]}


def drawn_particles(found: Solution, seed: int) -> np.ndarray:
    """Which of the solution's points some draws from the posterior fall on."""
    return resampled(found.particles.weights, _DRAWS, seed)


def draws_of(found: Solution, seed: int) -> np.ndarray:
    """Draws from the posterior, by (draw, unknown)."""
    return np.column_stack([found.values(name) for name in found.free.names])[drawn_particles(found, seed)]


def _count_fields(found: Solution, spread: np.ndarray) -> Json:
    chances = found.chances()
    listed = np.flatnonzero(chances > _LEAST_CHANCE * chances.max())
    shown = slice(max(listed[0] - 1, 0), listed[-1] + 2)
    return {
        "count": found.counts[shown],
        "count_probability": chances[shown] / chances[shown].sum(),
        "count_probability_error": spread[shown],
        "_budgets": {"count_probability": Budget(scatter("the sampled model", spread[shown]))},
    }


def fields_of(found: Solution, spread: np.ndarray | None, seed: int) -> Json:
    """The fields that every fit has. Those of a plateau are NaN. `spread` is that of the counts' chances."""
    free = found.free
    fields: Json = {
        "model": found.model,
        "method": "model",
        "inferred": ",".join(free.names),
        "seed": seed,
    }
    for name in ("plateau", "stall_force", "tau", "friction"):
        fields |= with_interval(name, np.full(3, math.nan))
    for name in PUSHING:
        fields |= with_interval(name, quantiles_of(found.values(name), found.particles.weights))
    for number, unknown in enumerate(free.unknowns):
        fields |= with_interval(unknown.key, unknown.value(found.interval(number)))
    return fields if spread is None else fields | _count_fields(found, spread)


def ties(found: Solution) -> list[str]:
    """A warning for each pair of unknowns that the data cannot tell apart."""
    names = found.free.names
    information = np.linalg.inv(found.local_spread)[: len(names), : len(names)]
    particles = found.particles
    points = particles.points[:, : len(names)]
    # Along a curved ridge the correlation may be weak, though the posterior is wide and thin everywhere.
    wider = np.sqrt(particles.weights @ (points - particles.weights @ points) ** 2 * information.diagonal())
    couplings = information**2 / np.outer(information.diagonal(), information.diagonal()) - np.eye(len(names))
    pairs = {}
    for one in np.argsort(wider):
        if wider[one] > _TIED and len(names) > 1:
            pairs[tuple(sorted([one, couplings[one].argmax()]))] = one
    return [
        f"The data can hardly tell {name_of(names[first])} from {name_of(names[second])}. Alone, "
        f"{name_of(names[worse])} would be known {wider[worse]:.0f} times as well. Fix one of them from "
        "another measurement."
        for (first, second), worse in pairs.items()
    ]


def _several_peaks(found: Solution) -> list[str]:
    """A warning on the first unknown that has several."""
    for axis, unknown in enumerate(found.free.unknowns):
        if axis == found.free.count:
            peaks = peaks_of(found.counts, found.chances())
        else:
            particles = found.particles
            chances, edges = np.histogram(particles.points[:, axis], _PEAK_BINS, weights=particles.weights)
            peaks = peaks_of(unknown.value((edges[1:] + edges[:-1]) / 2), chances)
        if len(peaks) > 1:
            listed = " and ".join(f"near {peak.value:.3g} ({peak.probability:.0%})" for peak in peaks)
            return [
                f"The record fits separate values of {name_of(unknown.key)}: {listed}. The interval spans "
                "them, and the other numbers are those of the likeliest. A longer record may decide."
            ]
    return []


def _open_ends(found: Solution) -> list[str]:
    if found.surrogate.is_cut:
        return [_CUT]
    notes = []
    for unknown, (below, above) in zip(found.free.unknowns, found.is_open.T, strict=True):
        name = name_of(unknown.key)
        if below and above:
            notes.append(f"The data set no limit on {name}, so its interval is open and its value arbitrary.")
        elif below and unknown.scale == Scale.LOG_LOG:
            notes.append(
                f"The density may be below {unknown.low:.3g}, the least that is searched, and even below 1. "
                "So the answer is only an upper limit."
            )
        elif below or above:
            side = "lower" if below else "upper"
            notes.append(f"The data set no {side} limit on {name}, so its interval is open. Record more.")
    return notes


def limits_of(found: Solution) -> list[str]:
    """The warnings on what the intervals do not show."""
    return [*([_ROUGH] if found.is_rough else []), *_several_peaks(found), *_open_ends(found)]


def goodness_of(found: Solution) -> float | None:
    """The goodness of fit. A rough surrogate widens the errors, so then only a bad one means anything."""
    goodness = found.goodness()
    return None if found.is_rough and goodness >= MISFIT else goodness


def as_reported(goodness: float | None) -> float | None:
    """The goodness to two digits. Its further ones are noise."""
    return None if goodness is None else float(f"{goodness:.2g}")


def seed_notes(spread: np.ndarray | None) -> list[str]:
    if spread is None or spread.max() <= NOTICEABLE:
        return []
    return [f"Another seed would move these probabilities by about {100 * spread.max():.0f} points."]
