"""The states that hold a transient's probability at one moment, and the chain on and around them."""

import math
from typing import NamedTuple

import numpy as np

from mastereq.states import assemble
from mastereq.states.lattice import (
    Lattice,
    Walls,
    decode,
    locate,
    strides,
    too_many_states,
    unloaded_lattice,
    walls,
    with_table,
)
from mastereq.transient.projection import BYTES_EXPLICIT, BYTES_FAST, Projection
from mastereq.transient.solution import too_much_lost
from theory.core.checks import GIGABYTE, require_memory
from theory.filament.tables import BYTES_AN_ENTRY, alpha_table
from theory.filament.weights import FORBIDDEN, SEED, escape_size, size_distribution
from theory.model.parameters import Model, load_of
from theory.model.wall import seed_offsets

_LAYERS = 24
"""A chain reaches this many steps beyond its distribution, divided by the number of filaments."""
_WALL_DEPTH = 30
"""The wall is followed this many kT up its load."""
_SPARE = 3
"""Monomers by which a range of sizes or of L is widened."""
_FASTER_OFF = 3
"""The off rates around a distribution exceed those within it by about e to this power, at most."""
_HEADROOM = 1.5
"""A new force table holds sizes up to this multiple of those that are needed."""


class Distribution(NamedTuple):
    """States with their probabilities. Only an explicit wall's position means anything."""

    sizes: np.ndarray
    wall: np.ndarray
    probability: np.ndarray

    def without(self, share: float) -> "Distribution":
        """The distribution less its least likely states, whose probabilities add up to `share` at most."""
        order = np.argsort(self.probability)
        kept = np.sort(order[np.cumsum(self.probability[order]) > share])
        return Distribution(self.sizes[kept], self.wall[kept], self.probability[kept])


def initial_distribution(
    model: Model, grid: int, wall: int, share: float, memory_limit: float
) -> Distribution:
    """Equilibrium sizes behind a wall that is held still, less a `share` of the probability."""
    sizes, chances = size_distribution(model, (wall - seed_offsets(model, grid)) / grid)
    distribution = Distribution(np.empty((1, 0), np.int32), np.array([wall]), np.ones(1))
    for chance in chances:
        possible = sizes[chance > 0].astype(np.int32)
        if len(possible) * len(distribution.sizes) > memory_limit * GIGABYTE / BYTES_EXPLICIT:
            raise too_many_states(memory_limit * GIGABYTE / BYTES_FAST)
        joined = np.column_stack(
            [np.repeat(distribution.sizes, len(possible), axis=0), np.tile(possible, len(distribution.sizes))]
        )
        probability = np.outer(distribution.probability, chance[chance > 0]).ravel()
        distribution = Distribution(joined, np.full(len(joined), wall), probability).without(
            share / model.filaments
        )
    return distribution


def distribution_of(chain: Projection, probability: np.ndarray) -> Distribution:
    if chain.model.epsilon:
        return Distribution(chain.sizes[chain.columns.owner], chain.columns.wall, probability)
    return Distribution(chain.sizes, np.zeros(len(probability), np.int64), probability)


def _surrounded(sizes: np.ndarray, radix: int, layers: int) -> np.ndarray:
    """All sets of sizes within so many steps of these, in key order."""
    count = sizes.shape[1]
    steps = strides(radix, count)
    keys = np.unique(sizes @ steps)
    front = keys
    for _ in range(layers):
        front = np.unique(np.concatenate([front + step for step in (*steps, *-steps)]))
        front = front[locate(keys, front) < 0]
        front = front[(decode(front, radix, count) >= SEED).all(axis=1)]
        keys = np.sort(np.concatenate([keys, front]), kind="stable")
    return decode(keys, radix, count)


def _lead(model: Model) -> float:
    """How far the wall may go beyond the support. With a load split, off rates soar as it climbs a trap."""
    soaring = (1 - model.load_split) * load_of(model).curvature
    return max(_FASTER_OFF / soaring, _SPARE) if soaring else math.inf


def _tops(lattice: Lattice, sizes: np.ndarray) -> np.ndarray:
    """The grid point of each state's foremost tip."""
    return ((sizes - 1) * lattice.grid + lattice.offsets).max(axis=1)


def _columns(
    lattice: Lattice, sizes: np.ndarray, floor: np.ndarray, distribution: Distribution
) -> assemble.Columns:
    """The wall's places in equilibrium, and all those between there and where the distribution has it."""
    settled = assemble.wall_columns(lattice, sizes, floor)
    low = settled.low
    if not lattice.rigid:
        deepest = max((_tops(lattice, distribution.sizes) - distribution.wall).max(), 0)
        low = np.minimum(low, np.maximum(_tops(lattice, sizes) - deepest, lattice.offsets[-1] + 1))
    low = np.minimum(low, _tops(lattice, sizes))
    high = np.maximum(settled.low + np.diff(settled.start), distribution.wall.max() + _SPARE * lattice.grid)
    return assemble.Columns(low, np.append(0, np.cumsum(high - low)))


class Chains:
    """Makes the chain around a distribution in any stage. The stages share one force table."""

    def __init__(self, grid: int, memory_limit: float) -> None:
        self.grid = grid
        self.memory_limit = memory_limit
        self.table = np.zeros((1, 1))

    def _lattice(self, model: Model, radix: int, farthest: float) -> Lattice:
        grid = self.grid
        load = load_of(model)
        remedy = "Use a stiffer load or a shorter time, or sample with `simulate`"
        if load.is_zero:
            return unloaded_lattice(model, grid, radix)
        if not model.rigid and len(self.table) <= radix:
            rows = math.ceil(_HEADROOM * radix)
            require_memory(BYTES_AN_ENTRY * rows**2 * grid, self.memory_limit, "The force table", remedy)
            self.table = alpha_table(model, grid, rows, rows * grid)
        points = math.ceil((max(radix, farthest, load.rest) + load.climb(_WALL_DEPTH) + _SPARE) * grid)
        require_memory(BYTES_AN_ENTRY * points, self.memory_limit, "The wall's table", remedy)
        return with_table(model, grid, points, self.table, radix)

    def around(self, model: Model, distribution: Distribution, depth: float) -> Projection:
        """The chain that starts from the distribution. A wall keeps places down to `depth` in ln weight."""
        layers = _LAYERS // model.filaments
        radix = int(distribution.sizes.max()) + layers + _SPARE
        lattice = self._lattice(model, radix, distribution.wall.max() / self.grid)
        sizes = _surrounded(distribution.sizes, radix, layers)
        most = self.memory_limit * GIGABYTE / (BYTES_EXPLICIT if model.epsilon else BYTES_FAST)
        if len(sizes) > most:
            raise too_many_states(most)
        summed = walls(lattice, sizes)
        kept = summed.log_sum > FORBIDDEN / 2
        kept &= lattice.rigid | (sizes.max(axis=1) <= escape_size(summed.mean + 1))
        steps = strides(radix, model.filaments)
        kept &= summed.mean <= summed.mean[locate(sizes @ steps, distribution.sizes @ steps)].max() + _lead(
            model
        )
        if not kept.any():
            raise too_much_lost(1.0)
        sizes = sizes[kept]
        summed = Walls(*(values[kept] for values in summed))
        columns = _columns(lattice, sizes, summed.log_sum - depth, distribution) if model.epsilon else None
        if columns is not None and columns.start[-1] > most:
            raise too_many_states(most)
        chain = Projection(model, lattice, sizes, summed, columns)
        chain.place(
            locate(sizes @ steps, distribution.sizes @ steps), distribution.wall, distribution.probability
        )
        return chain
