"""Which of the three kinds of data some sources hold, and their reading."""

import collections
import contextlib
from typing import NamedTuple

import numpy as np

from actinbundle.fitting.dynamics.corners import Corners, find_corners
from actinbundle.fitting.dynamics.lifetimes import Lifetimes
from actinbundle.fitting.dynamics.phases import growing_upwards
from actinbundle.traces.curves import (
    Curve,
    Curves,
    possible_axes,
    read_curves,
    sampled_axes,
    track_column,
)
from actinbundle.traces.durations import read_durations
from actinbundle.traces.formats import Source, name_of, open_table
from actinbundle.traces.options import Options
from actinbundle.traces.reading import blaming, trace_from
from actinbundle.traces.table import Table
from actinbundle.traces.trace import Reading, Trace, in_units, reading_of
from theory.core.checks import counted
from theory.core.errors import InputError

Named = tuple[str, Table]


class Data(NamedTuple):
    kind: str
    """"times", "corners" or "traces"."""
    read: list[Reading]
    notes: list[str]
    lifetimes: Lifetimes | None = None
    filaments: tuple[Corners, ...] = ()


def _holds_a_trace(table: Table, options: Options) -> bool:
    columns = table.columns
    is_asked = (options.position_column, options.position_unit, options.time_column) != (None,) * 3
    is_bare_pair = len(columns) == 2 and not any(column.title for column in columns)
    has_clock = options.sample_interval is not None or any(
        column.may_hold("time") or column.counts_frames or column.timed for column in columns
    )
    return is_asked or is_bare_pair or (has_clock and any(column.may_hold("length") for column in columns))


def _times(
    tables: list[Named], options: Options, column: str | int | None, censored: str | int | None
) -> Data:
    lists = []
    for name, table in tables:
        with blaming(name):
            lists.append(read_durations(table, name, options, column, censored))
    time = np.concatenate([part.time for part in lists])
    lifetimes = Lifetimes(time, np.concatenate([part.censored for part in lists]), np.zeros(len(time), bool))
    return Data(
        "times", [part.reading for part in lists], [note for part in lists for note in part.notes], lifetimes
    )


def _corners(tables: list[Named], options: Options) -> Data:
    """A file that could be read either way round, as one of growth alone can, follows most of the others."""
    ways = []
    for name, table in tables:
        with blaming(name):
            ways.append(possible_axes(table, options))
    settled = collections.Counter(possible[0] for possible in ways if len(possible) == 1)
    files = []
    for (name, table), possible in zip(tables, ways, strict=True):
        with blaming(name):
            axes = max(possible, key=lambda axes: settled[axes])
            if not settled[axes]:
                raise InputError(
                    "its corners do not show which column is the time, since both only rise or both fall "
                    "somewhere. Give --time-column."
                )
            files.append(read_curves(table, name, options, axes, in_order=True))
    notes = [note for file in files for note in file.notes]
    if others := settled.total() - max(settled.values()):
        notes.append(f"In {counted(others, 'file')} the columns are in another order than in the rest.")
    curves = [growing_upwards(curve) for file in files for curve in file.curves]
    filaments = tuple(Corners(curve, curve, 0.0) for curve in curves)
    return Data("corners", [file.reading for file in files], notes, filaments=filaments)


def _samples(source: Named | Trace, options: Options) -> Curves:
    if not isinstance(source, Trace):
        name, table = source
        with blaming(name):
            if options.track is None and track_column(table, options) is not None:
                return read_curves(table, name, options, sampled_axes(table, options), in_order=False)
        try:
            source = trace_from(table, name, options)
        except InputError as error:
            raise type(error)(f"{error} If its rows are corners from a kymograph, give --corners.") from None
    if source.kind != "length":
        raise InputError(
            f"{source.name} holds a force. Give a free filament's length, with --position-column."
        )
    return Curves([Curve(*in_units(source, options.units))], reading_of(source, options.units), source.notes)


def _traces(sources: list[Named | Trace], options: Options) -> Data:
    files = [_samples(source, options) for source in sources]
    filaments: list[Corners] = []
    for file in files:
        for number, curve in enumerate(file.curves, start=1):
            with blaming(file.reading.source + f", track {number}" * (len(file.curves) > 1)):
                filaments.append(find_corners(curve))
    notes = [note for file in files for note in file.notes]
    return Data("traces", [file.reading for file in files], notes, filaments=tuple(filaments))


def read_data(
    sources: list[Source],
    options: Options,
    corners: bool,
    column: str | int | None,
    censored: str | int | None,
) -> Data:
    """The data in all the sources, which must be of one kind."""
    options.check()
    of_times = column is not None or censored is not None
    if not sources:
        raise InputError("There is nothing to fit. Give one or more files.")
    if corners and of_times:
        raise InputError("--corners reads no column of durations or of censoring. Leave out one of them.")
    opened: list[Named | Trace] = []
    with contextlib.ExitStack() as stack:
        for source in sources:
            if not isinstance(source, Trace):
                name = name_of(source)
                with blaming(name):
                    source = (name, open_table(source, stack, options.decimal, options.encoding))
            opened.append(source)
        tables = [source for source in opened if not isinstance(source, Trace)]
        if len(tables) < len(opened) and (corners or of_times):
            raise InputError("A Trace holds samples. Give corners or times as a file or a DataFrame.")
        if corners:
            return _corners(tables, options)
        if not of_times and (
            len(tables) < len(opened) or any(_holds_a_trace(table, options) for _, table in tables)
        ):
            return _traces(opened, options)
        return _times(tables, options, column, censored)
