"""The units that files are written in, as people spell them."""

import re
import unicodedata
from typing import NamedTuple

from theory.core.units import Units


class Unit(NamedTuple):
    kind: str
    factor: float | None
    """The size of the unit in s, nm, pN or nm/s; None for a reduced unit."""
    in_monomers: bool = False
    """Whether it is a velocity whose `factor` counts monomers a second."""

    def reduced(self, units: Units) -> float | None:
        """Its size in reduced units, or None if it is one of those itself."""
        if self.factor is None:
            return None
        return self.factor * (units.monomer_size if self.in_monomers else 1) / units.scale(self.kind)


def _spellings(kind: str, sizes: dict[str, float | None]) -> dict[str, Unit]:
    return {name: Unit(kind, factor) for names, factor in sizes.items() for name in names.casefold().split()}


def _metres(prefix: str) -> str:
    return " ".join(prefix + ending for ending in ("meter", "meters", "metre", "metres"))


_TIMES = {
    "s sec secs second seconds": 1.0,
    "ms msec millisecond milliseconds": 1e-3,
    "us µs microseconds": 1e-6,
    "ns nanoseconds": 1e-9,
    "min mins minute minutes": 60.0,
    "h hr hour hours": 3600.0,
    "1/w0 1/w₀": None,
}
_LENGTHS = {
    f"nm {_metres('nano')}": 1.0,
    f"um µm micron microns {_metres('micro')}": 1e3,
    "å angstrom angstroms": 0.1,
    f"mm {_metres('milli')}": 1e6,
    "cm": 1e7,
    f"m {_metres('')}": 1e9,
    "d monomers subunits": None,
}
_FORCES = {
    "pn piconewton piconewtons": 1.0,
    "fn": 1e-3,
    "nn": 1e3,
    "n newton newtons": 1e12,
    "kt/d": None,
}
_UNITS = _spellings("time", _TIMES) | _spellings("length", _LENGTHS) | _spellings("force", _FORCES)
_REDUCED_VELOCITY = re.compile(r"d[ *·]?w0")
_QUOTIENT = re.compile(r"(\w+?)(?: */ *|[ _]per[ _]|_)([^\W_]+)")
_PRODUCT = re.compile(r"([^\W_]+)[ _.*·⋅]+([^\W\d_]+)(?:\^|\*\*)?[-−–]1")
"""A length over a time, as in "nm/s" or "nm_per_s"; and a length times a rate, as in "µm min⁻¹"."""
_MONOMER_WORDS = ("subunit", "sub", "subs", "su", "monomer", "mon")
"""In a velocity, these stand for monomers too."""

_RAW = (
    _spellings("voltage", {"v volt volts": 1.0, "mv millivolt millivolts": 1e-3, "uv µv microvolts": 1e-6})
    | _spellings("pixels", {"px pixel pixels": 1.0})
    | _spellings("counts", {"count counts adu": 1.0})
    | _spellings("frames", {"frame frames": 1.0})
)

OTHER_MEANINGS = frozenset({"M", "mM", "uM", "µM", "μM", "nM", "Nm", "mS", "uS", "μS", "nS", "D", "H"})
"""Spellings that rightly mean a concentration, a torque or the like, and a unit of ours only by a slip."""


def _velocity(text: str) -> Unit | None:
    text = unicodedata.normalize("NFKC", text)  # raised and lowered digits become plain ones
    if _REDUCED_VELOCITY.fullmatch(text):
        return Unit("velocity", None)
    match = _QUOTIENT.fullmatch(text) or _PRODUCT.fullmatch(text)
    if not match:
        return None
    length = _UNITS.get("d" if match[1] in _MONOMER_WORDS else match[1])
    time = _UNITS.get(match[2])
    if not (length and time and time.factor and (length.kind, time.kind) == ("length", "time")):
        return None
    return Unit("velocity", (length.factor or 1) / time.factor, in_monomers=length.factor is None)


def unit_of(text: str) -> Unit | None:
    """The unit of time, length, force or velocity that `text` spells in any letter case, if there is one."""
    text = text.strip().casefold()
    return _UNITS.get(text) or _velocity(text)


def raw_unit_of(text: str) -> Unit | None:
    """The unit that `text` spells, if it is one that needs a scale: volts, pixels, counts or frames."""
    return _RAW.get(text.strip().casefold())


def ratio(text: str, to: str) -> float | None:
    """How many of the unit `to` make one of the unit `text`, or None if they do not convert."""
    if text == to:
        return 1.0
    first = unit_of(text) or raw_unit_of(text)
    second = unit_of(to) or raw_unit_of(to)
    if not (first and second and first.factor and second.factor):
        return None
    is_alike = (first.kind, first.in_monomers) == (second.kind, second.in_monomers)
    return first.factor / second.factor if is_alike else None
