"""τ^OT and the chemical friction γ = κ_T τ^OT, by whichever method suits the bundle."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mastereq.spectrum import spectrum
from stochastic.estimators.relaxation import RelaxationTime, relaxation_time
from stochastic.estimators.stationary import equilibrium_run
from stochastic.estimators.variational import is_tight, rayleigh_bound
from stochastic.floors import SAMPLING
from stochastic.streams import choose_seed
from theory import reach
from theory.core.budget import Stated
from theory.core.checks import MEMORY_LIMIT, TIME_LIMIT, Limits, between
from theory.core.errors import LimitError
from theory.core.refinement import TOLERANCE, missed_tolerance
from theory.core.threads import limited
from theory.core.types import Json
from theory.model.parameters import Model, load_of
from theory.results.base import Result, labelled, stated, with_errors
from theory.timescale import slow_mode_tails
from theory.well import rough_well, shallow_notes

_BOUND_PRECISION = 0.004
"""The default precision of the bound. It is below the bound's usual gap to the true value, and takes
seconds."""
_PRECISIONS = (1e-6, 0.1)
_AIM = 0.85
"""A run aims at this share of the error that is allowed, since its error is known only afterwards."""
_NOT_STATISTICAL = "The rest of its error is not statistical, so a longer run would not help."


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Friction(Result):
    """What `friction` returns. With `lower_bound`, `tau` and `friction` may lie below the true values."""

    KIND = "friction"
    CURVE = ("basis_size", "basis_tau")

    method: str = labelled("method")
    tau: float = labelled("relaxation time τ^OT", "time")
    tau_error: float
    friction: float = labelled("friction γ", "friction")
    friction_error: float
    lower_bound: bool = labelled("is a lower bound", default=False)
    basis_shift: float | None = labelled("change on doubling the basis", "time", default=None)
    seed: int | None = labelled("seed", default=None)
    basis_size: np.ndarray | None = labelled("trial functions", "", "basis_size", default=None)
    basis_tau: np.ndarray | None = labelled("bound on τ^OT", "time", "basis_size", default=None)
    basis_tau_error: np.ndarray | None = None
    grid: int | None = labelled("grid M", default=None)

    def _is_bound(self, name: str) -> bool:
        return self.lower_bound and name in ("tau", "friction")


def _tau_and_friction(model: Model, tau: Stated, **more: Stated) -> Json:
    """The fields that every method gives."""
    return with_errors(tau=tau, friction=tau.times(load_of(model).curvature), **more)


def _variational(
    model: Model, seed: int, precision: float, memory_limit: float, earlier: Sequence[str]
) -> Friction:
    bound = rayleigh_bound(model, seed, precision, memory_limit)
    notes = [
        *earlier,
        "This is a lower bound. Its error is that of sampling, and does not cover the gap to the true value.",
    ]
    if not is_tight(model):
        notes.append("For such a bundle the bound can lie far below τ^OT. --method sampled measures it.")
    return Friction(
        model=model,
        method="variational",
        **_tau_and_friction(model, bound.tau.entry(-1), basis_tau=bound.tau),
        lower_bound=True,
        basis_shift=float(bound.tau.value[-1] - bound.tau.value[-2]),
        basis_size=bound.functions,
        seed=seed,
        notes=tuple(notes),
    )


def _sampled(
    model: Model, seed: int, precision: float | None, limits: Limits, progress: bool | None
) -> RelaxationTime:
    """τ^OT from a run in equilibrium, which is made longer until it meets any `precision` that was asked.

    Where other causes of error leave no room for that, the statistical error alone must meet it.
    """
    if precision is None:
        return relaxation_time(equilibrium_run(model, seed, None, **limits, progress=progress))
    aim = _AIM * precision / math.sqrt(slow_mode_tails(model))
    while True:
        found = relaxation_time(equilibrium_run(model, seed, aim, **limits, progress=progress))
        relative = stated(found, "tau").budget.times(1 / found.tau)
        statistical = relative.of(SAMPLING).total
        others = max(relative.total**2 - statistical**2, 0)
        room = math.sqrt(precision**2 - others) if others < (_AIM * precision) ** 2 else precision
        if statistical <= room:
            return found
        aim *= _AIM * room / statistical


@limited
def friction(
    model: Model,
    *,
    method: str = "auto",
    precision: float | None = None,
    seed: int | None = None,
    progress: bool | None = None,
    memory_limit: float = MEMORY_LIMIT,
    time_limit: float = TIME_LIMIT,
) -> Friction:
    """The relaxation time τ^OT and the friction γ = κ_T τ^OT, without a fit window.

    τ^OT is the decay time of the slowest mode: ⟨L(t)⟩ − ⟨L⟩ → −A exp(−t/τ^OT).

    See the paper's eq. (20).

    Parameters
    ----------
    model
        A bundle in a trap.
    method
        "exact" (the spectrum), "variational" (a lower bound from equilibrium averages), "sampled" (the decay
        of correlations), or "auto": the first of these that is quick for this bundle.
    precision
        The relative error to aim for.
    seed
        Default: chosen and reported.
    progress
        Show a progress bar. Default: on a terminal.
    memory_limit, time_limit
        In GB and hours. Larger work is refused.

    Returns
    -------
    Friction
        `tau` in 1/W₀ and `friction` in kT/(d² W₀), with their errors and the `method` used.

    Examples
    --------
    >>> found = ab.friction(ab.Model(2, 2.5, ab.Trap(0.045)))
    >>> found.method, round(found.tau)
    ('exact', 54)
    """
    methods = reach.choose("friction", method, model)
    precision = None if precision is None else between("precision", precision, *_PRECISIONS)
    seed = choose_seed(seed)
    notes = []
    if "exact" in methods:
        try:
            exact = spectrum(model, modes=1, tolerance=precision or TOLERANCE, memory_limit=memory_limit)
            return Friction(
                model=model,
                method="exact",
                **_tau_and_friction(model, stated(exact, "tau")),
                grid=exact.grid,
                notes=exact.notes,
            )
        except LimitError:
            if method == "exact":
                raise
            notes.append("The master equation has too many states for the memory limit.")
    notes += shallow_notes(rough_well(model))
    if "variational" in methods:
        return _variational(model, seed, precision or _BOUND_PRECISION, memory_limit, notes)
    limits = Limits(memory_limit=memory_limit, time_limit=time_limit)
    sampled = _sampled(model, seed, precision, limits, progress)
    if precision:
        notes += missed_tolerance([("τ^OT", sampled.tau, sampled.tau_error, precision)], _NOT_STATISTICAL)
    return Friction(
        model=model,
        method="sampled",
        **_tau_and_friction(model, stated(sampled, "tau")),
        seed=seed,
        grid=sampled.grid,
        notes=(*notes, *sampled.notes),
    )
