"""Laboratory units. They are converted at the edge; pint loads only when a unit is written out."""

import functools
import math
import numbers
import re
from dataclasses import dataclass
from typing import Any

from theory.checks import real
from theory.errors import InputError

BOLTZMANN = 0.01380649  # pN nm / K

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

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*")
# pint evaluates its input as arithmetic, so admit only names, products, quotients and small powers.
_UNIT = re.compile(r"(?:[^\W\d]|[°/() ·⁻]|\*(?!\*)|(?:\^|\*\*)-?\d(?![\d^]|\*\*)|^1(?=\s*/)){1,60}")


def unit_name(kind: str, lab: bool = False) -> str:
    return KINDS[kind][1] if lab else KINDS[kind][0]


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def bare(value: Any) -> float | None:
    """The value as a float if it carries no unit, else None."""
    if isinstance(value, str):
        try:
            return float(value)
        except ValueError:
            return None
    return float(value) if isinstance(value, numbers.Real) and not isinstance(value, bool) else None


def convert(name: str, value: Any, unit: str) -> float:
    """Magnitude in `unit` of a quantity given as text ("2.7 nm") or as a pint Quantity."""
    text = f"{value.magnitude} {value.units:D}" if hasattr(value, "magnitude") else value
    match = _QUANTITY.fullmatch(text) if isinstance(text, str) else None
    if not match or not _UNIT.fullmatch(match[2]):
        raise InputError(f"{name}: cannot read {value!r}. Write a number and a unit, as in '1.5 {unit}'.")
    try:
        quantity = _registry().Quantity(float(match[1]), re.sub(r"^/", "1/", match[2]))
    except Exception:  # pint's parser raises many unrelated types
        raise InputError(f"{name}: unknown unit {match[2]!r}. Use a unit such as {unit}.") from None
    if not quantity.is_compatible_with(unit):
        raise InputError(f"{name}: {text!r} has the wrong dimension. Use a unit such as {unit}.")
    return float(quantity.to(unit).magnitude)


def _laboratory(name: str, value: Any, unit: str) -> float:
    number = bare(value)
    return real(name, convert(name, value, unit) if number is None else number)


@dataclass(frozen=True, init=False)
class Units:
    """The three scales that define reduced units. The defaults are actin's, with k_BT = 4.14 pN nm.

    Each takes a quantity, or a bare number in K (`temperature`), nm (`monomer_size`, d) or 1/s
    (`off_rate`, W_0).
    """

    temperature: float
    monomer_size: float
    off_rate: float

    def __init__(
        self, temperature: Any = 4.14 / BOLTZMANN, monomer_size: Any = 2.7, off_rate: Any = 1.4
    ) -> None:
        object.__setattr__(self, "temperature", _laboratory("temperature", temperature, "K"))
        object.__setattr__(self, "monomer_size", _laboratory("monomer_size", monomer_size, "nm"))
        object.__setattr__(self, "off_rate", _laboratory("off_rate", off_rate, "1/s"))

    def scale(self, kind: str) -> float:
        """One reduced unit of `kind` ("length", "force", ...) in nm, pN and s."""
        bases = (self.monomer_size, BOLTZMANN * self.temperature, 1 / self.off_rate)
        return math.prod(base**power for base, power in zip(bases, KINDS[kind][2], strict=True))

    def reduce(self, name: str, value: Any, kind: str) -> float:
        """A quantity in reduced units. A bare number is already reduced."""
        number = bare(value)
        if number is not None:
            return number
        if not kind:
            raise InputError(f"{name} must be a plain number without a unit, not {value!r}.")
        return convert(name, value, KINDS[kind][1]) / self.scale(kind)


@dataclass(frozen=True)
class Monomers:
    """Free monomers in place of the reduced density: ρ = on_rate × concentration / off_rate.

    Both are quantities, such as "0.3 uM" and "11.6 /uM/s". The off rate is that of the model's `Units`.
    """

    concentration: Any
    on_rate: Any

    def density(self, units: Units) -> float:
        concentration = real("concentration", convert("concentration", self.concentration, "uM"))
        return concentration * real("on_rate", convert("on_rate", self.on_rate, "1/uM/s")) / units.off_rate
