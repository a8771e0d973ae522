"""The steady state of filaments that have catastrophes, by whichever route suits them."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stochastic.floors import sampling_error
from stochastic.streams import choose_seed
from theory import reach
from theory.core.budget import Budget, Stated
from theory.core.checks import HOUR, MEMORY_LIMIT, TIME_LIMIT, Limits, between
from theory.core.errors import ConvergenceError, LimitError
from theory.core.threads import limited
from theory.dynamics.buckling import buckling_notes, notes_on_endless_growth
from theory.dynamics.single import by_theory
from theory.dynamics.state import QUANTITIES, SteadyState
from theory.model.parameters import Model, load_of
from theory.model.wall import load_at
from theory.results.base import Result, labelled, with_errors
from theory.results.notes import Note

_TOLERANCE = 1e-5
"""The master equation is cut to this, unless a precision is asked for."""
_PRECISIONS = (1e-8, 0.1)
QUICK_HOURS = 4 / HOUR
"""`auto` turns from the master equation to sampling once one of its solutions would take longer."""
_BINS = 60
_RARE = 1e-3
"""The bins of the distribution leave out at most this share at either end."""
_OFTEN = 0.05
"""Buckling is judged at the length that the wall exceeds with this chance."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Dynamics(Result):
    """What `dynamics` returns. Unbounded growth has no length, and only a trap has a `catastrophe_force`."""

    KIND = "dynamics"
    method: str = labelled("method")
    bounded: bool = labelled("growth is bounded")
    mean_length: float | None = labelled(*QUANTITIES["mean_length"])
    mean_length_error: float | None
    mean_force: float = labelled(*QUANTITIES["mean_force"])
    mean_force_error: float
    shrinking: float = labelled(*QUANTITIES["shrinking"])
    shrinking_error: float
    catastrophe_rate: float = labelled(*QUANTITIES["catastrophe_rate"])
    catastrophe_rate_error: float
    catastrophe_force: float | None = labelled(*QUANTITIES["catastrophe_force"])
    catastrophe_force_error: float | None
    velocity: float = labelled(*QUANTITIES["velocity"])
    velocity_error: float
    seed: int | None = labelled("seed")
    length: np.ndarray | None = labelled("wall position L", "length", "length")
    probability: np.ndarray | None = labelled("probability of each bin", "", "length")
    probability_error: np.ndarray | None


def by_route(
    model: Model, method: str, seed: int, precision: float | None, limits: Limits, progress: bool | None
) -> SteadyState:
    """One route's answer, with the mean force that follows from it."""
    if method == "theory":
        state = by_theory(model)
    elif method == "exact":
        from mastereq.switching import by_master_equation

        state = by_master_equation(model, precision or _TOLERANCE, limits)
    else:
        from stochastic.estimators.dynamics import by_sampling

        state = by_sampling(model, seed, precision, limits, progress)
    force = load_at(model, state.values.get("mean_length", Stated(0.0, Budget())))
    return state._replace(values=state.values | {"mean_force": force})


def _exceeded_with(exceeds: Callable[[np.ndarray], np.ndarray], chance: float) -> float:
    """The length, midway between two whole numbers, that L exceeds with about this chance."""
    low = 0
    high = 1
    while exceeds(np.array([high - 0.5])).mean() > chance:
        high *= 2
    while high - low > 1:
        middle = (low + high) // 2
        if exceeds(np.array([middle - 0.5])).mean() > chance:
            low = middle
        else:
            high = middle
    return high - 0.5


def bin_edges(state: SteadyState) -> np.ndarray:
    """Each bin is a whole number of monomers wide, so that all hold equally many sizes."""
    if state.exceeds is None:
        return np.empty(0)
    first = _exceeded_with(state.exceeds, 1 - _RARE) - 1
    last = _exceeded_with(state.exceeds, _RARE) + 1
    width = math.ceil((last - first) / _BINS)
    return np.arange(first, last + width, width)


def binned(state: SteadyState, edges: np.ndarray) -> Stated | None:
    """The chance of each bin. Only a sampled one gets an error."""
    if state.exceeds is None:
        return None
    rows = np.maximum(-np.diff(state.exceeds(edges)), 0)
    scatter = rows.std(axis=0, ddof=1) / math.sqrt(len(rows)) if len(rows) > 1 else np.full(rows.size, np.nan)
    return Stated(rows.mean(axis=0), sampling_error(scatter))


def notes_on(model: Model, state: SteadyState) -> list[str]:
    """What holds for the model itself, whichever route found this state."""
    if state.exceeds is None:
        text = (
            "Growth is unbounded: there is no steady length, and the tips advance at {velocity} on average."
        )
        return [
            Note.of(model, text, velocity=state.values["velocity"].value),
            *notes_on_endless_growth(model),
        ]
    length = _exceeded_with(state.exceeds, _OFTEN)
    where = f"which the wall exceeds {_OFTEN:.0%} of the time"
    return buckling_notes(model, length, load_of(model).force(length), where)


@limited
def dynamics(
    model: Model,
    *,
    method: str = "auto",
    seed: int | None = None,
    precision: float | None = None,
    progress: bool | None = None,
    memory_limit: float = MEMORY_LIMIT,
    time_limit: float = TIME_LIMIT,
) -> Dynamics:
    """The steady state of filaments that switch between growing and shrinking, as microtubules do.

    Parameters
    ----------
    model
        A bundle with a `catastrophe_time`, in a trap or under a constant load, which may be 0.
    method
        "theory", for one straight filament under a constant load; "exact", the master equation, for a few
        short ones; or "sampled". "auto" takes the first of these that answers within seconds.
    seed
        Default: chosen and reported.
    precision
        The relative error to aim for: in the force in a trap, and otherwise in the length or the velocity.
        Default: 1e-5 for the master equation's cut, and for sampling the best, up to 0.2%, that takes about
        ten seconds.
    progress
        Show a progress bar. Default: on a terminal.
    memory_limit, time_limit
        In GB and hours. Larger work is refused.

    Returns
    -------
    Dynamics
        `mean_length` in d, `mean_force` in kT/d, the share of `shrinking` tips, the `catastrophe_rate` per
        time spent growing, and the trap's `catastrophe_force` when the foremost tip starts to shrink. If
        growth is not `bounded`, `velocity` gives its speed.

    Examples
    --------
    >>> model = ab.Model(1, 6, ab.ConstantForce(0), catastrophe_time=20, shrink_rate=40)
    >>> round(ab.dynamics(model).mean_length, 4)
    101.3089
    """
    *preferred, last = reach.choose("dynamics", method, model)
    precision = None if precision is None else between("precision", precision, *_PRECISIONS)
    seed = choose_seed(seed)
    notes = []
    for method in (*preferred, last):
        hours = time_limit if method == last else min(time_limit, QUICK_HOURS)
        try:
            state = by_route(
                model, method, seed, precision, Limits(memory_limit=memory_limit, time_limit=hours), progress
            )
            break
        except (LimitError, ConvergenceError) as error:
            if method == last:
                raise
            if isinstance(error, ConvergenceError):
                notes.append(f"The {method} route did not converge, so the next one was taken.")
    edges = bin_edges(state)
    values = dict.fromkeys(QUANTITIES) | {"velocity": Stated(0.0, Budget())} | state.values
    return Dynamics(
        model=model,
        method=method,
        bounded=state.exceeds is not None,
        **with_errors(**values, probability=binned(state, edges)),
        seed=seed if method == "sampled" else None,
        length=(edges[1:] + edges[:-1]) / 2 if len(edges) else None,
        notes=(*notes_on(model, state), *state.notes, *notes),
    )
