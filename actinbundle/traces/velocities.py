"""A table of forces and velocities. Its layout, columns and units are found as a trace's are."""

import contextlib
import re
from typing import NamedTuple

import numpy as np

from actinbundle.traces import cells
from actinbundle.traces.choosing import in_group_of, listing, named_column, plausible_column, several_columns
from actinbundle.traces.columns import Column
from actinbundle.traces.formats import Source, name_of, open_table
from actinbundle.traces.reading import blaming
from actinbundle.traces.scaling import Scale, scale_of
from actinbundle.traces.table import Request, Table, left_out
from theory.core.checks import counted
from theory.core.errors import InputError
from theory.core.types import Quantity
from theory.core.units import Units

_MOST_ROWS = 2000
_PERCENT = re.compile(r"%|\bpercent\b|\bpct\b", re.IGNORECASE)
_CONFIDENCE = re.compile(r"\d\s*%|\b(ci|confidence)\b", re.IGNORECASE)
"""A title such as "95% error" is that of an interval, and not of a standard error."""


class Choices(NamedTuple):
    """The reading options of `fit_velocity`, which documents them."""

    force_column: str | int | None = None
    velocity_column: str | int | None = None
    error_column: str | int | None = None
    force_unit: Quantity | None = None
    velocity_unit: str | None = None
    error_unit: str | None = None
    decimal: str | None = None
    encoding: str | None = None


class Velocities(NamedTuple):
    """In reduced units, and in order of force."""

    force: np.ndarray
    velocity: np.ndarray
    error: np.ndarray | None
    notes: tuple[str, ...]
    """The first says what was read."""


def _column_of(columns: list[Column], kind: str, wanted: str | int | None, places: list[int]) -> int:
    if wanted is not None:
        return named_column(columns, kind, wanted)
    found = plausible_column(columns, kind, places)
    if found is None:  # one with the right name and a wrong unit is refused for that unit
        found = next(
            (at for at in places if columns[at].named_as(kind) and not columns[at].states_errors), None
        )
    if found is None:
        raise InputError(f"no column could hold the {kind}. Give --{kind}-column one of: {listing(columns)}.")
    return found


def _is_error_of(columns: list[Column], place: int, velocity: int) -> bool:
    """Whether a column holds the velocity's errors: by its unit, by its name, or else by what it follows."""
    error = columns[place]
    if not error.states_errors or _CONFIDENCE.search(error.title):
        return False
    if error.known_unit:
        return error.measures("velocity")
    if error.is_known:
        return error.named_as("velocity")
    known = [at for at, other in enumerate(columns) if other.is_known or at == velocity]
    followed = [at for at in known if at < place and not columns[at].states_errors]
    if not followed or followed[-1] == velocity or {"dv", "δv"} & set(error.words):
        return True
    force_has_another = any(columns[at].states_errors and columns[at].named_as("force") for at in known)
    return force_has_another and columns[followed[-1]].may_hold("force")


def _places(columns: list[Column], choices: Choices) -> tuple[int, int, int | None]:
    """The columns of the force, of the velocity and of its errors."""
    wanted = {
        "force": choices.force_column,
        "velocity": choices.velocity_column,
        "error": choices.error_column,
    }
    taken = [named_column(columns, kind, name) for kind, name in wanted.items() if name is not None]
    if len(set(taken)) < len(taken):
        raise InputError("one column is named for two things. Name a different one for each.")
    free = [at for at in in_group_of(columns, next(iter(taken), None)) if at not in taken]
    velocity = _column_of(columns, "velocity", choices.velocity_column, free)
    free = [at for at in free if at != velocity and at in in_group_of(columns, velocity)]
    force = _column_of(columns, "force", choices.force_column, free)
    if choices.error_column is not None:
        errors = [named_column(columns, "error", choices.error_column)]
    else:
        errors = [at for at in free if _is_error_of(columns, at, velocity)]
    if len(errors) > 1:
        raise several_columns(columns, "error")
    if len({columns[at].group for at in (force, velocity, *errors)}) > 1:
        raise InputError(
            "the columns lie on different sheets or in different groups. Name ones of one table."
        )
    return force, velocity, next(iter(errors), None)


class _Cells(NamedTuple):
    """One column in the rows that have a force."""

    force: np.ndarray
    value: np.ndarray
    text: np.ndarray | None
    notes: tuple[str, ...]


def _beside_forces(table: Table, request: Request) -> _Cells:
    """A column's rows that have a force, which stands in for their time. So all columns keep these rows."""
    rows = table.read(request)
    if rows.time is None or len(rows.time) > _MOST_ROWS:
        raise InputError(f"a table may have {_MOST_ROWS:,} rows at most. Bin them first.")
    kept = np.isfinite(rows.time)
    notes = left_out((~kept).sum(), "row", "without a force")
    label = None if rows.label is None else rows.label[kept]
    return _Cells(rows.time[kept], rows.value[kept], label, rows.notes + notes)


def _after_plus_minus(rows: _Cells, decimal: str | None) -> np.ndarray:
    """The errors in cells such as "5.7 ± 0.3"."""
    import pandas as pd

    written = pd.Series(rows.text, dtype=object)
    if not len(written):
        return np.empty(0)
    errors = cells.beside_plus_minus(written)[1]
    return cells.numbers(errors, decimal or cells.decimal_mark(cells.as_text(written).tolist())).values


def _share(error: Column, given: str | None) -> Scale | None:
    """The scale from errors to shares of the velocity, if they are relative ones."""
    if _PERCENT.search(given or error.unit or error.title):
        return Scale(0.01, "% of the velocity")
    is_relative = not (given or error.unit) and {"relative", "rel", "fractional"} & set(error.words)
    return Scale(1.0, "shares of the velocity") if is_relative else None


def _error_scale(error: Column, given: str | None, of_velocity: Scale, units: Units) -> Scale:
    if given is None and not error.unit:
        return of_velocity._replace(notes=())
    return scale_of(error, "velocity", given, units, "--error-unit")


def _checked(rows: np.ndarray, notes: list[str]) -> Velocities:
    """The complete ones of rows of a force, a velocity and perhaps an error."""
    whole = rows[np.isfinite(rows).all(axis=1)]
    whole = whole[np.argsort(whole[:, 0], kind="stable")]
    if not len(whole):
        raise InputError("no row has both a force and a velocity. Check the columns.")
    if (whole[:, 0] < 0).any():
        raise InputError(
            "a force is negative. A load counts as positive, and the model has no pulling force."
        )
    if (whole[:, 2:] <= 0).any():
        raise InputError("an error is not above 0. Correct it, or remove the column of errors.")
    if len(whole) < len(rows):
        notes[0] += f" Left out {counted(len(rows) - len(whole), 'incomplete row')}."
    error = whole[:, 2] if rows.shape[1] > 2 else None
    return Velocities(whole[:, 0], whole[:, 1], error, tuple(filter(None, notes)))


def velocities_from(table: Table, choices: Choices, units: Units) -> Velocities:
    columns = table.columns
    force, speed, place = _places(columns, choices)
    of_force = scale_of(columns[force], "force", choices.force_unit, units)
    of_speed = scale_of(columns[speed], "velocity", choices.velocity_unit, units)
    rows = _beside_forces(table, Request(speed, force, speed, choices.decimal))
    values = [rows.force * (of_force.factor or 1), rows.value * (of_speed.factor or 1)]
    read = [
        f"{columns[force].title!r} as the force in {of_force.text}",
        f"{columns[speed].title!r} as the velocity in {of_speed.text}",
    ]
    notes = [columns[force].remark, columns[speed].remark, *of_force.notes, *of_speed.notes, *rows.notes]
    if place is None:
        error = Column("the numbers after ±", "", "")
        errors = _after_plus_minus(rows, choices.decimal)
    else:
        error = columns[place]
        errors = _beside_forces(table, Request(place, force, decimal=choices.decimal)).value
    if np.isfinite(errors).any():
        share = _share(error, choices.error_unit)
        scale = share or _error_scale(error, choices.error_unit, of_speed, units)
        values.append(errors * (scale.factor or 1) * (abs(values[1]) if share else 1))
        read.append(f"{error.title!r} as its standard error in {scale.text}")
        notes += scale.notes
    elif place is not None:
        notes.append(f"The column {error.title!r} is empty, so the table has no errors.")
    for at in in_group_of(columns, speed):
        is_error = columns[at].states_errors or _CONFIDENCE.search(columns[at].title)
        if is_error and at not in (force, speed, place):
            remedy = "" if len(values) > 2 else " If it is, give it as --error-column."
            notes.append(f"{columns[at].title!r} was not taken as the velocity's standard error.{remedy}")
    return _checked(np.column_stack(values), [f"Read {', '.join(read)}.", *notes])


def read_velocities(source: Source, choices: Choices, units: Units) -> Velocities:
    name = name_of(source)
    with contextlib.ExitStack() as stack, blaming(name):
        return velocities_from(open_table(source, stack, choices.decimal, choices.encoding), choices, units)
