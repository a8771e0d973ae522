"""One measured record: a position or a force against time."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from actinbundle.traces.columns import parse_column
from actinbundle.traces.table import left_out
from theory.core.checks import choice, counted
from theory.core.errors import InputError
from theory.core.quantities import bare, convert, measure
from theory.core.types import Quantities, Quantity
from theory.core.units import TIME_ROUNDING, Units, reduce_array
from theory.model.parameters import ACTIN


class Provenance(NamedTuple):
    """Where a trace's numbers came from, in words."""

    column: str = "the values given"
    unit: str = "as given"
    clock: str = "the times given"


class Reading(NamedTuple):
    """What was read from one source. `span` is in reduced units."""

    source: str
    column: str
    kind: str
    unit: str
    clock: str
    samples: int
    span: float
    span_seconds: float

    def as_row(self) -> tuple[str, ...]:
        """The cells under `READING_HEADING`."""
        kind = "position" if self.kind == "length" else self.kind
        span = f"{self.span_seconds:.6g} s"
        return self.source, self.column, f"{kind} in {self.unit}", self.clock, f"{self.samples:,}", span


READING_HEADING = ("read from", "column", "as", "clock", "samples", "span")


class _Samples(NamedTuple):
    values: np.ndarray
    """In actin's reduced units."""
    scale: float | None = None
    """The size of that unit in s, nm or pN, if they came with one of their own."""
    notes: tuple[str, ...] = ()


def _by_title(name: str, values: np.ndarray, title: str, kind: str) -> _Samples:
    """Bare numbers, in any unit that the `title` of their Series gives. It is read as a file's title is."""
    titled = parse_column(title)
    unit = titled.known_unit
    if titled.unit.casefold() in ("", "reduced"):
        return _Samples(values)
    if unit is None or unit.kind != kind:
        is_force = titled.measures("force") and kind == "length"
        remedy = "Give kind='force'" if is_force else "Give the table to `read_trace`, with the right unit"
        raise InputError(
            f"{name} is titled {title!r}, which has no known unit of {kind}. {remedy}; or pass .to_numpy() "
            "for numbers in reduced units."
        )
    if (factor := unit.reduced(ACTIN)) is None:
        return _Samples(values)
    note = f"{name} was read in {titled.unit}, as its title {title!r} says. Pass .to_numpy() to ignore that."
    return _Samples(values * factor, ACTIN.scale(kind), (note,))


def _reduced(name: str, values: Quantities, kind: str) -> _Samples:
    measured = measure(name, values[0] if isinstance(values, list | tuple) and values else values, "")
    title = getattr(values, "name", None)
    if measured.unit is None and isinstance(title, str):
        return _by_title(name, measured.values, title, kind)
    return _Samples(
        reduce_array(ACTIN, name, values, kind), None if measured.unit is None else ACTIN.scale(kind)
    )


@dataclass(frozen=True, eq=False)
class Trace:
    """One record of a position, or of the trap's force, against time.

    Quantities, durations and dates are converted, and masked or missing samples are left out and counted.
    `time` and `value` then hold actin's reduced units; `fit` converts them again for a model with other
    scales. A pandas Series is in the unit that its title gives, as "Time (s)" does.

    To crop a trace, slice it: `trace[:700]` by samples, or `trace["10 s":"2 min"]` by its time. A new trace
    made of its bare `time` and `value` would no longer know the units that they were measured in.

    Parameters
    ----------
    time, value
        Arrays of 30 samples or more, in reduced units or with their own.
    kind
        "length" or "force".
    name
        For messages.
    notes
        What was done to the samples.

    Examples
    --------
    >>> ab.Trace(range(40), range(5, 45)).value[:3]
    array([5., 6., 7.])
    >>> len(ab.read_trace("examples/synthetic_trace.csv")[:"1 min"].time)
    240
    """

    time: Any
    value: Any
    kind: str = "length"
    name: str = "trace"
    notes: tuple[str, ...] = ()
    _scales: tuple[float | None, float | None] = field(default=(None, None), repr=False, kw_only=True)
    """One unit of `time` and of `value` in s, and in nm or pN; None for numbers that came bare."""
    _provenance: Provenance = field(default=Provenance(), repr=False, kw_only=True)
    _origin: float = field(default=0.0, repr=False, kw_only=True)
    """What the source's own clock reads where `time` is 0, in the unit of `time`."""

    def __post_init__(self) -> None:
        choice("kind", self.kind, ("length", "force"))
        time, seconds, of_time = _reduced(f"{self.name}: time", self.time, "time")
        value, size, of_value = _reduced(f"{self.name}: value", self.value, self.kind)
        object.__setattr__(self, "_scales", (seconds or self._scales[0], size or self._scales[1]))
        object.__setattr__(self, "notes", (*self.notes, *of_time, *of_value))
        if time.ndim != 1 or time.shape != value.shape:
            raise InputError(f"{self.name}: time and value must be flat and of the same length.")
        if not (present := np.isfinite(time) & np.isfinite(value)).all():
            time, value = time[present], value[present]
            note = f"{self.name}: {left_out((~present).sum(), 'sample', 'with a mask or no value')[0]}"
            object.__setattr__(self, "notes", (*self.notes, note))
        if len(time) < 30 or time[0] == time[-1]:
            raise InputError(
                f"{self.name} has {counted(len(time), 'usable sample')}. A fit needs 30 or more, spread "
                "over time."
            )
        if (back := np.flatnonzero(time[1:] < time[:-1])).size:
            raise InputError(
                f"{self.name}: time runs backwards after sample {back[0] + 1}. Give one track, "
                "in order of time."
            )
        object.__setattr__(self, "time", time)
        object.__setattr__(self, "value", value)

    def _sample_at(self, end: Quantity | None) -> int | None:
        """The number of the first sample from one end of a slice on."""
        if end is None or (isinstance(end, int | np.integer) and not isinstance(end, np.timedelta64)):
            return None if end is None else int(end)
        if bare(end) is not None:
            raise InputError(f"Slice a trace by whole samples, or by times such as '20 s', not by {end!r}.")
        time = convert("the end of a slice", end, "s") / (self._scales[0] or ACTIN.scale("time"))
        return int(np.searchsorted(self.time, time - TIME_ROUNDING * abs(time)))

    def __getitem__(self, part: slice) -> "Trace":
        """A part of the trace, which keeps its units and its clock."""
        if not isinstance(part, slice):
            raise TypeError("A trace takes a slice, as in trace[:700] or trace['10 s':'2 min'].")
        samples = slice(self._sample_at(part.start), self._sample_at(part.stop), part.step)
        return replace(self, time=self.time[samples], value=self.value[samples])


def in_units(trace: Trace, units: Units) -> tuple[np.ndarray, np.ndarray]:
    """The times and values in the reduced units of `units`."""
    time, value = (
        samples if scale in (None, units.scale(kind)) else samples * (scale / units.scale(kind))
        for samples, scale, kind in zip(
            (trace.time, trace.value), trace._scales, ("time", trace.kind), strict=True
        )
    )
    return time, value


def reading_of(trace: Trace, units: Units) -> Reading:
    """The statement of what `trace` holds, with its span in the reduced units of `units`."""
    time = in_units(trace, units)[0]
    span = float(time[-1] - time[0])
    title, unit, clock = trace._provenance
    return Reading(trace.name, title, trace.kind, unit, clock, len(time), span, span * units.scale("time"))
