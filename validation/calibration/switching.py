"""Tips that switch: the steady state with catastrophes, and the relaxation of capped filaments."""

import math
from typing import Any

import numpy as np

import actinbundle as ab
from stochastic.cost import core_seconds
from theory.kinetics import kinetics_of
from validation.calibration.table import INTERVAL, LIMIT, NUMERICAL
from validation.calibration.trial import MEMORY, Trial, better, log_uniform, pair, require

_OTHER_ROUTE = "exact, or a run five times as precise"
ROWS = {
    "cut": ("`dynamics`, exact", NUMERICAL, "theory, or a tighter cut on a finer grid"),
    "length": ("`dynamics`, sampled: ⟨L⟩ and the force, or V", INTERVAL, _OTHER_ROUTE),
    "tips": ("`dynamics`, sampled: shrinking tips, catastrophe rate", INTERVAL, _OTHER_ROUTE),
    "peak": ("`dynamics`, sampled: force at a catastrophe", INTERVAL, _OTHER_ROUTE),
    "boundary": ("`dynamics`, sampled: whether growth is bounded", LIMIT, _OTHER_ROUTE),
    "late run": ("catastrophes: `simulate`, long after the start", INTERVAL, _OTHER_ROUTE),
    "capped τ": ("capping: `spectrum`", NUMERICAL, "a tolerance 20 times tighter"),
    "capped run": ("capping: `plateau`", INTERVAL, "`equilibrium`"),
}
_ROW_OF = {
    "mean_length": "length",
    "velocity": "length",
    "shrinking": "tips",
    "catastrophe_rate": "tips",
    "catastrophe_force": "peak",
}
_LIMITS: dict[str, Any] = {"memory_limit": MEMORY, "time_limit": 0.002}
_EXACT_LIMITS: dict[str, Any] = _LIMITS | {"time_limit": 0.0006}
_FINE_ENTRIES = 1e6
_SPARE_SIZES = 10
"""A reference for flexible filaments has tables of several times that many entries."""
_FINER = 5
_RUNS = 3
_REPLICAS = 100
_CYCLES = 100
"""A run has forgotten its start after this many times a filament's growth, or it is not judged."""
_SECONDS = 2.0


def _switching(trial: Trial, count: int, lengths: tuple[float, float]) -> None:
    """Give the trial a model whose free filaments grow to somewhere within `lengths` before a catastrophe."""
    random = trial.random
    speed = log_uniform(random, 0.5, 30)
    length = log_uniform(random, *lengths)
    shrink_rate = speed * log_uniform(random, 1, 30)
    stall = count * math.log1p(speed)
    loads: list[ab.Trap | ab.ConstantForce] = [
        ab.ConstantForce(0),
        ab.ConstantForce(stall * random.uniform(0.05, 1.1)),
        ab.Trap(stall / length * log_uniform(random, 0.3, 10)),
        ab.Trap(stall / length * log_uniform(random, 0.3, 10), length * random.uniform(-0.3, 1)),
    ]
    trial.model = ab.Model(
        count,
        1 + speed,
        loads[random.choice(len(loads), p=[0.15, 0.3, 0.35, 0.2])],
        persistence_length=math.inf if random.random() < 0.7 else log_uniform(random, 300, 1e5),
        arrangement=trial.model.arrangement,
        catastrophe_time=length / speed,
        stalled_catastrophe_time=length / speed * min(log_uniform(random, 0.02, 2), 1),
        catastrophe_steps=round(log_uniform(random, 0.6, 6 if count > 1 else 20)),
        shrink_rate=shrink_rate,
        rescue_rate=shrink_rate / length * log_uniform(random, 0.1, 10) * (random.random() < 0.75),
    )


def few(trial: Trial) -> None:
    _switching(trial, int(trial.random.integers(1, 3)), (5, 60))


def many(trial: Trial) -> None:
    _switching(trial, round(log_uniform(trial.random, 3, 32)), (10, 200))


def _solved(result: ab.Dynamics) -> list[str]:
    return [name for name in _ROW_OF if getattr(result, name)]


def exact(trial: Trial) -> None:
    model = trial.model
    with trial.attempt("cut"):
        tolerance = log_uniform(trial.random, 1e-5, 0.03)
        found = ab.dynamics(model, method="exact", precision=tolerance, **_EXACT_LIMITS)
        if model.rigid or not model.stiffness + model.force:
            truth = better(ab.dynamics, model, precision=1e-7, **_EXACT_LIMITS)
            for name in _solved(found):
                trial.numerical("cut", pair(found, name), pair(truth, name))
            return
        longest = _SPARE_SIZES + found.to_dataset().length.values.max()
        grid = 2 * 2 * math.ceil(_FINE_ENTRIES / longest**2 / 2 / 2)
        coarse, fine = (
            better(ab.dynamics, model.replace(grid=grid * factor), precision=1e-7, **_LIMITS)
            for factor in (1, 2)
        )
        for name in _solved(found):
            change = getattr(fine, name) - getattr(coarse, name)
            trial.numerical("cut", pair(found, name), (getattr(fine, name) + change, abs(change)))


def _reference(trial: Trial, precision: float) -> ab.Dynamics:
    try:
        return ab.dynamics(trial.model, method="exact", **_EXACT_LIMITS)
    except ab.InputError:
        return better(
            ab.dynamics, trial.model, method="sampled", precision=precision, seed=trial.seed(), **_LIMITS
        )


def sampled(trial: Trial) -> None:
    model = trial.model
    with trial.attempt("length"):
        precision = log_uniform(trial.random, 0.004, 0.05)
        runs = [
            ab.dynamics(model, method="sampled", precision=precision, seed=trial.seed(), **_LIMITS)
            for _ in range(_RUNS)
        ]
        value, error = pair(runs[0], "mean_length" if runs[0].bounded else "velocity")
        truth = _reference(trial, min(error / abs(value - model.rest_length), precision) / _FINER)
        for found in runs:
            trial.holds("boundary", found.bounded == truth.bounded)
            for name in _solved(found) if found.bounded == truth.bounded else ():
                trial.statistical(_ROW_OF[name], pair(found, name), pair(truth, name))
        with trial.attempt("late run"):
            time = _CYCLES * kinetics_of(model).slowest_time
            require(truth.bounded and model.filaments <= 2 and not truth.notes[1:])
            require(_REPLICAS * time * core_seconds(model) < _SECONDS)
            run = ab.simulate(model, [time], replicas=_REPLICAS, seed=trial.seed()).isel(time=0)
            trial.statistical("late run", pair(run, "mean_length"), pair(truth, "mean_length"))


def capping(trial: Trial) -> None:
    """Cap one to three short filaments, at rates from far below their own relaxation to far above it."""
    random = trial.random
    count = int(random.integers(1, 4))
    density = 1 + log_uniform(random, 0.5, 10)
    trap = ab.Trap(count * math.log(density) / log_uniform(random, 4, 25))
    persistence = math.inf if random.random() < 0.3 else log_uniform(random, 2000, 1e5)
    trial.change_to(filaments=count, density=density, load=trap, epsilon=0, persistence_length=persistence)
    uncapping = log_uniform(random, 0.1, 30) / trial.rough_tau
    trial.change_to(capping_rate=uncapping * log_uniform(random, 0.1, 3), uncapping_rate=uncapping)


def capped(trial: Trial) -> None:
    model = trial.model
    with trial.attempt("capped τ"):
        found = ab.spectrum(model, modes=1, memory_limit=MEMORY / 2)
        truth = better(ab.spectrum, model, modes=1, tolerance=5e-5, memory_limit=MEMORY / 2)
        trial.numerical("capped τ", pair(found, "tau"), pair(truth, "tau"))
    with trial.attempt("capped run"):
        times = np.linspace(0, log_uniform(trial.random, 6, 40) * trial.rough_tau, 200)
        require(_RUNS * _REPLICAS * times[-1] * core_seconds(model) < _SECONDS)
        state = better(ab.equilibrium, model)
        for _ in range(_RUNS):
            run = ab.simulate(model, times, replicas=_REPLICAS, start="equilibrium", seed=trial.seed())
            for name in ("mean_length", "length_std"):
                trial.statistical("capped run", pair(ab.plateau(run), name), pair(state, name))
