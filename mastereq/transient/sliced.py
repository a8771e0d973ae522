"""A transient in slices of time, each on the states that the probability has come to.

This needs no guess at where the bundle goes, so it serves a model that changes, a wall that rests away from
the seeds, free growth, and any start for which a guess has failed. Each slice drops its least likely states
and adds those around the rest. This is a finite state projection that moves, and all that is dropped or
leaves the states is counted.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mastereq.transient.cost import require_stepping
from mastereq.transient.projection import Projection
from mastereq.transient.propagate import Evolution, mean_and_spread
from mastereq.transient.solution import MOST_SNAPSHOTS, Request, Solution, few_times, step, too_much_lost
from mastereq.transient.support import Chains, Distribution, distribution_of, initial_distribution
from theory.core.progress import progress_bar
from theory.core.units import TIME_ROUNDING
from theory.filament.layer import unseen_share
from theory.model.stages import Stage, before_changes, stages_of

_SHARE = 0.1
"""Dropping states, and leaving them, may each take this share of the tolerance."""
_NO_HELP = 0.4
"""If half a slice loses this share of what the whole did, the loss is not for want of states."""
_LONGER = 1.5
_COMFORTABLE = 0.1
"""A slice is longer by the first factor if the one before lost less than this share of its allowance."""
_SHORTEST = 1e-9
"""No slice is halved below this share of the run."""
_SMALL_PROBLEM = 2
"""P(L, t) is kept at every time for this many filaments, where an explicit wall counts as one more."""


class _Slice(NamedTuple):
    start: float
    end: float
    chain: Projection
    times: np.ndarray
    """The output times that lie in it. Its evolution has the slice's start before them, and its end after."""
    stops: np.ndarray
    evolution: Evolution

    @property
    def lost(self) -> float:
        return float(self.evolution.moments[0, 0] - self.evolution.moments[-1, 0])

    def states_at(self, times: np.ndarray | float) -> np.ndarray:
        return self.evolution.snapshots[:, np.searchsorted(self.stops, times)]


class _Slicer:
    """Chooses the slices: as long as they can be while little probability leaves their states."""

    def __init__(self, request: Request, stops: np.ndarray) -> None:
        self.request = request
        self.stops = stops
        self.duration = float(stops[-1])
        self.chains = Chains(request.grid, request.limits["memory_limit"])

    def _allowance(self, span: float) -> float:
        is_instant = span <= 2 * TIME_ROUNDING * self.duration  # as after a change at the last output
        return _SHARE * self.request.tolerance * (_SHORTEST if is_instant else span / self.duration)

    def _attempt(self, stage: Stage, distribution: Distribution, start: float, span: float) -> _Slice:
        model = stage.model
        end = min(start + span, stage.end, self.duration)
        allowance = self._allowance(end - start)
        # A fast wall tries the ends of its columns often, so they must lie deeper than the allowance.
        attempts = math.log1p((end - start) * self.request.grid**2 / model.epsilon) if model.epsilon else 0.0
        chain = self.chains.around(model, distribution.without(allowance), attempts - math.log(allowance))
        if chain.initial.sum() < 1 - self.request.tolerance:
            raise too_much_lost(1 - chain.initial.sum())
        require_stepping(chain, min(stage.end, self.duration) - start, self.request.limits["time_limit"])
        is_last = end == self.duration < stage.end
        times, stops = (
            moments[(moments >= start) & ((moments < end) | is_last)]
            for moments in (self.request.times, self.stops)
        )
        stops = np.union1d(stops, [end])
        since = np.concatenate([[start], times, [end]]) - start
        evolution = step(chain, since, stops - start, allowance, lambda done: None)
        return _Slice(start, end, chain, times, stops, evolution)

    def _next(self, stage: Stage, distribution: Distribution, start: float, span: float) -> _Slice:
        part = self._attempt(stage, distribution, start, span)
        while part.lost > self._allowance(span := part.end - start) and span > _SHORTEST * self.duration:
            half = self._attempt(stage, distribution, start, span / 2)
            if _NO_HELP * part.lost < half.lost < self.request.tolerance:
                break
            part = half
        return part

    def __iter__(self) -> Iterator[_Slice]:
        model, _, grid, wall, tolerance, limits, _ = self.request
        distribution = initial_distribution(
            before_changes(model), grid, wall, _SHARE**2 * tolerance, limits["memory_limit"]
        )
        span = 1 / (1 + model.density)
        for stage in stages_of(model):
            now = stage.start
            while now < stage.end and now <= self.duration:
                part = self._next(stage, distribution, now, span)
                yield part
                if part.end == self.duration < stage.end:
                    return
                if part.end < stage.end:
                    # A slice that lost more than its allowance was kept because a shorter one was no better.
                    share = part.lost / self._allowance(part.end - now)
                    span = (part.end - now) * (1 if _COMFORTABLE <= share <= 1 else _LONGER)
                distribution = distribution_of(part.chain, part.states_at(part.end))
                now = part.end


def _carried_on(part: _Slice, values: np.ndarray) -> np.ndarray:
    """The error of ⟨L⟩ and σ that a slice hands on. An explicit wall's last state lies between two steps."""
    chain = part.chain
    handed = part.states_at(part.end) @ np.column_stack([np.ones(len(chain.mean)), chain.mean, chain.square])
    return part.evolution.errors[-1] + abs(mean_and_spread(handed[None])[0] - values[-1])


def solve_in_slices(request: Request, probe: float) -> Solution:
    """Step to the last time, or to `probe` if that is later."""
    model, times, grid, _, tolerance, *_ = request
    small = model.filaments + bool(model.epsilon) <= _SMALL_PROBLEM and len(times) <= MOST_SNAPSHOTS
    shown = times if small else few_times(request)
    slicer = _Slicer(request, np.union1d(shown, [probe]))
    rows = []
    shapes: list[np.ndarray] = []
    ends = []
    states = 0
    carried = np.zeros(2)
    gathered = 0.0
    with progress_bar("stepping", slicer.duration, None) as report:
        for part in slicer:
            moments, errors, _ = part.evolution
            if moments[-1, 0] < 1 - tolerance:
                raise too_much_lost(1 - moments[-1, 0])
            values = mean_and_spread(moments)
            mean, spread = values.T
            # The velocity is a difference of rates, and so is allowed twice their relative error.
            share = unseen_share(part.chain.model, grid, mean[-1])
            shift = gathered + 2 * share * abs(mean - mean[0])
            rows.append(np.column_stack([moments, carried + errors, shift, share * spread + shift / 2])[1:-1])
            carried += _carried_on(part, values)
            gathered = shift[-1]
            if len(kept := np.intersect1d(shown, part.times)):
                shapes.extend(part.chain.wall_probability(part.states_at(kept)))
            if probe in part.stops:
                probed = (part.chain, part.states_at(probe))
            states = max(states, len(part.chain.initial))
            ends += [part.chain.mean.min(), part.chain.mean.max()]
            report(part.end - part.start)
    moments, errors, unseen = np.split(np.vstack(rows), np.cumsum([moments.shape[1], len(carried)]), axis=1)
    points = max(map(len, shapes))
    return Solution(
        moments=moments,
        errors=errors,
        unseen=unseen,
        lost=max(1 - float(moments[:, 0].min()), 0.0),
        states=states,
        width=np.ptp(ends) + 1,
        shown=shown,
        probability=np.array([np.pad(shape, (0, points - len(shape))) for shape in shapes]),
        probed=probed,
    )
