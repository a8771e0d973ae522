"""Rest lengths, the elastica, and changes in time.

With the first two, every check of the paper's model runs again. Changes have a check of their own.
"""

import math
from typing import Any

import numpy as np

import actinbundle as ab
from validation.calibration.beyond import pooled_rows
from validation.calibration.table import INTERVAL, NUMERICAL
from validation.calibration.trial import MEMORY, Trial, better, log_uniform, pair, stall_length

ROWS = {
    **pooled_rows("variant", "rest length or elastica"),
    "changing exact": ("changes: `transient`", NUMERICAL, "a finer grid and a tighter tolerance"),
    "changing run": ("changes: `simulate`", INTERVAL, "`transient` on the same grid"),
}
_REST_SHARES = (-1.0, 0.9)
"""The range of the rest length, over the length at which the bundle stalls."""
_LONGEST = 30.0
"""A bundle that changes stalls at no more than this length, so that its master equation takes seconds."""
_MOST_CHANGES = 5
_RUNS = 4
_REPLICAS = 128
_HOURS = 0.005


def resting(trial: Trial) -> None:
    """Give the trial's trap a rest length, and the stiffness with which the bundle is as long as before."""
    share = trial.random.uniform(*_REST_SHARES)
    trial.change_to(load=ab.Trap(trial.model.stiffness / (1 - share), share * stall_length(trial.model)))


def elastica(trial: Trial) -> None:
    floppy = log_uniform(trial.random, 300, 1e4)
    trial.change_to(force_law="elastica", persistence_length=min(trial.model.persistence_length, floppy))


def changing(trial: Trial) -> None:
    """Turn the trial's model into a short one of one or two filaments, with a few changes of any kind."""
    random = trial.random
    count = 1 if trial.model.epsilon else int(random.integers(1, 3))
    push = count * math.log(trial.model.density)
    length = min(stall_length(trial.model), _LONGEST)
    times = np.sort(random.uniform(0, _LONGEST / trial.model.density, random.integers(1, _MOST_CHANGES)))
    changes = []
    for at in times:
        settings: list[dict[str, Any]] = [
            {"density": 0},
            {"density": trial.model.density * log_uniform(random, 0.3, 2)},
            {"force": push * random.uniform(0.3, 1.5)},
            {"force": push if trial.model.epsilon else 0},
            {
                "trap": push / length * log_uniform(random, 0.5, 3),
                "rest_length": random.uniform(-1, 1) * length,
            },
        ]
        changes.append(ab.Change(at, **settings[random.integers(len(settings))]))
    trial.model = trial.model.replace(filaments=count, load=ab.Trap(push / length), changes=changes)


def changes(trial: Trial) -> None:
    model = trial.model
    times = [trial.random.uniform(1, 1.5) * _LONGEST / model.density]
    limits: dict[str, Any] = {"memory_limit": MEMORY, "time_limit": _HOURS}
    with trial.attempt("changing exact"):
        found = ab.transient(model, times, **limits)
        fine = model.replace(grid=found.grid * 4)
        truth = better(ab.transient, fine, times, tolerance=1e-5, **limits)
        for name in ("mean_length", "length_std"):
            values = [(getattr(it, name)[0], getattr(it, f"{name}_error")[0]) for it in (found, truth)]
            trial.numerical("changing exact", *values)
    with trial.attempt("changing run"):
        runs = [ab.simulate(model, times, replicas=_REPLICAS, seed=trial.seed()) for _ in range(_RUNS)]
        same = better(ab.transient, model.replace(grid=int(runs[0].attrs["grid"])), times, **limits)
        exact = (same.mean_length[0], same.mean_length_error[0])
        for run in runs:
            trial.statistical("changing run", pair(run.isel(time=0), "mean_length"), exact)
