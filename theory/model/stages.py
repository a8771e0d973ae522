"""A model with changes, as stages in each of which the rates are constant."""

import copy
import functools
import math
from typing import NamedTuple

import numpy as np

from theory.core.errors import InputError
from theory.core.units import TIME_ROUNDING
from theory.model.changes import time_of
from theory.model.parameters import Model, load_of, loads_after


class Stage(NamedTuple):
    """The model that holds from `start` until just before `end`. Its density may be 0."""

    start: float
    end: float
    model: Model


def _with(model: Model, **values: object) -> Model:
    """A copy that is not checked again. A user's model cannot have a density of 0, but a stage can."""
    stage = copy.copy(model)
    for name, value in (values | {"_laboratory": {}}).items():
        object.__setattr__(stage, name, value)
    return stage


def before_changes(model: Model) -> Model:
    """The model in which a run's first state is drawn."""
    return _with(model, changes=()) if model.changes else model


@functools.lru_cache(maxsize=4)
def stages_of(model: Model) -> tuple[Stage, ...]:
    """The stages from t = 0 on. A change at t = 0 belongs to the first.

    Each begins early by `TIME_ROUNDING`. An output at the time of a change then lies in the new stage,
    however the two times were converted or summed.
    """
    models = [before_changes(model)]
    for change, load in zip(model.changes, loads_after(model), strict=True):
        density = models[-1].density if change.density is None else change.density
        models.append(_with(models[0], density=density, load=load))
    times = [0.0, *(time_of(change) * (1 - TIME_ROUNDING) for change in model.changes), math.inf]
    stages = map(Stage, times[:-1], times[1:], models)
    return tuple(stage for stage in stages if stage.start < stage.end)


def require_changes_within(model: Model, end: float, remedy: str = "Raise --time") -> None:
    """Refuse a run that would end before the model's last change."""
    last = stages_of(model)[-1].start
    if last > end:
        seconds = model.units.scale("time")
        raise InputError(
            f"The change at t = {last:g} ({last * seconds:g} s) comes after the run, which ends at "
            f"t = {end:g} ({end * seconds:g} s). {remedy}, or leave that change out."
        )


def load_in_time(model: Model, times: np.ndarray, length: np.ndarray) -> np.ndarray:
    """The load at increasing `times`, with the wall at the matching `length`."""
    force = np.empty(len(times))
    for stage in stages_of(model):
        inside = slice(*np.searchsorted(times, [stage.start, stage.end]))
        force[inside] = load_of(stage.model).force(length[inside])
    return force


def rest_in_time(model: Model, times: np.ndarray) -> np.ndarray:
    """The trap's rest length at each time. Under a constant force it stays where the last trap left it."""
    rest = np.full(len(times), model.rest_length)
    for stage in stages_of(model):
        if load_of(stage.model).confines:
            rest[times >= stage.start] = stage.model.rest_length
    return rest
