"""From any table to a trace, with a statement of what was read."""

import contextlib
import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from actinbundle.traces import timing
from actinbundle.traces.choosing import Choice, choose, named_column
from actinbundle.traces.columns import Column
from actinbundle.traces.formats import Source, name_of, open_table
from actinbundle.traces.options import OPTION_WORDS, Options
from actinbundle.traces.scaling import scale_of
from actinbundle.traces.segments import STEP_MAY_BE_UNSET
from actinbundle.traces.spellings import ratio
from actinbundle.traces.table import Request, Rows, Table, left_out
from actinbundle.traces.timing import Timing
from actinbundle.traces.trace import Provenance, Trace
from actinbundle.traces.tracks import SeveralTracksError, one_track
from theory.core.checks import real
from theory.core.errors import InputError
from theory.core.quantities import bare, portable
from theory.core.types import Quantity
from theory.core.units import Units
from theory.model.parameters import ACTIN

_LONGEST_REASON = 200
"""How many characters of a library's own message are passed on."""


@contextlib.contextmanager
def blaming(name: str) -> Iterator[None]:
    """Begin any refusal with the name of the source, and turn a library's failure into one."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{name}: {error}") from None
    except (MemoryError, PermissionError):
        raise
    except Exception as error:  # each format's library reports damage through its own types
        reason = str(error)[:_LONGEST_REASON]
        raise InputError(
            f"{name} is damaged, or is not a regular table ({reason}). Export it again."
        ) from None


class _Reader:
    """Reads the chosen column of a table against one clock or another."""

    def __init__(self, table: Table, options: Options) -> None:
        self.table = table
        self.options = options
        self.choice: Choice = choose(table, options)

    def title(self, place: int) -> str:
        return self.table.columns[place].full_title or f"column {place + 1}"

    def rows(self, clock: int | None) -> Rows:
        """The rows of one track, as the file has them."""
        options = self.options
        label = None
        if options.track_column is not None:
            label = named_column(self.table.columns, "track", options.track_column, self.choice.value)
        return one_track(self.table, Request(self.choice.value, clock, label, options.decimal), options.track)

    def file_clock(self, rows: Rows, place: int | None) -> Timing:
        """The times by the column at `place`, or without one by the samples' own clock."""
        units = self.options.units
        given = self.options.time_unit
        if rows.time is None:
            reason = rows.own_clock or "it does not give the time between its samples"
            raise InputError(f"{reason}. Give --sample-interval, or --time-column.")
        if place is not None and not rows.in_seconds:
            scale = scale_of(self.table.columns[place], "time", given, units)
            assumed = " (assumed)" * self.choice.clock_is_assumed
            source = f"{self.title(place)}{assumed}"
            if scale.text not in re.findall(r"\w+", source):
                source += f", in {scale.text}"
            return Timing(rows.time, scale.factor, source, (self.table.columns[place].remark, *scale.notes))
        second = 1 / units.scale("time")
        stated = second * (ratio(rows.own_clock_unit, "s") or 1)
        asked = stated if given is None else scale_of(Column("", "", ""), "time", given, units).factor
        if not math.isclose(asked or 0, stated):
            raise InputError(f"its clock is in {rows.own_clock_unit}. Leave out --time-unit.")
        if place is None:
            return Timing(rows.time, second, rows.own_clock)
        return Timing(rows.time, second, self.title(place), is_time_of_day=True)

    def by_file(self) -> tuple[Rows, Timing]:
        """The samples by the file's clock."""
        place = self.choice.clock
        rows = self.rows(place)
        if self.choice.clock_is_assumed and place is not None:
            timing.check_assumed_clock(rows, place)
        rows = timing.in_order_of_time(rows)
        clock = self.file_clock(rows, place)
        if place is not None and self.table.columns[self.choice.value].timed:
            clock = clock._replace(notes=clock.notes + self._checked_against(clock, None))
        return rows, clock

    def _checked_against(self, used: Timing, place: int | None) -> tuple[str, ...]:
        """A note if another clock of the file, whose unit the file gives, contradicts the one `used`."""
        try:
            other = self.file_clock(self.rows(place), place)
        except InputError:
            return ()
        return timing.disagreement(used, other)

    def _rows_beside(self, place: int | None) -> tuple[Rows, int | None]:
        """The rows with the clock at `place`; or without it, and None, if that cannot be read."""
        if place is None:
            return self.rows(None), None
        try:
            rows = self.rows(place)
        except SeveralTracksError:
            raise
        except InputError:
            pass
        else:
            if rows.time is not None and np.isfinite(rows.time).sum() > np.isfinite(rows.value).sum() / 2:
                return rows, place
        rows = self.rows(None)
        return rows._replace(notes=(*rows.notes, f"{self.title(place)} cannot be read as a clock.")), None

    def by_interval(self, interval: Quantity) -> tuple[Rows, Timing]:
        """The samples at the user's interval. The file's frames or clock still order them and show gaps."""
        choice = self.choice
        step = real("sample_interval", self.options.units.reduce("sample_interval", interval, "time"))
        source = f"--sample-interval {portable('sample_interval', interval)}"
        rows, place = self._rows_beside(choice.clock if choice.frames is None else choice.frames)
        rows = timing.in_order_of_time(rows)
        rows = rows._replace(notes=tuple(note for note in rows.notes if note != STEP_MAY_BE_UNSET))
        counts = np.arange(len(rows.value), dtype=float)
        if rows.time is not None and np.isfinite(rows.time).sum() > 1:
            if place is not None and place == choice.frames:
                counts = timing.counted_frames(rows.time)
                source += f", counted by {self.title(place)}"
            else:
                clock = Timing(rows.time, None, "")
                with contextlib.suppress(InputError):  # a clock without a unit still shows its gaps
                    clock = self.file_clock(rows, place)
                counts = timing.counted_steps(clock, step)
        used = Timing(counts, step, source) if bare(interval) is None else Timing(counts * step, None, source)
        return rows, used._replace(notes=self._checked_against(used, choice.clock))


def _usable(rows: Rows, clock: Timing) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The times and values that are both present, with notes on the rest."""
    notes: list[str] = []
    present = np.isfinite(clock.time) & np.isfinite(rows.value)
    time = clock.time[present]
    notes += left_out((~present).sum(), "row", "with a missing value", "skipped")
    if repeats := int((time[1:] == time[:-1]).sum()):
        notes.append(
            f"{repeats:,} of the samples repeat the time before them. Check that the table holds one track."
        )
    return time, rows.value[present], notes


def trace_from(table: Table, name: str, options: Options) -> Trace:
    """The trace in a table whose source is called `name`."""
    units = options.units
    with blaming(name):
        reader = _Reader(table, options)
        kind = reader.choice.kind
        column = table.columns[reader.choice.value]
        interval = options.sample_interval
        rows, clock = reader.by_file() if interval is None else reader.by_interval(interval)
        given = {"length": options.position_unit, "force": options.force_unit}
        scale = scale_of(column, kind, given.pop(kind), units)
    time, value, gaps = _usable(rows, clock)
    unused = [
        f"--{OPTION_WORDS[other]}-unit was not used, since the trace is a {OPTION_WORDS[kind]}."
        for other, unit in given.items()
        if unit is not None
    ]
    notes = filter(None, (column.remark, *scale.notes, *unused, *clock.notes, *rows.notes, *gaps))
    name = Path(name).name
    origin = float(time[0]) * (clock.factor or 1) if len(time) and not clock.is_time_of_day else 0.0
    return Trace(
        (time - time[:1]) * (clock.factor or 1),  # subtracting first keeps the digits of a clock from 1970
        value * (scale.factor or 1),
        kind,
        name,
        tuple(type(note)(f"{name}: {note}") for note in notes),
        _scales=(clock.factor and units.scale("time"), scale.factor and units.scale(kind)),
        _provenance=Provenance(reader.title(reader.choice.value), scale.text, clock.source),
        _origin=origin,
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

    What is left out is taken from the source if that settles it. A unit is never guessed, and an option that
    contradicts the source is refused or noted.

    Parameters
    ----------
    path
        A file, an open text file, a DataFrame or a pylake slice.
    time_column, position_column, force_column
        The name of a column, channel or variable, or its number from 1.
    time_unit, position_unit, force_unit
        A unit, "reduced", or a scale such as "65 nm" for a pixel or "50 nm/V".
    sample_interval
        The time between samples. Frame numbers or a clock in the source still give their order and gaps.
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
    options = Options(
        time_column=time_column,
        position_column=position_column,
        force_column=force_column,
        time_unit=time_unit,
        position_unit=position_unit,
        force_unit=force_unit,
        sample_interval=sample_interval,
        track_column=track_column,
        track=track,
        decimal=decimal,
        encoding=encoding,
        units=units,
    )
    name = name_of(path)
    options.check()
    with contextlib.ExitStack() as stack:
        with blaming(name):
            table = open_table(path, stack, decimal, encoding)
        return trace_from(table, name, options)
