"""Runs in equilibrium, sized to measure τ^OT to a given precision."""

from typing import TYPE_CHECKING

import numpy as np

from stochastic.cost import core_seconds
from stochastic.ensemble.batches import sample
from stochastic.ensemble.plan import Plan, make_plan
from stochastic.estimators.runs import decay_lag
from stochastic.resolution import resolved
from theory.core.checks import Limits
from theory.core.errors import ConvergenceError
from theory.model.parameters import Model
from theory.results.datasets import file_attributes
from theory.timescale import tau_estimate
from theory.well import rough_well

if TYPE_CHECKING:
    import xarray as xr

_SAMPLES_PER_TAU = 10
_BUDGET = 30.0
"""The core-seconds that a default run may take."""
_LEAST_TAUS = 8
"""Each replica runs for at least this many τ."""
_REPLICAS = 200
_EXPLICIT_REPLICAS = 256
_FEW_REPLICAS = 32
"""So few serve a rough answer for which the usual number would each be too short."""
_SHORT_REPLICAS = 512
_SHORT_TIMES = 40
_SHORT_BUDGET = _BUDGET / 4
"""The size of a run that only checks that equilibrium is kept."""
_FINEST = 0.01
_ROUGH = 0.05
"""The range of the default precision in τ."""
ROUGHEST = 0.1
"""The least precision at which τ is worth stating."""
ENOUGH_TAUS = 400
"""The time in τ that this takes."""
_IDLE_LANES = 96
"""A batch of the explicit sampler costs as if it had this many more replicas."""
_ATTEMPTS = 8
_PILOT_TIMES = 80
_PILOT_REPLICAS = 50
_PILOT_RANGE = (0.5, 2)
_RUN_RANGE = (0.35, 2.5)
"""The pilot, and then the run itself, must show a τ within these factors of the one they were planned for."""
_NOISE = 4.0
"""The squared relative error of τ is about this times τ over the total time sampled."""


def _decay_time(run: "xr.Dataset") -> float:
    size = run.mean_size.values
    return decay_lag(size, np.ones(size.shape, bool)) * float(run.time[1] - run.time[0])


def _cost(model: Model, replicas: int) -> float:
    """Core-seconds for one unit of time of one replica.

    A narrow batch of the explicit sampler costs more, and leaves all cores but one idle.
    """
    return core_seconds(model) * (1 + _IDLE_LANES / replicas if model.epsilon else 1)


def affordable_taus(model: Model) -> float:
    """How many τ^OT a default run can sample."""
    return _BUDGET / _cost(resolved(model, _FINEST), _FEW_REPLICAS) / tau_estimate(model).value


def _plan(model: Model, times: np.ndarray, replicas: int, seed: int, limits: Limits) -> Plan:
    """A run from equilibrium, with flexible filaments held below their crest as in the master equation.

    τ^OT is that of the well, and an escape would cut its slowest excursions short.
    """
    held = not rough_well(model).is_whole
    return make_plan(model, times, replicas, seed, start="equilibrium", held=held, **limits)


def short_run(model: Model, seed: int, limits: Limits, progress: bool | None) -> "xr.Dataset":
    """Many replicas for as long as is affordable, for a bundle too slow to show its τ^OT."""
    duration = min(_SHORT_BUDGET / _cost(model, _SHORT_REPLICAS) / _SHORT_REPLICAS, tau_estimate(model).value)
    return sample(
        _plan(model, np.linspace(0, duration, _SHORT_TIMES), _SHORT_REPLICAS, seed, limits), progress
    )


def equilibrium_run(
    model: Model,
    seed: int,
    precision: float | None,
    memory_limit: float,
    time_limit: float,
    progress: bool | None,
    roughest: float = _ROUGH,
) -> "xr.Dataset":
    """Without a `precision`, sample for about 30 core-seconds, but to between 1% and `roughest` in τ."""
    tau = tau_estimate(model).value
    gridded = resolved(model, precision or _FINEST)
    limits = Limits(memory_limit=memory_limit, time_limit=time_limit)

    def taus(replicas: int) -> float:
        if precision:
            return _NOISE / precision**2
        return min(max(_BUDGET / _cost(gridded, replicas) / tau, _NOISE / roughest**2), _NOISE / _FINEST**2)

    for _ in range(_ATTEMPTS):
        replicas = _EXPLICIT_REPLICAS if model.epsilon else _REPLICAS
        if roughest > _ROUGH and taus(replicas) < replicas * _LEAST_TAUS:
            replicas = _FEW_REPLICAS
        total = taus(replicas)
        times = np.arange(max(total / replicas, _LEAST_TAUS) * _SAMPLES_PER_TAU) * tau / _SAMPLES_PER_TAU
        plan = _plan(gridded, times, replicas, seed, limits)
        # A short pilot catches a poor guess before the long run pays for it.
        piloted = not model.epsilon and replicas > _FEW_REPLICAS
        seen = (
            _decay_time(sample(_plan(gridded, times[:_PILOT_TIMES], _PILOT_REPLICAS, seed, limits), progress))
            if piloted
            else tau
        )
        if _PILOT_RANGE[0] < seen / tau < _PILOT_RANGE[1]:
            run = sample(plan, progress)
            seen = _decay_time(run)
            if _RUN_RANGE[0] < seen / tau < _RUN_RANGE[1]:
                return run.assign_attrs(file_attributes("simulation", model))
        tau = seen
    raise ConvergenceError(
        "Sampling found no time scale for this model. Run `simulate` with start='equilibrium'."
    )
