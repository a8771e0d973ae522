"""Choosing a trap: the softest one in which a bundle lasts long enough to be measured."""

import functools
import math

from theory import formulas
from theory.core.budget import Budget, Stated, scatter
from theory.crossing import log_lifetime
from theory.filament.weights import can_escape
from theory.landscape import LONGEST
from theory.model.parameters import Model, Trap, load_of
from theory.model.ranges import nearest_allowed
from theory.timescale import TO_SOLVED_TAUS, tau_estimate

SAFE_LIFETIME = 100
"""A trap is safe if the bundle lasts this many τ^OT in it, on average."""
_HOPELESS = 1.65
"""No bundle lasts that stalls at this multiple of L_l. Past π/2 L_l, f_b is already below ln ρ."""
_STEP = math.log(1.25)
_STEPS = 30
"""The search stiffens the trap by this step in ln κ_T, at most so many times."""
_BISECTIONS = 8
_STRAIGHT = 2
"""Across a smaller change of ln lifetime, a straight line finds the safe trap."""


def _stiffness(model: Model, searched: float) -> float:
    """The κ_T that a value of the search's variable stands for.

    That is ln κ_T, unless the rest length is negative. A small step in κ_T could then take the wall all the
    way to the seeds, so it is that of the trap without a rest length in which the bundle is as long.
    """
    plain = math.exp(searched)
    return plain / (1 - min(load_of(model).rest, 0) * plain / formulas.stall_force(model))


def _margin(model: Model, searched: float) -> Stated:
    """ln of the lifetime in this trap over the safe lifetime."""
    stiffness = nearest_allowed("trap stiffness", _stiffness(model, searched))
    trapped = model.replace(load=Trap(stiffness, load_of(model).rest))
    lifetime = log_lifetime(trapped)
    tau = tau_estimate(trapped)
    budget = Budget(
        scatter("the lifetime's estimate", lifetime.error, fitted_to="exact and sampled lifetimes"),
        scatter("the estimate of τ", tau.log_error, fitted_to=TO_SOLVED_TAUS),
    )
    return Stated(lifetime.value - math.log(SAFE_LIFETIME * tau.value), budget)


@functools.lru_cache(maxsize=64)
def _search(model: Model) -> Stated | None:
    """Stiffen the trap until the bundle lasts, and then close in. `soft` and `stiff` are its two ends."""
    stretch = _HOPELESS * formulas.escape_onset_length(model) - max(load_of(model).rest, 0)
    if stretch <= 0:
        return None
    soft = math.log(formulas.stall_force(model) / stretch)
    below = _margin(model, soft).value
    for _ in range(_STEPS):
        latest = _margin(model, soft + _STEP)
        if latest.value > 0 >= below:
            break
        soft += _STEP
        below = latest.value
    else:
        return None
    stiff = soft + _STEP
    above = latest.value
    for _ in range(_BISECTIONS):
        if above - below < _STRAIGHT:
            break
        middle = (soft + stiff) / 2
        latest = _margin(model, middle)
        if latest.value > 0:
            stiff = middle
            above = latest.value
        else:
            soft = middle
            below = latest.value
    slope = (above - below) / (stiff - soft)
    searched = soft - below / slope
    stiffness = _stiffness(model, searched)
    return Stated(stiffness, latest.budget.times(stiffness * (stiffness / math.exp(searched)) / slope))


def safe_stiffness(model: Model) -> Stated | None:
    """The softest trap in which the bundle lasts 100 τ^OT on average.

    It is None if nothing escapes, or not at any length that is worked out, or if no trap is safe.
    """
    if not can_escape(model) or formulas.escape_onset_length(model) > LONGEST:
        return None
    return _search(model.replace(load=Trap(1.0, load_of(model).rest), grid=None))
