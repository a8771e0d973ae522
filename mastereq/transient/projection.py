"""The finite state projection of the master equation (Munsky and Khammash, J. Chem. Phys. 124, 044104, 2006).

The chain is kept on a finite set of states. Probability that leaves the set is absorbed, and what is absorbed
bounds the error of the solution.
"""

import math

import numpy as np
import scipy.sparse as sp

from mastereq.states import assemble
from mastereq.states.lattice import Lattice, Walls, neighbours, wall_distribution
from theory.filament.rates import hop_factor
from theory.model.parameters import Model, load_of

BYTES_FAST = 2000
BYTES_EXPLICIT = 300
"""What a state counts for against the memory limit. The first is four times its true size, since a set that
filled the memory would take many minutes to step through."""


class Projection:
    """A state is a row of `sizes`; or behind an explicit wall, a position in one of that row's `columns`."""

    initial: np.ndarray
    """The probability of each state at the start, which `place` sets."""

    def __init__(
        self,
        model: Model,
        lattice: Lattice,
        sizes: np.ndarray,
        walls: Walls,
        columns: assemble.Columns | None,
    ) -> None:
        self.model = model
        self.lattice = lattice
        self.sizes = sizes
        self.links = neighbours(sizes, lattice.radix)
        self.mean = walls.mean
        self.square = walls.mean**2 + walls.variance
        if columns is not None:
            self._add_wall(columns)
            return
        rates = assemble.chemical_rates(model, lattice, sizes, walls.log_sum, self.links)
        self.chemistry = assemble.fast_generator(rates, self.links, symmetric=False).absorbing()
        symmetric, leaving = assemble.fast_generator(rates, self.links, symmetric=True)
        self.fastest = float((abs(symmetric).sum(axis=1) + leaving).max())
        """A bound on the rates of all modes."""

    def _add_wall(self, columns: assemble.Columns) -> None:
        lattice = self.lattice
        self.columns = columns
        parts = (lattice, self.sizes, columns)
        weights = assemble.column_weights(*parts)
        free_rate = lattice.grid**2 / self.model.epsilon
        self.forward, self.backward = hops = assemble.wall_hops(columns, weights, free_rate)
        self.leaving = np.append(self.forward, 0) + np.append(0, self.backward)
        for end, rise in assemble.column_ends(*parts, weights):
            self.leaving[end] += free_rate * hop_factor(rise)
        still = assemble.Hops(*map(np.zeros_like, hops))
        moves = assemble.explicit_generator(*parts, self.model.density, self.links, still, symmetric=False)
        chemistry = moves.absorbing()
        # Only a filament far past z* grows much faster than a free one, which would make the steps unstable.
        # It has escaped, so its state loses its probability at that rate.
        turnover = -chemistry.diagonal()
        has_escaped = turnover > self.model.filaments * (1 + math.sqrt(self.model.density)) ** 2
        self.leaving += turnover * has_escaped
        self.chemistry = sp.csr_array(sp.diags_array(1.0 - has_escaped) @ chemistry)
        self.chemistry.eliminate_zeros()
        self.mean = columns.wall / lattice.grid
        self.square = self.mean**2

    def place(self, row: np.ndarray, wall: np.ndarray, probability: np.ndarray) -> None:
        """Start with this probability on these rows of `sizes`, where −1 is none. Only an explicit wall
        has a position of its own.
        """
        index = self.columns.find(row, wall) if self.model.epsilon else row
        self.initial = np.bincount(index[index >= 0], probability[index >= 0], len(self.mean)).astype(float)

    def wall_probability(self, probability: np.ndarray) -> np.ndarray:
        """P(k) for each column of `probability`, shape (states, columns). Returns shape (columns, points)."""
        if self.model.epsilon or load_of(self.model).is_zero:  # each state has one position
            positions = np.rint(self.mean * self.lattice.grid).astype(np.int64)
            return np.stack([np.bincount(positions, column) for column in probability.T])
        return wall_distribution(self.lattice, self.sizes, np.ascontiguousarray(probability))
