"""The units that files are written in, as people spell them."""

from typing import NamedTuple


class Unit(NamedTuple):
    kind: str
    factor: float | None
    """The size of the unit in s, nm or pN; None for a reduced unit."""


def _spellings(kind: str, sizes: dict[str, float | None]) -> dict[str, Unit]:
    return {name: Unit(kind, factor) for names, factor in sizes.items() for name in names.casefold().split()}


def _metres(prefix: str) -> str:
    return " ".join(prefix + ending for ending in ("meter", "meters", "metre", "metres"))


_TIMES = {
    "s sec secs second seconds": 1.0,
    "ms msec millisecond milliseconds": 1e-3,
    "us µs microseconds": 1e-6,
    "ns nanoseconds": 1e-9,
    "min minute minutes": 60.0,
    "h hr hours": 3600.0,
    "1/w0 1/w₀": None,
}
_LENGTHS = {
    f"nm {_metres('nano')}": 1.0,
    f"um µm micron microns {_metres('micro')}": 1e3,
    "mm": 1e6,
    f"m {_metres('')}": 1e9,
    "d": None,
}
_FORCES = {
    "pn piconewton piconewtons": 1.0,
    "fn": 1e-3,
    "nn": 1e3,
    "n newton newtons": 1e12,
    "kt/d": None,
}
_UNITS = _spellings("time", _TIMES) | _spellings("length", _LENGTHS) | _spellings("force", _FORCES)

_RAW = (
    _spellings("voltage", {"v volt volts": 1.0, "mv millivolt millivolts": 1e-3, "uv µv microvolts": 1e-6})
    | _spellings("pixels", {"px pixel pixels": 1.0})
    | _spellings("counts", {"count counts adu": 1.0})
    | _spellings("frames", {"frame frames": 1.0})
)

OTHER_MEANINGS = frozenset({"M", "mM", "uM", "µM", "μM", "nM", "Nm", "mS", "uS", "μS", "nS", "D", "H"})
"""Spellings that rightly mean a concentration, a torque or the like, and a unit of ours only by a slip."""


def unit_of(text: str) -> Unit | None:
    """The unit of time, length or force that `text` spells in any letter case, if there is one."""
    return _UNITS.get(text.strip().casefold())


def raw_unit_of(text: str) -> Unit | None:
    """The unit that `text` spells, if it is one that needs a scale: volts, pixels, counts or frames."""
    return _RAW.get(text.strip().casefold())


def ratio(text: str, to: str) -> float | None:
    """How many of the unit `to` make one of the unit `text`, or None if they do not convert."""
    if text == to:
        return 1.0
    first = unit_of(text) or raw_unit_of(text)
    second = unit_of(to) or raw_unit_of(to)
    if first and second and first.kind == second.kind and first.factor and second.factor:
        return first.factor / second.factor
    return None
