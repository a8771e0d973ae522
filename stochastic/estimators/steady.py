"""The steady state of kinetics that have no equilibrium, which only sampling can reach for a real bundle."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from stochastic import floors
from stochastic.cost import core_seconds
from stochastic.ensemble.batches import sample
from stochastic.ensemble.plan import make_plan
from stochastic.estimators.plateau import Plateau, plateau
from stochastic.estimators.runs import Steady, jackknife
from theory.core.budget import Stated, scatter
from theory.core.checks import Limits
from theory.core.errors import InputError
from theory.kinetics import kinetics_of
from theory.model.parameters import Model, load_of
from theory.timescale import TO_SOLVED_TAUS, correlation_estimate, slow_mode_tails, tau_estimate

if TYPE_CHECKING:
    import xarray as xr

_SAMPLES_PER_TAU = 8
_WAIT = 6
"""The wait before the steady part, and that part's least length, in the slowest of the model's times."""
_NOISE = 3.0
"""The squared relative error of the correlation time is about this times itself over the time sampled."""
_BUDGET = 15.0
"""The core-seconds to spend, unless a precision is asked for."""
_LEAST_REPLICAS = 24
_MOST_REPLICAS = 200
_ATTEMPTS = 4
_LAGS = 25
_LEAST_CORRELATION = 1e-3
_TAILS_POWER = 0.25
"""The mean size is only the linear part of the slowest mode, so it has this power of that mode's kurtosis."""
_BETWEEN_LAGS = 0.02
"""Joining the lags by straight lines errs by less than this share of a sample."""
_ROUGHEST = 0.05
_FINEST = 0.01
"""The range of the default precision."""
_MOST_SLOWING = 4
"""One attempt raises the expected correlation time by no more than this factor."""


class SampledSteadyState(NamedTuple):
    run: "xr.Dataset"
    """The steady part of the run."""
    level: Plateau
    correlation: Stated


def correlation_time(steady: Steady) -> Stated:
    """When the autocorrelation of the mean size has fallen to 1/e.

    Without detailed balance the decay is no sum of exponentials, so there is no τ^OT. With it, the two differ
    by a few percent for all but very short bundles.
    """
    size = steady.rows(steady.part.mean_size.values)
    intact = steady.rows(steady.intact)
    centred = intact * (size - size[intact].mean())
    lags = np.unique(np.linspace(0, min(2 * steady.lag + 1, size.shape[1] // 2), _LAGS).round().astype(int))
    ends = [(slice(size.shape[1] - lag), slice(lag, None)) for lag in lags]
    products = [(centred[:, early] * centred[:, late]).mean(axis=1) for early, late in ends]
    pairs = [intact[:, late].mean(axis=1) for _, late in ends]

    def estimate(mean: np.ndarray) -> np.ndarray:
        covariance = mean[1 : len(lags) + 1] / mean[len(lags) + 1 :] - (mean[0] / mean[len(lags) + 1]) ** 2
        decay = np.maximum.accumulate(-np.log(np.maximum(covariance / covariance[0], _LEAST_CORRELATION)))
        return np.array(np.interp(1, decay, lags, right=np.nan))

    value, error = jackknife(np.stack([centred.mean(axis=1), *products, *pairs], axis=1), estimate)
    if not np.isfinite(error):
        raise InputError("The run is too short for its correlation time. Ask for a smaller --precision.")
    predicted = (
        floors.of_decay_time(0, 1, intact.sum() / value) * slow_mode_tails(steady.model) ** _TAILS_POWER
    )
    budget = floors.sampling_error(float(error), float(value) * predicted, TO_SOLVED_TAUS)
    return Stated(float(value), budget.plus(scatter("between the lags", _BETWEEN_LAGS))).times(
        steady.interval
    )


def _total_time(model: Model, tau: float, precision: float | None) -> float:
    """The time to sample, over all replicas."""
    if precision:
        return tau * _NOISE / precision**2
    return float(
        np.clip(_BUDGET / core_seconds(model), tau * _NOISE / _ROUGHEST**2, tau * _NOISE / _FINEST**2)
    )


def steady_state(
    model: Model, seed: int, precision: float | None, limits: Limits, progress: bool | None
) -> SampledSteadyState:
    """Sample from an old bundle near its plateau, and for longer if that turns out not to have settled.

    `precision` is the relative error to aim for in the correlation time. By default it is 1% to 5%, by cost.
    """
    quick = correlation_estimate(model)
    slow = tau_estimate(model).value
    start = max(load_of(model).balance(kinetics_of(model).summed_stall()), 2.0)
    patience = 1
    for _ in range(_ATTEMPTS):
        wait = patience * _WAIT * slow
        total = _total_time(model, quick, precision)
        replicas = int(np.clip(total / wait, _LEAST_REPLICAS, _MOST_REPLICAS))
        times = np.arange(0, wait + max(total / replicas, wait), quick / _SAMPLES_PER_TAU)
        run = sample(make_plan(model, times, replicas, seed, start=start, aged=True, **limits), progress)
        steady = Steady(run, wait)  # refuses a bundle that escapes, which no longer run would mend
        if steady.lag < _SAMPLES_PER_TAU / 2:  # it forgets faster than was expected
            quick *= steady.lag / _SAMPLES_PER_TAU
            continue
        try:
            return SampledSteadyState(steady.part, plateau(run, wait), correlation_time(steady))
        except InputError:
            start = max(steady.level, 2.0)
            patience *= 2
            quick = max(quick, min(steady.lag * steady.interval, _MOST_SLOWING * quick))
    raise InputError(
        "This bundle settles too slowly for its steady state to be sampled here. Follow it with `simulate`, "
        "and measure with `plateau`."
    )
