"""The model that a fit of free growth suggests, and a file that says where each of its values comes from."""

import json
import math
from typing import NamedTuple

from actinbundle.fitting.dynamics.lifetimes import Fitted
from theory.core.types import Json
from theory.core.units import Units, with_unit
from theory.model.keys import model_from_dict, overlay
from theory.model.laboratory import KEY_KINDS
from theory.model.parameters import ACTIN, Model
from theory.model.switching import MOST_STEPS

_STALLED_SHARE = 0.1
"""A stalled tip is assumed to last this share of the free time, as in an example of Cytosim."""
_ASSUMED: Json = {
    "filaments": 1,
    "trap": "0.03 pN/nm",
    "persistence": "inf",
    "growth_speed": "60 nm/s",
    "shrink_rate": "150 nm/s",
    "rescue_rate": 0,
    "catastrophe_time": "250 s",
    "catastrophe_steps": 1,
    "off_rate": f"{ACTIN.off_rate:g} /s",
    "monomer_size": f"{ACTIN.monomer_size:g} nm",
}
_UNTOLD = ("stalled_catastrophe_time", "off_rate", "monomer_size")
_HEADING = """\
# Written by `actinbundle fit-dynamics`, from the {kind} of filaments that grew freely.
#
# Free growth cannot tell the stalled catastrophe time, the off rate or the effective monomer, and the force
# depends on all three. Replace them with values of your own, or sweep them to see how much they matter.
"""
_DIGITS = 5


class Entry(NamedTuple):
    value: object
    origin: str


def _fitted_entry(key: str, found: Fitted, units: Units) -> Entry | None:
    def shown(value: float, digits: int) -> str:
        return with_unit(value, KEY_KINDS.get(key, ""), units, digits)

    low, high = found.interval
    interval = f"95%: {shown(low, 3)} to {shown(high, 3)}"
    if key == "catastrophe_time" and math.isinf(found.value):
        return Entry(shown(low, _DIGITS), "a lower limit, since no catastrophe was seen")
    if not math.isfinite(found.value):
        return None
    if key == "catastrophe_steps":
        steps = min(max(round(found.value), 1), MOST_STEPS)
        return Entry(steps, f"fitted as {found.value:.3g} ({interval}), and rounded")
    return Entry(shown(found.value, _DIGITS), f"fitted ({interval})")


def entries_of(fitted: dict[str, Fitted], given: Json, units: Units) -> dict[str, Entry]:
    """The keys of the model. A fitted value wins over a given one, and that over an assumed one."""
    found = {key: entry for key, value in fitted.items() if (entry := _fitted_entry(key, value, units))}
    keys = overlay(overlay(_ASSUMED, given), {key: entry.value for key, entry in found.items()})
    entries = {
        key: found.get(key, Entry(value, "given" if key in given else "assumed"))
        for key, value in keys.items()
    }
    if "stalled_catastrophe_time" not in entries:
        stalled = _STALLED_SHARE * units.reduce("catastrophe time", keys["catastrophe_time"], "time")
        origin = f"assumed to be {_STALLED_SHARE:g} of the free time"
        entries["stalled_catastrophe_time"] = Entry(with_unit(stalled, "time", units, _DIGITS), origin)
    return entries


def model_of_entries(entries: dict[str, Entry]) -> Model:
    return model_from_dict({key: entry.value for key, entry in entries.items()})


def _as_toml(value: object) -> str:
    """JSON's strings and numbers are TOML's too, and only its tables differ."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {_as_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_as_toml, value))}]"
    return json.dumps("inf" if value == math.inf else value, ensure_ascii=False)


def as_file(entries: dict[str, Entry], kind: str) -> str:
    """The fitted values come first, and last the three that free growth cannot tell."""
    order = sorted(entries, key=lambda key: (key in _UNTOLD, not entries[key].origin.startswith("fitted")))
    lines = [
        f"{key} = {_as_toml(entries[key].value)}".ljust(40) + f"  # {entries[key].origin}" for key in order
    ]
    return "\n".join([_HEADING.format(kind=kind), *lines, ""])
