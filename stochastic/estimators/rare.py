"""Escape rates far too small to wait for, by shooting from the barrier.

The rate is the equilibrium flux of paths that leave the well and escape before they return. A state is drawn
under an umbrella w, and run twice: forwards, and (by detailed balance, with the same sampler) backwards. If
the two halves make such a path, it counts 1/∫w dt, which undoes its chance of being drawn (Hummer, 2004).
Where the barrier still rises at z*, the escapes themselves are drawn, and only their past is run.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stochastic.ensemble.batches import on_threads
from stochastic.ensemble.samplers import make_sampler
from stochastic.ensemble.start import Start
from stochastic.estimators.umbrella import Shots, Umbrella, ends_uphill
from stochastic.resolution import core_seconds, sampling_grid, widest_ratio
from stochastic.sampler import Sampler
from theory.core.checks import require_time
from theory.core.errors import ConvergenceError
from theory.core.progress import progress_bar
from theory.core.threads import cores
from theory.crossing import projections
from theory.filament.rates import SMALLEST_ROOM, shrink_factor
from theory.model.parameters import Model
from theory.model.wall import grid_at_least
from theory.timescale import settling_time, tau_estimate

PRECISION = 0.045
_BENT_COST, _WIDE_COST = 3.0, 1.5
"""A leg costs this much more than an ordinary run, for its frames and its strongly bent filament. A wall that
is drawn by rejection does not mind the bending."""
_BUDGET = 50.0
"""Core-seconds, as estimated, after which a rate stays at the precision it has."""
_BATCH, _FRAMES = 128, 32
_LEAST_PATHS = 25
_MOST_SHOTS = 40_000
_LONGEST_LEG = 100
"""In τ^OT. A leg that long is stuck."""
Predicate = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Rare(NamedTuple):
    log_rate: float
    rate_error: float
    """Relative."""
    delay: float
    """The mean time from the start until the bundle reaches its plateau, or escapes on the way."""
    delay_error: float
    settling: float
    """The well's own relaxation time. Its ratio to the lifetime is how well a rate is defined at all."""
    arrived: float
    """The share of the bundles that do not escape on the way."""
    arrived_error: float
    paths: int
    grid: int


class _Legs(NamedTuple):
    time: np.ndarray
    reached: np.ndarray
    escaped: np.ndarray
    exposure: np.ndarray


class _Runner(NamedTuple):
    """Runs replicas, and looks at them every `step`, until each meets its goal, escapes, or `longest`."""

    sampler: Sampler
    seed: int
    step: float
    longest: float
    goal: Predicate
    weigh: Predicate | None = None

    def run(self, first: int, sizes: np.ndarray, wall: np.ndarray, stop: np.ndarray) -> _Legs:
        count, sampler = len(wall), self.sampler
        legs = _Legs(np.zeros(count), self.goal(sizes, wall), np.zeros(count, bool), np.zeros(count))
        state = sampler.begin(self.seed, range(first, first + count), sizes.copy(), wall.copy())
        running, going, now = np.arange(count), ~legs.reached, 0.0
        while going.any() and now < self.longest:
            running, state = running[going], {name: values[going] for name, values in state.items()}
            frames = _FRAMES * (1 if sampler.model.epsilon else min(max(count // len(running), 1), 16))
            times = (now + self.step * np.arange(frames))[0 if now else 1 :]
            now += self.step * frames
            seen = sampler.advance(state, now, times, True, stop)
            escape = np.fmin.reduce(state["escape_time"], axis=1)
            whole = ~(times >= escape[:, None])
            met = whole & self.goal(seen["sizes"], seen["wall"])
            reached = met.any(axis=1)
            if self.weigh:
                counted = whole & (met.cumsum(axis=1) == 0)
                legs.exposure[running] += (counted * self.weigh(seen["sizes"], seen["wall"])).sum(axis=1)
            legs.reached[running], legs.escaped[running] = reached, ~reached & ~np.isnan(escape)
            legs.time[running] = np.where(reached, times[met.argmax(axis=1)], np.fmin(escape, now))
            going = ~reached & np.isnan(escape)
        return legs


def _sampler(model: Model, step: float, backward: bool, memory_limit: float) -> Sampler:
    sampler = make_sampler(model, None, memory_limit)
    sampler.quantum, sampler.backward = min(sampler.quantum, step * _FRAMES), backward
    sampler.halting = True
    return sampler


def _power_of_two(value: float) -> float:
    return 2.0 ** math.floor(math.log2(value))


class _Shooting:
    def __init__(self, umbrella: Umbrella, seed: int, memory_limit: float) -> None:
        self.umbrella, model = umbrella, umbrella.model
        self.seed = seed
        self.cost = core_seconds(model) * (_WIDE_COST if widest_ratio(model) else _BENT_COST)
        # Frames must be close enough that no path crosses the umbrella unseen.
        self.step = _power_of_two(
            max(umbrella.crossing_time / 16, 0.25 / model.density ** (1.5 - model.load_split))
        )
        self.step = min(self.step, _power_of_two(max(tau_estimate(model).value / 16, 0.1)))
        longest = min(
            _LONGEST_LEG * (tau_estimate(model).value + umbrella.crossing_time + 10), 20 / core_seconds(model)
        )
        weigh = None if umbrella.uphill else umbrella.value
        self.back, self.forth = (
            _Runner(
                _sampler(model, self.step, past, memory_limit),
                seed,
                self.step,
                longest,
                umbrella.at_home,
                weigh,
            )
            for past in (True, False)
        )

    def _legs(self, runner: _Runner, first: int, shots: Shots, stop: np.ndarray) -> _Legs:
        legs = runner.run(first, shots.sizes, shots.wall, stop)
        if not (legs.reached | legs.escaped).all():
            raise ConvergenceError(
                "Paths from the barrier neither escape nor return to the well in the time allowed: the "
                "bundle relaxes too slowly. Use `barrier` for an estimate."
            )
        return legs

    def _seconds(self, legs: _Legs) -> float:
        """A clock would make the number of shots, and so the result, depend on the machine."""
        calls = legs.time.max(initial=0) / (self.step * _FRAMES) + 1
        return float(legs.time.sum() * self.cost + calls * (2e-2 if self.umbrella.model.epsilon else 2e-4))

    def _off_rates(self, longer: np.ndarray, shorter: np.ndarray) -> np.ndarray:
        """By detailed balance, the flux into a state is its weight times the rate of the step back."""
        sampler, split = self.back.sampler, self.umbrella.model.load_split
        if split == 1:
            return np.ones(len(longer))
        room = np.exp(sampler.log_sums(longer) - sampler.log_sums(shorter))
        return shrink_factor(np.maximum(room, SMALLEST_ROOM), split)

    def shoot(self, batch: range, stop: np.ndarray) -> tuple[np.ndarray, float]:
        """Each shot's estimate of the rate over the umbrella's weight, and the estimated seconds spent."""
        umbrella = self.umbrella
        shots = umbrella.draw(np.random.default_rng([self.seed, batch.start]), len(batch))
        if umbrella.uphill:
            escaped = shots.sizes.copy()
            shots.sizes[np.arange(len(batch)), shots.climber] -= shots.weight > 0
            flux = shots.weight * self._off_rates(escaped, shots.sizes)
            past = self._legs(self.back, batch.start, shots, stop)
            return flux * past.reached / shots.umbrella, self._seconds(past)
        past = self._legs(self.back, 2 * batch.start, shots, stop)
        kept = np.flatnonzero(past.reached & (shots.weight > 0))
        shots, scores = Shots(*(values[kept] for values in shots)), np.zeros(len(batch))
        future = self._legs(self.forth, 2 * batch.start + len(batch), shots, stop)
        exposure = past.exposure[kept] + umbrella.value(shots.sizes, shots.wall) + future.exposure
        scores[kept] = shots.weight * future.escaped / (self.step * exposure)
        return scores, self._seconds(past) + self._seconds(future)

    def scores(self, precision: float, progress: bool | None) -> np.ndarray:
        """Shoot until the mean is good to `precision`, or the budget is spent."""
        batches = [range(first, first + _BATCH) for first in range(0, _MOST_SHOTS, _BATCH)]
        scores, spent, shown = np.empty(0), 0.0, 0.0
        with progress_bar("shooting from the barrier", 1.0, progress) as report:
            for _, (more, seconds) in on_threads(self.shoot, batches):
                scores, spent = np.append(scores, more), spent + seconds / _BUDGET
                if (scores > 0).sum() < _LEAST_PATHS and spent < 10:
                    continue
                done = max(spent, len(scores) * (precision * scores.mean()) ** 2 / max(scores.var(), 1e-300))
                report(min(done, 1) - shown)
                if (shown := min(done, 1)) == 1 and (spent >= 1 or len(scores) >= 8 * _BATCH):
                    break
        if (scores > 0).sum() < _LEAST_PATHS:
            raise ConvergenceError(
                f"Only {(scores > 0).sum()} of {len(scores)} shots from the barrier made a path to escape. "
                "Use `barrier` for an estimate."
            )
        return scores


def _arrival(model: Model, umbrella: Umbrella, start: float, seed: int, memory_limit: float) -> _Legs:
    """Run bundles from the start until their total size first passes its mean in the well."""
    well, tau = umbrella.well, tau_estimate(model).value
    total, side = model.filaments * well.probability @ well.size, math.copysign(1, well.mean - start)
    # From above the plateau some bundles escape on the way, and their share takes more replicas.
    count = 1024 if start > well.mean + well.std and not model.epsilon else 64
    longest = min(_LONGEST_LEG * (tau + abs(well.mean - start)), 0.25 * _BUDGET / core_seconds(model) / count)
    step = _power_of_two(max(min(tau, longest / 10) / 16, 0.1))

    def arrived(sizes: np.ndarray, wall: np.ndarray) -> np.ndarray:
        return side * (sizes.sum(axis=-1) - total) >= 0

    runner = _Runner(_sampler(model, step, False, memory_limit), seed, step, longest, arrived)
    begin = Start(model, umbrella.grid, start, None, count)
    size = count if model.epsilon else 32
    parts = on_threads(
        lambda batch, stop: runner.run(4 * _MOST_SHOTS + batch.start, *begin.draw(seed, batch), stop),
        [range(first, first + size) for first in range(0, count, size)],
    )
    return _Legs(*map(np.concatenate, zip(*(legs for _, legs in parts), strict=True)))


def rare_escape(
    model: Model,
    start: float,
    seed: int,
    progress: bool | None,
    memory_limit: float,
    time_limit: float,
    precision: float,
) -> Rare:
    """The decay rate of the well, and what happens between `start` and the well."""
    paths, tau = projections(model), tau_estimate(model).value
    # The grid places z* only to within a step, which matters where the barrier still rises there.
    steepness, gridded = paths[0].steepness * ends_uphill(model, paths), model
    if not model.epsilon:
        gridded = model.replace(
            grid=grid_at_least(model, max(sampling_grid(model), min(int(4 * steepness), 1024)))
        )
    least = 2 * _BATCH * min(tau, 1000) * core_seconds(gridded) / cores()
    require_time(least, time_limit, "Use the fast wall (--epsilon 0)")
    umbrella = Umbrella(gridded, sampling_grid(gridded), paths, continuous=not model.grid)
    legs = _arrival(gridded, umbrella, start, seed, memory_limit)
    scores = _Shooting(umbrella, seed, memory_limit).scores(precision, progress)

    count, unfinished = len(legs.time), ~(legs.reached | legs.escaped)
    # A bundle that has only just arrived is not quite in equilibrium, which is worth about τ.
    delay_error = math.hypot(legs.time.std() / math.sqrt(count), min(tau, legs.time.max()))
    if unfinished.any():
        delay_error += unfinished.mean() * settling_time(model, start, umbrella.well.mean)
    doubt = start > umbrella.well.mean + umbrella.well.std  # then neither none nor all is a sure share
    lost = (legs.escaped.sum() + doubt) / (count + 2 * doubt)
    noise = scores.std(ddof=1) / scores.mean() / math.sqrt(len(scores))
    return Rare(
        log_rate=umbrella.log_total + math.log(scores.mean() / (1 - umbrella.unseen)),
        rate_error=math.hypot(
            noise,
            umbrella.unseen,
            umbrella.grid_shift / 3,
            0.0 if model.grid else (steepness / umbrella.grid) ** 2 / 12,
        ),
        delay=float(legs.time.mean()),
        delay_error=float(delay_error),
        settling=min(tau, float(legs.time.max())),
        arrived=float(1 - legs.escaped.mean()),
        arrived_error=math.sqrt(lost * (1 - lost) / count),
        paths=int((scores > 0).sum()),
        grid=umbrella.grid,
    )
