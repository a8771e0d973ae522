"""Laboratory units. They are converted at the edge."""

import datetime
import math
import warnings
from dataclasses import dataclass

import numpy as np

from theory.core.checks import real
from theory.core.errors import InputError, InputWarning, LimitError
from theory.core.quantities import bare, convert, in_unit, measure, single
from theory.core.types import Quantities, Quantity

BOLTZMANN = 0.01380649  # pN nm / K
MAX_TIMES = 20_000_000
TIME_ROUNDING = 1e-12
"""Times that differ by less than this share are one time, written in two units or summed in two ways."""

# kind: (reduced unit, laboratory unit, powers of length, energy and time)
KINDS = {
    "": ("", "", (0, 0, 0)),
    "length": ("d", "nm", (1, 0, 0)),
    "time": ("1/W₀", "s", (0, 0, 1)),
    "rate": ("W₀", "1/s", (0, 0, -1)),
    "energy": ("kT", "pN nm", (0, 1, 0)),
    "force": ("kT/d", "pN", (-1, 1, 0)),
    "stiffness": ("kT/d²", "pN/nm", (-2, 1, 0)),
    "velocity": ("d W₀", "nm/s", (1, 0, -1)),
    "power": ("kT W₀", "pN nm/s", (0, 1, -1)),
    "friction": ("kT/(d² W₀)", "pN s/nm", (-2, 1, 1)),
}
_PLAIN = {int, float, np.int64, np.float64, type(None)}
_LIQUID = (240.0, 400.0)
"""No filament grows in water outside these temperatures, in K."""


def unit_name(kind: str, lab: bool = False) -> str:
    return KINDS[kind][1] if lab else KINDS[kind][0]


def _laboratory(name: str, value: Quantity, unit: str) -> float:
    number = bare(value)
    return real(name, convert(name, value, unit) if number is None else number)


@dataclass(frozen=True, init=False)
class Units:
    """The three scales that define reduced units. The defaults are actin's, with k_BT = 4.14 pN nm.

    Parameters
    ----------
    temperature
        In K, or with a unit.
    monomer_size
        d, the length that a monomer adds, in nm or with a unit.
    off_rate
        W₀, the rate at which a tip loses monomers, in 1/s or with a unit.

    Examples
    --------
    >>> round(ab.Units(temperature="25 degC").scale("force"), 3)  # kT/d in pN
    1.525
    """

    temperature: float
    monomer_size: float
    off_rate: float

    def __init__(
        self, temperature: Quantity = 4.14 / BOLTZMANN, monomer_size: Quantity = 2.7, off_rate: Quantity = 1.4
    ) -> None:
        object.__setattr__(self, "temperature", _laboratory("temperature", temperature, "K"))
        object.__setattr__(self, "monomer_size", _laboratory("monomer_size", monomer_size, "nm"))
        object.__setattr__(self, "off_rate", _laboratory("off_rate", off_rate, "1/s"))
        if not _LIQUID[0] <= self.temperature <= _LIQUID[1]:
            warnings.warn(
                f"The temperature is taken as {self.temperature:g} K, at which water is not liquid. A bare "
                f"number is in kelvin; for Celsius write '{self.temperature:g} degC'.",
                InputWarning,
                stacklevel=2,
            )

    def scale(self, kind: str) -> float:
        """One reduced unit of `kind` ("length", "force", ...) in nm, pN and s."""
        bases = (self.monomer_size, BOLTZMANN * self.temperature, 1 / self.off_rate)
        return math.prod(base**power for base, power in zip(bases, KINDS[kind][2], strict=True))

    def reduce(self, name: str, value: Quantity, kind: str) -> float:
        """A quantity in reduced units. A bare number is already reduced."""
        return single(name, reduce_array(self, name, value, kind))


def with_unit(value: float, kind: str, laboratory: Units | None, digits: int = 6) -> str:
    """A reduced value as text with its unit: in `laboratory` units, if their scales are given."""
    rounded = float(f"{value * (laboratory.scale(kind) if laboratory else 1):.{digits}g}")
    return f"{rounded:g} {unit_name(kind, laboratory is not None)}".replace(" 1/", "/").strip()


def reduce_array(units: Units, name: str, values: Quantity | Quantities, kind: str) -> np.ndarray:
    """Quantities in reduced units, with NaN for masked ones. Bare numbers are already reduced."""
    laboratory = unit_name(kind, lab=True)
    if isinstance(values, list | tuple) and not {*map(type, values)} <= _PLAIN:
        if any(isinstance(value, datetime.date | np.datetime64) for value in values):
            return reduce_array(units, name, np.array(values), kind)
        return np.array([units.reduce(name, value, kind) for value in values])
    measured = measure(name, values, laboratory)
    if measured.unit is None:
        return measured.values
    if not kind and not getattr(measured.unit, "dimensionless", False):
        raise InputError(f"{name} must be a plain number without a unit, not {values!r}.")
    return in_unit(name, measured, laboratory) / units.scale(kind)


@dataclass(frozen=True)
class Monomers:
    """Free monomers in place of the reduced density: ρ = on_rate × concentration / off_rate.

    Parameters
    ----------
    concentration
        Of free monomers only, such as "0.3 uM".
    on_rate
        Such as "11.6 /uM/s". The off rate is that of the model's `Units`.

    Examples
    --------
    >>> round(ab.Model(8, ab.Monomers("0.3 uM", "11.6 /uM/s"), ab.Trap(0.1)).density, 2)
    2.49
    """

    concentration: Quantity
    on_rate: Quantity

    def density(self, units: Units) -> float:
        concentration = real("concentration", convert("concentration", self.concentration, "uM"))
        return concentration * real("on_rate", convert("on_rate", self.on_rate, "1/uM/s")) / units.off_rate


def output_times(units: Units, times: Quantities) -> np.ndarray:
    """Output times in reduced units, as an increasing array of finite, non-negative floats."""
    grid = np.atleast_1d(reduce_array(units, "times", times, "time")) + 0.0  # turns -0.0 into 0.0
    if grid.ndim != 1 or grid.size == 0:
        raise InputError("times must be a flat sequence with at least one entry, such as range(300).")
    if not np.isfinite(grid).all() or grid[0] < 0 or (np.diff(grid) <= 0).any():
        raise InputError("times must be finite, unmasked, not negative, and strictly increasing.")
    return grid


@dataclass(frozen=True)
class TimeGrid:
    """Output times as the command line states them: the multiples of an interval, and the end itself."""

    duration: str
    interval: str

    def times(self, units: Units) -> np.ndarray:
        """Those times in reduced units."""
        end = real("time", units.reduce("time", self.duration, "time"), zero=True)
        step = real("interval", units.reduce("interval", self.interval, "time"))
        if end / step > MAX_TIMES:
            raise LimitError(
                f"That is {end / step:.3g} output times, over the limit of {MAX_TIMES:,} that fits in "
                "memory. Raise --interval."
            )
        return np.append(step * np.arange(math.ceil(end / step * (1 - TIME_ROUNDING))), end)
