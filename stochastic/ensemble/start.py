"""Initial states: equilibrium sizes at a fixed wall, full equilibrium, or given sizes."""

import numpy as np
from numpy.typing import ArrayLike

from stochastic import streams
from theory.core.errors import InputError
from theory.core.quantities import measure
from theory.core.types import Quantity
from theory.filament.tables import start_position
from theory.filament.weights import FORBIDDEN, SEED, log_alpha, size_distribution
from theory.kinetics import kinetics_of
from theory.model.parameters import Model
from theory.model.wall import seed_offsets
from theory.well import find_well

DEFAULT_START = 5
"""L(0) in the paper's simulations."""
_LARGEST_SIZE = 1e7


def draw_sizes(model: Model, grid: int, wall: np.ndarray, uniform: np.ndarray, crest: bool) -> np.ndarray:
    """Equilibrium sizes, shape (replicas, N_f), at each wall position, from uniforms of that shape."""
    steps, row = np.unique(wall[:, None] - seed_offsets(model, grid), return_inverse=True)
    if model.rigid:
        # A truncated geometric law, inverted in closed form so that long filaments need no table.
        count = steps[row] // grid
        slope = np.log(model.density)
        if slope == 0:
            return SEED + (uniform * count).astype(np.int64)
        rank = np.minimum(
            (np.log1p(uniform * np.expm1(-abs(slope) * count)) / -abs(slope)).astype(int), count - 1
        )
        return SEED + (count - 1 - rank if slope > 0 else rank)
    sizes, probability = size_distribution(model, steps / grid, crest)
    cumulative = probability.cumsum(axis=1)
    target = uniform * cumulative[row, -1]
    low = np.zeros(row.shape, np.int64)
    high = np.full(row.shape, len(sizes) - 1)
    for _ in range(len(sizes).bit_length()):
        middle = (low + high) // 2
        above = cumulative[row, middle] < target
        low = np.where(above, middle + 1, low)
        high = np.where(above, high, middle)
    return sizes[high]


class Start:
    """A checked initial condition. `start` is L(0), None for the default, or "equilibrium"."""

    def __init__(
        self, model: Model, grid: int, start: Quantity | None, sizes: ArrayLike | None, replicas: int
    ) -> None:
        self.model = model
        self.grid = grid
        self.sizes = None if sizes is None else self._checked(sizes, replicas)
        self.well = None
        if isinstance(start, str) and start == "equilibrium":
            if sizes is not None:
                raise InputError("An equilibrium start draws its own sizes. Leave out the initial sizes.")
            if not (kinetics := kinetics_of(model)).has_equilibrium:
                raise InputError(
                    f"With {kinetics.name} there is no equilibrium to start in. Give --start a length."
                )
            self.well = find_well(model, grid, crest=True)
        self.wall = None if start is None or self.well else start_position(model, grid, start)
        if sizes is None and not self.well:
            self.wall = self.wall or DEFAULT_START * grid
        self.label = "given sizes" if sizes is not None else "equilibrium"
        if self.wall is not None:
            self.label += f" at L = {self.wall / grid:g}"
        if self.sizes is not None and self.wall is not None:
            gap = (self.wall - seed_offsets(model, grid)) / grid
            if (log_alpha(model, self.sizes, gap) <= FORBIDDEN).any():
                raise InputError(
                    "The initial sizes do not fit behind the wall. Raise start, or leave it out."
                )

    def _checked(self, sizes: ArrayLike, replicas: int) -> np.ndarray:
        count = self.model.filaments
        values, unit = measure("initial_sizes", sizes, "")
        if unit is not None:
            raise InputError("initial_sizes count monomers, so they take no unit. Give plain numbers.")
        if values.shape not in ((count,), (replicas, count)):
            raise InputError(f"initial_sizes must be numbers of shape ({count},) or ({replicas}, {count}).")
        if not ((values >= SEED) & (values <= _LARGEST_SIZE) & (values == np.floor(values))).all():
            raise InputError("initial_sizes must be whole numbers from 2, the bare seed, to 1e7.")
        return np.broadcast_to(values.astype(np.int64), (replicas, count))

    def draw(self, seed: int, replicas: range) -> tuple[np.ndarray, np.ndarray]:
        """Sizes, shape (replicas, N_f), and the wall's grid position, shape (replicas,)."""
        model = self.model
        grid = self.grid
        if self.sizes is not None:
            sizes = self.sizes[replicas.start : replicas.stop].copy()
            longest = ((sizes - 1) * grid + seed_offsets(model, grid)).max(axis=1)
            return sizes, longest if self.wall is None else np.full(len(replicas), self.wall)
        keys = streams.replica_keys(seed, replicas, streams.START)[:, None]
        counters = np.arange(1, model.filaments + 2, dtype=np.uint64)
        uniform = streams.unit(streams.mix(keys + counters * streams.STEP))
        if self.well is None:
            wall = np.full(len(replicas), self.wall)
        else:
            cumulative = self.well.probability.cumsum()
            wall = self.well.first + np.searchsorted(cumulative, uniform[:, 0] * cumulative[-1])
        return draw_sizes(
            model, grid, wall, uniform[:, 1:], self.well is not None and self.well.to_crest
        ), wall
