"""The axes of a sweep: the values that its points get, and the coordinate that labels them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from theory.core.checks import is_list
from theory.core.errors import InputError
from theory.core.quantities import bare, convert, portable
from theory.core.types import Json, Quantities, Quantity
from theory.core.units import Units, reduce_array, unit_name
from theory.model.changes import change_to_dict, read_changes
from theory.model.laboratory import KEY_KINDS, MONOMER_UNITS, SCALE_UNITS
from theory.model.switching import is_rate
from theory.results.datasets import variable_attributes

KINDS = KEY_KINDS | {
    "length": "length",
    "start": "length",
    "duration": "time",
    "lifetime": "time",
    "times": "time",
    "forces": "force",
}
"""The kind of unit of each key, and of each option of a solver, that has a reduced value."""
UNREDUCED = SCALE_UNITS | MONOMER_UNITS
"""The keys that have no reduced value. Their coordinates are as they were given, numbers or text."""


class Axis(NamedTuple):
    values: list[object]
    """As the model or the solver takes them. One that is out of range stays, to fail at its own points."""
    coordinate: Sequence[object]
    attributes: dict[str, str]


def laboratory_unit(name: str) -> str:
    """The laboratory unit of a key or an option. It is empty for a plain number or a word."""
    return UNREDUCED.get(name) or unit_name(KINDS.get(name, ""), lab=True)


def in_laboratory_unit(name: str, value: Quantity, units: Units) -> float:
    """One value in `laboratory_unit`. A bare number is in reduced units, unless it sets a scale."""
    number = bare(value)
    if number is None or name in MONOMER_UNITS:
        return convert(name, value, laboratory_unit(name))
    return number * units.scale(KINDS.get(name, ""))


def laboratory_coordinate(name: str, values: Iterable[Quantity], units: Units) -> tuple[list[float], Json]:
    """Values as numbers in `laboratory_unit`, and the attributes that say so."""
    numbers = [in_laboratory_unit(name, value, units) for value in values]
    return numbers, {"long_name": name, "units": laboratory_unit(name)}


def _axis_of_changes(values: Quantities) -> Axis:
    """Each value is the whole list of a point's changes, and its label spells them as the flag does."""
    points = []
    labels: list[object] = []
    for value in values if is_list(values) else ():
        changes = [
            {key: portable(key, setting) for key, setting in change_to_dict(change).items()}
            for change in read_changes(value)
        ]
        points.append(changes)
        labels.append("; ".join(map(_spelled, changes)) or "none")
    return Axis(list(points), labels, variable_attributes("change", ""))


def _spelled(change: Mapping[str, object]) -> str:
    return f"{change['at']}: " + ", ".join(f"{key}={value}" for key, value in change.items() if key != "at")


def _are_measured(name: str, values: list[Quantity]) -> bool:
    """Whether the values have units. Zero and infinity are the same with or without one."""
    numbers = [bare(value) for value in values]
    if None in numbers and any(number not in (None, 0, np.inf) for number in numbers):
        raise InputError(
            f"Some values of {name} have a unit and others have none, while the scales vary. Give them all "
            "in one way."
        )
    return None in numbers


def _axis(name: str, values: Quantities, units: Units, scales_vary: bool) -> Axis:
    if name == "change":
        return _axis_of_changes(values)
    given = list(portable(name, values, laboratory_unit(name)))
    if name in KINDS and scales_vary and _are_measured(name, given):
        return Axis(given, *laboratory_coordinate(name, given, units))  # they have no one reduced value
    if name in UNREDUCED:
        laboratory_coordinate(name, given, units)  # refuses a wrong unit at once
    kind = "rate" if name == "shrink_rate" and any(map(is_rate, given)) else KINDS.get(name)
    reduced = reduce_array(units, name, values, kind) if kind else np.asarray(given)
    return Axis(reduced.tolist(), reduced.tolist(), variable_attributes(name, KINDS.get(name, "")))


def make_axes(over: Mapping[str, Quantities], units: Units) -> dict[str, Axis]:
    """The checked axes, where `units` are the scales of the model that the points have in common."""
    axes = {}
    for name, values in over.items():
        if not is_list(values) or not len(values):
            raise InputError(f"The values of {name} must be a list with at least one entry.")
        if np.ma.is_masked(values):
            raise InputError(f"Some values of {name} are masked. Leave them out.")
        axes[name] = _axis(name, values, units, scales_vary=bool(over.keys() & SCALE_UNITS))
        if len(set(map(str, axes[name].coordinate))) < len(values):
            raise InputError(f"The values of {name} repeat. List each once.")
    return axes
