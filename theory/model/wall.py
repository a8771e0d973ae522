"""The wall: its grid, the seeds' places on that grid, and its load."""

import math

import numpy as np

from theory.core.types import Number
from theory.model.parameters import Model


def grid_at_least(model: Model, least: int) -> int:
    """The model's own grid, or else the coarsest one of `least` points or more that holds the seeds."""
    return model.grid or model._grid_unit * math.ceil(least / model._grid_unit)


def seed_offsets(model: Model, grid: int) -> np.ndarray:
    """Seed positions h_n in grid steps. They are integers, so rigid contact is an exact comparison."""
    count = model.filaments
    if model.arrangement == "unstaggered":
        return np.zeros(count, dtype=np.int64)
    return (2 * np.arange(count, dtype=np.int64) + 1 - count) * grid // (2 * count)


def load_energy(model: Model, length: Number) -> Number:
    return (0.5 * model.stiffness * length + model.force) * length


def load_force(model: Model, length: Number) -> Number:
    return model.stiffness * length + model.force
