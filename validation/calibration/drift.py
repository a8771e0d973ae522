"""Velocities under a constant load."""

import functools
import math
from typing import Any

import actinbundle as ab
from mastereq.velocity import chain_size, is_affordable
from stochastic.cost import core_seconds
from stochastic.resolution import resolved, sampling_grid
from theory import reach
from theory.filament.layer import buckling_at
from theory.model.wall import grid_at_least
from validation.calibration.trial import MEMORY, Trial, better, pair, require, stall_length

_MOST_STATES = 4e4


def _exact(model: ab.Model, length: float, stall: bool = False) -> Any:
    states, depth = chain_size(model)
    grid = model.grid or 32
    require(
        states * (grid * (4 / model.force + 1) if model.epsilon else 1)
        < _MOST_STATES * (1 + 2 * bool(model.grid))
    )
    require(model.rigid or 4 * (depth + length) ** 2 * grid < 3e7)
    require(is_affordable(model, patient=False))
    require(not model.epsilon or buckling_at(model, length) > 3)
    return ab.velocity(model, length=length, stall=stall, memory_limit=MEMORY)


def _sampled(trial: Trial, model: ab.Model, length: float, seconds: float, stall: bool = False) -> Any:
    seconds *= 1 if model.load_split == 1 else 6
    budget = seconds / core_seconds(resolved(model, 0.005, length), length)
    # The sampler waits for the tips to spread out before it measures.
    wait = min(
        max(8 / (math.sqrt(model.density) * (1 - math.exp(-model.force / model.filaments / 2))) ** 2, 40),
        3000,
    )
    require(budget > 2 * wait * (128 if model.epsilon else 50))
    precision = max(math.sqrt((1 + model.density) / model.filaments / budget), 3e-4)
    return ab.velocity(
        model, length=length, stall=stall, method="sampled", precision=precision, seed=trial.seed()
    )


def velocity(trial: Trial) -> None:
    stall = trial.model.filaments * math.log(trial.model.density)
    model = trial.model.replace(load=ab.ConstantForce(stall * trial.random.uniform(0.15, 1.2)))
    length = min(max(stall_length(trial.model), 2), 2000)
    small = reach.method("velocity", "exact").answers(model)
    if small and (model.epsilon or not model.rigid):
        with trial.attempt("exact velocity"):
            found = _exact(model, length)
            layer = 0 if model.rigid else min(2 * buckling_at(model, length), 2048)
            grid = grid_at_least(model, round(max(layer, 64 if model.epsilon else 128)))
            fine, rough = (
                better(_exact, model.replace(grid=grid * times), length).velocity for times in (2, 1)
            )
            trial.numerical("exact velocity", pair(found, "velocity"), (fine, abs(fine - rough) + 1e-8))
    with trial.attempt("sampled velocity"):
        if small:
            truth = pair(better(_exact, model, length), "velocity")
        else:
            require(not model.epsilon)
            finer = model.replace(grid=4 * sampling_grid(model))
            truth = pair(better(_sampled, trial, finer, length, 1.5), "velocity")
        for _ in range(3 if small and not model.epsilon else 1):
            found = _sampled(trial, model, length, 1.5 if model.epsilon else 0.2)
            trial.statistical("sampled velocity", pair(found, "velocity"), truth)
    if not model.epsilon:
        _stall(trial, model.replace(load=ab.ConstantForce(0.8 * stall)), length, 8 if small else 1)


def _stall(trial: Trial, model: ab.Model, length: float, repeats: int) -> None:
    exact = functools.cache(lambda: pair(better(_exact, model, length, stall=True), "friction"))
    for _ in range(repeats):
        with trial.attempt("sampled stall"):
            found = _sampled(trial, model, length, 0.15 / math.sqrt(repeats), stall=True)
            if found.stall_force is None:
                raise ab.InputError(found.notes[0])
            # Detailed balance makes the frozen law stall at exactly N_f ln ρ.
            truth = model.filaments * math.log(model.density)
            trial.statistical("sampled stall", pair(found, "stall_force"), (truth, 0.0))
            if model.filaments <= 3:
                with trial.attempt("sampled friction"):
                    trial.statistical("sampled friction", pair(found, "friction"), exact())
