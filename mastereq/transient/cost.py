"""Rough costs of stepping in time, from measured speeds. They choose and refuse work, and no more."""

import math

from mastereq.transient.projection import Projection
from theory.core.checks import require_time
from theory.model.parameters import Model, free_push, load_of

_SECONDS_A_STEP = 2e-5
_SECONDS_A_STATE = 6e-9
_SECONDS_AN_EXPLICIT_STATE = 1e-8
_EXPLICIT_STEPS = 3
"""How many steps an explicit wall takes for each chemical event."""
_TWO_GRIDS = 3
"""A second solution on a doubled grid makes the work this many times as much."""
_TERMS_AN_EVENT = 0.25
_FEWEST_TERMS = 50
"""The terms of the Chebyshev series for each chemical event, and for the shortest run."""
_LARGEST_LOG = 300
_BYTES_A_SECOND = 5e6
"""The series that is kept grows by this much in a second of stepping a chain of no size."""


def typical_load(model: Model) -> float:
    """The force that the bundle comes to bear."""
    load = load_of(model)
    return max(free_push(model), load.force(0.0)) if load.confines else load.force(0.0)


def stepping_seconds(model: Model, states: int, duration: float, fastest: float | None = None) -> float:
    """How long a chain of this many states takes through `duration`, given its `fastest` rate if known."""
    events = duration * model.filaments * (1 + model.density)
    if model.epsilon:
        steps = events * _EXPLICIT_STEPS * (1 if model.grid else _TWO_GRIDS)
        return steps * (_SECONDS_AN_EXPLICIT_STATE * states + _SECONDS_A_STEP)
    stiffening = math.exp(min((1 - model.load_split) * typical_load(model) / 2, _LARGEST_LOG))
    if fastest is not None:
        stiffening = math.sqrt(max(fastest / (2 * model.filaments * (1 + model.density)), 1))
    terms = _TERMS_AN_EVENT * events * stiffening + _FEWEST_TERMS
    return terms * (_SECONDS_A_STATE * states + _SECONDS_A_STEP)


def require_stepping(chain: Projection, duration: float, time_limit: float) -> None:
    """Refuse to step this chain through `duration` if that would take too long."""
    model = chain.model
    fastest = None if model.epsilon else chain.fastest
    remedy = "Use a shorter time or `simulate`"
    if fastest and model.load_split < 1:
        remedy = f"Under this load, monomers come off at rates of up to {fastest:.1g} W₀. {remedy}"
    require_time(stepping_seconds(model, len(chain.initial), duration, fastest), time_limit, remedy)


def series_bytes(model: Model, duration: float) -> float:
    """The memory for the moments of every step."""
    return _BYTES_A_SECOND * stepping_seconds(model, 0, duration)
