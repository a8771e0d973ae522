"""Times to the first escape, sampled, with the runs that end too soon counted as censored."""

import math
from typing import NamedTuple

import numpy as np

from stochastic import floors
from stochastic.ensemble.batches import on_threads
from stochastic.ensemble.plan import Plan
from stochastic.ensemble.samplers import make_sampler
from theory.core.budget import Stated, scatter
from theory.core.progress import progress_bar

LEAST_EVENTS = 12
"""With fewer escapes, only a lower limit on the mean time is given."""
_EVENTS_TO_SEE = 200
"""With fewer escapes, a hazard that is still rising cannot be told from a constant one."""
_SKEW = 1.5
"""The 95% interval on a mean of n exponential waits is longer above by this over √n (Edgeworth's series)."""
_LEAST_STRETCH = 32
_FAST_STRETCHES = 16
"""Escaped replicas are retired after each stretch of time: at least the first, or for the fast wall this many
times as long."""
_EARLY = 1 / 3
_LATER = 2 / 3
"""The shares of the escapes that the late hazard leaves out: as a rule, and to check it."""
_FEWEST_LATE = 3
_RESAMPLINGS = 200
_CONSTANT = 2.5
"""A hazard counts as constant if the later window moves it by fewer errors than this."""
_CONFIDENCE = 0.95


class Lifetime(NamedTuple):
    mean_time: Stated
    rate: Stated
    """The late hazard."""


def first_escapes(plan: Plan, progress: bool | None) -> np.ndarray:
    """Each replica's first escape time, or NaN if it lasts to the plan's last time. Escaped replicas stop."""
    sampler = make_sampler(plan.model, plan.options._replace(halting=True))
    end = float(plan.times[-1])

    def work(batch: range, stop: np.ndarray) -> np.ndarray:
        state = sampler.begin(plan.seed, batch, *plan.start.draw(plan.seed, batch))
        now = 0.0
        first = np.full(len(batch), np.nan)
        while now < end and np.isnan(first).any():
            before = now
            now = min(
                now
                + max(sampler.pause_interval, _LEAST_STRETCH)
                * (1 if plan.model.epsilon else _FAST_STRETCHES),
                end,
            )
            sampler.advance(state, now, np.empty(0), False, stop)
            first = np.fmin.reduce(state["escape_time"], axis=1)
            sampler.retire(state, ~np.isnan(first))
            report(len(batch) * (now - before) / end)
        report(len(batch) * (1 - now / end))
        return first

    with progress_bar(sampler.method, plan.replicas, progress) as report:
        return np.concatenate([first for _, first in on_threads(work, plan.batches())])


def _estimate(times: np.ndarray, end: float, since: float, early: float = _EARLY) -> tuple[float, float]:
    """The mean time and the late hazard, from escape times that are NaN where censored at `end`."""
    escaped = times[~np.isnan(times)]
    lived = np.fmin(times, end)
    if (escaped > since).sum() < _FEWEST_LATE:
        return math.nan, math.nan
    # The hazard is constant only once the bundle has settled, so the `early` share of escapes is left out.
    settled = max(np.quantile(escaped, early), since)
    rate = (escaped > settled).sum() / np.maximum(lived - settled, 0).sum()
    return lived.mean() + np.isnan(times).mean() / rate, rate


def lifetime(times: np.ndarray, end: float, settled: float, seed: int) -> Lifetime | None:
    """The mean time and the late hazard, with bootstrap errors (Efron, 1982); None if the run lacks them.

    A censored replica counts for the time it lasted, plus the mean wait that the late hazard leaves it. That
    needs a constant hazard, which it is from time `settled` on; before that, the escapes must show it
    to be constant, or the wait must hardly matter. The errors include the change from a later window.
    """
    since = settled if np.isnan(times).any() and 2 * settled < end else 0.0
    if (times > since).sum() < LEAST_EVENTS:
        return None
    random = np.random.default_rng(seed)
    mean, rate = _estimate(times, end, since)
    again = [_estimate(random.choice(times, len(times)), end, since) for _ in range(_RESAMPLINGS)]
    shift = np.subtract(_estimate(times, end, since, _LATER), (mean, rate)) * (not since)
    noise = np.nanstd(np.log(again), axis=0, ddof=1)
    real_shift = np.sqrt(np.maximum(shift**2 - (noise * (mean, rate)) ** 2, 0))
    # The scatters are in units of the mean wait, 1/rate, and of the rate.
    in_waits = floors.sampling_error(
        noise * (mean * rate, 1), floors.of_rare_events(1, (times > since).sum())
    )
    budget = in_waits.times((1 + _SKEW * in_waits.total) * (1 / rate, rate))
    found = Stated(np.array([mean, rate]), budget.plus(scatter("a hazard that still changes", real_shift)))
    matters = np.isnan(times).mean() / rate > 2 * np.fmin(times, end).std() / math.sqrt(len(times))
    seen_constant = (times < end).sum() >= _EVENTS_TO_SEE and abs(shift[1]) < _CONSTANT * noise[1] * rate
    if matters and not (since or seen_constant):
        return None
    return Lifetime(found.entry(0), found.entry(1))


def lower_limit(times: np.ndarray, end: float, settled: float) -> float:
    """A 95% lower limit on the mean time, for a hazard that is known to be constant only after `settled`."""
    from scipy.special import betaincinv, gammaincinv

    count = len(times)
    lived = np.fmin(times, end)
    alive = int(np.isnan(times).sum())
    if 2 * settled < end and (lived > settled).all():
        return float(settled + (lived - settled).sum() / gammaincinv(count - alive + 1, _CONFIDENCE))
    if count - alive < LEAST_EVENTS and alive:
        # Whatever the hazard, the mean is at least `end` times the chance of lasting that long.
        return float(end * betaincinv(alive, count - alive + 1, 1 - _CONFIDENCE))
    # The area under a lower confidence band of the survival curve (Anderson, 1969).
    band = 1 - np.arange(count) / count - math.sqrt(-math.log(1 - _CONFIDENCE) / (2 * count))
    return float(np.diff(np.sort(lived), prepend=0) @ np.maximum(band, 0))
