"""From any table to a trace: choosing the columns, the clock, the units and the track."""

import contextlib
import re
from pathlib import Path

import numpy as np

from actinbundle.traces.formats import Source, name_of, open_table
from actinbundle.traces.table import UNITS, Column, Request, Rows, Table
from actinbundle.traces.trace import Trace
from actinbundle.traces.tracks import one_track
from theory.core.checks import real
from theory.core.errors import InputError
from theory.core.quantities import bare, convert
from theory.core.types import Quantity
from theory.core.units import KINDS, Units
from theory.model.parameters import ACTIN

_OPTION = {"time": "time", "length": "position", "force": "force", "track": "track"}
Wanted = str | int | None


def _listing(columns: list[Column]) -> str:
    def entry(own: Column) -> str:
        unit = f" in {own.unit}" if own.unit not in own.title else ""
        return f" {own.full_title[:60]!r}{unit}" if own.full_title else ""

    return ", ".join(f"{index + 1}{entry(own)}" for index, own in enumerate(columns[:60]))


def _find(columns: list[Column], kind: str, wanted: Wanted, beside: int | None = None) -> int | None:
    """The column that the user named, or else the one whose name or unit says it is of `kind`."""
    places = [i for i, own in enumerate(columns) if beside is None or own.group == columns[beside].group]
    option = f"--{_OPTION[kind]}-column"
    if wanted is not None:
        found = [i for i in places if columns[i].full_title == wanted]
        found = found or [i for i in places if columns[i].answers_to(str(wanted))]
        found = found or [i for i in places if str(wanted).strip() == str(i + 1)]
        if not found:
            raise InputError(f"there is no column {wanted!r}. Give {option} one of: {_listing(columns)}.")
    else:
        named = [i for i in places if columns[i].named_as(kind)]
        measured = [i for i in places if columns[i].measures(kind)]
        # A frame number stands in for time only where there is no other clock.
        clocks = [i for i in named if not columns[i].name.startswith("frame")]
        found = [i for i in named if i in measured] or clocks or measured or named
    if len(found) > 1:
        raise InputError(
            f"several columns could be the {_OPTION[kind]}. Give {option} one of: {_listing(columns)}."
        )
    return found[0] if found else None


def _choose(
    columns: list[Column], time: Wanted, position: Wanted, force: Wanted, by_force: bool, stepped: bool
) -> tuple[int | None, int, str]:
    """The column of time, if one is needed; that of the values; and their kind."""
    place = None if by_force else _find(columns, "length", position)
    kind = "force" if place is None else "length"
    place = _find(columns, "force", force) if place is None else place
    untitled = not any(own.title for own in columns)
    if place is None and len(columns) == 1 and not columns[0].named_as("time"):
        place, kind = 0, "force" if by_force else "length"
    if place is None and len(columns) == 2 and not stepped:
        other = 1 - (_find(columns, "time", time) or 0)
        if not columns[other].title:
            place, kind = other, "force" if by_force else "length"
    if place is None:
        raise InputError(
            f"cannot tell which column holds the trace. Give --position-column or --force-column, and "
            f"--time-column, from: {_listing(columns)}."
        )
    if stepped:
        return None, place, kind
    clock = _find(columns, "time", time, place)
    clock = 1 - place if clock is None and len(columns) == 2 and untitled else clock
    if clock == place or (clock is None and not columns[place].timed):
        raise InputError(
            f"there is no column of time. Give --sample-interval, or --time-column from: {_listing(columns)}."
        )
    return clock, place, kind


def _factor(own: Column, kind: str, given: Quantity | None, units: Units) -> float | None:
    """From the column's unit to reduced units, or None if it is in those already."""
    text, option = own.unit if given is None else given, f"--{_OPTION[kind]}-unit"
    example = {"time": "s, or 2.5 s for a frame", "length": "nm, or 65 nm for a pixel", "force": "pN"}[kind]
    if isinstance(text, str):
        unit = UNITS.get(text.strip().casefold())
        if text.casefold() == "reduced" or (unit and unit.kind == kind and unit.factor is None):
            return None
        if unit and unit.kind == kind and unit.factor:
            return unit.factor / units.scale(kind)
        if given is None:
            problem = (
                f"is in {text[:40]!r}, which is not a known unit of {_OPTION[kind]}"
                if text
                else "has no unit"
            )
            raise InputError(
                f"the {_OPTION[kind]} column {own.title[:60]!r} {problem}. "
                f"Give {option} (such as {example}; or reduced)."
            )
        text = text if re.match(r"\s*[-+.\d]", text) else f"1 {text}"
    if bare(text) is not None:
        raise InputError(f"{option} needs a unit, such as {example}.")
    return real(option, convert(option, text, KINDS[kind][1])) / units.scale(kind)


def _clock(
    table: Table,
    rows: Rows,
    column: int | None,
    unit: Quantity | None,
    interval: Quantity | None,
    units: Units,
) -> tuple[np.ndarray, float | None]:
    """The samples' times, and the factor from those to reduced units."""
    if interval is not None:
        step = real("sample_interval", units.reduce("sample_interval", interval, "time"))
        steps = np.arange(len(rows.value), dtype=float)
        return (steps, step) if bare(interval) is None else (steps * step, None)
    if rows.time is None:
        raise InputError("it does not give the time between its samples. Give --sample-interval.")
    if rows.in_seconds or column is None:
        if unit is not None and _factor(Column("", "", ""), "time", unit, units) != 1 / units.scale("time"):
            raise InputError("its clock settles the unit of time. Leave out --time-unit.")
        return rows.time, 1 / units.scale("time")
    return rows.time, _factor(table.columns[column], "time", unit, units)


def _trace(
    name: str,
    rows: Rows,
    time: np.ndarray,
    kind: str,
    factors: tuple[float | None, float | None],
    units: Units,
) -> Trace:
    notes, present = list(rows.notes), np.isfinite(time) & np.isfinite(rows.value)
    value = rows.value
    if not present.all():
        notes.append(f"{(~present).sum():,} rows with a missing value were skipped.")
        time, value = time[present], value[present]
    if repeats := int((time[1:] == time[:-1]).sum()):
        notes.append(
            f"{repeats:,} samples repeat the time before them. Check that the table holds one track."
        )
    # Subtracting first keeps the digits of a clock that counts from 1970.
    time = (time - time[:1]) * (factors[0] or 1)
    scales = (factors[0] and units.scale("time"), factors[1] and units.scale(kind))
    return Trace(
        time,
        value * (factors[1] or 1),
        kind,
        name,
        tuple(f"{name}: {note}" for note in notes),
        _scales=scales,
    )


def read_trace(
    path: Source,
    *,
    time_column: str | int | None = None,
    position_column: str | int | None = None,
    force_column: str | int | None = None,
    time_unit: Quantity | None = None,
    position_unit: Quantity | None = None,
    force_unit: Quantity | None = None,
    sample_interval: Quantity | None = None,
    track_column: str | int | None = None,
    track: str | float | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    units: Units = ACTIN,
) -> Trace:
    """Read time against position or force from a file or a table.

    What is left out is taken from the source if that settles it. A unit is never guessed.

    Parameters
    ----------
    path
        A file, an open text file, a DataFrame or a pylake slice.
    time_column, position_column, force_column
        The name of a column, channel or variable, or its number from 1.
    time_unit, position_unit, force_unit
        A unit, "reduced", or a scale such as "65 nm" for a pixel.
    sample_interval
        The time between samples, in place of a clock.
    track_column, track
        Keep the rows that have the value `track` in that column.
    decimal, encoding
        For text that is ambiguous.
    units
        The scales of the reduced units.

    Returns
    -------
    Trace
        The samples in reduced units, with `notes` on any rows that were left out.

    Examples
    --------
    >>> trace = ab.read_trace("examples/synthetic_trace.csv")
    >>> trace.kind, len(trace.time)
    ('length', 2400)
    """
    name = name_of(path)
    if position_column is not None and force_column is not None:
        raise InputError("Both --position-column and --force-column are given. Keep one.")
    if sample_interval is not None and (time_column is not None or time_unit is not None):
        raise InputError("--sample-interval replaces the clock. Leave out --time-column and --time-unit.")
    by_force = force_column is not None or (
        force_unit is not None and position_unit is None and position_column is None
    )
    try:
        with contextlib.ExitStack() as stack:
            table = open_table(path, stack, decimal, encoding)
            columns, stepped = table.columns, sample_interval is not None
            clock, place, kind = _choose(
                columns, time_column, position_column, force_column, by_force, stepped
            )
            label = None if track_column is None else _find(columns, "track", track_column, place)
            rows = one_track(table, Request(place, clock, label, decimal), track)
            time, time_factor = _clock(table, rows, clock, time_unit, sample_interval, units)
            factor = _factor(columns[place], kind, force_unit if kind == "force" else position_unit, units)
    except InputError as error:
        raise type(error)(f"{name}: {error}") from None
    except (MemoryError, PermissionError):
        raise
    except Exception as error:  # each format's library reports damage through its own types
        raise InputError(
            f"{name} is damaged, or is not a regular table ({str(error)[:200]}). Export it again."
        ) from None
    return _trace(Path(name).name, rows, time, kind, (time_factor, factor), units)
