"""The steady velocity under a constant load, sampled with the force law frozen."""

import math

import numpy as np

from stochastic import floors, grid_errors
from stochastic.cost import core_seconds
from stochastic.ensemble.batches import gather
from stochastic.ensemble.plan import make_plan
from stochastic.resolution import resolved
from stochastic.sampler import EXPLICIT_BATCH
from theory.core.budget import Budget, Stated, bias
from theory.kinetics import kinetics_of
from theory.model.parameters import Model, load_of

_BUDGET = 60.0
"""The core-seconds that one velocity may take."""
_GRID_PRECISION = 0.005
_REPLICAS = 50
_FASTEST_SHRINKING = -0.99
_SETTLING_TIMES = 8
_OFF_TIMES = 10
_AGEING_TIMES = 4
"""The wait spans so many of each: the time in which the tips spread, the slowest off time, the ageing
time."""
_SHORTEST_WAIT = 40
_LONGEST_WAIT = 3000.0
_NEVER_SETTLES = 1e-12
_MOST_SUBUNITS = 20_000
"""Where every subunit is kept, no filament should grow longer than this."""
_LOSS_MARGIN = 1.5
_LEAST_LOSS = 0.2
_LOSS_SPREADS = 20
_SPARE = 100
"""Filaments start so long that none reaches its seed. They are allowed the first times their speed of
shrinking, or the second times their rate of events; then so many standard deviations, and monomers, more."""
_CLEAR_DRIFT = 8
"""The two halves of a run differ in earnest if they are this many errors apart."""
_DRIFT_MARGIN = 3


def _wait(model: Model, speed: float) -> float:
    """The time for the tips to spread out behind a wall of at most this `speed`, and for ages to settle."""
    kinetics = kinetics_of(model)
    free = kinetics.single_velocity(0.0).value
    gap = math.sqrt(max(1 + free, 0)) - math.sqrt(1 + max(speed, _FASTEST_SHRINKING))
    # One tip has nothing to spread from, and a needless wait is dear where every subunit must be kept.
    settling = math.inf if kinetics.has_memory and model.filaments == 1 else max(gap**2, _NEVER_SETTLES)
    waits = (
        _SETTLING_TIMES / settling,
        _OFF_TIMES / min(kinetics.off_rates),
        _AGEING_TIMES * kinetics.slowest_time,
        _SHORTEST_WAIT,
    )
    return min(max(waits), _LONGEST_WAIT)


def fastest_speed(model: Model) -> float:
    """The velocity under perfect load sharing."""
    return kinetics_of(model).single_velocity(load_of(model).force(0.0) / model.filaments).value


def sampled_velocity(
    model: Model, length: float | None, seed: int, precision: float, memory_limit: float, time_limit: float
) -> Stated:
    """V and its standard error, aiming at `precision` within about a minute of one core.

    The filaments start level, far from their seeds, and old. Their spread settles more slowly at a low load;
    where it has not, the drift still seen is added to the error.
    """
    gridded = resolved(model, _GRID_PRECISION, length or 1.0)
    speed = fastest_speed(model)
    wait = _wait(model, speed)
    kinetics = kinetics_of(model)
    if model.load_split == 1 and kinetics.off_rates == (1,):  # nothing shrinks faster than a free tip
        events = 2 + max(speed, _FASTEST_SHRINKING)
        loss = 1.0
    else:
        events = model.density + max(*kinetics.off_rates, -speed)
        loss = max(_LOSS_MARGIN * -speed, _LEAST_LOSS * events)
    total = min(events / model.filaments / precision**2, _BUDGET / core_seconds(gridded, length))
    replicas = EXPLICIT_BATCH if model.epsilon else _REPLICAS
    if kinetics.has_memory:
        replicas = max(math.ceil(total / (_MOST_SUBUNITS / events + wait)), replicas)
    times = wait + np.array([0, 0.5, 1]) * max(total / replicas, wait)
    lost = loss * times[-1] + _LOSS_SPREADS * math.sqrt(max(loss, 1) * times[-1])
    plan = make_plan(
        gridded,
        times,
        replicas,
        seed,
        initial_sizes=[math.ceil(lost + (length or 0)) + _SPARE] * model.filaments,
        frozen=None if model.rigid else length,
        aged=True,
        memory_limit=memory_limit,
        time_limit=time_limit,
    )
    halves = np.diff(gather(plan, progress=False)[0]["mean_size"]) / np.diff(times)
    one_monomer = 1 / (replicas * model.filaments * (times[-1] - times[0]))
    observed = halves.mean(axis=1).std(ddof=1) / math.sqrt(replicas)
    sampling = floors.sampling_error(observed, floors.of_rare_events(one_monomer, 1))
    drift = abs(halves[:, 0].mean() - halves[:, 1].mean())
    unsettled = wait == _LONGEST_WAIT or drift > _CLEAR_DRIFT * sampling.total
    of_grid = Budget(*grid_errors.of_rates(model, plan.sampler.grid, length or 1.0)).times(halves.mean())
    budget = sampling.plus(
        bias("tips that have not settled", _DRIFT_MARGIN * drift * unsettled, fitted_to="exact velocities"),
        *of_grid.terms,
    )
    return Stated(float(halves.mean()), budget)
