"""τ^OT and the chemical friction γ = κ_T τ^OT, by whichever method suits the bundle."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mastereq.spectrum import spectrum
from stochastic.estimators.relaxation import relaxation_time
from stochastic.estimators.stationary import equilibrium_run
from stochastic.estimators.variational import is_tight, rayleigh_bound
from stochastic.streams import choose_seed
from theory.core.checks import MEMORY_LIMIT, TIME_LIMIT, between, choice
from theory.core.errors import LimitError
from theory.core.threads import limited
from theory.model.parameters import Model, require_trap
from theory.model.wall import grid_at_least
from theory.results.base import Result, labelled
from theory.well import find_well, shallow_notes

EXACT_UP_TO = 4


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Friction(Result):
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

    def _is_bound(self, name: str) -> bool:
        return self.lower_bound and name in ("tau", "friction")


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
    """τ^OT and γ without a fit window.

    method: "exact" (the spectrum), "variational" (a lower bound from equilibrium averages), "sampled"
        (equilibrium correlations), or "auto": exact up to four filaments, and variational beyond.
    precision: the relative error to aim for.
    """
    require_trap(model, "τ^OT")
    choice("method", method, ("auto", "exact", "variational", "sampled"))
    precision = None if precision is None else between("precision", precision, 1e-6, 0.1)
    seed = choose_seed(seed)
    notes: list[str] = []

    def result(name: str, tau: float, error: float, **more: Any) -> Friction:
        return Friction(
            model=model,
            method=name,
            tau=float(tau),
            tau_error=float(error),
            notes=tuple(notes),
            friction=model.stiffness * float(tau),
            friction_error=model.stiffness * float(error),
            **more,
        )

    if method == "exact" or (method == "auto" and model.filaments <= EXACT_UP_TO):
        try:
            exact = spectrum(model, modes=1, tolerance=precision or 1e-3, memory_limit=memory_limit)
            notes += exact.notes
            return result("exact", exact.tau, exact.tau_error)
        except LimitError:
            if method == "exact":
                raise
            notes.append("The master equation has too many states for the memory limit.")
    notes += shallow_notes(find_well(model, grid_at_least(model, 8), crest=True))
    if method == "sampled":
        sampled = relaxation_time(equilibrium_run(model, seed, precision, memory_limit, time_limit, progress))
        notes += sampled.notes
        return result("sampled", sampled.tau, sampled.tau_error, seed=seed)
    bound = rayleigh_bound(model, seed, precision or 0.004, memory_limit)
    notes.append(
        "This is a lower bound. Its error is that of sampling, and does not cover the gap to the true value."
    )
    if not is_tight(model):
        notes.append("For such a bundle the bound can lie far below τ^OT. --method sampled measures it.")
    return result(
        "variational",
        bound.tau[-1],
        bound.error[-1],
        lower_bound=True,
        basis_shift=float(bound.tau[-1] - bound.tau[-2]),
        seed=seed,
        basis_size=bound.functions,
        basis_tau=bound.tau,
        basis_tau_error=bound.error,
    )
