"""The steady velocity under a constant load, sampled with the force law frozen."""

import math

import numpy as np

from stochastic.ensemble.batches import gather
from stochastic.ensemble.plan import make_plan
from stochastic.resolution import core_seconds, resolved
from theory import formulas
from theory.core.types import Estimate
from theory.filament.layer import unseen_share
from theory.hydrolysis import single_velocity
from theory.model.parameters import Model

_LONGEST_WAIT = 3000.0
_BUDGET = 60.0
"""Core-seconds."""
_MOST_SUBUNITS = 20_000


def _wait(model: Model, speed: float) -> float:
    """For the tips to spread out behind a wall of at most this `speed`, and for their ages to settle."""
    free = single_velocity(model, 0.0).value if model.hydrolysis else model.density - 1
    slowest = min(model.ageing.off_rates)
    settling = max((math.sqrt(max(1 + free, 0)) - math.sqrt(1 + max(speed, -0.99))) ** 2, 1e-12)
    if model.hydrolysis and model.filaments == 1:
        settling = math.inf
    return min(max(8 / settling, 40, 10 / slowest, 4 * model.ageing.time), _LONGEST_WAIT)


def sampled_velocity(
    model: Model, length: float | None, seed: int, precision: float, memory_limit: float, time_limit: float
) -> Estimate:
    """V and its standard error, aiming at `precision` within about a minute of one core.

    The filaments start level, far from their seeds, and old. Their spread settles more slowly at a low load;
    where it has not, the drift still seen is added to the error.
    """
    asked, model = model, resolved(model, 0.005, length or 1.0)
    shared = model.force / model.filaments
    speed = (
        single_velocity(model, shared).value
        if model.hydrolysis
        else float(formulas.velocity_pls(model, model.force))
    )
    wait, fastest = _wait(model, speed), max(speed, -0.99)
    noise = 2 + fastest if model.paper_kinetics else model.density + max(*model.ageing.off_rates, -speed)
    total = min(noise / model.filaments / precision**2, _BUDGET / core_seconds(model, length))
    replicas = 128 if model.epsilon else 50
    if model.hydrolysis:  # every subunit is kept, so the filaments must stay short
        replicas = max(math.ceil(total / (_MOST_SUBUNITS / noise + wait)), replicas)
    times = wait + np.array([0, 0.5, 1]) * max(total / replicas, wait)
    loss = 1.0 if model.paper_kinetics else max(1.5 * -speed, 0.2 * noise)
    size = math.ceil(loss * times[-1] + 20 * math.sqrt(max(loss, 1) * times[-1]) + (length or 0)) + 100
    plan = make_plan(
        model,
        times,
        replicas,
        seed,
        initial_sizes=[size] * model.filaments,
        frozen=None if model.rigid else length,
        old=True,
        memory_limit=memory_limit,
        time_limit=time_limit,
    )
    halves = np.diff(gather(plan, progress=False)[0]["mean_size"]) / np.diff(times)
    error = halves.mean(axis=1).std(ddof=1) / math.sqrt(replicas)
    error = max(error, 1 / (replicas * model.filaments * (times[-1] - times[0])))  # one monomer in all
    drift = abs(halves[:, 0].mean() - halves[:, 1].mean())
    error += 3 * drift if wait == _LONGEST_WAIT or drift > 8 * error else 0
    unseen = 0.0 if asked.grid else unseen_share(model, plan.sampler.grid, length or 1.0, model.force)
    return Estimate(float(halves.mean()), math.hypot(error, unseen * halves.mean()))
