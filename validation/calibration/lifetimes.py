"""Escapes: exact, waited for, shot from the barrier, and estimated; and the advice on traps."""

import math
from typing import Any

import actinbundle as ab
from actinbundle.solvers.escape import shoot
from mastereq.escape import passage
from theory import reach
from theory.core.checks import Limits
from theory.crossing import log_lifetime
from theory.planning import SAFE_LIFETIME
from theory.timescale import tau_estimate
from validation.calibration.trial import (
    MEMORY,
    Trial,
    affordable_time,
    better,
    log_uniform,
    pair,
    require,
    stall_length,
)

_PRECISION = 0.1
"""Of a rate that is shot. `escape` goes on four times as long, which would leave time for few cases."""
_SAFE_SHARE = 0.7
"""Of the models, tried in their safe trap too. It is the slowest check."""


def _exact(model: ab.Model) -> Any:
    most = 80 if model.filaments == 2 else 120 if model.epsilon else 300
    require(reach.method("escape", "exact").answers(model))
    require(passage.is_affordable(model, 5.0) and passage.extent_of(model, 5.0) < most)
    return ab.escape(model, method="exact", memory_limit=MEMORY)


def _rare(trial: Trial, model: ab.Model, estimate: Any) -> Any:
    slowest = max(tau_estimate(model).value, stall_length(model), 20)
    saddle = stall_length(model) + (model.persistence_length / model.stiffness) ** (1 / 3)
    require(affordable_time(model, 4.0, 1.3 * saddle) > (20_000 if model.epsilon else 4000) * slowest)
    limits = Limits(memory_limit=MEMORY, time_limit=1.0)
    return shoot(estimate, 5.0, trial.seed(), False, limits, _PRECISION)


def _waited(
    trial: Trial, model: ab.Model, lifetime: float, seconds: float, lifetimes: float, most: int
) -> Any:
    replicas = min(int(affordable_time(model, seconds) / (lifetime * min(lifetimes, 1))), most)
    require(replicas >= (128 if model.epsilon else 24))
    options: dict[str, Any] = {"replicas": replicas, "duration": lifetimes * lifetime, "seed": trial.seed()}
    return ab.escape(model, method="sampled", memory_limit=MEMORY, **options)


def _judge_exact(trial: Trial, model: ab.Model, exact: Any) -> None:
    """Against a solve that starts on a grid four times finer than the last one, in a larger box."""
    grid, box = 4 * exact.grid, 1.15 * passage.extent_of(model, 5.0)
    require(box**2 * grid < (1e6 if model.epsilon or model.filaments > 1 else 4e6))
    fine, finer = (better(passage.moments_on, model, grid * times, 5.0, box, MEMORY)[0] for times in (1, 2))
    trial.numerical("exact escape", pair(exact, "mean_time"), (finer, abs(finer - fine)))


def _judge(trial: Trial, model: ab.Model) -> Any:
    """Each route to this model's lifetime against the best one, which is returned."""
    estimate, exact, rare = ab.barrier(model), None, None
    if model.filaments <= 2:
        with trial.attempt("exact escape"):
            exact = _exact(model)
            with trial.attempt("exact escape"):
                _judge_exact(trial, model, exact)
    if estimate.log10_lifetime is None:
        best = exact or better(
            _waited,
            trial,
            model,
            10 * tau_estimate(model).value + stall_length(model) / (model.density - 1),
            0.3,
            30,
            256,
        )
    else:
        with trial.attempt("rare escape"):
            rare = _rare(trial, model, estimate)
            truth = exact or better(_waited, trial, model, rare.mean_time, 1.5, 30, 2000)
            require(truth.mean_time)
            cheap = exact and affordable_time(model, 1.0) > 10_000 * tau_estimate(model).value
            for found in (
                rare,
                *(_rare(trial, model, estimate) for _ in range(2 if cheap and not model.epsilon else 0)),
            ):
                trial.statistical("rare escape", pair(found, "mean_time"), pair(truth, "mean_time"))
        best = exact or rare
        require(best and best.rate)
        truth = (-math.log10(best.rate), best.rate_error / best.rate / math.log(10))
        trial.numerical("barrier lifetime", pair(estimate, "log10_lifetime"), truth)
    require(best.mean_time)
    for lifetimes in [log_uniform(trial.random, *span) for span in [(0.02, 0.7)] + [(0.7, 10)] * 4]:
        with trial.attempt("sampled escape"):
            found = _waited(
                trial, model, best.mean_time, 0.5, lifetimes, int(trial.random.choice([64, 64, 400]))
            )
            if found.mean_time:
                trial.statistical("sampled escape", pair(found, "mean_time"), pair(best, "mean_time"))
            else:
                highest = best.mean_time + 2 * best.mean_time_error
                trial.holds(
                    "lower limit", found.mean_time_above < highest, f"{found.mean_time_above / highest:.2f}"
                )
    return best


def escape(trial: Trial) -> None:
    if not trial.model.rigid:
        with trial.attempt("barrier lifetime"):
            _judge(trial, trial.model)


def safe_trap(trial: Trial) -> None:
    """In the softest safe trap the bundle should last 100 τ; the miss is turned into one of stiffness."""
    if trial.model.rigid or trial.random.random() > _SAFE_SHARE:
        return
    with trial.attempt("safe stiffness"):
        forms = ab.closed_forms(trial.model)
        require(forms.safe_stiffness)  # a long rest length leaves none
        stiffness, error = pair(forms, "safe_stiffness")
        rest = trial.model.rest_length
        model, stiffer = (trial.model.replace(load=ab.Trap(stiffness * step, rest)) for step in (1, 1.02))
        margins = [log_lifetime(it)[0] - math.log(tau_estimate(it).value) for it in (model, stiffer)]
        slope = (margins[1] - margins[0]) / (0.02 * stiffness)
        require(affordable_time(model, 2.0) > 2000 * tau_estimate(model).value)
        lifetime = _judge(trial, model)
        tau = pair(better(ab.friction, model, method="sampled", precision=0.06, seed=trial.seed()), "tau")
        require(lifetime.rate)
        shortfall = math.log(SAFE_LIFETIME * tau[0] * lifetime.rate) / slope
        noise = math.hypot(tau[1] / tau[0], lifetime.rate_error / lifetime.rate) / slope
        trial.numerical("safe stiffness", (stiffness, error), (stiffness + shortfall, noise))
