"""How long a bundle lasts before a filament escapes."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mastereq.escape import passage
from stochastic import floors, grid_errors
from stochastic.cost import core_seconds
from stochastic.ensemble.plan import Plan, make_plan
from stochastic.estimators import survival
from stochastic.estimators.rare import PRECISION, Rare, rare_escape
from stochastic.streams import choose_seed
from theory import reach
from theory.barrier import Barrier, barrier
from theory.core.budget import Budget, Stated, scatter
from theory.core.checks import MEMORY_LIMIT, TIME_LIMIT, Limits, real, whole
from theory.core.errors import InputError, LimitError
from theory.core.refinement import TOLERANCE, TOO_FINE, missed_tolerance
from theory.core.threads import limited
from theory.core.types import Numbers, Quantity
from theory.formulas import escape_onset_length
from theory.model.parameters import Model
from theory.model.stages import stages_of
from theory.results.base import Result, labelled, stated, with_errors
from theory.results.notes import Note
from theory.timescale import settling_time
from theory.well import rough_well

_ENOUGH = 2.0
"""Direct sampling is chosen if its run spans this many lifetimes. With fewer, shooting is more precise."""
_LOG10_LONGEST = round(math.log10(passage.LONGEST_TIME))
_CURVE_POINTS = 301
_AFFORDABLE = 40.0
"""The core-seconds for a sampled run of the default length."""
_LEAST_DURATION = 2000
_WITHOUT_WELL = 5
"""Without a well the default run is this many times as long, since replicas soon escape and stop."""
_CURVE_LIFETIMES = 7
_EXACTLY = reach.Alternative("escape", "to count them", "exact")
_VAGUE_DELAY = 0.25
"""A note says so if the way to the well leaves this share of the mean time uncertain."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Escape(Result):
    """What `escape` returns. If too few replicas escape, `mean_time` is None and `mean_time_above` set."""

    KIND = "escape"
    method: str = labelled("method")
    mean_time: float | None = labelled("mean time to the first escape", "time", default=None)
    mean_time_error: float | None = None
    mean_time_above: float | None = labelled("mean time, 95% lower limit", "time", default=None)
    rate: float | None = labelled("late decay rate", "rate", default=None)
    rate_error: float | None = None
    escaped: int | None = labelled("replicas that escaped", default=None)
    censored: int | None = labelled("replicas censored", default=None)
    barrier_at_plateau: float | None = labelled("barrier at the plateau", "energy")
    log10_lifetime: float | None = labelled("log₁₀ of the lifetime × W₀, from the barrier")
    log10_lifetime_error: float | None
    grid: int = labelled("grid M")
    seed: int | None = labelled("seed", default=None)
    time: np.ndarray = labelled("time", "time", "time")
    survival: np.ndarray = labelled("chance that none has escaped", "", "time")
    survival_error: np.ndarray
    length: np.ndarray = labelled("wall position L", "length", "length")
    barrier: np.ndarray = labelled("barrier to escape", "energy", "length")


class _Survival(NamedTuple):
    time: np.ndarray
    chance: Stated


def _result(
    wall: Barrier,
    method: str,
    grid: int,
    curve: _Survival,
    notes: list[str],
    mean_time: Stated | None,
    rate: Stated | None,
) -> Escape:
    """The fields that every method gives."""
    estimate = None if wall.log10_lifetime is None else stated(wall, "log10_lifetime")
    return Escape(
        model=wall.model,
        method=method,
        grid=grid,
        time=curve.time,
        **with_errors(mean_time=mean_time, rate=rate, survival=curve.chance, log10_lifetime=estimate),
        barrier_at_plateau=wall.barrier_at_plateau,
        length=wall.length,
        barrier=wall.barrier,
        notes=tuple(notes),
    )


def _no_barrier(model: Model) -> Barrier:
    """An empty barrier. Out of equilibrium, or with changes, there is no one free energy to rely on."""
    return Barrier(
        model=model,
        barrier_at_plateau=None,
        log10_lifetime=None,
        log10_lifetime_error=None,
        length=np.empty(0),
        barrier=np.empty(0),
        log10_time=np.empty(0),
    )


def _exact(wall: Barrier, start: float, memory_limit: float) -> Escape:
    found = passage.first_passage(wall.model, start, memory_limit)
    notes = missed_tolerance([("The mean time", *found.mean_time.estimate, TOLERANCE)], TOO_FINE)
    if found.rate is None:
        notes.append(
            "The bundle escapes on its way out, with no metastable state, so there is no decay rate."
        )
    curve = _Survival(found.time, found.survival)
    return _result(wall, "exact", found.grid, curve, notes, found.mean_time, found.rate)


def _settled(model: Model, start: float, last: Barrier) -> float:
    """When the hazard becomes constant, given the `last` stage's barrier. Without a well it never does."""
    if last.log10_lifetime is None:
        return math.inf
    # After changes, the bundle may enter that stage anywhere from the seeds to as far as filaments last.
    starts = (start, escape_onset_length(last.model)) if model.changes else (start,)
    plateau = rough_well(last.model).mean
    return stages_of(model)[-1].start + max(settling_time(last.model, at, plateau) for at in starts)


def _last_barrier(model: Model) -> Barrier:
    """The barrier of the stage in which the bundle stays, if that has one."""
    last = stages_of(model)[-1].model
    has_one = last.density > 1 and reach.method("escape", "rare").answers(last)
    return barrier(last) if has_one else _no_barrier(last)


def _default_duration(model: Model, replicas: int, last: Barrier) -> float:
    """The duration of a sampled run that takes about half a minute, given the `last` stage's barrier."""
    affordable = max(_AFFORDABLE / core_seconds(model) / replicas, _LEAST_DURATION)
    soon_escapes = last.log10_lifetime is None and len(last.length) > 0
    return stages_of(model)[-1].start + float(f"{affordable * (_WITHOUT_WELL if soon_escapes else 1):.1g}")


def _observed_survival(events: np.ndarray, replicas: int, end: float) -> _Survival:
    time = np.linspace(0, end if len(events) < replicas else events[-1], _CURVE_POINTS)
    alive = 1 - np.searchsorted(events, time, side="right") / replicas
    # One pseudo-count on each side keeps the error above 0 where no replica, or every one, has escaped.
    padded = (alive * replicas + 1) / (replicas + 2)
    return _Survival(time, Stated(alive, floors.sampling_error(np.sqrt(padded * (1 - padded) / replicas))))


def _no_mean(plan: Plan, escaped: int, settled: float) -> Note:
    why = "too few" if escaped < survival.LEAST_EVENTS else "and the rate had not settled, which is too early"
    remedy = "Raise --time" + (
        " or --replicas." if math.isinf(settled) or plan.model.changes else ", or use --method rare."
    )
    text = f"{escaped} of {plan.replicas} replicas escaped by t = {{time}}, {why} for a mean. {remedy}"
    return Note.of(plan.model, text, time=plan.times[-1])


def _with_grid_errors(plan: Plan, value: Stated) -> Stated:
    """A sampled time or rate, with what the sampler's grid may have done to it."""
    relative = Budget(*grid_errors.of_escapes(plan.model, plan.sampler.grid))
    return Stated(value.value, value.budget.plus(*relative.times(value.value).terms))


def _with_unseen_stay(plan: Plan, mean: Stated, last: Barrier) -> tuple[Stated, list[str]]:
    """The mean time with the error from replicas that would stay in the well, if too few are seen to.

    A bundle that starts beyond its well nearly always escapes at once. The few that fall back into it last so
    long that they set the mean, and a sample cannot rule out one of them.
    """
    if last.log10_lifetime is None:
        return mean, []
    lifetime = 10 ** min(last.log10_lifetime, _LOG10_LONGEST)
    if lifetime / plan.replicas <= mean.error:
        return mean, []
    text = (
        "The replicas escaped after {time} on average, but a bundle that falls into the well lasts about "
        "{time_in_well}. A share of them too small to show here would set the mean time, and its error "
        f"allows for one such replica. {reach.advice(plan.model, _EXACTLY) or 'Start nearer the well.'}"
    )
    note = Note.of(plan.model, text, time=mean.value, time_in_well=lifetime)
    unseen = scatter("replicas that would stay in the well", lifetime / plan.replicas)
    return Stated(mean.value, mean.budget.plus(unseen)), [note]


def _sampled(wall: Barrier, last: Barrier, plan: Plan, first: np.ndarray, settled: float) -> Escape:
    """The answer from each replica's `first` escape, given the barrier of the `last` stage."""
    end = float(plan.times[-1])
    events = np.sort(first[~np.isnan(first)])
    curve = _observed_survival(events, plan.replicas, end)
    censored = plan.replicas - len(events)
    lifetime = survival.lifetime(first, end, settled, plan.seed)
    if plan.model.changes and censored and 2 * settled >= end:
        lifetime = None  # the escapes of earlier stages say nothing of the survivors' future
    if lifetime is None:
        found = _result(
            wall, "sampled", plan.sampler.grid, curve, [_no_mean(plan, len(events), settled)], None, None
        )
        found = replace(found, mean_time_above=survival.lower_limit(first, end, settled))
    else:
        censoring = "Replicas censored at t = {time} are assumed to go on decaying at the late rate."
        notes: list[str] = [Note.of(plan.model, censoring, time=end)] if censored else []
        mean_time, unseen = _with_unseen_stay(plan, _with_grid_errors(plan, lifetime.mean_time), last)
        # After changes that all replicas escaped in, the rate would mix the stages. If none stayed in the
        # well, it is not the late one.
        is_late = (censored or not plan.model.changes) and not unseen
        rate = _with_grid_errors(plan, lifetime.rate) if is_late else None
        found = _result(wall, "sampled", plan.sampler.grid, curve, [*notes, *unseen], mean_time, rate)
    return replace(found, seed=plan.seed, escaped=len(events), censored=censored)


def _carried(found: Rare, by_delay: Numbers, by_lifetime: Numbers, by_arrived: Numbers) -> Budget:
    """The error of what changes with the delay, the lifetime and the share arrived at these rates."""
    return Budget(
        *found.delay.budget.times(by_delay).terms,
        *found.lifetime.budget.times(by_lifetime).terms,
        *found.arrived.budget.times(by_arrived).terms,
    )


def _decay_curve(found: Rare) -> _Survival:
    """The survival curve. It starts where the bundles that escape on their way to the well have gone."""
    lifetime = found.lifetime.value
    waited = np.linspace(0, _CURVE_LIFETIMES, _CURVE_POINTS)
    decay = np.append(0, np.exp(-waited))
    chance = found.arrived.value * decay
    budget = _carried(found, chance / lifetime, chance * np.append(0, waited) / lifetime, decay)
    time = np.append(0, found.delay.value + waited * lifetime)
    return _Survival(time, Stated(np.append(1, chance[1:]), budget))


def shoot(
    wall: Barrier,
    start: float,
    seed: int,
    progress: bool | None,
    limits: Limits,
    precision: float = PRECISION,
) -> Escape:
    """The answer of the rare method."""
    if wall.log10_lifetime is None:
        raise InputError(
            "This model has no metastable well, so its escapes are not rare. Use --method sampled."
        )
    if wall.log10_lifetime > _LOG10_LONGEST:
        raise LimitError(
            f"The mean time to escape is above 1e{_LOG10_LONGEST}, beyond double precision. `barrier` gives "
            "its logarithm."
        )
    found = rare_escape(wall.model, start, seed, progress, precision=precision, **limits)
    lifetime = found.lifetime.value
    arrived = found.arrived.value
    mean = Stated(found.delay.value + arrived * lifetime, _carried(found, 1.0, arrived, lifetime))
    of_settling = scatter("the well's own relaxation", found.settling)
    rate = Stated(lifetime, found.lifetime.budget.plus(of_settling)).inverse()
    notes = [f"The rate comes from {found.paths:,} paths to escape, shot from the barrier."]
    if found.arrived.error > _VAGUE_DELAY * arrived:
        notes.append(
            "Nearly all bundles escape before they fall into the well. The few that do set the mean time, "
            "so it is far less certain than the rate."
        )
    elif found.delay.error > _VAGUE_DELAY * mean.value:
        notes.append(
            "The bundle is slow to reach its plateau, so the mean time is far less certain than the rate."
        )
    return replace(_result(wall, "rare", found.grid, _decay_curve(found), notes, mean, rate), seed=seed)


def _continued(plan: Plan, first: np.ndarray, late: Escape) -> Escape:
    """A bundle that changes, and then lasts too long to wait for.

    It was sampled until it had settled in its last stage. The survivors then decay at the `late` rate.
    """
    end = float(plan.times[-1])
    events = np.sort(first[~np.isnan(first)])
    rate = stated(late, "rate")
    early = _observed_survival(events, plan.replicas, end)
    alive = early.chance.entry(-1)
    lifetime = rate.inverse()
    lived = np.fmin(first, end)
    mean_time = Stated(
        lived.mean() + alive.value * lifetime.value,
        Budget(
            scatter("the time lived while it changes", lived.std(ddof=1) / math.sqrt(plan.replicas)),
            scatter("the share that survives the changes", alive.error * lifetime.value),
            *lifetime.budget.times(alive.value).terms,
        ),
    )
    waited = np.linspace(0, _CURVE_LIFETIMES, _CURVE_POINTS)[1:]
    decay = np.exp(-waited)
    relative = rate.error / rate.value
    error = np.append(early.chance.error, decay * np.hypot(alive.error, alive.value * waited * relative))
    curve = _Survival(
        np.append(early.time, early.time[-1] + waited * lifetime.value),
        Stated(np.append(early.chance.value, alive.value * decay), floors.sampling_error(error)),
    )
    text = (
        "The replicas were sampled until t = {time}. Those that lasted decay at the rate of the last stage."
    )
    notes = [Note.of(plan.model, text, time=end), late.notes[0]]
    found = _result(
        _no_barrier(plan.model), "sampled and rare", plan.sampler.grid, curve, notes, mean_time, rate
    )
    return replace(
        found,
        seed=plan.seed,
        escaped=len(events),
        censored=plan.replicas - len(events),
        mean_time_above=survival.lower_limit(first, end, end),
    )


@limited
def escape(
    model: Model,
    *,
    start: Quantity = 5.0,
    method: str = "auto",
    replicas: int = 256,
    duration: Quantity | None = None,
    seed: int | None = None,
    progress: bool | None = None,
    memory_limit: float = MEMORY_LIMIT,
    time_limit: float = TIME_LIMIT,
) -> Escape:
    """The mean time until a filament first escapes, the survival curve and its late decay rate.

    A filament escapes when a new monomer takes its size past z* = π(L − h_n)/2, the size of a quarter circle.

    Parameters
    ----------
    model
        A flexible bundle. One that changes in time is sampled; if it then lasts too long to wait for, "auto"
        goes on with the rare rate of its last stage.
    start
        The wall position at t = 0, in d or with a unit.
    method
        "exact" solves the master equation; "sampled" waits for escapes; "rare" shoots paths from the barrier,
        and reaches any lifetime. "auto" is exact if it can be, and else sampled unless that sees too few
        escapes.
    replicas
        Of the sampled run.
    duration
        Of the sampled run, in 1/W₀ or with a unit. Default: what takes about half a minute.
    seed
        Default: chosen and reported.
    progress
        Show a progress bar. Default: on a terminal.
    memory_limit, time_limit
        In GB and hours. Larger work is refused.

    Returns
    -------
    Escape
        `mean_time` in 1/W₀, `rate` in W₀ and `survival` against `time`, with their errors.

    Examples
    --------
    >>> found = ab.escape(ab.Model(1, 2.5, ab.Trap(0.1), persistence_length=300))
    >>> found.method, f"{found.mean_time:.1e}"
    ('exact', '2.9e+03')
    """
    methods = reach.choose("escape", method, model)
    begin = real("start", model.units.reduce("start", start, "length"))
    seed = choose_seed(seed)
    replicas = whole("replicas", replicas, low=2)
    limits = Limits(memory_limit=memory_limit, time_limit=time_limit)
    solvable = "exact" in methods and passage.is_affordable(model, begin)
    if method == "exact" and not solvable:
        raise LimitError("Under so soft a load the exact escape time has too many states. Use --method auto.")
    wall = barrier(model) if reach.method("barrier").answers(model) else _no_barrier(model)
    last = _last_barrier(model) if model.changes else wall
    end = _default_duration(model, replicas, last) if duration is None else duration
    end = real("time", model.units.reduce("time", end, "time"))
    if solvable:
        return _exact(wall, begin, memory_limit)

    may_shoot = "rare" in methods and wall.log10_lifetime is not None
    too_few = (last.log10_lifetime or 0) > math.log10(end / _ENOUGH)
    if method == "rare" or (may_shoot and too_few and duration is None):
        return shoot(wall, begin, seed, progress, limits)
    settled = _settled(model, begin, last)
    outlasts = bool(model.changes) and method == "auto" and duration is None and too_few and settled < end
    plan = make_plan(model, [settled if outlasts else end], replicas, seed, start=begin, **limits)
    first = survival.first_escapes(plan, progress)
    if outlasts and np.isnan(first).any() and (last.log10_lifetime or 0) <= _LOG10_LONGEST:
        return _continued(plan, first, shoot(last, begin, seed, progress, limits))
    waited = _sampled(wall, last, plan, first, settled)
    if waited.mean_time is not None or not may_shoot:
        return waited
    return replace(
        shoot(wall, begin, seed, progress, limits),
        escaped=waited.escaped,
        censored=waited.censored,
        mean_time_above=waited.mean_time_above,
    )
