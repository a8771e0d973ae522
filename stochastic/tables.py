"""Tables of α that grow as the bundle does, and the force that a wall on the grid feels from them."""

import math
import threading
from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

from stochastic.sampler import Options
from theory.filament.rates import bundle_force
from theory.filament.tables import Contact, contact_tables
from theory.model.loads import Load
from theory.model.parameters import Model

Tables = TypeVar("Tables")


class GrowingTables(Generic[Tables]):
    """They are shared between threads, in the form that `derive` gives them for a limit of the wall."""

    def __init__(
        self, model: Model, grid: int, options: Options, derive: Callable[[Contact, int], Tables]
    ) -> None:
        self.model = model
        self.grid = grid
        self.options = options
        self.derive = derive
        self.wall_limit = 0
        self.sizes = 0
        self._tables: Tables
        self._lock = threading.Lock()

    def cover(self, wall_limit: float, sizes: int) -> tuple[Tables, int, int]:
        """Tables for walls up to `wall_limit` and sizes below `sizes` at least, with what they do cover."""
        options = self.options
        with self._lock:
            if wall_limit > self.wall_limit or sizes > self.sizes:
                wall_limit = max(math.ceil(wall_limit), self.wall_limit)
                sizes = max(sizes, self.sizes)
                contact = contact_tables(
                    self.model,
                    self.grid,
                    wall_limit,
                    sizes,
                    options.frozen,
                    options.memory_limit,
                    options.held,
                )
                self._tables = self.derive(contact, wall_limit)
                self.wall_limit = wall_limit
                self.sizes = sizes
            return self._tables, self.wall_limit, self.sizes


def force_on_wall(load: Load, grid: int, wall: np.ndarray, rises: np.ndarray) -> np.ndarray:
    """The bundle force, from the change in −Σ ln α for a hop forwards and backwards."""
    curvature, slope = load.steps(grid)
    forward = rises[..., 0] + curvature * (2.0 * wall + 1) + slope
    backward = rises[..., 1] - curvature * (2.0 * wall - 1) - slope
    force = bundle_force(load.force(wall / grid), forward, backward, grid)
    return np.where((rises == 0).all(axis=-1), 0.0, force)
