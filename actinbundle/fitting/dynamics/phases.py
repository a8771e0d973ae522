"""From the corners of filaments' curves to their phases of growth and shrinking, and on to the rates."""

import math
from typing import NamedTuple

import numpy as np
from scipy import stats

from actinbundle.fitting.dynamics.lifetimes import CONFIDENCE, UNKNOWN, Fitted, Lifetimes, poisson_rate
from actinbundle.traces.curves import Curve

_NEAR_SEED = 0.1
"""A tip is at its seed within this share of the mean gain of a phase of growth, above its lowest point."""
_WELL_BEGUN = 3
"""A first phase began before the record if it starts this many times as far from the seed."""
_STANDING = 0.1
"""A fall at less than this share of the mean speed of shrinking is a pause."""
_HIDDEN_PAUSE = 0.25
"""A phase may hold an unseen pause of this share of the shortest visible phase, as synthetic traces show."""


class Phases(NamedTuple):
    """Each array has an entry for each phase, in order of time within each filament."""

    filament: np.ndarray
    grows: np.ndarray
    duration: np.ndarray
    """Without its pauses."""
    change: np.ndarray
    """The length gained or lost, which is positive."""
    end: np.ndarray
    """The length at its end, above the filament's lowest point."""
    paused: np.ndarray

    @property
    def is_last(self) -> np.ndarray:
        return np.append(np.diff(self.filament) != 0, True)

    @property
    def is_first(self) -> np.ndarray:
        return np.roll(self.is_last, 1)


def growing_upwards(curve: Curve) -> Curve:
    """The curve, turned so that growth is positive. Growth is the slower of its two directions."""
    step = np.diff(curve.length)
    duration = np.diff(curve.time)
    # Cross-multiplied speeds, since a direction may be absent or may take no time.
    rising = step[step > 0].sum() * duration[step < 0].sum()
    falling = -step[step < 0].sum() * duration[step > 0].sum()
    is_turned = rising > falling if rising != falling else step[step != 0][:1].sum() < 0
    length = -curve.length if is_turned else curve.length
    return Curve(curve.time, length - length.min())


def _phases_of(filament: int, corners: Curve, slowest_fall: float) -> Phases:
    step = np.diff(corners.length)
    duration = np.diff(corners.time)
    moves = (step > 0) | (step < -slowest_fall * duration)
    grows = step[moves] > 0
    first = np.flatnonzero(np.diff(grows, prepend=~grows[:1]))
    last = np.flatnonzero(np.diff(grows, append=~grows[-1:]))
    paused = np.zeros(len(first))
    paused[:1] = duration[~moves].sum()
    return Phases(
        filament=np.full(len(first), filament),
        grows=grows[first],
        duration=np.add.reduceat(duration[moves], first),
        change=abs(np.add.reduceat(step[moves], first)),
        end=corners.length[1:][moves][last] - corners.length.min(),
        paused=paused,
    )


def phases_of(curves: list[Curve]) -> Phases:
    """Segments in one direction make one phase, across any pause. The curves must grow upwards."""
    step = np.concatenate([np.diff(curve.length) for curve in curves])
    falling = np.concatenate([np.diff(curve.time) for curve in curves])[step < 0].sum()
    slowest_fall = -_STANDING * step[step < 0].sum() / falling if falling else 0.0
    parts = (_phases_of(filament, curve, slowest_fall) for filament, curve in enumerate(curves))
    return Phases(*map(np.concatenate, zip(*parts, strict=True)))


def speed(phases: Phases, chosen: np.ndarray, least_change: float) -> Fitted:
    """The length that the `chosen` phases cover, over their time.

    The interval is the jackknife's, which leaves out one filament at a time and so allows for differences
    between them. With one filament it leaves out its phases. The interval also allows for pauses that were
    too short to be seen.
    """
    groups = phases.filament[chosen]
    groups = np.unique(groups, return_inverse=True)[1] if len(set(groups)) > 1 else np.arange(len(groups))
    change = np.bincount(groups, phases.change[chosen])
    duration = np.bincount(groups, phases.duration[chosen])
    if not duration.sum():
        return UNKNOWN
    value = float(change.sum() / duration.sum())
    if np.count_nonzero(duration) < 2:
        return Fitted(value, UNKNOWN.interval)
    without = np.log((change.sum() - change) / (duration.sum() - duration))
    freedom = len(without) - 1
    width = without.std() * math.sqrt(freedom) * stats.t.ppf((1 + CONFIDENCE) / 2, freedom)
    width = math.hypot(width, _HIDDEN_PAUSE * least_change / phases.change[chosen].mean())
    return Fitted(value, value * np.exp([-width, width]))


class Rates(NamedTuple):
    """What the phases show, before any allowance for those that were missed."""

    growth_speed: Fitted
    shrink_speed: Fitted
    rescue_rate: Fitted
    lifetimes: Lifetimes
    rescues: int
    returns: int
    """How many phases of shrinking ended at the seed."""


def rates_of(phases: Phases, least_change: float) -> Rates:
    """The rates, from phases of which none that covers less than `least_change` can have been seen."""
    grows = phases.grows
    growth_speed = speed(phases, grows, least_change)
    shrink_speed = speed(phases, ~grows, least_change)
    seed_zone = max(_NEAR_SEED * phases.change[grows].mean(), least_change)
    at_seed = ~grows & (phases.end <= seed_zone)
    rescues = int((~grows & ~at_seed & ~phases.is_last & (phases.change > least_change)).sum())
    # A rescue could not have been seen before the least change, nor within the seed's zone.
    visible = phases.change - least_change - np.maximum(seed_zone - phases.end, 0)
    exposure = (phases.duration * np.maximum(visible, 0) / phases.change)[~grows].sum()

    shortest = least_change / growth_speed.value if least_change else 0.0
    begun = phases.is_first & (phases.end - phases.change > _WELL_BEGUN * seed_zone)
    lifetimes = Lifetimes(
        np.maximum(phases.duration[grows], shortest), phases.is_last[grows], begun[grows], shortest
    )
    rescue_rate = poisson_rate(rescues, float(exposure))
    return Rates(growth_speed, shrink_speed, rescue_rate, lifetimes, rescues, int(at_seed.sum()))
