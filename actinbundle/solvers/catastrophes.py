"""`compare` with catastrophes: the routes of `dynamics`, side by side."""

import numpy as np

from actinbundle.solvers.comparison import (
    Comparison,
    Histogram,
    Rise,
    Route,
    cross_checks,
    sampled_rise,
    tabulated,
)
from actinbundle.solvers.dynamics import QUICK_HOURS, bin_edges, binned, by_route, notes_on
from stochastic.streams import later_seed
from theory import reach
from theory.core.checks import Limits
from theory.core.errors import InputError
from theory.dynamics.state import QUANTITIES, SteadyState
from theory.kinetics import kinetics_of
from theory.model.parameters import Model

_PATIENCE = 4
"""Without a precision, the master equation may take this many times as long as in `dynamics`."""
_RISE_CYCLES = 2


def _unsampled(model: Model, method: str, limits: Limits) -> SteadyState:
    route = reach.method("dynamics", method)
    try:
        route.require(model)
        return by_route(model, method, 0, None, limits, None)
    except InputError as error:
        cause = str(error).partition(" Use ")[0].replace(route.title, "That route")
        return SteadyState({}, notes=(f"There is no {method} column. {cause}",))


def _histogram(sampled: SteadyState, *solved: SteadyState) -> Histogram | None:
    """The sampled distribution of L, beside that of the first of the others that has one."""
    edges = bin_edges(sampled)
    centres = (edges[1:] + edges[:-1]) / 2
    if (drawn := binned(sampled, edges)) is None:
        return None
    exact = (shares.value for state in solved if (shares := binned(state, edges)))
    return Histogram(centres, next(exact, np.full(len(centres), np.nan)), drawn.value, drawn.error)


def compare_with_catastrophes(
    model: Model, seed: int, precision: float | None, limits: Limits, progress: bool | None
) -> Comparison:
    hours = limits["time_limit"] if precision else min(limits["time_limit"], _PATIENCE * QUICK_HOURS)
    sampled = by_route(model, "sampled", seed, precision, limits, progress)
    theory = _unsampled(model, "theory", limits)
    exact = _unsampled(model, "exact", Limits(memory_limit=limits["memory_limit"], time_limit=hours))
    notes = [*sampled.notes, *notes_on(model, sampled)]
    if not (theory.values or exact.values):
        notes.append("No other route applies, so nothing was checked.")
    routes = {
        "theory": Route(theory.values, theory.notes),
        "exact": Route(exact.values, exact.notes),
        "sampled": Route(sampled.values, tuple(notes)),
    }
    quantities = [name for name in QUANTITIES if name in sampled.values]
    # The mean force follows from the length, so it is no check of its own.
    checks = cross_checks(routes, [name for name in quantities if name != "mean_force"])
    duration = _RISE_CYCLES * kinetics_of(model).slowest_time
    rise = Rise(sampled_rise(model, duration, later_seed(seed, 1), progress, limits))
    shape = _histogram(sampled, theory, exact)
    return tabulated(model, seed, routes, checks, shape, rise, quantities=quantities)
