"""The slowest modes on ever finer grids and deeper cuts, with the errors that the changes show.

This is a convergence study. The change from a looser cut is the error of the truncation. The change on
doubling the grid, which is measured at that cheaper cut, corrects the value and gives the grid's error.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from mastereq.eigen import slowest_modes
from mastereq.states.capped import CappedChain
from mastereq.states.chain import Chain
from theory.core.budget import Budget, Stated, Term, bias, floor
from theory.core.checks import require_memory
from theory.core.errors import ConvergenceError, InputError
from theory.core.refinement import FINER_SOLUTIONS
from theory.filament.layer import resolving_grid
from theory.kinetics import kinetics_of
from theory.model.parameters import Model
from theory.model.wall import grid_at_least
from theory.timescale import crowded_modes, friction_estimate
from theory.well import find_well

MEAN, SPREAD, SLOWEST = range(3)
"""The order of a solution's values: ⟨L⟩, σ, and then the rates, slowest first."""
_FIRST_GRID = 16
_FIRST_EXPLICIT_GRID = 8
_FINEST_EXPLICIT = {1: 2048, 2: 256, 3: 64, 4: 32}
"""The finest affordable grid with an explicit wall, by the number of filaments."""
_MOST_ENTRIES = 1e7
_TABLE_ROOM = 10
"""The force table may have that many entries, and reaches about this many monomers beyond ⟨L⟩."""
_FIRST_CUT = 5
"""The first cut lies this much deeper than ln of the tolerance, and one more for each filament."""
_CUT_STEP = 2
"""By how much a cut is deepened, and how much looser the one is that measures its error."""
_MOST_REFINEMENTS = 16
_REMAINDER = 1.5
"""At first order in the grid step, as much again remains as the last doubling changed. This allows more."""
_SOLVER_SHARE = 1 / 20
"""The share of the tolerance that the eigensolver may take."""
_CAPPED_CROWDING = 100
"""Slow modes crowd below the uncapping rate, so the eigensolver's errors, which presume a gap, count this
many times."""
_APART = 100
"""A rate within this many of the eigensolver's least errors of 0 shows a chain that is in pieces."""
_ACCIDENT = 1 / 10
"""A change of a rate that is below this share of the tolerance is taken for an accident."""
_BYTES_AN_ENTRY = 12
_BYTES_A_STATE = 100
_BYTES_A_MODE = 72
"""The memory for each entry of the matrix; and for each state, in general and for each mode."""


class _Caution(NamedTuple):
    """How much further than usual to look for a mode that is slower than the one in sight."""

    neighbours: int = 0
    """Modes to seek beyond those asked for, lest one settle on a mixture with the next."""
    head_start: int = 0
    """How much deeper the first cut is."""
    step: int = _CUT_STEP
    """How much looser the cut is that measures the truncation."""
    search: int = 0
    """How much deeper one last cut is, whose slowest mode enters the error only."""


_SMALL_CHAIN = 5000
"""A chain with fewer states gains them in uneven steps, so that a small change of the cut shows little."""
_SEARCHABLE_STATES = 1000
"""A chain this small is cheap to search for a slower mode."""
_WARY = _Caution(neighbours=2, head_start=6, step=5, search=16)
"""The measures against a hidden slow mode, at their full strength."""
_UNCANCELLED_GRID = 128
"""A small chain starts on this grid, since on a coarse one errors of first and second order can cancel."""


class Solution(NamedTuple):
    """One chain's values, in the order `MEAN`, `SPREAD`, `SLOWEST`, with the eigensolver's errors."""

    values: np.ndarray
    errors: np.ndarray
    states: int
    residual: float


class Convergence:
    """Solves on ever finer grids and deeper cuts. `grid` and `cut` are those of the best one so far."""

    def __init__(self, model: Model, modes: int, tolerance: float, memory_limit: float) -> None:
        self.model = model
        self.modes = modes
        self.tolerance = tolerance
        self.memory_limit = memory_limit
        self._at = functools.cache(self._solve)
        grid = grid_at_least(model, _FIRST_EXPLICIT_GRID if model.epsilon else _FIRST_GRID)
        self.well = find_well(model, grid, crest=True)
        length = self.well.mean
        self._finest = (
            _FINEST_EXPLICIT[model.filaments]
            if model.epsilon
            else _MOST_ENTRIES / (length + _TABLE_ROOM) ** 2
        )
        # Only two grids are compared, so even half the coarser one should resolve the bending.
        half = resolving_grid(model, grid // 2, length, tolerance, self._finest / 2 / 2)
        self.grid = max(grid, 2 * half)
        self.cut = _FIRST_CUT - math.log(tolerance) + model.filaments
        if model.arrangement == "unstaggered":  # the wall advances through rare states, which must be kept
            self.cut += math.log(friction_estimate(model, length).value / model.filaments)
        self._take_care()

    def _take_care(self) -> None:
        """Choose the `caution` against slow modes, and make the first solution finer by it.

        A slow mode can hide beside a neighbour that is nearly as slow, or in states just beyond the cut.
        The first needs crowded modes. The second needs few states, or tips in step in a stiff trap, where
        a level of the wall is too slow until its ways out are kept.
        """
        crowded = crowded_modes(self.model)
        capping = kinetics_of(self.model).switching is not None  # its modes crowd below the uncapping rate
        self.caution = _Caution(neighbours=_WARY.neighbours * (crowded or capping))
        has_levels = crowded and self.model.arrangement == "unstaggered"
        if has_levels or self._at(self.grid, self.cut).states <= _SMALL_CHAIN:
            self.caution = _WARY._replace(neighbours=self.caution.neighbours)
            self.cut += self.caution.head_start
            if not self.model.epsilon:
                fine = round(min(_UNCANCELLED_GRID, self._finest / 2))
                self.grid = max(self.grid, grid_at_least(self.model, fine))

    def _solve(self, grid: int, cut: float) -> Solution:
        arguments = (self.model, grid, cut, self.memory_limit)
        capping = kinetics_of(self.model).switching
        chain = CappedChain(*arguments, capping) if capping else Chain(*arguments)
        chance = chain.stationary
        states = len(chance)
        if states <= max(self.modes, 1):
            raise InputError(
                f"This bundle is pinned to {states} states, too few for {self.modes} modes. Ask for fewer "
                "modes, or use a softer load."
            )
        sought = min(self.modes + self.caution.neighbours, states - 1)
        entries = 2 * (self.model.filaments + 1) + 1 + (self.model.filaments if capping else 0)
        require_memory(
            states * (_BYTES_AN_ENTRY * entries + _BYTES_A_STATE + _BYTES_A_MODE * sought),
            self.memory_limit,
            f"Finding {self.modes} modes of {states:,} states",
            "Ask for fewer modes",
        )
        matrix = chain.matrix(symmetric=True)
        ground = np.sqrt(chance)
        residual = chain.checked_residual(ground * (matrix @ ground), matrix.diagonal())
        crowding = _CAPPED_CROWDING if capping else 1
        found = slowest_modes(chain, matrix, sought, self.tolerance * _SOLVER_SHARE / crowding)
        if not (found.rates > _APART * found.errors.min() * self.tolerance).all():
            raise ConvergenceError(
                "The truncated chain falls apart into pieces. Tighten --tolerance, or refine --grid."
            )
        mean = chance @ chain.mean
        spread = math.sqrt(chance @ ((chain.mean - mean) ** 2 + chain.variance))
        values = np.array([mean, spread, *found.rates[: self.modes]])
        return Solution(values, np.array([0, 0, *crowding * found.errors[: self.modes]]), states, residual)

    def _least_change(self, values: np.ndarray) -> np.ndarray:
        """Two cuts can agree by accident, so a change below this is not believed."""
        least = _ACCIDENT * self.tolerance * values
        least[:SLOWEST] = values[SPREAD] * math.exp(-self.cut)
        return least

    def refine(self) -> tuple[Stated, Solution]:
        """The refined values with their errors, and the largest solution."""
        for _ in range(_MOST_REFINEMENTS):
            # The largest solve comes first, so that a refusal comes early. Cheap ones measure the two errors.
            best = self._at(self.grid, self.cut)
            loose = self._at(self.grid, self.cut - self.caution.step)
            finer = loose if self.model.grid else self._at(2 * self.grid, self.cut - self.caution.step)
            truncation = abs(best.values - loose.values)
            refinement = finer.values - loose.values
            values = best.values + refinement
            cut = bias("cut", truncation)
            grid = bias("grid", _REMAINDER * abs(refinement), fitted_to=FINER_SOLUTIONS)
            budget = Budget(cut, grid, bias("eigensolver", best.errors))
            deepen = truncation[SLOWEST] > abs(refinement[SLOWEST])
            can_refine = 2 * 2 * self.grid <= self._finest
            if budget.total[SLOWEST] <= self.tolerance * values[SLOWEST] or not (deepen or can_refine):
                least = floor(cut, "agreement by accident", self._least_change(values), FINER_SOLUTIONS)
                return Stated(values, budget.plus(least)), best
            if deepen:
                self.cut += _CUT_STEP
            else:
                self.grid *= 2
        raise ConvergenceError(
            "τ did not settle as the truncation and the grid were refined. Loosen --tolerance."
        )

    def hidden_mode(self, found: Stated) -> tuple[float, Term] | None:
        """The rate of a clearly slower mode in the rare states of a much deeper cut, and its error term.

        Bent filaments near the crest can hold one. Only a small chain is searched.
        """
        seen = self._at(self.grid, self.cut)
        if self.model.rigid or seen.states >= _SEARCHABLE_STATES:
            return None
        slowest = float(self._at(self.grid, self.cut + self.caution.search).values[SLOWEST])
        if seen.values[SLOWEST] - slowest <= found.error[SLOWEST]:
            return None
        size = np.zeros(len(found.value))
        size[SLOWEST] = (seen.values[SLOWEST] / slowest - 1) * found.value[SLOWEST]
        return slowest, bias("a slower mode in rare states", size)
