"""Every filament's length in a table: as corners that were traced on a kymograph, or as samples."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from actinbundle.traces.choosing import choose, listing, named_column
from actinbundle.traces.durations import where
from actinbundle.traces.options import Options
from actinbundle.traces.scaling import scale_of
from actinbundle.traces.table import Request, Rows, Table, left_out
from actinbundle.traces.trace import Reading
from actinbundle.traces.tracks import track_key
from theory.core.errors import InputError


class Curve(NamedTuple):
    """One filament, in reduced units."""

    time: np.ndarray
    length: np.ndarray


class Curves(NamedTuple):
    curves: list[Curve]
    reading: Reading
    notes: tuple[str, ...]


class Axes(NamedTuple):
    """Columns by their place."""

    time: int
    position: int


def track_column(table: Table, options: Options) -> int | None:
    if options.track_column is not None:
        return named_column(table.columns, "track", options.track_column)
    return next((place for place, column in enumerate(table.columns) if column.names_tracks), None)


def _tracks(table: Table, axes: Axes, options: Options) -> tuple[Rows, list[np.ndarray]]:
    """The rows, and the complete ones of each track: by its label or its heading, if it has one."""
    import pandas as pd

    rows = table.read(Request(axes.position, axes.time, track_column(table, options), options.decimal, True))
    complete = np.flatnonzero(np.isfinite(rows.value + rows.time))
    headings = () if rows.headings is None else rows.headings[rows.headings > 0]
    labels = (
        1 + np.searchsorted(headings, complete, side="right") if rows.label is None else rows.label[complete]
    )
    groups = pd.Series(complete).groupby(labels, sort=False, dropna=False)
    tracks = [
        group.to_numpy()
        for label, group in groups
        if options.track is None or track_key(label) == track_key(options.track)
    ]
    if not tracks:
        raise InputError("it has no complete row in the track chosen. Check --track and the columns.")
    skipped = left_out(len(rows.value) - len(complete), "row", "with a missing value", "skipped")
    return rows._replace(notes=rows.notes + skipped), tracks


def possible_axes(table: Table, options: Options) -> list[Axes]:
    """The one or two ways to read a table of corners. Where titles do not settle it, time never falls."""
    columns = table.columns
    places = [i for i, column in enumerate(columns) if i != track_column(table, options)]
    places = [i for i in places if columns[i].title] or places  # ImageJ leaves its row numbers without one
    positions = [i for i in places if columns[i].may_hold("length")]
    times = [i for i in places if columns[i].may_hold("time") or columns[i].counts_frames]
    if len(places) == 2 or not times:
        positions = places if len(places) == 2 else positions
        times = times or [i for i in positions if not columns[i].measures("length")] or positions
    if options.time_column is not None:
        times = [named_column(columns, "time", options.time_column)]
    if options.position_column is not None:
        positions = [named_column(columns, "length", options.position_column)]
    ways = [Axes(time, position) for time in times for position in positions if time != position]
    if len({frozenset(way) for way in ways}) != 1:
        raise InputError(
            f"cannot tell which two columns hold the corners. Give --time-column and --position-column, "
            f"from: {listing(columns)}."
        )
    if len(ways) == 1:
        return ways

    def steps_back(axes: Axes) -> int:
        rows, tracks = _tracks(table, axes, options)
        return sum(int((np.diff(np.asarray(rows.time)[track]) < 0).any()) for track in tracks)

    counts = list(map(steps_back, ways))
    return [way for way, count in zip(ways, counts, strict=True) if count == min(counts)]


def sampled_axes(table: Table, options: Options) -> Axes:
    choice = choose(table, options)
    clock = choice.frames if options.sample_interval is not None else choice.clock
    if clock is None or choice.kind != "length":
        raise InputError(
            "several tracks need a column of length, and one of time or of frames. Name them, or choose one "
            "track with --track."
        )
    return Axes(clock, choice.value)


def read_curves(table: Table, name: str, options: Options, axes: Axes, in_order: bool) -> Curves:
    """A curve for each track. Corners must be `in_order` of time already, and samples are sorted."""
    units = options.units
    rows, tracks = _tracks(table, axes, options)
    time = np.asarray(rows.time)
    clock = table.columns[axes.time]
    if rows.in_seconds:
        clock = clock._replace(unit="s")
    of_time = scale_of(clock, "time", options.time_unit or options.sample_interval, units)
    of_length = scale_of(table.columns[axes.position], "length", options.position_unit, units)
    curves = []
    for track in tracks:
        if in_order and (back := np.flatnonzero(np.diff(time[track]) < 0)).size:
            raise InputError(
                f"{where(rows, track[back[0] + 1])} ends a segment of negative duration. List the corners in "
                "order of time, with each filament in a file or under a label of its own."
            )
        track = track[np.argsort(time[track], kind="stable")]
        since = time[track] - time[track[0]]
        curves.append(Curve(since * (of_time.factor or 1), rows.value[track] * (of_length.factor or 1)))
    position, clock_title = (table.columns[place].full_title or f"column {place + 1}" for place in axes[::-1])
    span = float(sum(curve.time[-1] for curve in curves))
    name = Path(name).name
    reading = Reading(
        source=name,
        column=position,
        kind="length",
        unit=of_length.text,
        clock=f"{clock_title}, in {of_time.text}",
        samples=sum(map(len, tracks)),
        span=span,
        span_seconds=span * units.scale("time"),
    )
    notes = (*of_time.notes, *of_length.notes, *rows.notes)
    return Curves(curves, reading, tuple(f"{name}: {note}" for note in notes))
