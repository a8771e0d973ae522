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
_BUDGET = 30.0
"""Core-seconds."""
_LEAST_TAUS, _FEW_REPLICAS, _SHORT_REPLICAS = 8, 32, 512
ROUGHEST = 0.1
ENOUGH_TAUS = 400
"""The least precision at which τ is worth stating, and the time in τ that this takes."""
_NOISE = 4.0
"""The squared relative error of τ is about this times τ over the total time sampled."""


def _decay_time(run: "xr.Dataset") -> float:
    size = run.mean_size.values
    return decay_lag(size, np.ones(size.shape, bool)) * float(run.time[1] - run.time[0])


def _cost(model: Model, replicas: int) -> float:
    """Core-seconds for one unit of time of one replica.

    A narrow batch of the explicit sampler costs more, and leaves all cores but one idle.
    """
    return core_seconds(model) * (1 + 96 / replicas if model.epsilon else 1)


def affordable_taus(model: Model) -> float:
    """How many τ^OT a default run can sample."""
    return _BUDGET / _cost(resolved(model, 0.01), _FEW_REPLICAS) / tau_estimate(model).value


def _plan(model: Model, times: np.ndarray, replicas: int, seed: int, limits: Limits) -> Plan:
    """Flexible filaments are held below the crest of their barrier, as in the master equation.

    τ^OT is that of the well, and an escape would cut its slowest excursions short.
    """
    return make_plan(model, times, replicas, seed, start="equilibrium", held=True, **limits)


def short_run(model: Model, seed: int, limits: Limits, progress: bool | None) -> "xr.Dataset":
    """Many replicas for as long as is affordable, for a bundle too slow to show its τ^OT."""
    duration = min(_BUDGET / 4 / _cost(model, _SHORT_REPLICAS) / _SHORT_REPLICAS, tau_estimate(model).value)
    return sample(_plan(model, np.linspace(0, duration, 40), _SHORT_REPLICAS, seed, limits), progress)


def equilibrium_run(
    model: Model,
    seed: int,
    precision: float | None,
    memory_limit: float,
    time_limit: float,
    progress: bool | None,
    roughest: float = 0.05,
) -> "xr.Dataset":
    """Without a `precision`, sample for about 30 core-seconds, but to between 1% and `roughest` in τ."""
    tau, gridded = tau_estimate(model).value, resolved(model, precision or 0.01)
    limits = Limits(memory_limit=memory_limit, time_limit=time_limit)

    def taus(replicas: int) -> float:
        if precision:
            return _NOISE / precision**2
        return min(max(_BUDGET / _cost(gridded, replicas) / tau, _NOISE / roughest**2), _NOISE / 0.01**2)

    for _ in range(8):
        replicas = 256 if model.epsilon else 200
        if roughest > 0.05 and taus(replicas) < replicas * _LEAST_TAUS:
            replicas = _FEW_REPLICAS
        total = taus(replicas)
        times = np.arange(max(total / replicas, _LEAST_TAUS) * _SAMPLES_PER_TAU) * tau / _SAMPLES_PER_TAU
        whole = _plan(gridded, times, replicas, seed, limits)
        # A short pilot catches a poor guess before the long run pays for it.
        piloted = not model.epsilon and replicas > _FEW_REPLICAS
        seen = _decay_time(sample(_plan(gridded, times[:80], 50, seed, limits), progress)) if piloted else tau
        if 0.5 < seen / tau < 2:
            run = sample(whole, progress)
            if 0.35 < (seen := _decay_time(run)) / tau < 2.5:
                return run.assign_attrs(file_attributes("simulation", model))
        tau = seen
    raise ConvergenceError(
        "Sampling found no time scale for this model. Run `simulate` with start='equilibrium'."
    )
