"""L_esc: where the load holds the wall once every filament has escaped and grown very long."""

import math
from collections.abc import Iterator

import numpy as np

from actinbundle.solvers.lengths.reading import Reading
from actinbundle.solvers.simulate import simulate
from theory import formulas, reach
from theory.core.budget import Budget, Stated, bias, scatter
from theory.core.checks import Limits
from theory.core.types import Json
from theory.model.parameters import Model, load_of

_CONTOURS = np.array([16, 24, 40, 100, 400])
"""The filaments start with these multiples of the formula's length."""
_SHORTEST = 2.0
_REPLICAS = 64
_FINER = 5
"""This length is cheap to measure, so it is made this many times as precise as the others."""
_FEWEST_SAMPLES = 8
_MOST_SAMPLES = 4000
_SETTLING = 8
"""An explicit wall is given this many of its relaxation times before it is sampled."""
_SHORTEST_INTERVAL = 1e-3


def escaped_length(model: Model, precision: float, seeds: Iterator[int], limits: Limits) -> Reading:
    """Sample ⟨L⟩ for filaments that start escaped, and extrapolate in one over their contour length.

    The contour grows as (ρ − 1) t, so this is the extrapolation in 1/t without the wait.
    """
    load = load_of(model)
    if not reach.UNCAPPED.met(model):
        return Reading(None, "This force law caps the sizes, so nothing escapes.")
    if load.is_zero:
        return Reading(None, "Without a load nothing holds the wall.")
    formula = formulas.escaped_length(model)
    if formula < _SHORTEST:
        return Reading(None, "This load presses the wall on the seeds.")
    stiffness = load.curvature + 2 * load.force(formula) / formula
    samples = (_FINER / (precision * formula)) ** 2 / stiffness / _REPLICAS
    interval = max(2 * model.epsilon / stiffness, _SHORTEST_INTERVAL)
    times = (_SETTLING / 2 + np.arange(np.clip(samples, _FEWEST_SAMPLES, _MOST_SAMPLES))) * interval
    means = []
    contours = []
    for multiple in _CONTOURS:
        sizes = np.full(model.filaments, round(multiple * formula))
        start: Json = {"start": formula, "initial_sizes": sizes}
        run = simulate(model, times, replicas=_REPLICAS, seed=next(seeds), **start, **limits)
        means.append(run.length.mean("time").values)
        contours.append(float(run.mean_size.mean()) - 1)
    mean = np.mean(means, axis=1)
    error = np.full(len(mean), math.sqrt(np.var(means, axis=1, ddof=1).mean() / _REPLICAS))
    share = formula / np.array(contours)
    (bend, _, limit), covariance = np.polyfit(share, mean, 2, w=1 / error, cov="unscaled")
    budget = Budget(
        scatter("sampling", math.sqrt(covariance[2, 2])),
        # The first term that the parabola leaves out is smaller than its last by a further L/L_c.
        bias("extrapolation", abs(bend) * share.max() ** 3),
        bias("grid", _grid_shift(int(run.attrs["grid"]), stiffness) * (not model.grid)),
    )
    curve = Stated(mean, Budget(scatter("sampling", error)))
    return Reading(Stated(float(limit), budget), "", np.array(contours), curve, is_sampled=True)


def _grid_shift(grid: int, stiffness: float) -> float:
    """How far a grid can move the mean of a Gaussian wall, by Poisson's summation formula."""
    exponent = 2 * math.pi**2 * grid**2 / stiffness
    return (
        min(4 * math.pi * grid / stiffness * math.exp(-exponent), 0.5 / grid) if exponent > 1 else 0.5 / grid
    )
