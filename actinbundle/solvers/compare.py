"""One model answered by theory, the master equation and sampling, side by side."""

import functools
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

from actinbundle.solvers.catastrophes import compare_with_catastrophes
from actinbundle.solvers.comparison import (
    QUANTITIES,
    Check,
    Comparison,
    Rise,
    Route,
    cross_checks,
    histogram,
    judge,
    rise_times,
    sampled_rise,
    tabulated,
)
from actinbundle.solvers.hydrolysis import compare_with_hydrolysis
from mastereq.spectrum import Spectrum, spectrum
from mastereq.transient.solver import Transient, solve_in_time
from stochastic.ensemble.start import DEFAULT_START
from stochastic.estimators.plateau import plateau
from stochastic.estimators.relaxation import relaxation_time
from stochastic.estimators.stationary import (
    ENOUGH_TAUS,
    ROUGHEST,
    affordable_taus,
    equilibrium_run,
    short_run,
)
from stochastic.estimators.variational import rayleigh_bound
from stochastic.streams import choose_seed, later_seed
from theory import reach
from theory.core.budget import Budget, Stated, bias
from theory.core.checks import MEMORY_LIMIT, TIME_LIMIT, Limits, between
from theory.core.errors import ConvergenceError, InputError, LimitError
from theory.core.threads import blas_limit, limited, meanwhile
from theory.core.types import Estimate
from theory.equilibrium import equilibrium
from theory.kinetics import kinetics_of
from theory.model.parameters import Model, load_of
from theory.overview import closed_forms
from theory.results.base import Result, stated
from theory.timescale import tau_estimate
from theory.well import rough_well

if TYPE_CHECKING:
    import xarray as xr

_OUT_OF_EQUILIBRIUM = {"hydrolysis": compare_with_hydrolysis, "catastrophes": compare_with_catastrophes}
"""Kinetics without an equilibrium each have their own routes to compare."""
_STATIC = ("mean_length", "length_std", "stall_force")
_NOT_STATED = Budget(bias("the formula's own approximations", math.nan))
_RISE_STRIDE = 4
"""Neighbouring points of the relaxation curve are correlated, so few are judged."""
_RISE_TOLERANCE = 5e-4
_RISE_SNAPSHOTS = 1
"""P(L, t) is not compared, so it is kept only at the start, where it costs no stepping."""
_RISE_HOURS = 0.003
_PATIENCE = 10
"""The exact relaxation curve may take that long, or this many times as long if a precision is asked for."""
_BOUND_PRECISION = 0.004
_BOUND_EFFORT = 0.2
_PRECISIONS = (1e-4, 0.1)
_QUICK_MEMORY = 0.6
"""Without a precision to aim for, this limit in GB keeps the spectrum to states that take seconds."""
_QUICK_RISE_MEMORY = 3 * _QUICK_MEMORY


def _estimates(result: Result, names: Iterable[str]) -> dict[str, Stated]:
    return {name: stated(result, name) for name in names}


def _by_formula(model: Model) -> Route:
    forms = closed_forms(model)
    values = zip(
        QUANTITIES,
        (forms.stall_length, load_of(model).thermal_width, forms.stall_force, forms.tau),
        strict=True,
    )
    return Route(
        {name: Stated(value, _NOT_STATED) for name, value in values if value and model.density > 1},
        (
            "The formula column holds the paper's approximations; it is not judged. Theory's τ^OT is a lower "
            "bound.",
        ),
    )


def _by_theory(model: Model, seed: int, memory_limit: float) -> Route:
    state = equilibrium(model)
    try:
        reach.method("friction", "variational").require(model)
        bound = rayleigh_bound(model, seed, _BOUND_PRECISION, memory_limit, _BOUND_EFFORT)
    except InputError as error:
        return Route(_estimates(state, _STATIC), (*state.notes, f"There is no variational τ^OT. {error}"))
    return Route(_estimates(state, _STATIC) | {"tau": bound.tau.entry(-1)}, state.notes)


class _Exact(NamedTuple):
    route: Route
    modes: Spectrum | None = None
    rise: Transient | None = None


def _by_master_equation(model: Model, patient: bool, memory_limit: float) -> _Exact:
    if not reach.method("friction", "exact").suits(model):
        return _Exact(Route({}, ("There is no exact column: so large a bundle has too many states.",)))
    try:
        modes = spectrum(model, memory_limit=memory_limit if patient else min(memory_limit, _QUICK_MEMORY))
    except LimitError:
        note = (
            "There is no exact column: the master equation has too many states for the time and the memory."
        )
        return _Exact(Route({}, (f"{note} Give a --precision to wait for it, or see `spectrum`.",)))
    route = Route(_estimates(modes, QUANTITIES), modes.notes)
    limits = Limits(
        memory_limit=memory_limit if patient else min(memory_limit, _QUICK_RISE_MEMORY),
        time_limit=_RISE_HOURS * (_PATIENCE if patient else 1),
    )
    try:
        rise = solve_in_time(
            model,
            rise_times(model, modes.tau),
            start=DEFAULT_START,
            tolerance=_RISE_TOLERANCE,
            amplitude=False,
            limits=limits,
            snapshots=_RISE_SNAPSHOTS,
        )
    except (LimitError, ConvergenceError):
        note = "The exact relaxation curve is left out: it has too many states, or filaments escape."
        return _Exact(route._replace(notes=(*route.notes, f"{note} See `transient`.")), modes)
    return _Exact(route, modes, rise)


def _by_sampling(
    model: Model, seed: int, precision: float | None, limits: Limits, progress: bool | None
) -> tuple[Route, "xr.Dataset"]:
    if precision is None and affordable_taus(model) < ENOUGH_TAUS:
        run = short_run(model, seed, limits, progress)
        note = (
            "This bundle relaxes too slowly for τ^OT to be sampled within a minute, so sampling checks "
            "only that equilibrium is kept. Give a --precision to wait for it."
        )
        return Route(_estimates(plateau(run), _STATIC), (note,)), run
    run = equilibrium_run(model, seed, precision, **limits, progress=progress, roughest=ROUGHEST)
    level = plateau(run)
    decay = relaxation_time(run)
    note = (
        f"The sampled τ^OT is good to {100 * decay.tau_error / decay.tau:.2g}%; --precision asks for another."
    )
    return Route(_estimates(level, _STATIC) | _estimates(decay, ["tau"]), (*decay.notes, note)), run


def _worst_time(model: Model, run: "xr.Dataset", solved: Transient) -> Check:
    """The check of ⟨L(t)⟩ at the time at which the two routes differ most."""
    error = solved.mean_length_error + (0 if model.grid else 0.5 / run.attrs["grid"])
    checks = [
        judge(
            "relaxation",
            "exact",
            "sampled",
            Estimate(solved.mean_length[i], error[i]),
            Estimate(run.mean_length.values[i], run.mean_length_error.values[i]),
        )
        for i in range(0, len(error), _RISE_STRIDE)
    ]
    return max(checks, key=lambda check: abs(check.deviation))


def _side_by_side(
    model: Model, seed: int, precision: float | None, limits: Limits, progress: bool | None
) -> Comparison:
    """All the routes. The master equation takes longest, so the rest is done while it is solved."""
    memory_limit = limits["memory_limit"]
    wait_for_exact = meanwhile(
        functools.partial(_by_master_equation, model, precision is not None, memory_limit)
    )
    formula = _by_formula(model)
    theory = _by_theory(model, seed, memory_limit)
    sampled, run = _by_sampling(model, seed, precision, limits, progress)
    on_grid = equilibrium(model.replace(grid=int(run.attrs["grid"])))
    shape = histogram(run, on_grid.length_std, on_grid.mean_length, on_grid)
    exact, modes, solved = wait_for_exact()
    routes = {"formula": formula, "theory": theory, "exact": exact, "sampled": sampled}
    taus = [route.values["tau"].value for route in (exact, sampled, theory) if "tau" in route.values]
    tau = taus[0] if taus else tau_estimate(model).value
    rise = Rise(sampled_rise(model, tau, later_seed(seed, 1), progress, limits), solved)
    checks = cross_checks(routes, QUANTITIES) + ([_worst_time(model, rise.run, solved)] if solved else [])
    return tabulated(model, seed, routes, checks, shape, rise, stated(modes, "rates") if modes else None)


@limited
def compare(
    model: Model,
    *,
    seed: int | None = None,
    precision: float | None = None,
    progress: bool | None = None,
    memory_limit: float = MEMORY_LIMIT,
    time_limit: float = TIME_LIMIT,
) -> Comparison:
    """⟨L⟩, σ, the stalling force and τ^OT from every route that applies, and whether they agree.

    "theory" is the exact equilibrium, and the variational bound for τ^OT; "exact" is the master equation;
    "sampled" is Monte Carlo. Two values agree if |a − b| ≤ 4 √(δa² + δb²), and the bound holds unless it lies
    that far above. "formula" holds the paper's approximations, which are shown but not judged.

    With hydrolysis there is no equilibrium. The sampled steady state then stands beside the same bundle
    without hydrolysis, and beside the master equation for one or two very short filaments. With
    catastrophes the routes and the quantities are those of `dynamics`, under any load.

    Parameters
    ----------
    model
        A bundle in a trap, with a well.
    seed
        Default: chosen and reported.
    precision
        The relative error to aim for in the sampled τ^OT. Default: the best, up to 1%, that keeps the whole
        comparison within about a minute.
    progress
        Show a progress bar. Default: on a terminal.
    memory_limit, time_limit
        In GB and hours. Larger work is refused.

    Returns
    -------
    Comparison
        `agree`, the single `checks`, and `value` in reduced units by `quantity` and `route`.

    Examples
    --------
    >>> ab.compare(ab.Model(1, 2.5, ab.Trap(0.2)), seed=1, precision=0.1).agree
    True
    """
    reach.require("compare", model)
    precision = None if precision is None else between("precision", precision, *_PRECISIONS)
    seed = choose_seed(seed)
    limits = Limits(memory_limit=memory_limit, time_limit=time_limit)
    if not (kinetics := kinetics_of(model)).has_equilibrium:
        return _OUT_OF_EQUILIBRIUM[kinetics.name](model, seed, precision, limits, progress)
    rough_well(model)  # refuses a model without one before any work
    with blas_limit(1):  # the routes fill the cores, and an idle thread of BLAS would spin on one
        return _side_by_side(model, seed, precision, limits, progress)
