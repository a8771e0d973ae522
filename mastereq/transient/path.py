"""The states that a bundle passes through on its way from a fixed L(0), and the leaky chain on them.

The set comes from a guess at each state's chance of being visited. The guess only costs or saves time: all
probability that leaves the set is counted, and bounds the error.
"""

import math

import numpy as np

from mastereq.states import assemble
from mastereq.states.initial import start_probability
from mastereq.states.lattice import Walls, flood, make_lattice, neighbours, too_many_states
from theory.filament.rates import hop_factor
from theory.filament.weights import SEED, escape_size
from theory.model.parameters import Model
from theory.model.wall import load_energy, load_force

_BYTES_FAST, _BYTES_EXPLICIT = 500, 300


def _log_geometric(slope: np.ndarray | float, length: np.ndarray) -> np.ndarray:
    """ln Σ exp(slope × (j − 2)) over the sizes that fit behind a wall at `length`."""
    size = np.maximum(np.abs(slope), 1e-9)
    return np.log(np.expm1(-size * length) / np.expm1(-size)) + np.maximum(slope, 0) * (length - 1)


class Path:
    """States, initial probabilities and rates for times up to `duration`."""

    def __init__(
        self, model: Model, grid: int, wall: int, duration: float, cut: float, memory_limit: float
    ) -> None:
        self.model, self.wall, self.duration, self.cut = model, wall, duration, cut
        self.start, count, rho = wall / grid, model.filaments, model.density
        self._variance = (
            (rho + 1) * duration + min(cut / max(2 * math.log(rho) ** 2, 1e-9), self.start**2) + 2
        )
        self._reach = self.start + 1 + max(rho - 1, 0) * duration
        farthest = self._reach + math.sqrt(2 * cut * self._variance)
        push = count * max(math.log(rho), 0)
        if model.stiffness:
            plateau = (1 if model.rigid else 1.02) * push / model.stiffness + math.sqrt(
                count / model.stiffness
            ) * (rho < 1.3)
            self._ends = sorted((self.start, plateau))
            tail = math.sqrt(2 * (cut + 15) / model.stiffness)
            limit = min(self._ends[1], farthest) + tail + 3
        else:
            self._ends = [0.0, math.inf]
            if model.force > push:
                farthest = min(farthest, self.start + (cut + 3 * count) / (model.force - push))
            limit = farthest + (cut + 15) / model.force + 3
        self.lattice = make_lattice(model, grid, limit, memory_limit, capped=False)
        fits = np.floor((wall - self.lattice.offsets) / grid).astype(np.int64) + 1
        first = fits if rho > 1 else np.full(count, SEED)
        # A set that large would also take many minutes to step through.
        most = min(memory_limit * 1e9 / _BYTES_FAST, 4e6 * memory_limit / 8)
        self.sizes, self.walls = flood(self.lattice, first, lambda *state: self._visited(*state) > -cut, most)
        self.links = neighbours(self.sizes, self.lattice.radix)
        self.initial = start_probability(model, self.lattice, wall, self.sizes)
        self.mean, self.square = self.walls.mean, self.walls.mean**2 + self.walls.variance
        if model.epsilon:
            self._add_wall(memory_limit * 1e9 / _BYTES_EXPLICIT)
        else:
            rates = assemble.chemical_rates(model, self.lattice, self.sizes, self.walls.log_sum, self.links)
            self.chemistry = assemble.fast_generator(rates, self.links, symmetric=False, leak=True)
            symmetric = assemble.fast_generator(rates, self.links, symmetric=True, leak=True)
            self.fastest = float(abs(symmetric).sum(axis=1).max())
            """A bound on the rates of all modes."""

    def _visited(self, sizes: np.ndarray, summed: Walls) -> np.ndarray:
        """A guess at ln of the largest probability that each state ever has."""
        model, count, log_rho = self.model, self.model.filaments, math.log(self.model.density)
        length, total = np.maximum(summed.mean, 1), (sizes - SEED).sum(axis=1)
        # Tips trail the wall geometrically: by ρ at rest, and by exp(F/N_f) or more when moving.
        slopes = [log_rho, load_force(model, length) / count] if log_rho > 0 else [log_rho]
        trailing = np.max(
            [slope * total - count * _log_geometric(slope, length) + 0 * length for slope in slopes], axis=0
        )
        score = summed.log_sum + load_energy(model, length) - math.log(self.lattice.grid) + trailing
        score -= 0.5 * model.stiffness * (length - np.clip(length, self._ends[0], self._ends[1])) ** 2
        # Nothing spreads faster than free growth.
        centre = sizes.mean(axis=1)
        spread = ((sizes - centre[:, None]) ** 2).sum(axis=1) + count * np.maximum(
            centre - self._reach, 0
        ) ** 2
        score = np.minimum(score, -spread / (2 * self._variance) - count)
        return np.where(model.rigid | (sizes.max(axis=1) <= escape_size(length + 1)), score, -np.inf)

    def _add_wall(self, most: float) -> None:
        model, lattice, sizes = self.model, self.lattice, self.sizes
        free_rate = lattice.grid**2 / model.epsilon
        # The fast wall tries the ends of a column often, so they must lie deeper than the cut.
        attempts = math.log(1 + self.duration / model.epsilon)
        depth = np.maximum(self.cut + self._visited(sizes, self.walls), 0) + attempts
        self.columns = columns = assemble.wall_columns(lattice, sizes, self.walls.log_sum - depth)
        if columns.start[-1] > most:
            raise too_many_states(most)
        weights = assemble.column_weights(lattice, sizes, columns)
        self.forward, self.backward = assemble.wall_rates(weights, columns, free_rate)
        self.leaving = np.append(self.forward, 0) + np.append(0, self.backward)
        for end, step in ((columns.start[:-1], -1), (columns.start[1:] - 1, 1)):
            outside = assemble.Columns(columns.wall[end] + step, np.arange(len(sizes) + 1))
            self.leaving[end] += free_rate * hop_factor(
                weights[end] - assemble.column_weights(lattice, sizes, outside)
            )
        still = (0 * self.forward, 0 * self.backward)
        self.chemistry = assemble.explicit_generator(
            lattice, model.density, sizes, columns, self.links, still, symmetric=False, leak=True
        )
        self.chemistry.eliminate_zeros()
        index = columns.find(np.arange(len(sizes)), np.full(len(sizes), self.wall))
        self.initial = np.bincount(index[index >= 0], self.initial[index >= 0], columns.start[-1])
        self.mean = columns.wall / lattice.grid
        self.square = self.mean**2
