"""Runs in equilibrium, sized to measure τ^OT to a given precision."""

import math
from typing import TYPE_CHECKING

import numpy as np

from stochastic.ensemble import sample
from stochastic.estimators.runs import decay_time
from stochastic.plan import make_plan
from stochastic.sampler import core_seconds
from theory import formulas
from theory.errors import ConvergenceError
from theory.model import Model

if TYPE_CHECKING:
    import xarray as xr

_SAMPLES_PER_TAU = 10
_NOISE = 4.0
"""The squared relative error of τ is about this times τ over the total time sampled."""


def rough_tau(model: Model) -> float:
    """The order of τ^OT, to lay out a run. No result depends on it."""
    wall = model.epsilon / model.stiffness
    if model.density <= 1.05:
        return min(model.filaments / model.stiffness, (1 - math.sqrt(min(model.density, 0.99))) ** -2) + wall
    length = min(formulas.stall_length(model), formulas.escape_onset_length(model))
    return float(formulas.friction_blended(model, length)) / model.stiffness + wall + 1


def equilibrium_run(
    model: Model,
    seed: int,
    precision: float | None,
    memory_limit: float,
    time_limit: float,
    progress: bool | None,
) -> "xr.Dataset":
    """Without a `precision`, sample for about 30 core-seconds, but to between 1% and 5% in τ."""
    tau, limits = rough_tau(model), {"memory_limit": memory_limit, "time_limit": time_limit}
    for _ in range(8):
        if precision is None:
            total = min(max(30 / core_seconds(model) / tau, _NOISE / 0.05**2), _NOISE / 0.01**2)
        else:
            total = _NOISE / precision**2
        replicas = 256 if model.epsilon else 200
        times = np.arange(max(total / replicas, 8) * _SAMPLES_PER_TAU) * tau / _SAMPLES_PER_TAU
        plan = make_plan(model, times, replicas, seed, start="equilibrium", **limits)  # type: ignore[arg-type]
        if not model.epsilon:
            # A short pilot catches a poor guess before the long run pays for it.
            run = sample(make_plan(model, times[:80], 50, seed, start="equilibrium", **limits), progress)  # type: ignore[arg-type]
        if model.epsilon or 0.5 < decay_time(run) / tau < 2:
            run = sample(plan, progress)
            if 0.35 < decay_time(run) / tau < 2.5:
                return run
        tau = decay_time(run)
    raise ConvergenceError(
        "Sampling found no time scale for this model. Run `simulate` with start='equilibrium'."
    )
