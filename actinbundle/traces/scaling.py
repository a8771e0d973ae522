"""From a column's numbers to reduced units, by the file's own unit or by the user's."""

import math
import re
from typing import NamedTuple

from actinbundle.traces.columns import Column
from actinbundle.traces.options import OPTION_WORDS
from actinbundle.traces.spellings import ratio, raw_unit_of, unit_of
from theory.core.checks import real
from theory.core.errors import InputError
from theory.core.quantities import bare, convert, portable
from theory.core.types import Quantity
from theory.core.units import Units, unit_name

_PER = re.compile(r"(.*\S)\s*(?:/|\sper\s)\s*(\w+)\s*")
_EXAMPLES = {
    "time": "s, or '2.5 s' for a frame",
    "length": "nm, or '65 nm' for a pixel",
    "force": "pN",
    "velocity": "nm/s",
}


class Scale(NamedTuple):
    factor: float | None
    """From the column's numbers to reduced units; None if they are in those already."""
    text: str
    """The unit that the numbers were taken to be in."""
    notes: tuple[str, ...] = ()


def _remedy(column: Column, kind: str, option: str) -> str:
    if column.known_unit and {column.known_unit.kind, kind} == {"length", "force"}:
        return f"Name it with --{OPTION_WORDS[column.known_unit.kind]}-column."
    if raw_unit_of(column.unit):
        return f"Give {option} its scale, such as '2.5 {unit_name(kind, lab=True)}/{column.unit}'."
    return f"Give {option} (such as {_EXAMPLES[kind]}; or reduced)."


def _from_file(column: Column, kind: str, option: str, units: Units) -> Scale:
    what = f"the {OPTION_WORDS[kind]} column" + (f" {column.title!r}" if column.title else "")
    unit = column.known_unit
    if column.unexplained:
        raise InputError(
            f"{what} has {column.unexplained}, which may bear on its scale and is not understood. Give "
            f"{option} what a stored 1 stands for, such as {_EXAMPLES[kind]}."
        )
    if column.unit.casefold() == "reduced":
        return Scale(None, column.unit)
    if unit is None or unit.kind != kind:
        problem = "has the wrong dimension for a" if unit else "is not a known"
        unknown = f"is in {column.unit!r}, which {problem} unit of {OPTION_WORDS[kind]}"
        raise InputError(
            f"{what} {unknown if column.unit else 'has no unit'}. {_remedy(column, kind, option)}"
        )
    return Scale(unit.reduced(units), column.unit)


def _size(text: str, kind: str, option: str, units: Units) -> float | None:
    """What "nm" or "65 nm" is in reduced units, or None for a reduced unit itself."""
    unit = unit_of(text)
    if text.strip().casefold() == "reduced":
        return None
    if unit and unit.kind == kind:
        return unit.reduced(units)
    if bare(text) is not None:
        raise InputError(f"{option} needs a unit, such as {_EXAMPLES[kind]}.")
    text = text if re.match(r"\s*[-+.\d]", text) else f"1 {text}"
    return real(option, convert(option, text, unit_name(kind, lab=True))) / units.scale(kind)


def _from_option(column: Column, kind: str, option: str, text: str, units: Units) -> Scale:
    """A scale such as "50 nm/V" must fit the column's own unit. Any other that differs from it is noted."""
    per = _PER.fullmatch(text)
    if per and raw_unit_of(per[2]):
        share = ratio(column.unit or per[2], per[2])
        if share is None:
            raise InputError(
                f"{option} is a scale for {per[2]}, but the file states that {column.title!r} is in "
                f"{column.unit}. Correct the option, or leave it out."
            )
        return Scale((_size(per[1], kind, option, units) or 1.0) * share, text)
    factor = _size(text, kind, option, units)
    raw = raw_unit_of(column.unit)
    if raw and unit_of(text) is None and factor is not None:  # a plain size, as for a pixel
        return Scale(factor, f"{text}/{column.unit}")
    stated = column.known_unit
    if not column.unit or (not stated and unit_of(text) is None):
        return Scale(factor, text)
    if (
        stated
        and stated.kind == kind
        and math.isclose(_size(column.unit, kind, option, units) or 1, factor or 1)
    ):
        return Scale(factor, text)
    note = (
        f"The file states that {column.title!r} is in {column.unit}, but {option} had each taken as {text}."
    )
    return Scale(factor, f"{text} (the file says {column.unit})", (note,))


def scale_of(column: Column, kind: str, given: Quantity | None, units: Units, option: str = "") -> Scale:
    """The scale of a column of `kind`, where `given` is the user's unit for it from that `option`."""
    option = option or f"--{OPTION_WORDS[kind]}-unit"
    if given is None:
        return _from_file(column, kind, option, units)
    scale = _from_option(column, kind, option, str(portable(option, given)), units)
    if column.unexplained:
        return scale._replace(
            notes=(*scale.notes, f"{column.title!r} has {column.unexplained}, which was not applied.")
        )
    return scale
