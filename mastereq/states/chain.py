"""The chain around equilibrium: its states, cut off by weight, and its generator."""

import math
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from mastereq.states import assemble
from mastereq.states.lattice import Walls, flood, make_lattice, neighbours, too_many_states
from theory.core.checks import GIGABYTE, MEMORY_LIMIT, real
from theory.core.errors import ConvergenceError
from theory.core.vector import TINY
from theory.filament.weights import SEED
from theory.model.parameters import Model
from theory.model.wall import seed_offsets
from theory.well import Well, find_well

_BYTES_FAST = 1600
_BYTES_EXPLICIT = 550
"""The peak memory of a solve for each state, as measured with each kind of wall."""
_SURE_SHARE = 0.7
"""A chain is taken to have at least this share of the states that are expected."""
_MOST_INDEXED = 2**31 / 12
"""With a dozen entries a state, the matrix's 32-bit indices hold no more states than this."""
_ROUNDING = 1e-9


def _expected_states(model: Model, well: Well, cut: float) -> float:
    """A rough count of the states, by which a model is refused before any work.

    For each leading tip, the lags of the others fill a simplex.
    """
    if model.density <= 1:
        return 0.0
    count = model.filaments
    room = cut + np.log(well.probability / well.probability.max())
    depth = np.where(room > 0, room / math.log(model.density) + count / 2, 0)
    lags = np.minimum(depth ** (count - 1) / math.factorial(count - 1), (well.length / 2) ** (count - 1))
    return float(count * lags[room > 0].sum() / well.grid)


def _joined(columns: assemble.Columns, longer: np.ndarray, top: int) -> np.ndarray:
    """The size states that can be reached from `top`. A step needs a wall position that both columns keep."""
    state, filament = np.nonzero(longer >= 0)
    other = longer[state, filament]
    high = columns.low + np.diff(columns.start)
    shared = (columns.low[state] < high[other]) & (columns.low[other] < high[state])
    steps = sp.coo_array((shared[shared], (state[shared], other[shared])), shape=(len(longer),) * 2)
    piece = sp.csgraph.connected_components(steps, directed=False)[1]
    return piece == piece[top]


class Chain:
    """The states whose equilibrium weight is within e^−cut of the top one, and connected to it.

    `log_weight`, `mean` and `variance` (of L) have one entry for each state. At ε = 0 a state is a row of
    `sizes`; at ε > 0 it is a wall position in one of that row's `columns`.
    """

    copies = 1
    """How many states each of these will become, in a chain that adds the states of the tips."""
    weak_share = 0.0
    """Multigrid keeps states apart if the rate between them is below this share of their others."""

    def __init__(self, model: Model, grid: int, cut: float, memory_limit: float = MEMORY_LIMIT) -> None:
        self.model = model
        self.grid = grid
        self.cut = cut
        budget = real("memory_limit", memory_limit) * GIGABYTE / self.copies
        log_rho = math.log(model.density)
        well = find_well(model, grid, crest=True)
        self.lattice = make_lattice(model, grid, well.length[-1] + 1 / grid, memory_limit)
        gap = well.length[well.probability.argmax()] - seed_offsets(model, grid) / grid
        first = (
            np.maximum(np.floor(gap).astype(np.int64) + 1, SEED) if log_rho > 0 else np.full(len(gap), SEED)
        )
        best = -math.inf

        def accept(sizes: np.ndarray, summed: Walls) -> np.ndarray:
            nonlocal best
            weight = summed.log_sum + log_rho * sizes.sum(axis=1)
            best = max(best, weight.max(initial=-math.inf))
            return weight > best - cut

        if _SURE_SHARE * _expected_states(model, well, cut) > budget / _BYTES_FAST:
            raise too_many_states(budget / _BYTES_FAST)
        sizes, summed = flood(self.lattice, first, accept, budget / _BYTES_FAST)
        self._hold(sizes, summed)
        if model.epsilon:
            self._add_wall(summed, budget / _BYTES_EXPLICIT)

    def _hold(self, sizes: np.ndarray, summed: Walls) -> None:
        self.sizes = sizes
        self.links = neighbours(sizes, self.lattice.radix)
        self._chemical = math.log(self.model.density) * sizes.sum(axis=1)
        self.log_weight = self.size_weight = summed.log_sum + self._chemical
        self.mean = summed.mean
        self.variance = summed.variance

    def _add_wall(self, summed: Walls, most: float) -> None:
        # A column keeps the positions that pass the cut when weighed per monomer, and always its own bulk.
        spread = math.log(self.grid)
        floor = np.minimum(self.size_weight.max() - self.cut - self._chemical, summed.log_sum - 2) - spread
        self.columns = assemble.wall_columns(self.lattice, self.sizes, floor)
        if not (joined := _joined(self.columns, self.links[0], int(self.size_weight.argmax()))).all():
            self._hold(self.sizes[joined], Walls(*(values[joined] for values in summed)))
            self.columns = assemble.wall_columns(self.lattice, self.sizes, floor[joined])
        if self.columns.start[-1] > min(most, _MOST_INDEXED):
            raise too_many_states(most)
        weights = assemble.column_weights(self.lattice, self.sizes, self.columns)
        self._hops = assemble.wall_rates(weights, self.columns, self.grid**2 / self.model.epsilon)
        self.log_weight = weights + np.repeat(self._chemical, np.diff(self.columns.start))
        self.mean = self.columns.wall / self.grid
        self.variance = np.zeros(1)

    def slow_coordinate(self) -> np.ndarray:
        """A function of the fast wall's states that relaxes slowly. It starts the search for modes."""
        return self.sizes.sum(axis=1) + self.mean

    def matrix(self, symmetric: bool) -> sp.csr_array:
        if self.model.epsilon:
            parts = (self.lattice, self.model.density, self.sizes, self.columns, self.links, self._hops)
            return assemble.explicit_generator(*parts, symmetric=symmetric, absorbing=False)
        return self.fast_matrix(symmetric)

    def chemical_rates(self, density: float) -> assemble.Rates:
        """The rates of the moves that stay within the set, at this density."""
        log_sum = self.size_weight - self._chemical
        longer, shorter = self.links
        up = np.where(longer >= 0, log_sum[longer] - log_sum[:, None], 0)
        down = (
            None
            if self.model.load_split == 1
            else np.where(shorter >= 0, log_sum[shorter] - log_sum[:, None], 0)
        )
        return assemble.rates_from(self.model.replace(density=density), self.sizes, up, down)

    def fast_matrix(self, symmetric: bool) -> sp.csr_array:
        """The fast-wall chain on the same sizes."""
        rates = self.chemical_rates(self.model.density)
        return assemble.fast_generator(rates, self.links, symmetric=symmetric, absorbing=False)

    @cached_property
    def stationary(self) -> np.ndarray:
        weight = np.exp(self.log_weight - self.log_weight.max())
        return weight / weight.sum()

    def checked_residual(self, flow: np.ndarray, diagonal: np.ndarray) -> float:
        """Check the stationary state given πQ: the net flow must vanish against the gross flow."""
        pi = self.stationary
        residual = float(np.abs(flow).sum() / max(pi @ np.abs(diagonal), TINY))
        if not (pi.min() >= 0 and abs(pi.sum() - 1) < _ROUNDING and residual < _ROUNDING):
            raise ConvergenceError(
                f"The stationary state fails its check against the generator (residual {residual:.1e})."
            )
        return residual
