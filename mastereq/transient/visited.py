"""The states that a bundle passes through on its way from a fixed L(0), and the projection on them.

The set comes from a guess at each state's chance of being visited. The guess only costs or saves time: all
probability that leaves the set is counted, and bounds the error.
"""

import math

import numpy as np

from mastereq.states import assemble
from mastereq.states.initial import start_probability
from mastereq.states.lattice import Walls, flood, make_lattice, too_many_states
from mastereq.transient.projection import BYTES_EXPLICIT, BYTES_FAST, Projection
from theory.core.checks import GIGABYTE
from theory.filament.weights import SEED, escape_size
from theory.model.parameters import Model, free_push, load_of

_LEVEL = 1e-9
"""A smaller slope counts as this, which spares a division of 0 by 0."""
_BENDING_ROOM = 1.02
"""Bending takes the plateau beyond the stalling length by about this factor."""
_ENTROPIC = 1.3
"""Below this density, the entropy of the sizes adds to the plateau."""
_WALL_DEPTH = 15
"""The wall is followed this much further, in ln weight, than the sizes are."""
_SPARE = 3
"""Monomers by which a range of L is widened."""


def _log_geometric(slope: np.ndarray | float, length: np.ndarray) -> np.ndarray:
    """ln Σ exp(slope × (j − 2)) over the sizes that fit behind a wall at `length`."""
    size = np.maximum(np.abs(slope), _LEVEL)
    return np.log(np.expm1(-size * length) / np.expm1(-size)) + np.maximum(slope, 0) * (length - 1)


class VisitedStates(Projection):
    """States, initial probabilities and rates for times up to `duration`."""

    def __init__(
        self, model: Model, grid: int, wall: int, duration: float, cut: float, memory_limit: float
    ) -> None:
        self.model = model
        self.duration = duration
        self.cut = cut
        self.start = wall / grid
        rho = model.density
        lag = min(cut / max(2 * math.log(rho) ** 2, _LEVEL), self.start**2)
        self._variance = (rho + 1) * duration + lag + 2
        """The variance of a size under free growth, which nothing outruns."""
        self._free_length = self.start + 1 + max(rho - 1, 0) * duration
        self._ends, limit = self._range()
        self.lattice = make_lattice(model, grid, limit, int(escape_size(limit + 1)), memory_limit)
        longest_straight = np.floor((wall - self.lattice.offsets) / grid).astype(np.int64) + 1
        first = longest_straight if rho > 1 else np.full(model.filaments, SEED)
        most = memory_limit * GIGABYTE / BYTES_FAST
        sizes, walls = flood(self.lattice, first, lambda *state: self._visited(*state) > -cut, most)
        columns = (
            self._columns(sizes, walls, memory_limit * GIGABYTE / BYTES_EXPLICIT) if model.epsilon else None
        )
        super().__init__(model, self.lattice, sizes, walls, columns)
        probability = start_probability(model, self.lattice, wall, sizes)
        self.place(np.arange(len(sizes)), np.full(len(sizes), wall), probability)

    def _range(self) -> tuple[list[float], float]:
        """The two lengths between which the mean of L moves, and one that the wall never passes."""
        model = self.model
        load = load_of(model)
        push = free_push(model)
        farthest = self._free_length + math.sqrt(2 * self.cut * self._variance)
        tail = load.climb(self.cut + _WALL_DEPTH)
        if load.confines:
            plateau = (1 if model.rigid else _BENDING_ROOM) * load.balance(push)
            if model.density < _ENTROPIC:
                plateau += math.sqrt(model.filaments) * load.thermal_width
            ends = sorted((self.start, plateau))
            return ends, min(ends[1], farthest) + tail + _SPARE
        if load.surplus(push):
            farthest = min(farthest, self.start + (self.cut + _SPARE * model.filaments) / load.surplus(push))
        return [0.0, math.inf], farthest + tail + _SPARE

    def _visited(self, sizes: np.ndarray, summed: Walls) -> np.ndarray:
        """A guess at ln of the largest probability that each state ever has."""
        model = self.model
        count = self.model.filaments
        log_rho = math.log(self.model.density)
        length = np.maximum(summed.mean, 1)
        total = (sizes - SEED).sum(axis=1)
        # Tips trail the wall geometrically: by ρ at rest, and by exp(F/N_f) or more when moving.
        slopes = [log_rho, load_of(model).force(length) / count] if log_rho > 0 else [log_rho]
        trailing = np.max(
            [slope * total - count * _log_geometric(slope, length) + 0 * length for slope in slopes], axis=0
        )
        score = summed.log_sum + load_of(model).energy(length) - math.log(self.lattice.grid) + trailing
        score -= (
            0.5 * load_of(model).curvature * (length - np.clip(length, self._ends[0], self._ends[1])) ** 2
        )
        # Nothing spreads faster than free growth.
        centre = sizes.mean(axis=1)
        spread = ((sizes - centre[:, None]) ** 2).sum(axis=1) + count * np.maximum(
            centre - self._free_length, 0
        ) ** 2
        score = np.minimum(score, -spread / (2 * self._variance) - count)
        return np.where(model.rigid | (sizes.max(axis=1) <= escape_size(length + 1)), score, -np.inf)

    def _columns(self, sizes: np.ndarray, walls: Walls, most: float) -> assemble.Columns:
        # The fast wall tries the ends of a column often, so they must lie deeper than the cut.
        attempts = math.log(1 + self.duration / self.model.epsilon)
        depth = np.maximum(self.cut + self._visited(sizes, walls), 0) + attempts
        columns = assemble.wall_columns(self.lattice, sizes, walls.log_sum - depth)
        if columns.start[-1] > most:
            raise too_many_states(most)
        return columns
