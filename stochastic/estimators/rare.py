"""Escape rates far too small to wait for, by shooting from the barrier.

The rate is the equilibrium flux of paths that leave the well and escape before they return. A state is drawn
under an umbrella w, and run twice: forwards, and (by detailed balance, with the same sampler) backwards. If
the two halves make such a path, it counts 1/∫w dt, which undoes its chance of being drawn (Hummer, 2004).
Where the barrier still rises at z*, the escapes themselves are drawn, and only their past is run.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np

from stochastic import floors
from stochastic.cost import core_seconds
from stochastic.ensemble.batches import on_threads
from stochastic.ensemble.samplers import make_sampler
from stochastic.ensemble.start import Start
from stochastic.estimators.umbrella import Shots, Umbrella, ends_uphill
from stochastic.fastwall.sampler import FastWall
from stochastic.resolution import sampling_grid, widest_ratio
from stochastic.sampler import Options, Sampler
from theory.core.budget import Budget, Stated, bias, scatter
from theory.core.checks import require_time
from theory.core.errors import ConvergenceError, InputError
from theory.core.progress import progress_bar
from theory.core.threads import cores
from theory.core.vector import TINY
from theory.crossing import projections
from theory.filament.rates import SMALLEST_ROOM, shrink_factor
from theory.landscape import Landscape
from theory.model.parameters import Model
from theory.model.wall import grid_at_least
from theory.timescale import settling_time, tau_estimate

PRECISION = 0.045
"""The relative error of the rate that is aimed for."""
_BENT_COST = 3.0
"""A trajectory costs this much more than an ordinary run, for its frames and its strongly bent filament."""
_WIDE_COST = 1.5
"""The same for a wall that is drawn by rejection, which does not mind the bending."""
_CALL_SECONDS = 2e-4
_EXPLICIT_CALL_SECONDS = 2e-2
_BUDGET = 50.0
"""After this many core-seconds, as estimated, a rate stays at the precision it has."""
_MOST_BUDGETS = 10
"""So many budgets may be spent to find the least number of paths."""
_ARRIVAL_BUDGET = 0.25 * _BUDGET
_TRAJECTORY_SECONDS = 20
_BATCH = 128
_LEAST_SHOTS = 8 * _BATCH
_MOST_SHOTS = 40_000
_LEAST_PATHS = 25
_FRAMES = 32
"""How often a replica is looked at in one call of the sampler."""
_MOST_CALLS_IN_ONE = 16
"""As replicas finish, the rest run for up to this many times as long in each call."""
_FRAMES_A_CROSSING = 16
"""How many frames the crossing of the umbrella takes, and one τ too."""
_FEW_EVENTS = 0.25
_EVENT_POWER = 1.5
"""Frames need be no closer than the first over ρ to the second, less the load split."""
_SHORTEST_FRAME = 0.1
_LONGEST_TRAJECTORY = 100
"""A trajectory of this many τ^OT is stuck."""
_LEAST_TIME = 10
_ARRIVALS = 64
_FALLING_ARRIVALS = 1024
"""How many bundles are run to the well. From above it some escape on the way, and their share takes more."""
_ARRIVAL_BATCH = 32
_ARRIVAL_STREAMS = 4 * _MOST_SHOTS
"""Those runs take their random streams from here on, past those of the shots."""
_POINTS_A_KT = 4
_FINEST = 1024
"""Where the barrier still rises at z*, the grid has that many points for each kT of the rise, up to this."""
_STEEPEST = 5
"""On a grid of the user's own, the barrier may rise by no more than this many kT a step."""
_LONGEST_PRICED = 1000
_SHIFT_LEFT = 1 / 3
"""The share of the grid's shift of the umbrella's weight that may remain after it has been corrected."""
_CELL_VARIANCE = 1 / 12
Predicate = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Rare(NamedTuple):
    """What shooting gives: the well's lifetime, and what happens on the way to the well."""

    lifetime: Stated
    """One over the rate at which the well decays."""
    delay: Stated
    """The mean time from the start until the bundle reaches its plateau, or escapes on the way."""
    arrived: Stated
    """The share of the bundles that do not escape on the way."""
    settling: float
    """The well's own relaxation time. Its ratio to the lifetime is how well a rate is defined at all."""
    paths: int
    grid: int


class _Trajectories(NamedTuple):
    """How each replica's run ended, and how long it lay under the umbrella."""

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

    def run(self, first: int, sizes: np.ndarray, wall: np.ndarray, stop: np.ndarray) -> _Trajectories:
        count = len(wall)
        sampler = self.sampler
        trajectories = _Trajectories(
            np.zeros(count), self.goal(sizes, wall), np.zeros(count, bool), np.zeros(count)
        )
        state = sampler.begin(self.seed, range(first, first + count), sizes.copy(), wall.copy())
        running = np.arange(count)
        going = ~trajectories.reached
        now = 0.0
        while going.any() and now < self.longest:
            running = running[going]
            state = {name: values[going] for name, values in state.items()}
            frames = _FRAMES * (
                1 if sampler.model.epsilon else min(max(count // len(running), 1), _MOST_CALLS_IN_ONE)
            )
            times = (now + self.step * np.arange(frames))[0 if now else 1 :]
            now += self.step * frames
            seen = sampler.advance(state, now, times, True, stop)
            escape = np.fmin.reduce(state["escape_time"], axis=1)
            intact = ~(times >= escape[:, None])
            met = intact & self.goal(seen["sizes"], seen["wall"])
            reached = met.any(axis=1)
            if self.weigh:
                counted = intact & (met.cumsum(axis=1) == 0)
                trajectories.exposure[running] += (counted * self.weigh(seen["sizes"], seen["wall"])).sum(
                    axis=1
                )
            trajectories.reached[running] = reached
            trajectories.escaped[running] = ~reached & ~np.isnan(escape)
            trajectories.time[running] = np.where(reached, times[met.argmax(axis=1)], np.fmin(escape, now))
            going = ~reached & np.isnan(escape)
        return trajectories


def _sampler(model: Model, step: float, backward: bool, memory_limit: float) -> Sampler:
    options = Options(memory_limit, halting=True, backward=backward, longest_pause_interval=step * _FRAMES)
    return make_sampler(model, options)


def _power_of_two(value: float) -> float:
    return 2.0 ** math.floor(math.log2(value))


class _Shooting:
    def __init__(self, umbrella: Umbrella, seed: int, memory_limit: float) -> None:
        self.umbrella = umbrella
        model = umbrella.model
        self.seed = seed
        self.cost = core_seconds(model) * (_WIDE_COST if widest_ratio(model) else _BENT_COST)
        # Frames must be close enough that no path crosses the umbrella unseen.
        self.step = _power_of_two(
            max(
                umbrella.crossing_time / _FRAMES_A_CROSSING,
                _FEW_EVENTS / model.density ** (_EVENT_POWER - model.load_split),
            )
        )
        self.step = min(
            self.step, _power_of_two(max(tau_estimate(model).value / _FRAMES_A_CROSSING, _SHORTEST_FRAME))
        )
        longest = min(
            _LONGEST_TRAJECTORY * (tau_estimate(model).value + umbrella.crossing_time + _LEAST_TIME),
            _TRAJECTORY_SECONDS / core_seconds(model),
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

    def _trajectories(self, runner: _Runner, first: int, shots: Shots, stop: np.ndarray) -> _Trajectories:
        trajectories = runner.run(first, shots.sizes, shots.wall, stop)
        if not (trajectories.reached | trajectories.escaped).all():
            raise ConvergenceError(
                "Paths from the barrier neither escape nor return to the well in the time allowed: the "
                "bundle relaxes too slowly. Use `barrier` for an estimate."
            )
        return trajectories

    def _seconds(self, trajectories: _Trajectories) -> float:
        """The trajectories' estimated cost. A real clock would make the result depend on the machine."""
        calls = trajectories.time.max(initial=0) / (self.step * _FRAMES) + 1
        return float(
            trajectories.time.sum() * self.cost
            + calls * (_EXPLICIT_CALL_SECONDS if self.umbrella.model.epsilon else _CALL_SECONDS)
        )

    def _off_rates(self, longer: np.ndarray, shorter: np.ndarray) -> np.ndarray:
        """The rates of the steps back. By detailed balance, they turn a state's weight into its flux."""
        split = self.umbrella.model.load_split
        if split == 1:
            return np.ones(len(longer))
        sampler = cast(FastWall, self.back.sampler)  # only the fast wall has a load split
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
            past = self._trajectories(self.back, batch.start, shots, stop)
            return flux * past.reached / shots.umbrella, self._seconds(past)
        past = self._trajectories(self.back, 2 * batch.start, shots, stop)
        kept = np.flatnonzero(past.reached & (shots.weight > 0))
        shots = Shots(*(values[kept] for values in shots))
        scores = np.zeros(len(batch))
        future = self._trajectories(self.forth, 2 * batch.start + len(batch), shots, stop)
        exposure = past.exposure[kept] + umbrella.value(shots.sizes, shots.wall) + future.exposure
        scores[kept] = shots.weight * future.escaped / (self.step * exposure)
        return scores, self._seconds(past) + self._seconds(future)

    def scores(self, precision: float, progress: bool | None) -> np.ndarray:
        """Shoot until the mean is good to `precision`, or the budget is spent."""
        batches = [range(first, first + _BATCH) for first in range(0, _MOST_SHOTS, _BATCH)]
        scores = np.empty(0)
        spent = 0.0
        shown = 0.0
        with progress_bar("shooting from the barrier", 1.0, progress) as report:
            for _, (more, seconds) in on_threads(self.shoot, batches):
                scores = np.append(scores, more)
                spent = spent + seconds / _BUDGET
                if (scores > 0).sum() < _LEAST_PATHS and spent < _MOST_BUDGETS:
                    continue
                done = max(spent, len(scores) * (precision * scores.mean()) ** 2 / max(scores.var(), TINY))
                report(min(done, 1) - shown)
                shown = min(done, 1)
                if shown == 1 and (spent >= 1 or len(scores) >= _LEAST_SHOTS):
                    break
        if (scores > 0).sum() < _LEAST_PATHS:
            raise ConvergenceError(
                f"Only {(scores > 0).sum()} of {len(scores)} shots from the barrier made a path to escape. "
                "Use `barrier` for an estimate."
            )
        return scores


def _arrival(model: Model, umbrella: Umbrella, start: float, seed: int, memory_limit: float) -> _Trajectories:
    """Run bundles from the start until their total size first passes its mean in the well."""
    well = umbrella.well
    tau = tau_estimate(model).value
    total = model.filaments * well.probability @ well.size
    side = math.copysign(1, well.mean - start)
    count = _FALLING_ARRIVALS if start > well.mean + well.std and not model.epsilon else _ARRIVALS
    longest = min(
        _LONGEST_TRAJECTORY * (tau + abs(well.mean - start)), _ARRIVAL_BUDGET / core_seconds(model) / count
    )
    step = _power_of_two(max(min(tau, longest / _LEAST_TIME) / _FRAMES_A_CROSSING, _SHORTEST_FRAME))

    def arrived(sizes: np.ndarray, wall: np.ndarray) -> np.ndarray:
        return side * (sizes.sum(axis=-1) - total) >= 0

    runner = _Runner(_sampler(model, step, False, memory_limit), seed, step, longest, arrived)
    begin = Start(model, umbrella.grid, start, None, count)
    size = count if model.epsilon else _ARRIVAL_BATCH
    parts = on_threads(
        lambda batch, stop: runner.run(_ARRIVAL_STREAMS + batch.start, *begin.draw(seed, batch), stop),
        [range(first, first + size) for first in range(0, count, size)],
    )
    return _Trajectories(*map(np.concatenate, zip(*(trajectories for _, trajectories in parts), strict=True)))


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
    paths = projections(Landscape(model))
    tau = tau_estimate(model).value
    # The grid places z* only to within a step, which matters where the barrier still rises there.
    steepness = paths[0].steepness * ends_uphill(model, paths)
    if model.grid and steepness > _STEEPEST * model.grid:
        raise InputError(
            f"These filaments escape where their weight rises by {steepness / model.grid:.0f} kT a grid "
            "step, so shots aimed by the continuous barrier would miss this grid's escapes. Leave out "
            "--grid, or refine it."
        )
    gridded = model
    if not model.epsilon:
        gridded = model.replace(
            grid=grid_at_least(model, max(sampling_grid(model), min(int(_POINTS_A_KT * steepness), _FINEST)))
        )
    least = 2 * _BATCH * min(tau, _LONGEST_PRICED) * core_seconds(gridded) / cores()
    require_time(least, time_limit, "Use the fast wall (--epsilon 0)")
    umbrella = Umbrella(gridded, sampling_grid(gridded), paths, continuous=not model.grid)
    trajectories = _arrival(gridded, umbrella, start, seed, memory_limit)
    scores = _Shooting(umbrella, seed, memory_limit).scores(precision, progress)

    count = len(trajectories.time)
    unfinished = (~(trajectories.reached | trajectories.escaped)).mean()
    settling = min(tau, float(trajectories.time.max()))
    still_to_go = unfinished * settling_time(model, start, umbrella.well.mean) if unfinished else 0.0
    of_delay = Budget(
        scatter("sampling of the way to the well", trajectories.time.std() / math.sqrt(count)),
        scatter("settling after the arrival", settling),
        bias("bundles that had not arrived", still_to_go),
    )
    is_uncertain = start > umbrella.well.mean + umbrella.well.std  # then neither none nor all is a sure share
    lost = (trajectories.escaped.sum() + is_uncertain) / (count + 2 * is_uncertain)
    of_arrived = Budget(scatter("sampling of escapes on the way", math.sqrt(lost * (1 - lost) / count)))
    exact_rates = "exact lifetimes of small bundles"
    observed = scores.std(ddof=1) / scores.mean() / math.sqrt(len(scores))
    # Shots that all succeed cannot rule out one that fails.
    relative = floors.sampling_error(observed, 1 / len(scores)).plus(
        scatter("paths that shots miss", umbrella.unseen, fitted_to=exact_rates),
        scatter("grid", abs(umbrella.grid_shift) * _SHIFT_LEFT, fitted_to=exact_rates),
        scatter("grid at z*", 0.0 if model.grid else (steepness / umbrella.grid) ** 2 * _CELL_VARIANCE),
    )
    lifetime = math.exp(-umbrella.log_total - math.log(scores.mean() / (1 - umbrella.unseen)))
    return Rare(
        lifetime=Stated(lifetime, relative.times(lifetime)),
        delay=Stated(float(trajectories.time.mean()), of_delay),
        arrived=Stated(float(1 - trajectories.escaped.mean()), of_arrived),
        settling=settling,
        paths=int((scores > 0).sum()),
        grid=umbrella.grid,
    )
