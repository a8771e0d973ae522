"""The relaxation spectrum and τ^OT, with the truncation and the grid refined to a tolerance."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mastereq.eigen import slowest_modes
from mastereq.states.chain import Chain
from theory import reach
from theory.core.checks import MEMORY_LIMIT, between, require_memory, whole
from theory.core.errors import ConvergenceError, InputError
from theory.core.refinement import TOO_FINE, missed_tolerance
from theory.core.threads import limited
from theory.filament.layer import resolved_residue, resolving_grid, unseen_length, unseen_share
from theory.model.parameters import Model
from theory.model.wall import grid_at_least, load_force
from theory.results.base import Result, labelled
from theory.timescale import crowded_modes, friction_estimate
from theory.well import find_well, shallow_notes

_FINEST_EXPLICIT = (2048, 256, 64, 32)
"""The finest affordable grid with an explicit wall, by the number of filaments."""
_SMALL_CHAIN = 5000
_NEIGHBOURS = 2
_TINY_CHAIN, _DEEPER = 1000, 16
"""Bent filaments near the crest can relax more slowly than the well does. A chain with fewer states than the
first is cheap to search for that, with a cut that is deeper by the second."""
_MOST_ENTRIES = 1e7
"""Of the force table, which limits the grid of a fast wall."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Spectrum(Result):
    """What `spectrum` returns. Errors add the changes from a looser truncation and a finer grid."""

    KIND = "spectrum"
    CURVE = ("rates",)
    tau: float = labelled("relaxation time τ^OT", "time")
    tau_error: float
    mean_length: float = labelled("mean length ⟨L⟩", "length")
    mean_length_error: float
    length_std: float = labelled("standard deviation σ", "length")
    length_std_error: float
    stall_force: float = labelled("stalling force", "force")
    stall_force_error: float
    states: int = labelled("states")
    grid: int = labelled("grid M")
    cut: float = labelled("truncation, in ln weight")
    residual: float = labelled("stationary residual")
    rates: np.ndarray = labelled("relaxation rate", "rate", "mode")
    rates_error: np.ndarray


class _Solution(NamedTuple):
    values: np.ndarray
    """⟨L⟩, σ and then the rates."""
    errors: np.ndarray
    states: int
    residual: float


def _solve(
    model: Model, grid: int, cut: float, modes: int, tolerance: float, memory_limit: float
) -> _Solution:
    chain = Chain(model, grid, cut, memory_limit)
    pi = chain.stationary
    if len(pi) < 2 or len(pi) <= modes:
        raise InputError(
            f"This bundle is pinned to {len(pi)} states, too few for {modes} modes. Ask for fewer modes, or "
            "use a softer load."
        )
    # An iteration for one mode can settle on a mixture of it with a neighbour that is nearly as slow.
    sought = min(modes + _NEIGHBOURS * crowded_modes(model), len(pi) - 1)
    size = len(pi) * (12 * (2 * model.filaments + 3) + 100 + 72 * sought)
    require_memory(size, memory_limit, f"Finding {modes} modes of {len(pi):,} states", "Ask for fewer modes")
    matrix, ground = chain.matrix(symmetric=True), np.sqrt(pi)
    residual = chain.checked_residual(ground * (matrix @ ground), matrix.diagonal())
    found = slowest_modes(chain, matrix, sought, tolerance / 20)
    if not (found.rates > 100 * found.errors.min() * tolerance).all():
        raise ConvergenceError(
            "The truncated chain falls apart into pieces. Tighten --tolerance, or refine --grid."
        )
    mean = pi @ chain.mean
    spread = math.sqrt(pi @ ((chain.mean - mean) ** 2 + chain.variance))
    rates, errors = found.rates[:modes], found.errors[:modes]
    return _Solution(np.array([mean, spread, *rates]), np.array([0, 0, *errors]), len(pi), residual)


class _Ladder:
    """Solves on ever finer grids and deeper cuts. `grid` and `cut` are those of the best one so far."""

    def __init__(self, model: Model, modes: int, tolerance: float, memory_limit: float) -> None:
        self.model, self.tolerance = model, tolerance
        self._at = functools.cache(lambda grid, cut: _solve(model, grid, cut, modes, tolerance, memory_limit))
        grid = grid_at_least(model, 8 if model.epsilon else 16)
        self.well = find_well(model, grid, crest=True)
        length, explicit = self.well.mean, _FINEST_EXPLICIT[min(model.filaments, 4) - 1]
        self._finest = explicit if model.epsilon else _MOST_ENTRIES / (length + 10) ** 2
        # Only two grids are compared, so even half the coarser one should resolve the bending.
        half = resolving_grid(
            model, grid // 2, length, load_force(model, length), tolerance, self._finest / 4
        )
        self.grid, self.cut = max(grid, 2 * half), 5 - math.log(tolerance) + model.filaments
        if model.arrangement == "unstaggered":  # the wall advances through rare states, which must be kept
            self.cut += math.log(friction_estimate(model, length).value / model.filaments)
        self._levels = model.arrangement == "unstaggered" and crowded_modes(model)

    def _first_step(self) -> int:
        """The change of the cut that measures the truncation. A large one starts the ladder higher up.

        A small chain gains states in uneven steps, so a small change shows little. So do tips in step in a
        stiff trap, where a level of the wall is too slow until its ways out are kept.
        """
        if self._at(self.grid, self.cut).states > _SMALL_CHAIN and not self._levels:
            return 2
        self.cut += 6
        if not self.model.epsilon:  # on a coarse grid, errors of first and second order can cancel
            self.grid = max(self.grid, grid_at_least(self.model, round(min(128, self._finest / 2))))
        return 5

    def climb(self) -> tuple[np.ndarray, np.ndarray, _Solution]:
        """The refined values, their errors, and the largest solve."""
        step = self._first_step()
        for _ in range(16):
            # The largest solve comes first, so that a refusal comes early. Cheap ones measure the two errors.
            best, loose = self._at(self.grid, self.cut), self._at(self.grid, self.cut - step)
            finer = loose if self.model.grid else self._at(2 * self.grid, self.cut - step)
            truncation, refinement = abs(best.values - loose.values), finer.values - loose.values
            # At first order in the grid step, as much again remains as the last doubling changed; allow more.
            values, errors = best.values + refinement, truncation + 1.5 * abs(refinement) + best.errors
            deepen = truncation[2] > abs(refinement[2])
            if errors[2] <= self.tolerance * values[2] or not (deepen or 4 * self.grid <= self._finest):
                return values, errors, best
            self.grid, self.cut = (self.grid, self.cut + 2) if deepen else (2 * self.grid, self.cut)
        raise ConvergenceError(
            "τ did not settle as the truncation and the grid were refined. Loosen --tolerance."
        )

    def slowest_rate_of_all(self) -> float:
        """With the rare states of a much deeper cut, where those are cheap to search."""
        tiny = self._at(self.grid, self.cut).states < _TINY_CHAIN
        search = tiny and not (self.model.rigid or self._levels)
        return float(self._at(self.grid, self.cut + _DEEPER * search).values[2])


@limited
def spectrum(
    model: Model, *, modes: int = 3, tolerance: float = 1e-3, memory_limit: float = MEMORY_LIMIT
) -> Spectrum:
    """The slowest rates λ of the master equation, p Q = −λ p, and τ^OT = 1/λ₁.

    The truncation and the grid are refined to the tolerance. A grid set in the model is kept, and the result
    is then that of its discrete chain. Flexible bundles are held in their metastable well.

    Parameters
    ----------
    model
        A small bundle in a trap.
    modes
        The number of rates, up to 20.
    tolerance
        The relative error to reach in τ^OT.
    memory_limit
        In GB. Larger work is refused.

    Returns
    -------
    Spectrum
        `tau` in 1/W₀, `rates` in W₀, and ⟨L⟩ and σ in d, with their errors.

    Examples
    --------
    >>> round(ab.spectrum(ab.Model(1, 2.5, ab.Trap(0.025))).tau, 1)
    42.8
    """
    reach.require("spectrum", model)
    modes = whole("modes", modes, high=20)
    tolerance = between("tolerance", tolerance, 1e-7, 0.1)
    ladder = _Ladder(model, modes, tolerance, memory_limit)
    values, errors, best = ladder.climb()
    grid, length = ladder.grid, ladder.well.mean
    if not model.grid:
        errors[:2] += unseen_length(model, grid // 2, length) + resolved_residue(model, grid, length)
        errors[2:] += values[2:] * unseen_share(model, grid // 2, length, load_force(model, length))
    hidden: tuple[str, ...] = ()
    if best.values[2] - (slowest := ladder.slowest_rate_of_all()) > errors[2]:
        errors[2] = 1.1 * (best.values[2] - slowest) * values[2] / slowest
        hidden = (
            f"Very rare states hold a slower mode, with τ = {1 / slowest:.4g}. No measurement would see it, "
            "but the error of τ^OT includes it.",
        )
    errors += 1e-12 * values
    errors[:2] = np.maximum(errors[:2], values[1] * math.exp(-ladder.cut))  # two cuts can agree by accident
    errors[2:] = np.maximum(errors[2:], tolerance / 10 * values[2:])  # a far smaller change is an accident
    return Spectrum(
        model=model,
        tau=float(1 / values[2]),
        tau_error=float(errors[2] / values[2] ** 2),
        mean_length=float(values[0]),
        mean_length_error=float(errors[0]),
        length_std=float(values[1]),
        length_std_error=float(errors[1]),
        stall_force=float(load_force(model, values[0])),
        stall_force_error=float(model.stiffness * errors[0]),
        states=best.states,
        grid=model.grid or 2 * grid,
        cut=ladder.cut,
        residual=best.residual,
        rates=values[2:],
        rates_error=errors[2:],
        notes=(
            *(hidden or missed_tolerance([("τ^OT", values[2], errors[2], tolerance)], TOO_FINE)),
            *shallow_notes(ladder.well),
        ),
    )
