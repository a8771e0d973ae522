"""Choosing a trap: the softest one in which a bundle lasts long enough to be measured."""

import functools
import math

from theory import formulas
from theory.crossing import LONGEST, log_lifetime
from theory.filament.weights import can_escape
from theory.model.parameters import Model, Trap
from theory.timescale import tau_estimate

SAFE_LIFETIME = 100
"""In τ^OT."""
_STEP = math.log(1.25)
_STEPS = 30


@functools.lru_cache(maxsize=64)
def _search(model: Model) -> tuple[float, float] | None:
    def margin(log_stiffness: float) -> tuple[float, float]:
        """ln of the lifetime over the safe one, and its error."""
        trapped = model.replace(load=Trap(min(max(math.exp(log_stiffness), 1e-9), 1e6)))
        (lifetime, error), tau = log_lifetime(trapped), tau_estimate(trapped)
        return lifetime - math.log(SAFE_LIFETIME * tau.value), math.hypot(error, tau.log_error)

    # No bundle lasts past π/2 L_l, where f_b < ln ρ. Stiffen the trap until one does, and then close in.
    soft = math.log(formulas.stall_force(model) / (1.65 * formulas.escape_onset_length(model)))
    below = margin(soft)[0]
    for _ in range(_STEPS):
        above, error = margin(soft + _STEP)
        if above > 0 >= below:
            break
        soft, below = soft + _STEP, above
    else:
        return None
    stiff = soft + _STEP
    for _ in range(8):
        if above - below < 2:
            break
        value, error = margin(middle := (soft + stiff) / 2)
        soft, below, stiff, above = (
            (soft, below, middle, value) if value > 0 else (middle, value, stiff, above)
        )
    slope = (above - below) / (stiff - soft)
    stiffness = math.exp(soft - below / slope)
    return stiffness, stiffness * error / slope


def safe_stiffness(model: Model) -> tuple[float, float] | None:
    """The softest trap in which the bundle lasts 100 τ^OT on average, and its error.

    It is None if nothing escapes, or not at any length that is worked out, or if no trap is safe.
    """
    if not can_escape(model) or formulas.escape_onset_length(model) > LONGEST:
        return None
    return _search(model.replace(load=Trap(1.0), grid=None))
