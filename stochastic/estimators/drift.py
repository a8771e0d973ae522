"""The steady velocity under a constant load, sampled with the force law frozen."""

import math

import numpy as np

from stochastic.ensemble.batches import gather
from stochastic.ensemble.plan import make_plan
from stochastic.resolution import core_seconds, resolved
from theory import formulas
from theory.core.types import Estimate
from theory.filament.layer import unseen_share
from theory.model.parameters import Model

_LONGEST_WAIT = 3000.0


def sampled_velocity(
    model: Model, length: float | None, seed: int, precision: float, memory_limit: float, time_limit: float
) -> Estimate:
    """V and its standard error, aiming at `precision` within about a minute of one core.

    The filaments start level, far from their seeds. Their spread takes longer to settle as the load falls;
    where it has not, the drift still seen is added to the error.
    """
    asked, model = model, resolved(model, 0.005, length or 1.0)
    fastest = max(float(formulas.velocity_pls(model, model.force)), -0.99)
    settling = max((math.sqrt(model.density) - math.sqrt(1 + fastest)) ** 2, 1e-12)
    wait = min(max(8 / settling, 40), _LONGEST_WAIT)
    replicas = 128 if model.epsilon else 50
    total = min((2 + fastest) / model.filaments / precision**2, 60 / core_seconds(model))
    times = wait + np.array([0, 0.5, 1]) * max(total / replicas, wait)
    size = math.ceil(times[-1] + 20 * math.sqrt(times[-1]) + (length or 0)) + 100
    plan = make_plan(
        model,
        times,
        replicas,
        seed,
        initial_sizes=[size] * model.filaments,
        frozen=None if model.rigid else length,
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
