"""The slowest modes of a bundle in its well, on a set of states that is large enough for them."""

import functools
import math
from typing import NamedTuple

import numpy as np

from mastereq.eigen import Modes, slowest_modes
from mastereq.states.capped import CappedChain
from mastereq.states.chain import Chain, likely_states, most_states, widened
from mastereq.states.truncation import Enlarged, Extent, Truncation
from theory.core.checks import require_memory
from theory.core.errors import InputError, LimitError
from theory.kinetics import kinetics_of
from theory.model.parameters import Model
from theory.model.wall import tips_in_step
from theory.timescale import friction_estimate
from theory.well import Well

SLOWEST = 0
MEAN = -2
SPREAD = -1
"""The order of a solution's values: the relaxation times, slowest first, and then ⟨L⟩ and σ."""
RARE = 1e-3
"""A mode is one of rare states if its overlap with equilibrium is below this."""
_REMOTE = 22.0
"""Filaments are not followed as they buckle in states whose ln weight is this far below the top."""
_PAST_CUT = 6.0
"""They are followed at least this much further than the first cut, though."""
_FIRST_CUT = 4
"""The first cut lies this much deeper than ln of the tolerance, and one more for each filament."""
_FEW_STATES = 5000
"""A first guess with no more states than this is taken that much further too, which costs nothing."""
_LEAST_ROWS = 3
"""The first guess has more than this many sets of sizes for each mode."""
_MOST_FIRST_LAYERS = 3
"""The first states that are added lie no more than this many monomers beyond the guess."""
_CUT_SHARE = 0.4
"""The share of the tolerance that the truncation may take."""
_LARGEST_CUT_SHARE = 0.7
_LOOSER_LENGTHS = 3
"""Where memory is short, it may take all that the grid and the eigensolver leave, and ⟨L⟩ and σ may be this
many times less precise."""
_LAYER_GROWTH = 2.8
"""Room is left for this many times the first guess. One layer more than doubles six filaments' states."""
SOLVER_SHARE = 1 / 20
"""The share of the tolerance that the eigensolver may take."""
_FASTER_MODES = 20
"""The faster modes reach further out, and may be this many times less precise than the slowest."""
_EDGE_SPREADS = 5
"""The edge of a set lies about this many σ from ⟨L⟩."""
_LEAST_PRECISION = 0.1
"""A rate is lost if the eigensolver's rounding is above this share of it."""
_BYTES_AN_ENTRY = 12
_BYTES_A_STATE = 100
_BYTES_A_MODE = 72
"""The memory for each entry of the matrix; and for each state, in general and for each mode."""


class Solution(NamedTuple):
    """One chain's answer. Its first four fields are those that a `Truncation` reads."""

    extent: Extent
    values: np.ndarray
    allowed: np.ndarray
    leak: np.ndarray
    beyond: np.ndarray
    """The same as the summed `leak`, for the probability that leaves the well."""
    errors: np.ndarray
    """The eigensolver's error of each value."""
    overlap: np.ndarray
    """(Σ |v| √π)² for each mode v. It is near 1 in the well, and bounds the mode's share of a correlation."""
    farthest: float
    """The largest mean of L under the square of any mode."""
    states: int
    residual: float


class Relaxation:
    """Finds so many `modes` of a model in its `well`, the slowest to the relative `tolerance`."""

    def __init__(self, model: Model, well: Well, modes: int, tolerance: float, memory_limit: float) -> None:
        self.model = model
        self.well = well
        self.modes = modes
        self.tolerance = tolerance
        self.memory_limit = memory_limit
        self.is_short_of_memory = False
        self.cut = _FIRST_CUT - math.log(tolerance) + model.filaments
        """The first guess at the states is the cut at this ln weight."""
        if tips_in_step(model):  # the wall advances through rare states
            self.cut += math.log(friction_estimate(model, well.mean).value / model.filaments)
        self.remote = max(_REMOTE, self.cut + _PAST_CUT)
        # A tip's lag falls off by ρ for each monomer, so this many layers are about 1 k_BT.
        layers = math.ceil(1 / (abs(math.log(model.density)) + 1 / _MOST_FIRST_LAYERS))
        self.truncation = Truncation(self.solve, functools.partial(widened, model, well), layers)

    def with_fast_wall(self) -> "Relaxation":
        return Relaxation(
            self.model.replace(epsilon=0.0), self.well, self.modes, self.tolerance, self.memory_limit
        )

    def chain(self, extent: Extent, grid: int) -> Chain:
        arguments = (self.model, self.well, grid, extent, self.memory_limit, self.remote)
        capping = kinetics_of(self.model).switching
        return CappedChain(capping, *arguments) if capping else Chain(*arguments)

    def modes_of(self, chain: Chain, tolerance: float) -> tuple[Modes, np.ndarray, float]:
        """The slowest modes, each state's rate of leaving, and the stationary residual."""
        states = len(chain.log_weight)
        if states <= self.modes:
            raise InputError(
                f"This bundle's well has {states} states, too few for {self.modes} modes. Ask for fewer, "
                "or use a softer load."
            )
        entries = 2 * (self.model.filaments + 1) + 1 + math.log2(chain.copies)
        require_memory(
            states * (_BYTES_AN_ENTRY * entries + _BYTES_A_STATE + _BYTES_A_MODE * self.modes),
            self.memory_limit,
            f"Finding {self.modes} modes of {states:,} states",
            "Ask for fewer modes",
        )
        matrix, leaving = chain.moves(symmetric=True)
        ground = np.sqrt(chain.stationary)
        residual = chain.checked_residual(ground * (matrix @ ground), matrix.diagonal())
        found = slowest_modes(chain, matrix, self.modes, tolerance)
        if not (found.errors < _LEAST_PRECISION * found.rates).all():
            raise LimitError(
                f"This model's fastest rate, {matrix.diagonal().max():.2g}, is so far above its slowest that "
                "rounding hides the slowest. Bring its rates closer together."
            )
        return found, leaving, residual

    def solve(self, extent: Extent, grid: int) -> Solution:
        chain = self.chain(extent, grid)
        found, leaving, residual = self.modes_of(chain, SOLVER_SHARE * self.tolerance)
        chance = chain.stationary
        mean = chance @ chain.mean
        spread = math.sqrt(chance @ ((chain.mean - mean) ** 2 + chain.variance))
        times = 1 / found.rates
        # A mode is where its square is. That is not where equilibrium is, if the mode is one of rare states.
        leaks, beyond = chain.leaks(np.vstack([found.vectors**2, chance]), leaving)
        width = max(spread, 1 / grid)
        effects = np.array([*times, _EDGE_SPREADS * width, _EDGE_SPREADS * width])
        of_value = [*range(self.modes), -1, -1]
        scales = np.array([times[0], *_FASTER_MODES * times[1:], width, width])
        share = _CUT_SHARE
        if self.is_short_of_memory:
            share = _LARGEST_CUT_SHARE
            scales[MEAN:] *= _LOOSER_LENGTHS
        return Solution(
            extent=chain.extent,
            values=np.array([*times, mean, spread]),
            allowed=share * self.tolerance * scales,
            leak=effects[:, None] * leaks[of_value],
            beyond=effects * beyond[of_value],
            errors=np.array([*found.errors * times**2, 0, 0]),
            overlap=(abs(found.vectors) @ np.sqrt(chance)) ** 2,
            farthest=float((found.vectors**2 @ chain.mean).max()),
            states=len(chance),
            residual=residual,
        )

    def converged(self) -> Enlarged[Solution]:
        """The modes on the well's grid, with states added until they meet the tolerance."""
        guess = likely_states(self.model, self.well, self.cut, self.memory_limit)
        if len(guess.sizes) * (self.well.grid if self.model.epsilon else 1) <= _FEW_STATES:
            self.cut += _PAST_CUT
            guess = likely_states(self.model, self.well, self.cut, self.memory_limit)
        room = most_states(False, self.memory_limit) / _LAYER_GROWTH
        if len(guess.sizes) > room:
            # The error needs a second, larger set. The states go as the cut to the power N_f − 1 or more.
            self.cut *= (room / len(guess.sizes)) ** (1 / max(self.model.filaments - 1, 1))
            self.is_short_of_memory = True
            guess = likely_states(self.model, self.well, self.cut, self.memory_limit)
        while len(guess.sizes) <= _LEAST_ROWS * self.modes:  # a stiff trap pins the bundle to a few states
            guess = self.truncation.grow(guess, np.arange(len(guess.sizes)), 1)
        return self.truncation.enlarged(guess, self.well.grid)
