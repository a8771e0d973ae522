"""The keys of a model that were given in laboratory units.

A model holds reduced values, which no longer say what was measured. So it also keeps these keys as text. A
copy with another temperature, monomer size or rate can then convert them anew, as a flag would.
"""

from theory.core.quantities import bare, convert
from theory.core.types import Json, Quantity
from theory.core.units import unit_name
from theory.model.hydrolysis import RATE_KEYS
from theory.model.switching import SWITCHING_KINDS, is_rate

KEY_KINDS = {
    "trap": "stiffness",
    "force": "force",
    "rest_length": "length",
    "persistence": "length",
    "growth_speed": "velocity",
    **dict.fromkeys(RATE_KEYS, "rate"),
    **SWITCHING_KINDS,
}
"""The kind of unit of each key that has a reduced value."""
SCALE_UNITS = {"temperature": "K", "monomer_size": "nm", "off_rate": "1/s"}
"""The keys that set the scales, each with the unit of a bare number."""
MONOMER_UNITS = {"concentration": "µM", "on_rate": "1/µM/s"}
_UNITS = {key: unit_name(kind, lab=True) for key, kind in KEY_KINDS.items()} | MONOMER_UNITS | {"at": "s"}


def _as_text(key: str, value: Quantity) -> str:
    if isinstance(value, str):
        return value
    unit = "1/s" if is_rate(value) else _UNITS[key]
    return f"{convert(key, value, unit)!r} {unit}"


def _with_units(values: Json) -> Json:
    return {
        key: _as_text(key, value)
        for key, value in values.items()
        if key in _UNITS and not isinstance(value, float | None) and bare(value) is None
    }


def laboratory_keys(values: Json, changes: list[Json]) -> Json:
    """Those of the `values` that have a unit, as text; and all the `changes` if any of them has one."""
    found = _with_units(values)
    if any(map(_with_units, changes)):
        found["change"] = [
            {key: bare(value) for key, value in change.items()} | _with_units(change) for change in changes
        ]
    return found
