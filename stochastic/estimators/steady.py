"""The steady state with hydrolysis, which only sampling can reach for a real bundle."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from stochastic.ensemble.batches import sample
from stochastic.ensemble.plan import make_plan
from stochastic.estimators.floors import decay_floor
from stochastic.estimators.plateau import Plateau, plateau
from stochastic.estimators.runs import Steady, jackknife
from stochastic.resolution import core_seconds
from theory.core.checks import Limits
from theory.core.errors import InputError
from theory.core.types import Estimate
from theory.hydrolysis import summed_stall
from theory.model.parameters import Model
from theory.timescale import correlation_estimate, slow_mode_tails, tau_estimate

if TYPE_CHECKING:
    import xarray as xr

_SAMPLES_PER_TAU = 8
_WAIT = 6
"""Before the steady part, and its least length, in the longer of the correlation time and the ageing time."""
_NOISE = 3.0
"""The squared relative error of the correlation time is about this times itself over the time sampled."""
_BUDGET = 15.0
"""Core-seconds, unless a precision is asked for."""
_LEAST_REPLICAS, _MOST_REPLICAS = 24, 200
_ATTEMPTS = 4


class SampledSteadyState(NamedTuple):
    run: "xr.Dataset"
    """Its steady part."""
    level: Plateau
    correlation: Estimate


def correlation_time(steady: Steady) -> Estimate:
    """When the autocorrelation of the mean size has fallen to 1/e.

    Without detailed balance the decay is no sum of exponentials, so there is no τ^OT. With it, the two differ
    by a few percent for all but very short bundles.
    """
    size, whole = steady.rows(steady.part.mean_size.values), steady.rows(steady.whole)
    centred = whole * (size - size[whole].mean())
    lags = np.unique(np.linspace(0, min(2 * steady.lag + 1, size.shape[1] // 2), 25).round().astype(int))
    ends = [(slice(size.shape[1] - lag), slice(lag, None)) for lag in lags]
    products = [(centred[:, early] * centred[:, late]).mean(axis=1) for early, late in ends]
    pairs = [whole[:, late].mean(axis=1) for _, late in ends]

    def estimate(mean: np.ndarray) -> np.ndarray:
        covariance = mean[1 : len(lags) + 1] / mean[len(lags) + 1 :] - (mean[0] / mean[len(lags) + 1]) ** 2
        decay = np.maximum.accumulate(-np.log(np.maximum(covariance / covariance[0], 1e-3)))
        return np.array(np.interp(1, decay, lags, right=np.nan))

    value, error = jackknife(np.stack([centred.mean(axis=1), *products, *pairs], axis=1), estimate)
    if not np.isfinite(error):
        raise InputError("The run is too short for its correlation time. Ask for a smaller --precision.")
    # The mean size has lighter tails than the slowest mode, of which it is only the linear part.
    least = decay_floor(0, 1, whole.sum() / value) * slow_mode_tails(steady.model) ** 0.25
    noise = max(float(error / value), least)
    # Joining the lags by straight lines errs by less than a small share of their spacing.
    samples = Estimate(float(value), math.hypot(value * noise, 0.02))
    return Estimate(samples.value * steady.interval, samples.error * steady.interval)


def _total_time(model: Model, tau: float, precision: float | None) -> float:
    """To sample, over all replicas."""
    if precision:
        return tau * _NOISE / precision**2
    return float(np.clip(_BUDGET / core_seconds(model), tau * _NOISE / 0.05**2, tau * _NOISE / 0.01**2))


def steady_state(
    model: Model, seed: int, precision: float | None, limits: Limits, progress: bool | None
) -> SampledSteadyState:
    """Sample from an old bundle near its plateau, and for longer if that turns out not to have settled.

    `precision` is the relative error to aim for in the correlation time. By default it is 1% to 5%, by cost.
    """
    quick, slow = correlation_estimate(model), tau_estimate(model).value
    start = max(summed_stall(model) / model.stiffness, 2.0)
    patience = 1
    for _ in range(_ATTEMPTS):
        wait, total = patience * _WAIT * slow, _total_time(model, quick, precision)
        replicas = int(np.clip(total / wait, _LEAST_REPLICAS, _MOST_REPLICAS))
        times = np.arange(0, wait + max(total / replicas, wait), quick / _SAMPLES_PER_TAU)
        run = sample(make_plan(model, times, replicas, seed, start=start, old=True, **limits), progress)
        steady = Steady(run, wait)  # refuses a bundle that escapes, which no longer run would mend
        if steady.lag < _SAMPLES_PER_TAU / 2:  # it forgets faster than was expected
            quick *= steady.lag / _SAMPLES_PER_TAU
            continue
        try:
            return SampledSteadyState(steady.part, plateau(run, wait), correlation_time(steady))
        except InputError:
            start = max(steady.level, 2.0)
            patience *= 2
            quick = max(quick, min(steady.lag * steady.interval, 4 * quick))
    raise InputError(
        "This bundle settles too slowly for its steady state to be sampled here. Follow it with `simulate`, "
        "and measure with `plateau`."
    )
