"""A table of forces and velocities, from any file that holds a trace's kind of columns."""

import contextlib
import re
from typing import NamedTuple

import numpy as np

from actinbundle.traces.choosing import listing, named_column
from actinbundle.traces.columns import Column
from actinbundle.traces.formats import Source, name_of, open_table
from actinbundle.traces.reading import blaming
from actinbundle.traces.scaling import scale_of
from actinbundle.traces.table import Request, Table
from theory.core.errors import InputError
from theory.core.quantities import convert
from theory.core.types import Quantity
from theory.core.units import Units

_MOST_ROWS = 2000
_VELOCITY_WORDS = {"velocity", "speed", "v", "vel"}
_ERROR_WORDS = {"error", "err", "sem", "se", "stderr", "sd", "std", "sigma", "uncertainty", "dv"}


class Choices(NamedTuple):
    """The reading options of `fit_velocity`, which documents them."""

    force_column: str | int | None
    velocity_column: str | int | None
    error_column: str | int | None
    force_unit: Quantity | None
    velocity_unit: str | None
    error_unit: str | None
    decimal: str | None
    encoding: str | None


class Velocities(NamedTuple):
    """In reduced units, and in order of force."""

    force: np.ndarray
    velocity: np.ndarray
    error: np.ndarray | None
    notes: tuple[str, ...]


def _kind_of(own: Column) -> str:
    """What a column's name and unit say that it holds. An error of the force is none of the three."""
    words = set(own.words)
    if words & _ERROR_WORDS:
        return "" if own.measures("force") or words & {"force", "load", "f"} else "error"
    return "force" if own.may_hold("force") else "velocity" if words & _VELOCITY_WORDS else ""


def _place(table: Table, kind: str, wanted: str | int | None, taken: list[int]) -> int | None:
    columns = table.columns
    if wanted is not None:
        return named_column(columns, kind, wanted)
    found = [at for at, own in enumerate(columns) if _kind_of(own) == kind and at not in taken]
    if len(found) > 1 or (not found and kind != "error"):
        amount = "several columns" if found else "no column"
        raise InputError(f"{amount} could hold the {kind}. Give --{kind}-column one of: {listing(columns)}.")
    return found[0] if found else None


def _speed_scale(own: Column, kind: str, unit: str, units: Units) -> float:
    """From a column's numbers to reduced units."""
    if not unit:
        raise InputError(
            f"the column {own.title!r} has no unit. Give --{kind}-unit, such as nm/s; or reduced."
        )
    if unit.strip().casefold() == "reduced":
        return 1.0
    size = unit if re.match(r"\s*[.\d]", unit) else f"1 {unit}"
    return convert(f"the unit of {own.title!r}", size, "nm/s") / units.scale("velocity")


def _from_table(table: Table, choices: Choices, units: Units) -> Velocities:
    wanted = {
        "force": choices.force_column,
        "velocity": choices.velocity_column,
        "error": choices.error_column,
    }
    taken = [named_column(table.columns, kind, own) for kind, own in wanted.items() if own is not None]
    places = [at for kind, own in wanted.items() if (at := _place(table, kind, own, taken)) is not None]
    if len(set(places)) < len(places):
        raise InputError("one column is named for two things. Name a different one for each.")
    force, speed, *error = (table.columns[at] for at in places)
    force_scale = scale_of(force, "force", choices.force_unit, units)
    speed_unit = choices.velocity_unit or speed.unit
    used = [force_scale.text, speed_unit, *(choices.error_unit or own.unit or speed_unit for own in error)]
    scales = [force_scale.factor or 1.0, _speed_scale(speed, "velocity", speed_unit, units)]
    scales += [_speed_scale(own, "error", used[-1], units) for own in error]
    columns = [table.read(Request(at, decimal=choices.decimal)).value for at in places]
    if len(set(map(len, columns))) > 1 or len(columns[0]) > _MOST_ROWS:
        raise InputError(
            f"the columns must be equally long, with {_MOST_ROWS:,} rows at most. Bin them first."
        )
    rows = np.column_stack(columns) * scales
    whole = rows[np.isfinite(rows).all(axis=1)]
    whole = whole[np.argsort(whole[:, 0], kind="stable")]
    if (whole[:, 0] < 0).any():
        raise InputError(
            "a force is negative. A load counts as positive, and the model has no pulling force."
        )
    if (whole[:, 2:] <= 0).any():
        raise InputError("an error is not above 0. Correct it, or remove the column of errors.")
    read = ", ".join(
        f"{table.columns[at].title!r} as the {kind} in {unit}"
        for at, kind, unit in zip(places, wanted, used, strict=False)
    )
    left_out = f" {len(rows) - len(whole)} incomplete rows were left out." if len(whole) < len(rows) else ""
    notes = (f"Read {read}.{left_out}", *force_scale.notes)
    return Velocities(whole[:, 0], whole[:, 1], whole[:, 2] if error else None, notes)


def read_velocities(source: Source, choices: Choices, units: Units) -> Velocities:
    name = name_of(source)
    with contextlib.ExitStack() as stack, blaming(name):
        return _from_table(open_table(source, stack, choices.decimal, choices.encoding), choices, units)
