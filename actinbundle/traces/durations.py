"""Lists of times to catastrophe, of which some may have been cut short."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from actinbundle.traces.choosing import in_group_of, listing, named_column, several_columns
from actinbundle.traces.columns import Column
from actinbundle.traces.options import Options
from actinbundle.traces.scaling import scale_of
from actinbundle.traces.table import Request, Rows, Table, left_out
from actinbundle.traces.trace import Reading
from actinbundle.traces.tracks import track_key
from theory.core.errors import InputError
from theory.core.quantities import bare

_FLAGS = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}
_DURATION_WORDS = {"time", "times", "duration", "durations", "lifetime", "lifetimes"}


class Durations(NamedTuple):
    time: np.ndarray
    """In reduced units."""
    censored: np.ndarray
    reading: Reading
    notes: tuple[str, ...]


def where(rows: Rows, index: int) -> str:
    """A sample's place in its source, for a message."""
    return f"row {index + 1}" if rows.lines is None else f"line {rows.lines[index]}"


def _says_censored(column: Column) -> bool:
    return "censored" in column.words


def _duration_column(columns: list[Column], wanted: str | int | None) -> int:
    if wanted is not None:
        return named_column(columns, "duration", wanted)
    places = [i for i, column in enumerate(columns) if not _says_censored(column)]
    timed = [i for i in places if columns[i].measures("time") or _DURATION_WORDS & set(columns[i].words)]
    if len(timed or places) != 1:
        raise several_columns(columns, "duration")
    return (timed or places)[0]


def _labels(table: Table, request: Request, place: int) -> np.ndarray:
    labels = table.read(request._replace(label=place)).label
    return np.array([track_key(label) for label in (() if labels is None else labels)])


def _censored(table: Table, request: Request, place: int, rows: Rows, used: np.ndarray) -> np.ndarray:
    flags = np.char.lower(_labels(table, request, place))
    if (odd := np.flatnonzero(used & ~np.isin(flags, list(_FLAGS)))).size:
        raise InputError(
            f"{where(rows, odd[0])} has {str(flags[odd[0]])[:40]!r} in the censored column. Write 1 where "
            "the catastrophe was not seen, and otherwise 0."
        )
    return np.array([_FLAGS[flag] for flag in flags[used]], bool)


def read_durations(
    table: Table, name: str, options: Options, column: str | int | None, censored_column: str | int | None
) -> Durations:
    """One column of times. Empty cells are no events, so the columns of a table may differ in length."""
    columns = table.columns
    place = _duration_column(columns, column)
    # A title such as "12 uM" names a condition, and states no unit.
    titled = columns[place]._replace(unit="") if bare(columns[place].name) is not None else columns[place]
    scale = scale_of(titled, "time", options.time_unit or options.sample_interval, options.units)
    request = Request(place, decimal=options.decimal, by_line=True)
    rows = table.read(request)
    used = np.isfinite(rows.value)
    notes = (*scale.notes, *rows.notes)
    if (options.track is None) != (options.track_column is None):
        raise InputError(f"to choose rows, give both --track and --track-column, from: {listing(columns)}.")
    if options.track_column is not None:
        labels = _labels(table, request, named_column(columns, "track", options.track_column, place))
        others = used & (labels != track_key(options.track))
        notes += left_out(others.sum(), "row", "with another label")
        used &= ~others
    if not used.any():
        raise InputError("it has no times in the rows and the column chosen. Check the options.")
    if (negative := np.flatnonzero(used & (rows.value < 0))).size:
        first = negative[0]
        raise InputError(
            f"{where(rows, first)} has the negative duration {rows.value[first]:g}. Fix that cell."
        )

    flags = [i for i in in_group_of(columns, place) if _says_censored(columns[i])]
    if censored_column is not None:
        flags = [named_column(columns, "censored", censored_column, place)]
    if len(flags) > 1:
        raise several_columns(columns, "censored")
    censored = _censored(table, request, flags[0], rows, used) if flags else np.zeros(used.sum(), bool)
    notes += tuple(
        f"The column {columns[i].title or i + 1!r} marks the times that were cut short." for i in flags
    )
    time = rows.value[used] * (scale.factor or 1)
    title = columns[place].full_title or f"column {place + 1}"
    seconds = time.sum() * options.units.scale("time")
    name = Path(name).name
    reading = Reading(name, title, "duration", scale.text, "", len(time), float(time.sum()), float(seconds))
    return Durations(time, censored, reading, tuple(f"{name}: {note}" for note in notes))
