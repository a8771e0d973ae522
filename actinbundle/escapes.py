"""How long a bundle lasts before a filament escapes."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mastereq import passage
from stochastic import survival
from stochastic.plan import make_plan
from stochastic.sampler import core_seconds
from stochastic.streams import choose_seed
from theory.barrier import barrier, require_flexible
from theory.checks import MEMORY_LIMIT, TIME_LIMIT, choice, real, whole
from theory.core.threads import limited
from theory.errors import InputError, LimitError
from theory.filament import can_escape
from theory.model import Model
from theory.result import Result, labelled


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


def _exact(model: Model, start: float, memory_limit: float) -> dict[str, Any]:
    found = passage.first_passage(model, start, memory_limit)._asdict()
    if found["rate"] is None:
        found["notes"] = [
            "The bundle escapes on its way out, with no metastable state, so there is no decay rate."
        ]
    return found | {"method": "exact"}


def _sampled(
    model: Model, start: float, replicas: int, duration: Any, seed: int, progress: bool | None, limits: Any
) -> dict[str, Any]:
    replicas = whole("replicas", replicas, low=2)
    if duration is None:
        duration = float(f"{max(40 / core_seconds(model) / replicas, 2000):.1g}")
    end = real("time", model.units.reduce("time", duration, "time"))
    plan = make_plan(model, [end], replicas, seed, start=start, **limits)
    first = survival.first_escapes(plan, progress)
    events = np.sort(first[~np.isnan(first)])
    time = np.linspace(0, end if len(events) < replicas else events[-1], 301)
    alive = 1 - np.searchsorted(events, time, side="right") / replicas
    # One pseudo-count on each side keeps the error above 0 where no replica, or every one, has escaped.
    padded = (alive * replicas + 1) / (replicas + 2)
    found: dict[str, Any] = {
        "method": "sampled",
        "seed": seed,
        "grid": plan.sampler.grid,
        "time": time,
        "survival": alive,
    }
    found |= {
        "survival_error": np.sqrt(padded * (1 - padded) / replicas),
        "escaped": len(events),
        "censored": replicas - len(events),
    }
    if len(events) < survival.LEAST_EVENTS:
        note = (
            f"Only {len(events)} of {replicas} replicas escaped by t = {end:g}, too few for a mean. "
            "Raise --time or --replicas, or use the lifetime from the barrier."
        )
        return found | {"mean_time_above": survival.lower_bound(first, end), "notes": [note]}
    if len(events) < replicas:
        found["notes"] = [f"Replicas censored at t = {end:g} are assumed to go on decaying at the late rate."]
    return found | survival.lifetime(first, end, seed)._asdict()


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

    method: "exact" (two filaments at ε = 0, one above), "sampled", or "auto", which is exact if it can be.
    replicas, duration: of the sampled run. Replicas that outlast it are censored.
    """
    require_flexible(model)
    if not can_escape(model):
        raise InputError("This force law caps sizes at z*, so nothing escapes. Use --force-law full.")
    choice("method", method, ("auto", "exact", "sampled"))
    start, seed = real("start", model.units.reduce("start", start, "length")), choose_seed(seed)
    if method == "exact" and not passage.fits(model, start):
        raise LimitError(
            "The exact escape time has too many states: it needs 2 filaments or fewer (1 with an explicit "
            "wall) and a load that is not very soft. Use --method sampled."
        )
    wall = barrier(model)
    if method != "sampled" and passage.fits(model, start):
        found = _exact(model, start, memory_limit)
    else:
        found = _sampled(
            model,
            start,
            replicas,
            duration,
            seed,
            progress,
            {"memory_limit": memory_limit, "time_limit": time_limit},
        )
    if not math.isfinite(found.get("mean_time", 0.0)):
        raise InputError("The escapes were too few to estimate a mean. Raise --replicas.")
    shared = ("barrier_at_plateau", "log10_lifetime", "log10_lifetime_error", "length", "barrier")
    return Escape(
        model=model,
        notes=tuple(found.pop("notes", ())),
        **found,
        **{name: getattr(wall, name) for name in shared},
    )
