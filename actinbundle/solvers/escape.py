"""How long a bundle lasts before a filament escapes."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mastereq.escape import passage
from stochastic.ensemble.plan import Plan, make_plan
from stochastic.estimators import survival
from stochastic.estimators.rare import PRECISION, rare_escape
from stochastic.resolution import core_seconds
from stochastic.streams import choose_seed
from theory.barrier import Barrier, barrier, require_flexible
from theory.core.checks import MEMORY_LIMIT, TIME_LIMIT, Limits, choice, real, whole
from theory.core.errors import InputError, LimitError
from theory.core.refinement import TOLERANCE, TOO_FINE, missed_tolerance
from theory.core.threads import limited
from theory.filament.weights import can_escape
from theory.model.parameters import Model
from theory.model.wall import grid_at_least
from theory.results.base import Result, labelled
from theory.results.notes import Note
from theory.timescale import settling_time
from theory.well import find_well

_ENOUGH = 2.0
"""Direct sampling is chosen if its run spans this many lifetimes. With fewer, shooting is more precise."""
_LOG10_LONGEST = 290
Found = dict[str, Any]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Escape(Result):
    """When too few sampled replicas escape, `mean_time` is None and `mean_time_above` bounds it."""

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


def _exact(model: Model, start: float, memory_limit: float) -> Found:
    found = passage.first_passage(model, start, memory_limit)
    notes = missed_tolerance([("The mean time", found.mean_time, found.mean_time_error, TOLERANCE)], TOO_FINE)
    if found.rate is None:
        notes.append(
            "The bundle escapes on its way out, with no metastable state, so there is no decay rate."
        )
    return found._asdict() | {"method": "exact", "notes": notes}


def _settled(model: Model, start: float, wall: Barrier) -> float:
    """The time from which the hazard is constant. Without a well it never is."""
    if wall.log10_lifetime is None:
        return math.inf
    return settling_time(model, start, find_well(model, grid_at_least(model, 8), crest=True).mean)


def _default_duration(model: Model, replicas: int, wall: Barrier) -> float:
    """What takes about half a minute. Without a well it is longer, since replicas soon escape and stop."""
    affordable = max(40 / core_seconds(model) / replicas, 2000)
    return float(f"{affordable * (5 if wall.log10_lifetime is None else 1):.1g}")


def _sampled(plan: Plan, settled: float, progress: bool | None) -> Found:
    end, replicas, first = float(plan.times[-1]), plan.replicas, survival.first_escapes(plan, progress)
    events = np.sort(first[~np.isnan(first)])
    time = np.linspace(0, end if len(events) < replicas else events[-1], 301)
    alive = 1 - np.searchsorted(events, time, side="right") / replicas
    # One pseudo-count on each side keeps the error above 0 where no replica, or every one, has escaped.
    padded = (alive * replicas + 1) / (replicas + 2)
    found: Found = {"method": "sampled", "seed": plan.seed, "grid": plan.sampler.grid, "notes": []}
    found |= {"time": time, "survival": alive, "survival_error": np.sqrt(padded * (1 - padded) / replicas)}
    found |= {"escaped": len(events), "censored": replicas - len(events)}
    if lifetime := survival.lifetime(first, end, settled, plan.seed):
        if len(events) < replicas:
            text = "Replicas censored at t = {time} are assumed to go on decaying at the late rate."
            found["notes"] = [Note.of(plan.model, text, time=end)]
        return found | lifetime._asdict()
    why = (
        "too few"
        if len(events) < survival.LEAST_EVENTS
        else "and the rate had not settled, which is too early"
    )
    remedy = "Raise --time" + (" or --replicas." if math.isinf(settled) else ", or use --method rare.")
    text = f"{len(events)} of {replicas} replicas escaped by t = {{time}}, {why} for a mean. {remedy}"
    note = Note.of(plan.model, text, time=end)
    return found | {"mean_time_above": survival.lower_limit(first, end, settled), "notes": [note]}


def shoot(
    model: Model,
    start: float,
    wall: Barrier,
    seed: int,
    progress: bool | None,
    limits: Limits,
    precision: float = PRECISION,
) -> Found:
    if wall.log10_lifetime is None:
        raise InputError(
            "This model has no metastable well, so its escapes are not rare. Use --method sampled."
        )
    if wall.log10_lifetime > _LOG10_LONGEST:
        raise LimitError(
            f"The mean time to escape is above 1e{_LOG10_LONGEST}, beyond double precision. `barrier` gives "
            "its logarithm."
        )
    found = rare_escape(model, start, seed, progress, precision=precision, **limits)
    lifetime = math.exp(-found.log_rate)
    mean = found.delay + found.arrived * lifetime
    error = math.hypot(
        found.delay_error, lifetime * found.arrived * found.rate_error, lifetime * found.arrived_error
    )
    # The curve starts where the bundles that escape on their way to the well have gone.
    waited = np.linspace(0, 7, 301)
    alive = found.arrived * np.exp(-waited)
    spread = np.hypot(
        found.arrived_error, found.arrived * (waited * found.rate_error + found.delay_error / lifetime)
    )
    notes = [f"The rate comes from {found.paths:,} paths to escape, shot from the barrier."]
    if found.delay_error > 0.25 * mean:
        notes.append(
            "The bundle is slow to reach its plateau, so the mean time is far less certain than the rate."
        )
    return {
        **{"method": "rare", "seed": seed, "grid": found.grid, "notes": notes},
        **{"mean_time": mean, "mean_time_error": error},
        **{
            "rate": 1 / lifetime,
            "rate_error": math.hypot(found.rate_error, found.settling / lifetime) / lifetime,
        },
        "time": np.append(0, found.delay + waited * lifetime),
        "survival": np.append(1, alive),
        "survival_error": np.append(0, spread * np.exp(-waited)),
    }


@limited
def escape(
    model: Model,
    *,
    start: Any = 5.0,
    method: str = "auto",
    replicas: int = 256,
    duration: Any = None,
    seed: int | None = None,
    progress: bool | None = None,
    memory_limit: float = MEMORY_LIMIT,
    time_limit: float = TIME_LIMIT,
) -> Escape:
    """The mean time until a monomer first takes a filament past z*, the survival curve and the decay rate.

    method: "exact" (two filaments at ε = 0, one above); "sampled", which waits for escapes; "rare", which
        shoots from the barrier and reaches any lifetime; or "auto": exact if it can be, and else sampled
        unless that sees too few escapes.
    replicas, duration: of the sampled run. Replicas that outlast it are censored.
    """
    require_flexible(model)
    if not can_escape(model):
        raise InputError("This force law caps sizes at z*, so nothing escapes. Use --force-law full.")
    choice("method", method, ("auto", "exact", "sampled", "rare"))
    start, seed = real("start", model.units.reduce("start", start, "length")), choose_seed(seed)
    replicas, limits = (
        whole("replicas", replicas, low=2),
        Limits(memory_limit=memory_limit, time_limit=time_limit),
    )
    if method == "exact" and not passage.fits(model, start):
        raise LimitError(
            "The exact escape time has too many states: it needs 2 filaments or fewer (1 with an explicit "
            "wall) and a load that is not very soft. Use --method auto."
        )
    wall = barrier(model)
    end = _default_duration(model, replicas, wall) if duration is None else duration
    end = real("time", model.units.reduce("time", end, "time"))
    may_shoot = method == "auto" and wall.log10_lifetime is not None
    too_few = (wall.log10_lifetime or 0) > math.log10(end / _ENOUGH)
    if method in ("auto", "exact") and passage.fits(model, start):
        found = _exact(model, start, memory_limit)
    elif method == "rare" or (may_shoot and too_few and duration is None):
        found = shoot(model, start, wall, seed, progress, limits)
    else:
        plan = make_plan(model, [end], replicas, seed, start=start, **limits)
        found = _sampled(plan, _settled(model, start, wall), progress)
        if may_shoot and "mean_time" not in found:
            found |= shoot(model, start, wall, seed, progress, limits)
    shared = ("barrier_at_plateau", "log10_lifetime", "log10_lifetime_error", "length", "barrier")
    return Escape(
        model=model,
        notes=tuple(found.pop("notes")),
        **found,
        **{name: getattr(wall, name) for name in shared},
    )
