"""The ranges of the parameters, in reduced units. Within them, double precision holds the weights."""

import math

from theory.core.checks import real
from theory.core.errors import InputError
from theory.core.types import Quantity
from theory.core.units import Units

_RANGES = {
    "trap stiffness": (1e-9, 1e6),
    "force": (1e-9, 1e6),
    "density": (1e-6, 1e6),
    "persistence length": (1.0, 1e12),
    "epsilon": (1e-12, 1e6),
}
_LONGEST_REST = 1e5


def within_range(name: str, value: float) -> float:
    """Refuse a parameter outside its range. The values 0 and infinity are checked apart."""
    low, high = _RANGES[name]
    if 0 < value < math.inf and not low <= value <= high:
        raise InputError(f"{name} is {value:g} in reduced units; give a value from {low:g} to {high:g}.")
    return value


def nearest_allowed(name: str, value: float) -> float:
    """The value in a parameter's range that is nearest to `value`, for a solver that makes its own models."""
    low, high = _RANGES[name]
    return min(max(value, low), high)


def reduced(key: str, value: Quantity, units: Units, zero: bool = False) -> float:
    """The checked value of a key that can change in time. A force may always be 0, and others if `zero`."""
    if key == "rest_length":
        length = units.reduce("rest length", value, "length")
        if not abs(length) <= _LONGEST_REST:
            raise InputError(
                f"rest length is {length:g} in reduced units; give a value from {-_LONGEST_REST:g} to "
                f"{_LONGEST_REST:g}."
            )
        return length + 0.0  # turns -0.0 into 0.0
    name, kind = {"trap": ("trap stiffness", "stiffness"), "force": ("force", "force")}.get(key, (key, ""))
    return within_range(name, real(name, units.reduce(name, value, kind), zero=zero or key == "force"))
