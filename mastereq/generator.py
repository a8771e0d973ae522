"""The truncated master equation as a matrix, for users' own work."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from mastereq.states.chain import cut_by_weight
from theory import reach
from theory.core.checks import MEMORY_LIMIT, real
from theory.core.threads import limited
from theory.model.parameters import Model
from theory.model.wall import grid_at_least

CUT = 16.0
_GRID = 32
_EXPLICIT_GRID = 8
"""The default grids. An explicit wall's positions are states, so it gets fewer."""


@dataclass(frozen=True, eq=False, repr=False)
class Generator:
    """What `generator` returns.

    `matrix` is Q, a scipy CSR array: Q[a, b] is the rate from state a to state b, and rows sum to 0. For each
    state, `sizes` holds the filaments' sizes, `length` the wall position (at ε = 0, its mean given the
    sizes), and `stationary` the equilibrium probability π. `residual` is Σ|πQ| over the gross flow.
    """

    model: Model
    grid: int
    matrix: sp.csr_array
    sizes: np.ndarray
    length: np.ndarray
    stationary: np.ndarray
    residual: float

    def __repr__(self) -> str:
        size = f"{len(self.sizes):,} states, M = {self.grid}"
        return f"generator: {self.model}\n  {size}, residual {self.residual:.1e}"


@limited
def generator(model: Model, *, cut: float = CUT, memory_limit: float = MEMORY_LIMIT) -> Generator:
    """The master equation dp/dt = p Q, on the states that matter in equilibrium.

    See the paper's eqs. (E1) and (E2).

    Parameters
    ----------
    model
        A small bundle with a well.
    cut
        States are kept if their weight is within exp(−cut) of the largest.
    memory_limit
        In GB. Larger work is refused.

    Returns
    -------
    Generator
        The sparse `matrix` Q in units of W₀, and a description of its states.

    Examples
    --------
    >>> chain = ab.generator(ab.Model(2, 2.5, ab.Trap(0.1)))
    >>> bool(abs(chain.stationary @ chain.matrix).max() < 1e-12)
    True
    """
    reach.require("generator", model)
    grid = grid_at_least(model, _EXPLICIT_GRID if model.epsilon else _GRID)
    chain = cut_by_weight(model, grid, real("cut", cut), memory_limit)
    matrix = chain.moves(symmetric=False).matrix
    residual = chain.checked_residual(chain.stationary @ matrix, matrix.diagonal())
    sizes = chain.space.sizes[chain.row]
    return Generator(model, grid, matrix, sizes, chain.mean, chain.stationary, residual)
