"""Times to the first escape, sampled, with the runs that end too soon counted as censored."""

import math
from typing import NamedTuple

import numpy as np

from stochastic.ensemble.batches import on_threads
from stochastic.ensemble.plan import Plan
from stochastic.ensemble.samplers import make_sampler
from theory.core.progress import progress_bar

LEAST_EVENTS = 12
_EVENTS_TO_SEE = 200
"""With fewer escapes, a hazard that is still rising cannot be told from a constant one."""
_SKEW = 1.5
"""The 95% interval on a mean of n exponential waits is longer above by this over √n (Edgeworth's series)."""


class Lifetime(NamedTuple):
    mean_time: float
    mean_time_error: float
    rate: float
    rate_error: float


def first_escapes(plan: Plan, progress: bool | None) -> np.ndarray:
    """Each replica's first escape time, or NaN if it lasts to the plan's last time. Escaped replicas stop."""
    sampler, end = make_sampler(plan.model, None, plan.memory_limit), float(plan.times[-1])
    sampler.halting = True

    def work(batch: range, stop: np.ndarray) -> np.ndarray:
        state, now = sampler.begin(plan.seed, batch, *plan.start.draw(plan.seed, batch)), 0.0
        first = np.full(len(batch), np.nan)
        while now < end and np.isnan(first).any():
            before, now = now, min(now + max(sampler.quantum, 32) * (1 if plan.model.epsilon else 16), end)
            sampler.advance(state, now, np.empty(0), False, stop)
            first = np.fmin.reduce(state["escape_time"], axis=1)
            sampler.retire(state, ~np.isnan(first))
            report(len(batch) * (now - before) / end)
        report(len(batch) * (1 - now / end))
        return first

    with progress_bar(sampler.method, plan.replicas, progress) as report:
        return np.concatenate([first for _, first in on_threads(work, plan.batches())])


def _estimate(times: np.ndarray, end: float, since: float, early: float = 1 / 3) -> tuple[float, float]:
    escaped, lived = times[~np.isnan(times)], np.fmin(times, end)
    if (escaped > since).sum() < 3:
        return math.nan, math.nan
    # The hazard is constant only once the bundle has settled, so the `early` share of escapes is left out.
    settled = max(np.quantile(escaped, early), since)
    rate = (escaped > settled).sum() / np.maximum(lived - settled, 0).sum()
    return lived.mean() + np.isnan(times).mean() / rate, rate


def lifetime(times: np.ndarray, end: float, settled: float, seed: int) -> Lifetime | None:
    """The mean time and the late hazard, with bootstrap errors; None if the run cannot give them.

    A censored replica counts for the time it lasted, plus the mean wait that the late hazard leaves it. That
    needs a constant hazard, which it is from time `settled` on; before that, the escapes must show it
    to be constant, or the wait must hardly matter. The errors include the change from a later window.
    """
    since = settled if np.isnan(times).any() and 2 * settled < end else 0.0
    if (times > since).sum() < LEAST_EVENTS:
        return None
    random = np.random.default_rng(seed)
    mean, rate = _estimate(times, end, since)
    again = [_estimate(random.choice(times, len(times)), end, since) for _ in range(200)]
    shift = np.subtract(_estimate(times, end, since, 2 / 3), (mean, rate)) * (not since)
    noise = np.nanstd(np.log(again), axis=0, ddof=1)
    real_shift = np.sqrt(np.maximum(shift**2 - (noise * (mean, rate)) ** 2, 0))
    # A sample without long waits has too little scatter, so the number of escapes sets a floor.
    in_waits = np.maximum(noise * (mean * rate, 1), (times > since).sum() ** -0.5)
    errors = np.hypot(in_waits * (1 + _SKEW * in_waits) * (1 / rate, rate), real_shift)
    matters = np.isnan(times).mean() / rate > 2 * np.fmin(times, end).std() / math.sqrt(len(times))
    seen_constant = (times < end).sum() >= _EVENTS_TO_SEE and abs(shift[1]) < 2.5 * noise[1] * rate
    if matters and not (since or seen_constant):
        return None
    return Lifetime(float(mean), float(errors[0]), float(rate), float(errors[1]))


def lower_limit(times: np.ndarray, end: float, settled: float) -> float:
    """A 95% lower limit on the mean time, for a hazard that is known to be constant only after `settled`."""
    from scipy.special import betaincinv, gammaincinv

    count, lived, alive = len(times), np.fmin(times, end), int(np.isnan(times).sum())
    if 2 * settled < end and (lived > settled).all():
        return float(settled + (lived - settled).sum() / gammaincinv(count - alive + 1, 0.95))
    if count - alive < LEAST_EVENTS and alive:
        # Whatever the hazard, the mean is at least `end` times the chance of lasting that long.
        return float(end * betaincinv(alive, count - alive + 1, 0.05))
    # The area under a lower confidence band of the survival curve (Anderson, 1969).
    band = 1 - np.arange(count) / count - math.sqrt(math.log(20) / (2 * count))
    return float(np.diff(np.sort(lived), prepend=0) @ np.maximum(band, 0))
