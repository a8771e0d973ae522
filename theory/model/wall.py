"""The wall: its grid, the seeds' places on that grid, and the load at a measured place."""

import math

import numpy as np

from theory.core.budget import Stated
from theory.model.parameters import Model, load_of


def grid_at_least(model: Model, least: int) -> int:
    """The model's own grid, or else the coarsest one of `least` points or more that holds the seeds."""
    return model.grid or model._grid_unit * math.ceil(least / model._grid_unit)


def seed_offsets(model: Model, grid: int) -> np.ndarray:
    """Seed positions h_n in grid steps. They are integers, so rigid contact is an exact comparison."""
    return np.rint(model.seeds * grid).astype(np.int64)


def load_at(model: Model, length: Stated) -> Stated:
    """The load with the wall at `length`, with the error that follows from the length's."""
    load = load_of(model)
    return Stated(load.force(length.value), length.budget.times(load.curvature))


def tips_in_step(model: Model) -> bool:
    """Whether several tips meet the wall at once, so that it must clear a whole monomer for any to grow."""
    return model.arrangement == "unstaggered" and model.filaments > 1
