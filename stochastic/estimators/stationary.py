"""Runs in equilibrium, sized to measure τ^OT to a given precision."""

from typing import TYPE_CHECKING

import numpy as np

from stochastic.ensemble.batches import sample
from stochastic.ensemble.plan import Plan, make_plan
from stochastic.estimators.runs import decay_lag
from stochastic.resolution import core_seconds, resolved
from theory.core.checks import Limits
from theory.core.errors import ConvergenceError
from theory.model.parameters import Model
from theory.results.datasets import file_attributes
from theory.timescale import tau_estimate

if TYPE_CHECKING:
    import xarray as xr

_SAMPLES_PER_TAU = 10
_NOISE = 4.0
"""The squared relative error of τ is about this times τ over the total time sampled."""


def _decay_time(run: "xr.Dataset") -> float:
    size = run.mean_size.values
    return decay_lag(size, np.ones(size.shape, bool)) * float(run.time[1] - run.time[0])


def equilibrium_run(
    model: Model,
    seed: int,
    precision: float | None,
    memory_limit: float,
    time_limit: float,
    progress: bool | None,
) -> "xr.Dataset":
    """Without a `precision`, sample for about 30 core-seconds, but to between 1% and 5% in τ.

    Flexible filaments are held below the crest of their barrier, as in the master equation: τ^OT is that of
    the well, and an escape would cut its slowest excursions short.
    """
    tau, gridded = tau_estimate(model).value, resolved(model, precision or 0.01)

    def plan(times: np.ndarray, replicas: int) -> Plan:
        limits = Limits(memory_limit=memory_limit, time_limit=time_limit)
        return make_plan(gridded, times, replicas, seed, start="equilibrium", held=True, **limits)

    for _ in range(8):
        if precision is None:
            total = min(max(30 / core_seconds(gridded) / tau, _NOISE / 0.05**2), _NOISE / 0.01**2)
        else:
            total = _NOISE / precision**2
        replicas = 256 if model.epsilon else 200
        times = np.arange(max(total / replicas, 8) * _SAMPLES_PER_TAU) * tau / _SAMPLES_PER_TAU
        whole = plan(times, replicas)
        # A short pilot catches a poor guess before the long run pays for it.
        seen = tau if model.epsilon else _decay_time(sample(plan(times[:80], 50), progress))
        if 0.5 < seen / tau < 2:
            run = sample(whole, progress)
            if 0.35 < (seen := _decay_time(run)) / tau < 2.5:
                return run.assign_attrs(file_attributes("simulation", model))
        tau = seen
    raise ConvergenceError(
        "Sampling found no time scale for this model. Run `simulate` with start='equilibrium'."
    )
