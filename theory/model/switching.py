"""Tips that switch: the keys of catastrophe and rescue and of capping, and their checks."""

from typing import NamedTuple

from theory.core.checks import between, real, whole
from theory.core.errors import InputError
from theory.core.quantities import bare, convert
from theory.core.types import Json, Number
from theory.core.units import Units

CATASTROPHE_DEFAULTS = {
    "catastrophe_time": None,
    "stalled_catastrophe_time": None,
    "catastrophe_steps": 1,
    "shrink_rate": None,
    "rescue_rate": 0.0,
}
SWITCHING_DEFAULTS: Json = CATASTROPHE_DEFAULTS | {"capping_rate": None, "uncapping_rate": 0.0}
"""The keys, which are also fields of a model, each with the value that it has if it is not given."""
SWITCHING_KINDS = {
    "catastrophe_time": "time",
    "stalled_catastrophe_time": "time",
    "shrink_rate": "velocity",
    "rescue_rate": "rate",
    "capping_rate": "rate",
    "uncapping_rate": "rate",
}
MOST_STEPS = 100
_RANGES = {"time": (1e-6, 1e12), "rate": (1e-12, 1e6), "velocity": (1e-6, 1e6)}
"""In reduced units. Within them, a uniform random number still resolves the rarest move."""


class Switching(NamedTuple):
    """The rates of a tip that grows through some equal steps, then stops growing, and later resumes.

    That describes a microtubule, which shrinks while it is stopped. It also describes capping, with one step
    and no shrinking.
    """

    steps: int
    stalled_time: float
    slope: float
    """The mean time until a tip stops is `stalled_time` plus this times its speed."""
    shrink_rate: float
    resume_rate: float
    """The rate of rescue, or of uncapping."""

    def growth_time(self, growth_rate: Number) -> Number:
        """T, the mean time until a tip stops that gains monomers at `growth_rate` and loses them at 1."""
        speed = (growth_rate - 1) * (growth_rate > 1)
        return self.stalled_time + self.slope * speed


def is_rate(value: object) -> bool:
    """Whether a quantity has the unit of a rate. A shrink rate may also be given as a speed."""
    try:
        convert("", value, "1/s")
    except InputError:
        return False
    return True


def _reduced(key: str, value: object, units: Units) -> float:
    name = key.replace("_", " ")
    if key == "catastrophe_steps":
        return whole(name, value if bare(value) is None else bare(value), high=MOST_STEPS)
    kind = SWITCHING_KINDS[key]
    given_as = "rate" if key == "shrink_rate" and is_rate(value) else kind
    number = real(name, units.reduce(name, value, given_as), zero=kind == "rate")  # type: ignore[arg-type]
    return number and between(f"{name}, in reduced units,", number, *_RANGES[kind])


def _flag(key: str) -> str:
    return f"--{key.replace('_', '-')}"


def _check_catastrophes(values: Json, density: float) -> None:
    free = values["catastrophe_time"]
    stalled = values["stalled_catastrophe_time"] or free
    if values["shrink_rate"] is None:
        raise InputError(
            "A catastrophe needs a shrink rate. Give --shrink-rate, as a rate or as a speed such as "
            "'150 nm/s'."
        )
    if values["capping_rate"]:
        raise InputError("Capping together with catastrophes is not defined. Leave out one of the two.")
    if stalled > free:
        raise InputError(
            f"The stalled catastrophe time is {stalled / free:.3g} times the free one, but a load can only "
            "hasten catastrophe. Lower --stalled-catastrophe-time, or raise --catastrophe-time."
        )
    if stalled < free and density <= 1:
        raise InputError(
            f"At the first density, {density:g}, a free tip does not grow, so the catastrophe time cannot "
            "rise with its speed. Give a density above 1, or leave out --stalled-catastrophe-time."
        )


def checked_switching(given: Json, density: float, units: Units) -> Json:
    """The value of every key, in reduced units."""
    values = {
        key: default if given[key] is None else _reduced(key, given[key], units)
        for key, default in SWITCHING_DEFAULTS.items()
    }
    for key, default in SWITCHING_DEFAULTS.items():
        needed = "catastrophe_time" if key in CATASTROPHE_DEFAULTS else "capping_rate"
        if values[key] != default and values[needed] is None:
            raise InputError(f"{_flag(key)} means nothing without {_flag(needed)}. Give both, or neither.")
    if values["catastrophe_time"]:
        _check_catastrophes(values, density)
    return values
