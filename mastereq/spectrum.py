"""The relaxation spectrum and τ^OT, with the truncation and the grid refined to a tolerance."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mastereq.modes import MEAN, RARE, SLOWEST, SOLVER_SHARE, SPREAD, Relaxation, Solution
from mastereq.states.chain import most_states
from theory import reach
from theory.core.budget import Budget, Stated, bias
from theory.core.checks import GIGABYTE, MEMORY_LIMIT, between, whole
from theory.core.refinement import FINER_SOLUTIONS, TOO_FINE, missed_tolerance, refine
from theory.core.threads import limited
from theory.filament.layer import (
    ON_FINER_GRIDS,
    resolved_residue,
    resolving_grid,
    unseen_bending,
    unseen_length,
    unseen_share,
)
from theory.filament.tables import BYTES_AN_ENTRY
from theory.model.parameters import Model, load_of
from theory.model.wall import grid_at_least, load_at
from theory.results.base import Result, labelled, with_errors
from theory.well import find_well, shallow_notes

_MOST_MODES = 20
_TOLERANCES = (1e-7, 0.1)
_ROUNDING = 1e-9
_FIRST_GRID = 16
_FIRST_EXPLICIT_GRID = 8
_GRID_SHARE = 0.25
"""The share of the tolerance that the fast wall's grid may take."""
_LEAST_SHARE = 0.2
"""An explicit wall's grid may take what the other errors leave of the tolerance, but at least this share."""
_MOST_ENTRIES = 4e7
"""The force table on the finest grid may have this many entries."""
_BEYOND_MARGIN = 25
"""A mode that reaches the end of the well would go on beyond it, and is uncertain by this many times the
probability that leaves."""
_CUT_OFF = "Its mode reaches filaments that have buckled, so it depends on where the well is taken to end."
_SPARE_SIZES = 3
"""The table has rows for so many sizes beyond the largest state's."""
_FINEST = 2**18
"""This grid resolves the bending of a bare seed, even if ℓ_p is some ten times that of actin."""
_QUICK_STATES = 5e4
"""A chain with no more states than this is solved within a second, so a third grid checks the first two."""
_MOST_STATES = 1.2e7
"""An explicit wall with this many states takes minutes, and its grid is not refined further."""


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


def _finest_table(study: Relaxation, coarse: Solution) -> float:
    """The finest grid whose force table is affordable."""
    entries = min(_MOST_ENTRIES, study.memory_limit * GIGABYTE / BYTES_AN_ENTRY / 2)
    return min(entries / (int(coarse.extent.sizes.max()) + _SPARE_SIZES) ** 2, _FINEST)


def _pressed_grid(study: Relaxation, coarse: Solution, least: int, finest: float) -> int:
    """A grid of `least` points, or up to `finest` to resolve the distance 1/F of the wall from the tips."""
    needed = 2 * load_of(study.model).force(coarse.farthest)
    return grid_at_least(study.model, max(least, math.floor(min(needed, finest))))


def _on_any_grid(study: Relaxation, coarse: Solution) -> Callable[[int], np.ndarray]:
    """The values on the states of `coarse`, as a function of the grid."""
    solve = study.truncation.on_other_grids(coarse)
    return functools.cache(lambda grid: (coarse if grid == study.well.grid else solve(grid)).values)


def _behind_fast_wall(
    study: Relaxation, coarse: Solution, solve: Callable[[int], np.ndarray]
) -> tuple[Stated, int]:
    """The values behind a continuous fast wall, given those on any grid; and the finest grid used."""
    model = study.model
    length = study.well.mean
    finest = _finest_table(study, coarse)
    least = _pressed_grid(study, coarse, _FIRST_GRID, finest / 2 / 2)
    first = resolving_grid(model, least, length, study.tolerance, finest / 2 / 2)
    costly = finest if coarse.states <= _QUICK_STATES else 0
    values, of_grid, grid = refine(solve, first, finest, _GRID_SHARE * study.tolerance, costly)
    unseen = values * unseen_share(model, grid // 2, length)
    unseen[MEAN:] = unseen_length(model, grid // 2, length) + resolved_residue(model, grid // 2, length)
    return Stated(values, Budget(of_grid, unseen_bending(unseen))), grid


def _behind_explicit_wall(study: Relaxation, coarse: Solution, spent: float) -> tuple[Stated, int]:
    """The same behind an explicit wall, whose states grow with the grid so that it cannot afford a fine one.

    The fast wall can, and has nearly the same error on each grid. So only the difference between the two
    walls is refined. The truncation has already `spent` this much of the error of τ.
    """
    first = study.well.grid
    length = study.well.mean
    fast = study.with_fast_wall()
    coarse_fast = fast.solve(coarse.extent, first)
    fast_on = _on_any_grid(fast, coarse_fast)
    explicit_on = _on_any_grid(study, coarse)
    continuous, _ = _behind_fast_wall(fast, coarse_fast, fast_on)

    def solve(grid: int) -> np.ndarray:
        return continuous.value + explicit_on(grid) - fast_on(grid)

    a_step = coarse.states / first
    finest = min(
        min(most_states(True, study.memory_limit), _MOST_STATES) / a_step, _finest_table(study, coarse)
    )
    # A slow wall sets most of τ itself, and must then resolve the bending too.
    of_wall = max(1 - coarse_fast.values[SLOWEST] / coarse.values[SLOWEST], _ROUNDING)
    resolving = resolving_grid(fast.model, first, length, study.tolerance / of_wall, finest / 2)
    costly = _QUICK_STATES / a_step
    resolving = max(resolving, _pressed_grid(study, coarse, first, costly / 2))
    used = (spent + continuous.error[SLOWEST]) / coarse.values[SLOWEST]
    used += of_wall * unseen_share(fast.model, resolving, length) + 2 * SOLVER_SHARE * study.tolerance
    left = max(study.tolerance - used, _LEAST_SHARE * study.tolerance)
    values, of_grid, grid = refine(solve, resolving, finest, left, costly)
    share = unseen_share(fast.model, grid // 2, length)
    unseen = bias(
        "bending unseen by the explicit wall", share * abs(values - continuous.value), ON_FINER_GRIDS
    )
    return Stated(values, continuous.budget.plus(replace(of_grid, name="the wall's hops"), unseen)), grid


def _grid_correction(study: Relaxation, coarse: Solution, spent: float) -> tuple[Stated, int]:
    """What a continuous wall adds to the values of `coarse`, and the finest grid that its wall was on."""
    if study.model.grid:
        return Stated(0 * coarse.values, Budget()), study.model.grid
    if study.model.epsilon:
        found, grid = _behind_explicit_wall(study, coarse, spent)
    else:
        found, grid = _behind_fast_wall(study, coarse, _on_any_grid(study, coarse))
    return Stated(found.value - coarse.values, found.budget), grid


def _notes(best: Solution, tau: Stated, tolerance: float) -> list[str]:
    is_cut_off = _BEYOND_MARGIN * best.beyond[SLOWEST] > tau.error / 2
    notes = missed_tolerance([("τ^OT", *tau.estimate, tolerance)], _CUT_OFF if is_cut_off else TOO_FINE)
    if len(rare := np.flatnonzero(best.overlap < RARE) + 1):
        notes.append(
            f"Rare states hold mode{'s' * (len(rare) > 1)} {', '.join(map(str, rare))}. A bundle that starts "
            "there shows such a mode, but the wall's fluctuations do not. Such modes lie close together, and "
            "the rates may leave out others like them."
        )
    return notes


@limited
def spectrum(
    model: Model, *, modes: int = 3, tolerance: float = 1e-3, memory_limit: float = MEMORY_LIMIT
) -> Spectrum:
    """The slowest rates λ of the master equation, p Q = −λ p, and τ^OT = 1/λ₁.

    The truncation and the grid are refined to the tolerance. A grid set in the model is kept, and the result
    is then that of its discrete chain. Flexible bundles are held in their metastable well, and the rates
    can leave out modes of buckled filaments in rare states, on the way out of it.

    See the paper's eq. (13).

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
    modes = whole("modes", modes, high=_MOST_MODES)
    tolerance = between("tolerance", tolerance, *_TOLERANCES)
    first = grid_at_least(model, _FIRST_EXPLICIT_GRID if model.epsilon else _FIRST_GRID)
    study = Relaxation(model, find_well(model, first, crest=True), modes, tolerance, memory_limit)
    best, truncated, smaller = study.converged()
    correction, grid = _grid_correction(study, smaller, truncated.error[SLOWEST])
    values = truncated.value + correction.value
    of_solver = (
        bias("eigensolver", best.errors),
        bias("rounding", _ROUNDING * np.append(values[:SPREAD], values[MEAN])),
    )
    of_well = bias("where the well ends", _BEYOND_MARGIN * best.beyond, FINER_SOLUTIONS)
    found = Stated(values, truncated.budget.plus(*correction.budget.terms, of_well, *of_solver))
    found = found.entry(
        np.append(np.argsort(-values[:MEAN]), [MEAN, SPREAD])
    )  # close modes can change places
    notes = _notes(best, found.entry(SLOWEST), tolerance)
    return Spectrum(
        model=model,
        **with_errors(
            tau=found.entry(SLOWEST),
            mean_length=found.entry(MEAN),
            length_std=found.entry(SPREAD),
            stall_force=load_at(model, found.entry(MEAN)),
            rates=found.entry(slice(MEAN)).inverse(),
        ),
        states=best.states,
        grid=grid,
        cut=study.cut,
        residual=best.residual,
        notes=(*notes, *shallow_notes(study.well)),
    )
