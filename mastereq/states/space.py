"""A finite set of states on a grid, and the moves within it and out of it."""

import math
from functools import cached_property

import numpy as np

from mastereq.states import assemble
from mastereq.states.lattice import Lattice, Walls, neighbours, too_many_states, walls
from mastereq.states.truncation import Extent
from theory.filament.rates import hop_factor
from theory.filament.weights import FORBIDDEN
from theory.model.parameters import Model

_BULK = 1.0
"""A column always keeps the wall's positions down to this many k_BT from its likeliest."""
_TAIL_SHARE = 0.2
"""Probability beyond a column counts by this share. To leave it out blocks no way through the chain, and
moves a result about a tenth as much as the same probability of other sizes does."""
_LEAST_RISE = 1e-4
"""A column that ends on a gentler slope, in k_BT a step, counts as ending on this one."""
_MOST_INDEXED = 2**31 / 12
"""With a dozen entries a state, the matrix's 32-bit indices hold no more states than this."""


class StateSpace:
    """The states of an `extent` that are possible. There may be at `most` so many.

    Behind a fast wall a state is a row of `sizes`. Behind an explicit one it is a wall position in that row's
    column. `row`, `log_weight`, `mean` and `variance` (of L) have one entry for each state, and the weight
    lacks the factor ρ^Σj.
    """

    def __init__(self, model: Model, lattice: Lattice, extent: Extent, most: float) -> None:
        if len(extent.sizes) > most:
            raise too_many_states(most)
        self.model = model
        self.lattice = lattice
        summed = walls(lattice, extent.sizes)
        possible = summed.log_sum > FORBIDDEN / 2
        self.walls = Walls(*(values[possible] for values in summed))
        self.extent = extent.rows(possible)
        self.sizes = self.extent.sizes
        self.links = neighbours(self.sizes, lattice.radix)
        self.row = np.arange(len(self.sizes))
        self.log_weight, self.mean, self.variance = self.walls
        if model.epsilon:
            self._add_wall(min(most, _MOST_INDEXED))

    def _add_wall(self, most: float) -> None:
        peaks = assemble.wall_columns(self.lattice, self.sizes, np.full(len(self.sizes), np.inf))
        at_peak = assemble.column_weights(self.lattice, self.sizes, peaks)
        # A column also reaches the bulk of each longer neighbour, so that the two are joined.
        longer = self.links[0]
        lowest_peak = np.minimum(at_peak, np.where(longer >= 0, at_peak[longer], np.inf).min(axis=1))
        self.extent = Extent(self.sizes, np.minimum(self.extent.floor, lowest_peak - _BULK))
        self.columns = assemble.wall_columns(self.lattice, self.sizes, self.extent.floor)
        if self.columns.start[-1] > most:
            raise too_many_states(most)
        self.row = self.columns.owner
        self.log_weight = assemble.column_weights(self.lattice, self.sizes, self.columns)
        self.mean = self.columns.wall / self.lattice.grid
        self.variance = np.zeros(1)

    @cached_property
    def fast_rates(self) -> assemble.Rates:
        """The rates of each row behind a fast wall, also of the moves that leave the set."""
        return assemble.chemical_rates(self.model, self.lattice, self.sizes, self.walls.log_sum, self.links)

    def fast_moves(self, symmetric: bool) -> assemble.Moves:
        """The moves between the rows, as if the wall were fast."""
        return assemble.fast_generator(self.fast_rates, self.links, symmetric=symmetric)

    def moves(self, symmetric: bool) -> assemble.Moves:
        if not self.model.epsilon:
            return self.fast_moves(symmetric)
        parts = (self.lattice, self.sizes, self.columns)
        hops = assemble.wall_hops(self.columns, self.log_weight, self.lattice.grid**2 / self.model.epsilon)
        return assemble.explicit_generator(*parts, self.model.density, self.links, hops, symmetric=symmetric)

    def chemical_leak(self, probability: np.ndarray, leaving: np.ndarray) -> np.ndarray:
        """For each row, the `probability` of the states whose growth or shrinking is `leaving` the set.

        A state counts in full if it is left at the rate W₀ or faster, and otherwise in proportion. Below the
        critical density a mode can spread evenly over the sizes, and is then passed on at the rate √ρ, not ρ.
        """
        edge = np.flatnonzero(leaving)
        share = np.minimum(leaving[edge] / math.sqrt(min(self.model.density, 1)), 1)
        return np.bincount(self.row[edge], probability[edge] * share, len(self.sizes))

    @cached_property
    def _tails(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The states at the ends of the columns, and what lies beyond each, over its own weight."""
        if not self.model.epsilon:
            return []
        ends = assemble.column_ends(self.lattice, self.sizes, self.columns, self.log_weight)
        return [(end, _TAIL_SHARE * hop_factor(rise) / np.maximum(rise, _LEAST_RISE)) for end, rise in ends]

    def leak(self, probability: np.ndarray, leaving: np.ndarray) -> np.ndarray:
        """The `chemical_leak`, and the probability that an explicit wall would have beyond its columns."""
        return self.chemical_leak(probability, leaving) + sum(
            probability[end] * tail for end, tail in self._tails
        )
