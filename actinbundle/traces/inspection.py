"""All that a file holds, and what a fit would take from it."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from actinbundle.plots import NEEDS_SIZES, check_figure_path, is_animation, write_figure
from actinbundle.traces.formats import Source, name_of, open_table
from actinbundle.traces.options import OPTION_WORDS, Options
from actinbundle.traces.reading import blaming, trace_from
from actinbundle.traces.table import Request, Table
from actinbundle.traces.trace import READING_HEADING, Reading, in_units, reading_of
from actinbundle.traces.velocities import Choices, velocities_from
from theory import VERSION
from theory.core.checks import choice
from theory.core.errors import InputError
from theory.core.types import Json
from theory.core.units import Units, unit_name
from theory.results import display
from theory.results.datasets import plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_READ = 200
"""Columns beyond this many are listed without their numbers, since each takes a pass through the file."""
_MOST_DRAWN = 12
_MOST_POINTS = 5000
_MOST_ROWS = 20
_VELOCITY_HEADING = ("`fit-velocity` would read: force [pN]", "velocity [nm/s]", "error [nm/s]")
_COLUMN_HEADING = ("number", "column", "unit", "samples", "missing", "least", "greatest")


class ColumnSummary(NamedTuple):
    """One column in the file's own unit. Its numbers are None if it does not hold any."""

    number: int
    name: str
    unit: str
    samples: int | None = None
    missing: int | None = None
    least: float | None = None
    greatest: float | None = None

    def as_row(self) -> tuple[str, ...]:
        return tuple(
            "" if cell is None else f"{cell:.6g}" if isinstance(cell, float) else str(cell) for cell in self
        )


class _Curve(NamedTuple):
    across: np.ndarray
    across_label: str
    up: np.ndarray
    up_label: str
    errors: np.ndarray | None = None


def _thinned(across: np.ndarray, across_label: str, up: np.ndarray, up_label: str) -> _Curve:
    stride = math.ceil(len(up) / _MOST_POINTS)
    return _Curve(across[::stride].copy(), across_label, up[::stride].copy(), up_label)


@dataclass(frozen=True, eq=False, repr=False)
class Inspection:
    """What `inspect` returns.

    `columns` lists all that the source holds. `read` has the column, unit, clock, samples and span that `fit`
    would take. If `fit` would refuse the source, `read` is None and `refusal` says why.
    If a column holds velocities, `velocities` has the rows that `fit_velocity` would take, each a force, a
    velocity and its error or None, in pN and nm/s.
    """

    source: str
    columns: tuple[ColumnSummary, ...]
    read: Reading | None
    refusal: str | None
    notes: tuple[str, ...]
    velocities: tuple[tuple[float, float, float | None], ...] | None = field(default=None, kw_only=True)
    _curves: Sequence[_Curve] = field(default=(), kw_only=True)

    def _summary(self) -> tuple[str, Sequence[str], list[display.Table], Sequence[str]]:
        tables: list[display.Table] = [[_COLUMN_HEADING, *(summary.as_row() for summary in self.columns)]]
        if self.read:
            tables.append([("`fit` would read", *READING_HEADING[1:]), self.read.as_row()])
        if self.velocities:
            rows = [tuple("" if cell is None else f"{cell:.6g}" for cell in row) for row in self.velocities]
            more = [("...", "", "")] * (len(rows) > _MOST_ROWS)
            tables.append([_VELOCITY_HEADING, *rows[:_MOST_ROWS], *more])
        refusal = [f"`fit` would refuse {self.refusal}"] if self.refusal and not self.velocities else []
        return f"inspection: {self.source}", (), tables, [*refusal, *self.notes]

    def __repr__(self) -> str:
        return display.as_text(*self._summary())

    def _repr_html_(self) -> str:
        return display.as_html(*self._summary())

    def to_dict(self) -> Json:
        """The fields as strict JSON takes them."""
        return plain(
            {
                "source": self.source,
                "columns": [summary._asdict() for summary in self.columns],
                "read": self.read._asdict() if self.read else None,
                "refusal": self.refusal,
                "velocities": self.velocities,
                "notes": self.notes,
                "version": VERSION,
            }
        )

    def plot(self, path: str | Path | None = None, *, overwrite: bool = False) -> "Figure":
        """Draw the trace or the velocities that a fit would take; or else each column against its row."""
        from actinbundle.plots.canvas import SAMPLED, NotebookFigure

        target = None if path is None else check_figure_path(path, overwrite)
        if is_animation(target):
            raise InputError(NEEDS_SIZES)
        across = min(max(len(self._curves), 1), 3)
        down = max(math.ceil(len(self._curves) / across), 1)
        figure = NotebookFigure(figsize=(max(4.2 * across, 7), max(2.8 * down, 4)), layout="constrained")
        title = Path(self.source).name + (f": {self.read.column}" if self.read else "")
        figure.suptitle(title, fontsize=10, parse_math=False)
        for place, curve in enumerate(self._curves, start=1):
            axes = figure.add_subplot(down, across, place)
            axes.errorbar(curve.across, curve.up, curve.errors, fmt=".", markersize=3, color=SAMPLED)
            axes.set_xlabel(curve.across_label, parse_math=False)
            axes.set_ylabel(curve.up_label, parse_math=False)
        if target:
            write_figure(figure, target)
        return figure


def _numbers_of(table: Table, place: int, decimal: str | None) -> np.ndarray:
    """A column's numbers, with clock times and dates in seconds; or none, if it holds text."""
    for request in (Request(place, decimal=decimal), Request(place, place, decimal=decimal)):
        with contextlib.suppress(InputError):
            rows = table.read(request)
            values = rows.value if request.time is None or rows.time is None else rows.time
            if np.isfinite(values).any():
                return values
    return np.empty(0)


def _summarise(table: Table, decimal: str | None) -> tuple[list[ColumnSummary], list[_Curve]]:
    """A summary of every column, and the curves of the first few."""
    summaries = []
    curves: list[_Curve] = []
    for place, column in enumerate(table.columns):
        summary = ColumnSummary(place + 1, column.full_title, column.unit, column.samples)
        values = _numbers_of(table, place, decimal) if place < _MOST_READ else np.empty(0)
        known = values[np.isfinite(values)]
        if len(known):
            summary = summary._replace(
                samples=len(known),
                missing=len(values) - len(known),
                least=float(known.min()),
                greatest=float(known.max()),
            )
        if len(known) and len(curves) < _MOST_DRAWN:
            label = f"{place + 1}: {column.full_title}" + f"  [{column.unit}]" * (
                column.unit not in column.title
            )
            curves.append(_thinned(np.arange(1, len(values) + 1), "row", values, label))
        summaries.append(summary)
    return summaries, curves


def _as_trace(name: str, table: Table, options: Options) -> Inspection:
    """What `fit` would take."""
    with blaming(name):
        columns, curves = _summarise(table, options.decimal)
    try:
        trace = trace_from(table, name, options)
    except InputError as error:
        return Inspection(name, tuple(columns), None, str(error), table.unread, _curves=curves)
    units = options.units
    time, value = in_units(trace, units)
    label = f"{OPTION_WORDS[trace.kind]}  [{unit_name(trace.kind, lab=True)}]"
    curve = _thinned(time * units.scale("time"), "time  [s]", value * units.scale(trace.kind), label)
    notes = trace.notes + table.unread
    return Inspection(name, tuple(columns), reading_of(trace, units), None, notes, _curves=[curve])


def _with_velocities(found: Inspection, table: Table, choices: Choices, units: Units) -> Inspection:
    """The inspection, with what `fit_velocity` would take or why it would refuse."""
    try:
        with blaming(found.source):
            read = velocities_from(table, choices, units)
    except InputError as error:
        return replace(found, notes=(*found.notes, f"`fit-velocity` would refuse {error}"))
    force = read.force * units.scale("force")
    velocity = read.velocity * units.scale("velocity")
    errors = None if read.error is None else read.error * units.scale("velocity")
    rows = zip(
        force.tolist(),
        velocity.tolist(),
        [None] * len(force) if errors is None else errors.tolist(),
        strict=True,
    )
    curve = _Curve(force, "force  [pN]", velocity, "velocity  [nm/s]", errors)
    curves = [*found._curves, curve] if found.read else [curve]
    return replace(found, velocities=tuple(rows), notes=found.notes + read.notes, _curves=curves)


def inspect(path: Source, **options: Any) -> Inspection:
    """List all that a file holds, and say what `fit` or `fit_velocity` would take from it.

    Parameters
    ----------
    path
        Anything that `read_trace` takes.
    **options
        Those of `read_trace`, and those with which `fit_velocity` reads a table.

    Returns
    -------
    Inspection
        Its `columns`, and what would be `read` or the `refusal`. It prints as a table, and has a `plot`.

    Examples
    --------
    >>> found = ab.inspect("examples/synthetic_trace.csv")
    >>> found.read.unit, found.read.samples
    ('nm', 2400)
    """
    for option in options:
        choice("option", option, dict.fromkeys(Options._fields + Choices._fields))
    given = Options(**{option: options[option] for option in options.keys() & Options._fields})
    choices = Choices(**{option: options[option] for option in options.keys() & Choices._fields})
    name = name_of(path)
    given.check()
    with contextlib.ExitStack() as stack:
        with blaming(name):
            table = open_table(path, stack, given.decimal, given.encoding)
        found = _as_trace(name, table, given)
        has_velocities = not found.read and any(column.may_hold("velocity") for column in table.columns)
        if has_velocities or choices.velocity_column is not None:
            return _with_velocities(found, table, choices, given.units)
    return found
