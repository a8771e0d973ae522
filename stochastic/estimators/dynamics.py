"""The steady state of tips that have catastrophes, by the method of independent replications.

A few replicas are run on for longer and longer, until they have forgotten their start. More of that length
are then added until the precision is met (Law, Simulation Modeling and Analysis, 2015, chapter 9).
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from stochastic import floors
from stochastic.cost import OUTPUT_SECONDS, core_seconds, require_tables
from stochastic.ensemble.batches import on_threads
from stochastic.ensemble.samplers import make_sampler
from stochastic.estimators.runs import jackknife
from stochastic.sampler import Options
from stochastic.streams import later_seed
from theory.core.budget import Stated, scatter
from theory.core.checks import Limits, require_time
from theory.core.errors import LimitError
from theory.core.progress import progress_bar
from theory.core.threads import cores
from theory.dynamics.state import (
    MOST_ESCAPED,
    STEADY_CYCLES,
    SteadyState,
    escape_is_final,
    escaping,
    falls,
    stays_straight,
    steady_state,
)
from theory.filament.layer import unseen_length
from theory.filament.weights import SEED
from theory.kinetics import kinetics_of
from theory.model.parameters import Model, load_of

_FIRST_REPLICAS = 24
_BATCH = 4
_OUTPUTS = 400
_DROPPED = 0.15
"""This share of a replica's time is left out."""
_TAPER = 0.15
"""The rest is faded in and out over this share, with a Tukey window. A regular sawtooth would otherwise bias
the mean by its unfinished last tooth."""
_MOST_SCATTER = 1 / 16
"""In a run that is long enough, the replicas' means have less than this share of the variance of single
values."""
_DRIFTING = 3.0
"""In such a run, the end of the dropped part lies within this many errors of the rest."""
_LONGER = 2.5
_SPARE = 1.2
"""A run that is too short is lengthened by the first factor, and an estimate of the work by the second."""
_PRECISION = 0.002
_BUDGET = 12.0
"""Unless a precision is asked for, that one is sought for about this many core-seconds."""
_PATIENCE = 600.0
"""And a bundle whose first replicas would take more core-seconds than this is refused."""
_DRAWN_REPLICAS = 2000
"""No more replicas than these are kept for the distribution of L."""
_NEXT_SEED = 2**40
"""Each lengthening takes a seed this much higher, far from those of a sweep's other points."""
_FAR = 10**9
"""The size of a filament that never meets its seed."""


class _Replicas(NamedTuple):
    """Each array has a row for each replica."""

    averages: np.ndarray
    """Over time, of what `_Sampling.estimate` takes."""
    lengths: np.ndarray
    """L at each output time. Far from the seeds it is measured from the mean tip."""
    escaped: np.ndarray
    sizes: np.ndarray
    steps: np.ndarray
    """These two are the state at the end."""


def _weights() -> np.ndarray:
    """The weight of each interval between two outputs."""
    share = (np.arange(_OUTPUTS) + 0.5) / _OUTPUTS
    ramp = np.clip(np.minimum(share - _DROPPED, 1 - share) / _TAPER, 0, 1)
    weights = np.sin(np.pi / 2 * ramp) ** 2
    return weights / weights.sum()


class _Sampling:
    """One bundle: on its seeds, or `moving` far from them."""

    def __init__(self, model: Model, moving: bool, seed: int, limits: Limits, progress: bool | None) -> None:
        self.model = model
        self.moving = moving
        self.seed = seed
        self.limits = limits
        self.progress = progress
        self.sampler = make_sampler(model, Options(limits["memory_limit"]))
        self.duration = _SPARE * STEADY_CYCLES * kinetics_of(model).slowest_time
        # The replicas take these states in turn for their start.
        self.sizes = np.full((1, model.filaments), _FAR if moving else SEED)
        self.steps = np.zeros_like(self.sizes)

    def go_on(self, found: _Replicas, factor: float) -> None:
        """Let the next replicas begin where these ended, and last longer by this factor."""
        kept = ~found.escaped if escape_is_final(self.model) else slice(None)
        self.sizes = found.sizes[kept]
        self.steps = found.steps[kept]
        self.seed = later_seed(self.seed, _NEXT_SEED)
        self.duration *= factor

    def seconds(self, replicas: int) -> float:
        return replicas * (self.duration * core_seconds(self.model) + _OUTPUTS * OUTPUT_SECONDS)

    def _batch(self, replicas: range, stop: np.ndarray) -> _Replicas:
        count = self.model.filaments
        times = np.linspace(0, self.duration, _OUTPUTS + 1)
        starts = np.array(replicas) % len(self.sizes)
        state = self.sampler.begin(self.seed, replicas, self.sizes[starts], np.zeros(len(replicas)))
        state["steps"] = self.steps[starts]
        records = self.sampler.advance(state, math.nextafter(self.duration, math.inf), times, False, stop)
        lengths = (records["wall"] / self.sampler.grid - self.moving * records["total_size"] / count)[:, 1:]
        sums = ("total_size", "stopped_time", "catastrophes", "leading_force", "leading_catastrophes")
        rates = [np.diff(records[name]) / times[1] / count for name in sums]
        averages = np.column_stack([values @ _weights() for values in (lengths, *rates)])
        escaped = np.isfinite(np.fmin.reduce(state["escape_time"], axis=1))
        return _Replicas(averages, lengths, escaped, state["sizes"], state["steps"])

    def run(self, replicas: range) -> _Replicas:
        remedy = "Ask for a rougher --precision"
        require_time(self.seconds(len(replicas)) / cores(), self.limits["time_limit"], remedy)
        require_tables(self.model, self.sampler.grid, self.duration, None, self.limits["memory_limit"])
        size = max(_BATCH, min(len(replicas) // _FIRST_REPLICAS, _OUTPUTS))
        batches = [replicas[first : first + size] for first in range(0, len(replicas), size)]
        parts = []
        with progress_bar(self.sampler.method, len(replicas), self.progress) as report:
            for batch, part in on_threads(self._batch, batches):
                parts.append(part._replace(lengths=part.lengths[: max(_DRAWN_REPLICAS - batch.start, 0)]))
                report(len(batch))
        found = _joined(*parts)
        if escape_is_final(self.model) and found.escaped.mean() > MOST_ESCAPED:
            raise escaping(self.model)
        return found

    def lengthening(self, found: _Replicas) -> float:
        """By which factor these replicas must be longer, or 1 if they are long enough."""
        dropped = round(_DROPPED * _OUTPUTS)
        means, _, _, rate, *_ = found.averages.T
        drift = found.lengths[:, dropped // 2 : dropped].mean(axis=1) - means
        is_drifting = abs(drift.mean()) > _DRIFTING * drift.std(ddof=1) / math.sqrt(len(drift))
        is_correlated = means.var(ddof=1) > _MOST_SCATTER * found.lengths[:, dropped:].var()
        lacking = STEADY_CYCLES / max(rate.mean() * self.duration, 1)
        return max(_SPARE * lacking if lacking > 1 else 1, _LONGER if is_drifting or is_correlated else 1)

    def estimate(self, found: _Replicas) -> dict[str, Stated]:
        def from_averages(averages: np.ndarray) -> np.ndarray:
            length, velocity, shrinking, catastrophes, forces, leading = averages
            main = velocity if self.moving else length
            return np.array([main, shrinking, catastrophes / (1 - shrinking), forces / leading])

        kept = ~found.escaped if escape_is_final(self.model) else slice(None)
        values, errors = jackknife(found.averages[kept], from_averages)
        # A run in which no tip has shrunk cannot rule out one that does.
        tip_time = len(found.averages) * self.model.filaments * self.duration * (1 - _DROPPED - _TAPER)
        one_shrinking = 1 / max(kinetics_of(self.model).off_rates[-1] * tip_time, 1)
        budget = floors.sampling_error(errors, np.array([0, one_shrinking, 0, 0]))
        if not stays_straight(self.model) and not self.model.grid:
            shift = max(0.5 / self.sampler.grid, unseen_length(self.model, self.sampler.grid, values[0]))
            # The tips' states change by about the same share as the length that they grow to.
            effects = np.array([1, *values[1:3] / values[0], load_of(self.model).curvature])
            budget = budget.plus(scatter("grid", shift * effects))
        names = ["velocity" if self.moving else "mean_length", "shrinking", "catastrophe_rate"]
        names += ["catastrophe_force"] * load_of(self.model).confines
        return {name: Stated(values, budget).entry(index) for index, name in enumerate(names)}


def _joined(*parts: _Replicas) -> _Replicas:
    return _Replicas(*map(np.concatenate, zip(*parts, strict=True)))


def _relative_error(model: Model, values: dict[str, Stated]) -> float:
    """That of sampling, in the velocity, the force in a trap, or else the length."""
    main = values.get("velocity") or values["mean_length"]
    sampling, *_ = main.budget.terms
    return float(sampling.size / abs(main.value - load_of(model).rest))


def _sampled(
    model: Model, moving: bool, seed: int, precision: float | None, limits: Limits, progress: bool | None
) -> SteadyState:
    sampling = _Sampling(model, moving, seed, limits, progress)
    while True:
        if precision is None and sampling.seconds(_FIRST_REPLICAS) > _PATIENCE:
            raise LimitError(
                f"This bundle has not settled before t = {sampling.duration / _LONGER:.2g}, and a longer run "
                "would take many minutes. Give a --precision to wait for it, or follow it with `simulate`."
            )
        found = sampling.run(range(_FIRST_REPLICAS))
        if (factor := sampling.lengthening(found)) == 1:
            break
        sampling.go_on(found, factor)

    affordable = math.inf if precision else _BUDGET / sampling.seconds(1)
    while True:
        values = sampling.estimate(found)
        count = len(found.averages)
        wanted = count * (_relative_error(model, values) / (precision or _PRECISION)) ** 2
        if min(wanted, affordable - 1) <= count or (moving and falls(values["velocity"])):
            break
        found = _joined(found, sampling.run(range(count, math.ceil(min(_SPARE * wanted, affordable)))))

    notes = []
    lengths = found.lengths[:, round((_DROPPED + _TAPER) * _OUTPUTS) :]
    if escape_is_final(model) and found.escaped.any():
        lengths = lengths[~found.escaped[: len(lengths)]]
        notes.append(f"In {found.escaped.sum()} of {count:,} replicas a filament escaped. They are left out.")

    def exceeds(places: np.ndarray) -> np.ndarray:
        return np.column_stack([(lengths >= place).mean(axis=1) for place in places])

    return SteadyState(values, None if moving else exceeds, tuple(notes))


def by_sampling(
    model: Model, seed: int, precision: float | None, limits: Limits, progress: bool | None
) -> SteadyState:
    solve = functools.partial(_sampled, seed=seed, precision=precision, limits=limits, progress=progress)
    return steady_state(model, functools.partial(solve, moving=False), functools.partial(solve, moving=True))
