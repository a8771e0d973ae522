"""Times to the first escape, sampled, with the runs that end too soon counted as censored."""

import math
from typing import NamedTuple

import numpy as np

from stochastic.ensemble import on_threads, progress_bar
from stochastic.plan import Plan

LEAST_EVENTS = 12


class Lifetime(NamedTuple):
    mean_time: float
    mean_time_error: float
    rate: float
    rate_error: float


def first_escapes(plan: Plan, progress: bool | None) -> np.ndarray:
    """Each replica's first escape time, or NaN if it lasts to the plan's last time. Escaped replicas stop."""
    sampler, end = plan.sampler, float(plan.times[-1])

    def work(batch: range, stop: np.ndarray) -> np.ndarray:
        state, now = sampler.begin(plan.seed, batch, *plan.start.draw(plan.seed, batch)), 0.0
        first = np.full(len(batch), np.nan)
        while now < end and np.isnan(first).any():
            before, now = now, min(now + max(sampler.quantum, 32), end)
            sampler.advance(state, now, np.empty(0), False, stop)
            first = np.fmin.reduce(state["escape_time"], axis=1)
            sampler.retire(state, ~np.isnan(first))
            report(len(batch) * (now - before) / end)
        report(len(batch) * (1 - now / end))
        return first

    with progress_bar(sampler.method, plan.replicas, progress) as report:
        return np.concatenate([first for _, first in on_threads(work, plan.batches())])


def _estimate(times: np.ndarray, end: float, early: float = 1 / 3) -> tuple[float, float]:
    escaped, lived = times[~np.isnan(times)], np.fmin(times, end)
    if len(escaped) < 3:
        return math.nan, math.nan
    # The hazard is constant only once the bundle has settled, so the `early` share of escapes is left out.
    settled = np.quantile(escaped, early)
    rate = (escaped > settled).sum() / np.maximum(lived - settled, 0).sum()
    return lived.mean() + np.isnan(times).mean() / rate, rate


def lifetime(times: np.ndarray, end: float, seed: int) -> Lifetime:
    """The mean time and the late hazard, with bootstrap errors.

    A censored replica counts for the time it lasted, plus the mean wait that the late hazard leaves it.
    The errors include the change from a later window, in case the hazard is still rising.
    """
    random = np.random.default_rng(seed)
    mean, rate = _estimate(times, end)
    errors = np.nanstd([_estimate(random.choice(times, len(times)), end) for _ in range(200)], axis=0, ddof=1)
    errors = np.hypot(errors, np.subtract(_estimate(times, end, 2 / 3), (mean, rate)))
    return Lifetime(float(mean), float(errors[0]), float(rate), float(errors[1]))


def lower_bound(times: np.ndarray, end: float) -> float:
    """A 95% lower limit on the mean time when few or no replicas escaped, for a constant hazard."""
    from scipy.special import gammaincinv

    return float(np.fmin(times, end).sum() / gammaincinv((~np.isnan(times)).sum() + 1, 0.95))
