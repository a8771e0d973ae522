"""The relaxation spectrum and τ^OT, with the truncation and the grid refined to a tolerance."""

from dataclasses import dataclass

import numpy as np

from mastereq.convergence import MEAN, SLOWEST, SPREAD, Convergence
from theory import reach
from theory.core.budget import Stated, bias
from theory.core.checks import MEMORY_LIMIT, between, whole
from theory.core.refinement import TOO_FINE, missed_tolerance
from theory.core.threads import limited
from theory.filament.layer import resolved_residue, unseen_bending, unseen_length, unseen_share
from theory.model.parameters import Model
from theory.model.wall import load_at
from theory.results.base import Result, labelled, with_errors
from theory.results.notes import Note
from theory.well import shallow_notes

_MOST_MODES = 20
_TOLERANCES = (1e-7, 0.1)
_ROUNDING = 1e-12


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


def _with_unseen_errors(study: Convergence, found: Stated) -> Stated:
    """`found` with the errors that no refinement shows: rounding, and bending finer than both grids."""
    model = study.model
    length = study.well.mean
    unseen = found.value * unseen_share(model, study.grid // 2, length)
    if not model.grid:
        unseen[:SLOWEST] = unseen_length(model, study.grid // 2, length)
        unseen[:SLOWEST] += resolved_residue(model, study.grid, length)
    rounding = bias("rounding", _ROUNDING * found.value)
    return Stated(found.value, found.budget.plus(unseen_bending(unseen), rounding))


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
    modes = whole("modes", modes, high=_MOST_MODES)
    tolerance = between("tolerance", tolerance, *_TOLERANCES)
    study = Convergence(model, modes, tolerance, memory_limit)
    found, best = study.refine()
    found = _with_unseen_errors(study, found)
    notes = missed_tolerance([("τ^OT", *found.entry(SLOWEST).estimate, tolerance)], TOO_FINE)
    if hidden := study.hidden_mode(found):
        rate, term = hidden
        found = Stated(found.value, found.budget.plus(term))
        text = (
            "Very rare states hold a slower mode, with τ = {time}. No measurement would see it, but the "
            "error of τ^OT includes it."
        )
        notes = [Note.of(model, text, time=1 / rate)]
    return Spectrum(
        model=model,
        **with_errors(
            tau=found.entry(SLOWEST).inverse(),
            mean_length=found.entry(MEAN),
            length_std=found.entry(SPREAD),
            stall_force=load_at(model, found.entry(MEAN)),
            rates=found.entry(slice(SLOWEST, None)),
        ),
        states=best.states,
        grid=model.grid or 2 * study.grid,
        cut=study.cut,
        residual=best.residual,
        notes=(*notes, *shallow_notes(study.well)),
    )
