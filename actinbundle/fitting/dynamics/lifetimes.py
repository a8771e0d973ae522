"""Times to catastrophe: a gamma distribution by maximum likelihood, with censoring.

The methods are those of Lawless, Statistical Models and Methods for Lifetime Data (2003).
"""

import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from theory.core.vector import TINY

CONFIDENCE = 0.95
_TAILS = np.array([1 - CONFIDENCE, 1 + CONFIDENCE]) / 2
FEWEST_EVENTS = 3
"""With fewer, the number of steps is left open, and the mean is that for one step."""
_STEPS = (0.05, 1000.0)
_WIDEST = 1e4
"""The search covers those steps, and means within this factor of the plain one. Beyond, an end is open."""
_EVENTS_A_BIN = 8
_BINS = range(3, 13)
"""The test of the fit has a bin for about that many events, and a number of bins in this range."""
_DRAWN = 300
"""The survival curve is kept at no more times than these."""


class Fitted(NamedTuple):
    """A value with its 95% interval, whose end is 0 or infinite where the data set no limit."""

    value: float
    interval: np.ndarray

    def times(self, factor: float) -> "Fitted":
        return Fitted(self.value * factor, self.interval * factor)


UNKNOWN = Fitted(math.nan, np.array([0.0, math.inf]))


class Lifetimes(NamedTuple):
    """Phases of growth."""

    time: np.ndarray
    censored: np.ndarray
    """Whether the record ends before the catastrophe."""
    begun: np.ndarray
    """Whether the phase began before the record, at a time that is unknown."""
    shortest: float = 0.0
    """A phase that lasts less than this is not seen at all."""

    @property
    def events(self) -> int:
        return int((~self.censored).sum())


class Gamma(NamedTuple):
    mean: float
    steps: float

    def survival(self, time: np.ndarray | float) -> np.ndarray:
        return np.maximum(special.gammaincc(self.steps, self.steps * time / self.mean), TINY)

    def log_likelihood(self, data: Lifetimes) -> float:
        """A phase that had begun has the remaining time of a stationary renewal process."""
        time = data.time
        survival = self.survival(time)
        scaled = self.steps * time / self.mean
        log_density = special.xlogy(self.steps, scaled) - scaled - special.gammaln(self.steps)
        # A time of 0 was rounded, so it stands for any time below half the least other one.
        resolution = time[time > 0].min() / 2
        rounded = np.log(max(special.gammainc(self.steps, self.steps * resolution / self.mean), TINY))
        ended = np.where(time > 0, log_density - np.log(np.maximum(time, TINY)), rounded)
        whole = np.where(data.censored, np.log(survival), ended) - np.log(self.survival(data.shortest))
        lasting = special.gammaincc(self.steps + 1, scaled) - time / self.mean * survival
        remaining = np.where(data.censored, lasting, survival / self.mean)
        return float(np.where(data.begun, np.log(np.maximum(remaining, TINY)), whole).sum())


class LifetimeFit(NamedTuple):
    mean: Fitted
    steps: Fitted
    one_step_p: float | None = None
    """The p-value of one step against any number, by the likelihood ratio."""
    one_step_mean: float = math.nan


def poisson_rate(events: int, exposure: float) -> Fitted:
    """A rate with Jeffreys' interval; without events, with the exact upper limit."""
    if exposure <= 0:
        return UNKNOWN
    counts = stats.gamma.ppf(_TAILS, events + 0.5) if events else np.array([0, -math.log(1 - CONFIDENCE)])
    return Fitted(events / exposure, counts / exposure)


def _profile(
    log_likelihood: Callable[[float, float], float], ranges: np.ndarray, drop: float
) -> tuple[Fitted, float]:
    """The first argument with its profile-likelihood interval, and the highest likelihood.

    Both arguments are logarithms, and `ranges` has their limits.
    """

    def best(function: Callable[[float], float], limits: np.ndarray) -> tuple[float, float]:
        found = optimize.minimize_scalar(lambda x: -function(x), bounds=limits, method="bounded")
        return found.x, -found.fun

    def profile(first: float) -> float:
        return best(lambda second: log_likelihood(first, second), ranges[1])[1]

    peak, top = best(profile, ranges[0])
    ends = [
        optimize.brentq(lambda x: profile(x) - top + drop, peak, limit, xtol=1e-6)
        if profile(limit) < top - drop
        else open_end
        for limit, open_end in zip(ranges[0], (-math.inf, math.inf), strict=True)
    ]
    return Fitted(math.exp(peak), np.exp(ends)), top


def fit_lifetimes(data: Lifetimes) -> LifetimeFit:
    events = data.events
    exposure = float((data.time - data.shortest * ~data.begun).sum())
    rate = poisson_rate(events, exposure)
    with np.errstate(divide="ignore"):
        plain = Fitted(float(np.divide(1, rate.value)), 1 / rate.interval[::-1])
    if events < FEWEST_EVENTS or exposure <= 0:
        return LifetimeFit(plain, UNKNOWN, None, plain.value)

    def log_likelihood(log_mean: float, log_steps: float) -> float:
        return Gamma(math.exp(log_mean), math.exp(log_steps)).log_likelihood(data)

    # This drop is exact for the mean of a normal sample of any size, and tends to the usual 1.92.
    drop = events / 2 * math.log1p(stats.t.ppf(_TAILS[1], events - 1) ** 2 / (events - 1))
    ranges = np.log([[plain.value / _WIDEST, plain.value * _WIDEST], _STEPS])
    mean, top = _profile(log_likelihood, ranges, drop)
    steps, _ = _profile(lambda log_steps, log_mean: log_likelihood(log_mean, log_steps), ranges[::-1], drop)
    gain = max(top - log_likelihood(math.log(plain.value), 0.0), 0)
    # The p-value is the inverse of the rule for `drop`, so it is below 5% just if the interval excludes 1.
    student = math.sqrt((events - 1) * math.expm1(min(2 * gain / events, -math.log(TINY))))
    return LifetimeFit(mean, steps, float(2 * stats.t.sf(student, events - 1)), plain.value)


def goodness(data: Lifetimes, fitted: Gamma) -> float | None:
    """The p-value of the catastrophes in bins of time, against those that the fitted hazard gives there.

    This is the χ² test of Akritas (J. Am. Stat. Assoc. 83, 222, 1988). Its bins end between two distinct
    times, since recorded times are rounded to frames.
    """
    time = data.time[~data.begun]
    seen = data.time[~data.begun & ~data.censored]
    distinct = np.unique(seen)
    bins = min(len(seen) // _EVENTS_A_BIN, _BINS[-1])
    if bins < _BINS[0] or len(distinct) < _BINS[0]:
        return None
    cuts = np.quantile(seen, np.arange(1, bins) / bins)
    above = np.unique(np.clip(np.searchsorted(distinct, cuts, side="right"), 1, len(distinct) - 1))
    edges = np.array([data.shortest, *(distinct[above - 1] + distinct[above]) / 2, math.inf])
    expected = np.diff([-np.log(fitted.survival(np.minimum(time, edge))).sum() for edge in edges])
    observed = np.histogram(seen, edges)[0]
    freedom = max(len(observed) - len(fitted), 1)
    return float(stats.chi2.sf(((observed - expected) ** 2 / np.maximum(expected, TINY)).sum(), freedom))


def survival_curve(data: Lifetimes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Times, the Kaplan-Meier estimate at each, and its pointwise band by Greenwood's formula."""
    known = ~data.begun
    estimate = stats.ecdf(stats.CensoredData.right_censored(data.time[known], data.censored[known])).sf
    with warnings.catch_warnings(action="ignore"):  # the band is undefined where the estimate is 0 or 1
        band = estimate.confidence_interval(CONFIDENCE, method="log-log")
    kept = np.unique(np.linspace(0, len(estimate.quantiles) - 1, _DRAWN).round().astype(int))
    ends = np.column_stack([band.low.probabilities, band.high.probabilities])
    return estimate.quantiles[kept], estimate.probabilities[kept], ends[kept]
