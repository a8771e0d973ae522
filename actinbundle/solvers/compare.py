"""One model answered by theory, the master equation and sampling, side by side."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from actinbundle.solvers.comparison import QUANTITIES, ROUTES, Check, Comparison, judge
from actinbundle.solvers.friction import friction
from mastereq.spectrum import Spectrum, spectrum
from mastereq.transient.solver import Transient, transient
from stochastic.ensemble.batches import sample
from stochastic.ensemble.plan import make_plan
from stochastic.estimators.plateau import plateau
from stochastic.estimators.relaxation import relaxation_time
from stochastic.estimators.stationary import equilibrium_run
from stochastic.streams import choose_seed
from theory import reach
from theory.core.checks import MEMORY_LIMIT, TIME_LIMIT, Limits, between
from theory.core.errors import ConvergenceError, InputError, LimitError
from theory.core.threads import limited
from theory.core.types import Estimate
from theory.equilibrium import equilibrium
from theory.model.parameters import Model
from theory.overview import closed_forms

if TYPE_CHECKING:
    import xarray as xr

_STATIC = ("mean_length", "length_std", "stall_force")
_JUDGED = (("theory", "exact"), ("theory", "sampled"), ("exact", "sampled"))
_RISE_TAUS, _RISE_POINTS, _RISE_STRIDE = 2.5, 41, 4
"""The relaxation curve's length in τ, and its points. Neighbours are correlated, so few are judged."""
_RISE_TOLERANCE, _RISE_HOURS = 5e-4, 0.02


class _Route(NamedTuple):
    values: dict[str, Estimate]
    notes: tuple[str, ...] = ()


class _Histogram(NamedTuple):
    length: np.ndarray
    theory: np.ndarray
    sampled: np.ndarray
    sampled_error: np.ndarray


class _Rise(NamedTuple):
    """⟨L(t)⟩ from L(0) = 5."""

    run: "xr.Dataset"
    exact: Transient | None = None
    checks: tuple[Check, ...] = ()
    notes: tuple[str, ...] = ()


def _estimates(result: object, names: Iterable[str]) -> dict[str, Estimate]:
    return {name: Estimate.of(result, name) for name in names}


def _by_formula(model: Model) -> _Route:
    forms = closed_forms(model)
    values = zip(
        QUANTITIES, (forms.stall_length, model.stiffness**-0.5, forms.stall_force, forms.tau), strict=True
    )
    return _Route(
        {name: Estimate(value, math.nan) for name, value in values if value and model.density > 1},
        (
            "The formula column holds the paper's approximations; it is not judged. Theory's τ^OT is a lower "
            "bound.",
        ),
    )


def _by_theory(model: Model, seed: int, memory_limit: float) -> _Route:
    state = equilibrium(model)
    try:
        bound = friction(model, method="variational", seed=seed, memory_limit=memory_limit)
    except InputError as error:
        return _Route(_estimates(state, _STATIC), (*state.notes, f"There is no variational τ^OT. {error}"))
    return _Route(_estimates(state, _STATIC) | _estimates(bound, ["tau"]), state.notes)


def _by_master_equation(model: Model, memory_limit: float) -> tuple[_Route, Spectrum | None]:
    if not reach.method("friction", "exact").suits(model):
        return _Route({}, ("There is no exact column: so large a bundle has too many states.",)), None
    try:
        modes = spectrum(model, memory_limit=memory_limit)
    except LimitError as error:
        return _Route({}, (f"There is no exact column. {error}",)), None
    return _Route(_estimates(modes, QUANTITIES), modes.notes), modes


def _by_sampling(run: "xr.Dataset") -> _Route:
    level, decay = plateau(run), relaxation_time(run)
    return _Route(_estimates(level, _STATIC) | _estimates(decay, ["tau"]), decay.notes)


def _cross_checks(routes: dict[str, _Route]) -> list[Check]:
    return [
        judge(name, first, second, routes[first].values[name], routes[second].values[name])
        for name in QUANTITIES
        for first, second in _JUDGED
        if name in routes[first].values and name in routes[second].values
    ]


def _histogram(model: Model, run: "xr.Dataset") -> _Histogram:
    """P(L) from theory and from the run, in the same bins of the sampler's grid."""
    grid = int(run.attrs["grid"])
    state = equilibrium(model.replace(grid=grid))
    width = max(round(state.length_std * grid / 3), 1)
    first, count = (
        round(max(state.mean_length - 4.5 * state.length_std, 0) * grid),
        round(9 * state.length_std * grid / width) + 1,
    )
    edges = (first - 0.5 + width * np.arange(count + 1)) / grid
    shares = np.array([np.histogram(row, edges)[0] / len(row) for row in run.length.values])
    return _Histogram(
        (edges[1:] + edges[:-1]) / 2,
        np.histogram(state.length, edges, weights=state.probability)[0],
        shares.mean(axis=0),
        shares.std(axis=0, ddof=1) / math.sqrt(len(shares)),
    )


def _rise(model: Model, tau: float, seed: int, exact: bool, progress: bool | None, limits: Limits) -> _Rise:
    """Sampled and, if that takes under a minute, exact."""
    times = np.linspace(0, float(f"{_RISE_TAUS * tau:.2g}"), _RISE_POINTS)
    plan = make_plan(model, times, 256 if model.epsilon else 500, seed, statistics_only=True, **limits)
    run = sample(plan, progress)
    if not exact:
        return _Rise(run)
    try:
        solved = transient(
            model,
            times,
            tolerance=_RISE_TOLERANCE,
            amplitude=False,
            memory_limit=limits["memory_limit"],
            time_limit=_RISE_HOURS,
        )
    except (LimitError, ConvergenceError):
        note = "The exact relaxation curve is left out: it has too many states, or filaments escape."
        return _Rise(run, notes=(f"{note} See `transient`.",))
    error = solved.mean_length_error + (0 if model.grid else 0.5 / run.attrs["grid"])
    checks = [
        judge(
            "relaxation",
            "exact",
            "sampled",
            Estimate(solved.mean_length[i], error[i]),
            Estimate(run.mean_length.values[i], run.mean_length_error.values[i]),
        )
        for i in range(0, _RISE_POINTS, _RISE_STRIDE)
    ]
    return _Rise(run, solved, (max(checks, key=lambda check: abs(check.deviation)),))


def _result(
    model: Model, seed: int, routes: dict[str, _Route], modes: Spectrum | None, shape: _Histogram, rise: _Rise
) -> Comparison:
    checks, absent = (*_cross_checks(routes), *rise.checks), Estimate(math.nan, math.nan)
    table = np.array([[routes[route].values.get(name, absent) for route in ROUTES] for name in QUANTITIES])
    return Comparison(
        model=model,
        checks=checks,
        agree=all(check.passed for check in checks),
        seed=seed,
        quantity=np.array(list(QUANTITIES)),
        route=np.array(ROUTES),
        value=table[..., 0],
        value_error=table[..., 1],
        time=rise.run.time.values,
        sampled_length=rise.run.mean_length.values,
        sampled_length_error=rise.run.mean_length_error.values,
        exact_length=rise.exact.mean_length if rise.exact else None,
        exact_length_error=rise.exact.mean_length_error if rise.exact else None,
        length=shape.length,
        theory_probability=shape.theory,
        sampled_probability=shape.sampled,
        sampled_probability_error=shape.sampled_error,
        rates=modes.rates if modes else None,
        rates_error=modes.rates_error if modes else None,
        notes=(*(note for route in ROUTES for note in routes[route].notes), *rise.notes),
    )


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

    Parameters
    ----------
    model
        A bundle in a trap, with a well.
    seed
        Default: chosen and reported.
    precision
        The relative error to aim for in the sampled τ^OT. Default: 1% to 5%, by cost.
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
    precision = None if precision is None else between("precision", precision, 1e-4, 0.1)
    seed, limits = choose_seed(seed), Limits(memory_limit=memory_limit, time_limit=time_limit)
    routes = {"formula": _by_formula(model), "theory": _by_theory(model, seed, memory_limit)}
    run = equilibrium_run(model, seed, precision, memory_limit, time_limit, progress)
    routes["sampled"] = _by_sampling(run)
    routes["exact"], modes = _by_master_equation(model, memory_limit)
    tau = modes.tau if modes else routes["sampled"].values["tau"].value
    rise = _rise(model, tau, (seed + 1) % 2**63, modes is not None, progress, limits)
    return _result(model, seed, routes, modes, _histogram(model, run), rise)
