"""Relaxation in a trap: the spectrum, transients, and the estimates from runs short and long."""

import math
from typing import Any

import numpy as np

import actinbundle as ab
from stochastic.estimators.variational import is_tight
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

_PLATEAU = {"mean_length": "plateau length", "length_std": "plateau spread", "stall_force": "plateau force"}
_GAP_OF_BOUND = 0.015
"""The uncertainty given to a tight variational bound when it stands in for τ."""


def _states(model: ab.Model, cut: float) -> float:
    """Roughly, the states of the master equation."""
    lags = min(cut / math.log(model.density), stall_length(model) + 3 / math.sqrt(model.stiffness)) + 2
    across = 10 / math.sqrt(model.stiffness) + 3
    walls = 16 * (1 + 8 / (model.stiffness * stall_length(model))) if model.epsilon else 1
    return (
        across * model.filaments * lags ** (model.filaments - 1) / math.factorial(model.filaments - 1) * walls
    )


def exact_tau(model: ab.Model, tolerance: float = 2e-3) -> Any:
    require(model.filaments <= 5 - bool(model.epsilon) and _states(model, 9 - math.log(tolerance)) < 1.5e5)
    affordable_time(model, 1)
    return ab.spectrum(model, modes=1, tolerance=tolerance, memory_limit=MEMORY)


def true_tau(model: ab.Model, seed: int) -> tuple[float, float]:
    """The spectrum's τ for a small bundle, and a tight bound for a large one."""
    if model.filaments <= 4 or not is_tight(model):
        return pair(better(exact_tau, model), "tau")
    require(model.filaments <= 24 and model.density < 8)
    affordable_time(model, 1)
    bound = better(ab.friction, model, method="variational", precision=0.03, seed=seed)
    return bound.tau * (1 + _GAP_OF_BOUND / 2), math.hypot(bound.tau_error, _GAP_OF_BOUND * bound.tau)


def spectrum(trial: Trial) -> None:
    if trial.model.filaments > 4:
        return
    with trial.attempt("spectrum τ", "spectrum length", "variational bound"):
        found = exact_tau(trial.model, 1e-3)
        with trial.attempt("spectrum τ"):
            trial.numerical(
                "spectrum τ", pair(found, "tau"), pair(better(exact_tau, trial.model, 5e-5), "tau")
            )
        with trial.attempt("spectrum length"):
            truth = pair(better(lambda: trial.equilibrium), "mean_length")
            trial.numerical("spectrum length", pair(found, "mean_length"), truth)
        with trial.attempt("variational bound"):
            bound = ab.friction(trial.model, method="variational", precision=0.03, seed=trial.seed())
            excess = (bound.tau - found.tau) / math.hypot(bound.tau_error, found.tau_error)
            trial.holds("variational bound", excess < 1.96, f"{bound.tau / found.tau:.3f}, {excess:+.1f}")


def transient(trial: Trial) -> None:
    """The exact curve against a finer one, and sampled curves against the exact one on their own grid."""
    model = trial.model
    if model.filaments > 2:
        return
    with trial.attempt("transient", "run mean", "wall velocity"):
        end = min(trial.rough_tau * log_uniform(trial.random, 0.2, 3), 300 / model.density)
        require(_states(model, 30) * (stall_length(model) * math.sqrt(model.stiffness) + 5) * end < 3e7)
        budget, times = affordable_time(model, 1.0), np.linspace(0, end, 5)
        options: dict[str, Any] = {"amplitude": False, "memory_limit": MEMORY}
        found = ab.transient(model, times, **options)
        fine = model.replace(grid=found.grid * (6 if model.epsilon else 4 if found.grid > 128 else 8))
        with trial.attempt("transient"):
            require(
                model.rigid
                or (stall_length(model) + 10 / math.sqrt(model.stiffness)) ** 2 * (fine.grid or 0) < 1e7
            )
            truth = better(ab.transient, fine, times, tolerance=1e-5, **options)
            for name in ("mean_length", "length_std"):
                values = [(getattr(it, name)[-1], getattr(it, f"{name}_error")[-1]) for it in (found, truth)]
                trial.numerical("transient", *values)
        with trial.attempt("run mean", "wall velocity"):
            require(budget > 180 * end)
            run = ab.simulate(model, times, replicas=128 if model.epsilon else 256, seed=trial.seed())
            same = better(ab.transient, model.replace(grid=int(run.attrs["grid"])), times, **options)
            for part in _slices(run, [64] * (run.sizes["replica"] // 64)):
                length, speed = ab.merge([part]).isel(time=-1), ab.wall_velocity(part).isel(time=1)
                trial.statistical("run mean", pair(length, "mean_length"), (same.mean_length[-1], 0.0))
                exact = (same.mean_length[2] - same.mean_length[1]) / times[1]
                trial.statistical("wall velocity", pair(speed, "velocity"), (exact, 0.0))


def _judge_plateau(trial: Trial, run: Any) -> None:
    with trial.attempt(*_PLATEAU.values()):
        found = ab.plateau(run)
        for name, quantity in _PLATEAU.items():
            trial.statistical(quantity, pair(found, name), pair(better(lambda: trial.equilibrium), name))


def _slices(run: Any, counts: list[int]) -> list[Any]:
    """Independent runs, cut from one so that an explicit wall compiles once."""
    return [
        run.isel(replica=slice(end - count, end))
        for count, end in zip(counts, np.cumsum(counts), strict=True)
    ]


def plateau(trial: Trial) -> None:
    """Runs from L = 5, of 2 to 24 τ. Short ones should be refused, or else be right."""
    model = trial.model
    with trial.attempt(*_PLATEAU.values()):
        tau = min(trial.rough_tau, affordable_time(model, 2.0) / 128 / 4)
        require(tau > 2)
        longest = min(24 * tau, affordable_time(model, 2.0) / 128)
        # A run past the well would spend its time on escaped filaments, only to be refused.
        better(lambda: trial.equilibrium)
        run = ab.simulate(model, np.linspace(0, longest, 241), replicas=128, seed=trial.seed())
        for part in _slices(run, [68, 36, 24]):
            _judge_plateau(trial, part.sel(time=slice(0, trial.random.uniform(2 * tau, longest))))


def relaxation(trial: Trial) -> None:
    """Runs in equilibrium, with escapes and without, of some hundreds of τ or more."""
    model = trial.model
    with trial.attempt("run τ", "sampled τ"):
        budget = affordable_time(model, 2.5)
        require(budget > 1000 * trial.rough_tau)
        truth = true_tau(model, trial.seed())
        each = min(budget / truth[0] / 128, log_uniform(trial.random, 8, 100))
        with trial.attempt("run τ"):
            require(each > 6)
            times = np.arange(round(8 * each)) * truth[0] / 8
            run = ab.simulate(model, times, replicas=128, seed=trial.seed(), start="equilibrium")
            for part in _slices(run, [56, 40, 32]):
                _judge_plateau(trial, part)
                with trial.attempt("run τ"):
                    trial.statistical("run τ", pair(ab.relaxation_time(part), "tau"), truth)
        for _ in range(1 if model.epsilon else 3):
            with trial.attempt("sampled τ"):
                require(budget > 2000 * truth[0])
                precision = max(math.sqrt(8 * truth[0] / budget), log_uniform(trial.random, 0.015, 0.1))
                found = ab.friction(model, method="sampled", precision=min(precision, 0.1), seed=trial.seed())
                trial.statistical("sampled τ", pair(found, "tau"), truth)
