"""The grid that a sampler uses, what that grid misses, and what a run on it costs."""

import math

import numpy as np

from theory import formulas
from theory.filament.layer import resolving_grid
from theory.laws.weak import buckling_force
from theory.model.parameters import Model
from theory.model.wall import grid_at_least, load_force

_FEW_BLOWS = 100
_FINEST, _FINEST_EXPLICIT, _WIDEST = 512, 32, 2500
"""Finer grids, or windows of more points, cost more than they are worth. Errors allow for it."""


def sampling_grid(model: Model) -> int:
    """M for a sampler. The grid shifts L by at most half a step, which is far below its spread."""
    if model.epsilon:
        return grid_at_least(model, 16)
    if model.rigid:
        return grid_at_least(model, 256 if model.stiffness > 1e-5 or model.force else 32)
    soft = model.density > 1 and 0 < model.stiffness < formulas.threshold_stiffness(model) / 2
    return grid_at_least(model, 16 if soft else 32)


def _window(load: float) -> float:
    """The width of the fast wall's window in monomers. It reaches 23 kT up the load from the longest tip."""
    return 1 + 23 / max(load, 0.01)


def resolved(model: Model, precision: float, length: float | None = None) -> Model:
    """The model on a grid fine enough for rates good to `precision`, at `length` or else at L_s."""
    if length is None:
        length = model.filaments * max(math.log(model.density), 0) / model.stiffness
    load = load_force(model, length)
    finest = _FINEST_EXPLICIT if model.epsilon else min(_FINEST, _WIDEST / _window(load))
    grid = resolving_grid(model, sampling_grid(model), length, load, precision, finest)
    return model if grid == sampling_grid(model) else model.replace(grid=grid)


def unseen_pushes(model: Model, grid: int, length: np.ndarray, samples: int) -> np.ndarray:
    """The least standard error of a mean force.

    Stiff filaments push in rare, large blows. A sample with few of them, or none, has too little scatter.
    """
    load = load_force(model, length)
    blow = np.minimum(grid, buckling_force(np.maximum(length, 1.0), model.persistence_length))
    return np.where(
        samples * load < _FEW_BLOWS * blow, np.sqrt(np.maximum(blow - load, 0) * load / samples), 0
    )


def core_seconds(model: Model) -> float:
    """A rough cost of one replica for one unit of time, used to refuse runs that would take days."""
    candidates = model.filaments * (1 + model.density)
    if model.rigid and not model.epsilon:
        return candidates * 2e-8
    if not model.epsilon:
        load = model.force or model.filaments * abs(math.log(model.density)) + math.sqrt(model.stiffness)
        return candidates * (3e-8 + 3e-10 * sampling_grid(model) * _window(load))
    return 2 * sampling_grid(model) ** 2 / model.epsilon * 1e-8 + candidates * 2e-6
