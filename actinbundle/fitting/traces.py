"""Measured traces, read from text files as people save them."""

import codecs
import csv
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from actinbundle.disk import check_input, detect_encoding
from actinbundle.fitting.layout import (
    COMMENTS,
    MISSING,
    SPACES,
    UNITS,
    Column,
    Layout,
    decimal_mark,
    find_layout,
)
from theory.checks import choice
from theory.core.quantities import convert, measure
from theory.errors import InputError, LimitError
from theory.model import ACTIN
from theory.units import KINDS, Units, reduce_array

MAX_BYTES = 1e9
MAX_ROWS = 30_000_000
_HEAD_BYTES = 2**20
_OPTION = {"time": "time", "length": "position", "force": "force"}


def _reduced(name: str, values: Any, kind: str) -> tuple[np.ndarray, float | None]:
    """The values in actin's reduced units, and the size of that unit if they came with one of their own."""
    reduced = reduce_array(ACTIN, name, values, kind)
    unit = measure(name, values[0] if isinstance(values, list | tuple) and values else values, "").unit
    return reduced, None if unit is None else ACTIN.scale(kind)


@dataclass(frozen=True, eq=False)
class Trace:
    """A position or, if `kind` is "force", the trap's force, against time.

    Bare numbers are reduced units. Quantities, durations and dates are converted, and masked or missing
    samples are left out and counted. `time` and `value` then hold actin's reduced units; `fit` converts
    them again for a model with other scales.
    """

    time: Any
    value: Any
    kind: str = "length"
    name: str = "trace"
    notes: tuple[str, ...] = ()
    _scales: tuple[float | None, float | None] = field(default=(None, None), repr=False, kw_only=True)
    """One unit of `time` and of `value` in s, and in nm or pN; None for numbers that came bare."""

    def __post_init__(self) -> None:
        choice("kind", self.kind, ("length", "force"))
        time, seconds = _reduced(f"{self.name}: time", self.time, "time")
        value, size = _reduced(f"{self.name}: value", self.value, self.kind)
        object.__setattr__(self, "_scales", (seconds or self._scales[0], size or self._scales[1]))
        if time.ndim != 1 or time.shape != value.shape:
            raise InputError(f"{self.name}: time and value must be flat and of the same length.")
        if not (present := np.isfinite(time) & np.isfinite(value)).all():
            time, value = time[present], value[present]
            note = f"{self.name}: {(~present).sum():,} masked or missing samples were left out."
            object.__setattr__(self, "notes", (*self.notes, note))
        if len(time) < 30 or time[0] == time[-1]:
            raise InputError(
                f"{self.name} has {len(time)} usable samples. A fit needs 30 or more, spread over time."
            )
        if (back := np.flatnonzero(time[1:] < time[:-1])).size:
            raise InputError(
                f"{self.name}: time runs backwards after sample {back[0] + 1}. Sort the rows, or put each "
                "trace in its own file."
            )
        object.__setattr__(self, "time", time)
        object.__setattr__(self, "value", value)


def in_units(trace: Trace, units: Units) -> tuple[np.ndarray, np.ndarray]:
    """The times and values in the reduced units of `units`."""
    time, value = (
        samples if scale in (None, units.scale(kind)) else samples * (scale / units.scale(kind))
        for samples, scale, kind in zip(
            (trace.time, trace.value), trace._scales, ("time", trace.kind), strict=True
        )
    )
    return time, value


def _listing(columns: list[Column]) -> str:
    return ", ".join(
        f"{index + 1} {column.title!r}".removesuffix(" ''") for index, column in enumerate(columns)
    )


def _find(columns: list[Column], kind: str, wanted: str | int | None) -> int | None:
    """The column that the user named, or else the one whose name or unit says it is of `kind`."""
    if wanted is not None:
        key = " ".join(str(wanted).casefold().split())
        found = [
            i
            for i, column in enumerate(columns)
            if key in (column.name, " ".join(column.title.casefold().split()))
        ]
        found = found or [i for i in range(len(columns)) if key == str(i + 1)]
        if not found:
            raise InputError(
                f"there is no column {wanted!r}. Give --{_OPTION[kind]}-column one of: {_listing(columns)}."
            )
    else:
        named = [i for i, column in enumerate(columns) if column.named_as(kind)]
        measured = [i for i, column in enumerate(columns) if column.measures(kind)]
        found = [i for i in named if i in measured] or named or measured
    if len(found) > 1:
        raise InputError(
            f"several columns could be the {_OPTION[kind]}. Give --{_OPTION[kind]}-column one of: "
            f"{_listing(columns)}."
        )
    return found[0] if found else None


def _factor(column: Column, kind: str, given: str | None, units: Units) -> float | None:
    """From the column's unit to reduced units, or None if it is in those already."""
    text, option = column.unit if given is None else given, f"--{_OPTION[kind]}-unit"
    if not text:
        raise InputError(
            f"the {_OPTION[kind]} column has no unit. Give {option} (such as {KINDS[kind][1]}, or reduced)."
        )
    unit = UNITS.get(text.casefold())
    if text.casefold() == "reduced" or (unit and unit.kind == kind and unit.factor is None):
        return None
    if unit and unit.kind == kind and unit.factor:
        return unit.factor / units.scale(kind)
    if given is None:
        raise InputError(
            f"{text!r} in the header is not a known unit of {_OPTION[kind]}. Give {option}, or --encoding "
            "if it looks garbled."
        )
    return convert(option, f"1 {text}", KINDS[kind][1]) / units.scale(kind)


def _parse(cells: Any, decimal: str) -> tuple[np.ndarray, np.ndarray]:
    """A column as numbers, and which of its cells are text that marks no missing sample."""
    import pandas as pd

    if cells.dtype.kind in "fiu":
        return cells.to_numpy(float), np.zeros(len(cells), bool)
    text = cells.astype(object).where(cells.notna(), "").astype(str).str.strip()
    other = "." if decimal == "," else ","
    grouped = text.str.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(?:\{other}\d{{3}})+(?:\{decimal}\d*)?")
    plain = text.mask(grouped, text.str.replace(other, "")).mask(
        ~grouped & text.str.contains(other, regex=False), "x"
    )
    values = pd.to_numeric(plain.str.replace(decimal, ".").str.replace("−", "-"), errors="coerce").to_numpy(
        float
    )
    odd = np.isnan(values)
    odd[odd] = ~text[odd].str.casefold().isin(MISSING).to_numpy()
    return values, odd


def _read(
    path: Path, encoding: str, layout: Layout, wanted: list[int], decimal: str
) -> tuple[np.ndarray, np.ndarray, int]:
    """Two columns, and the number of rows skipped for a missing value."""
    import pandas as pd

    # Between spaces a missing value shifts the later ones, which shows as an empty last column.
    last = (
        [len(layout.rows[0]) - 1]
        if layout.separator == SPACES and len(set(map(len, layout.rows[:3]))) == 1
        else []
    )
    parts: list[np.ndarray] = []
    skipped = total = 0
    with path.open(encoding=encoding, errors="replace") as file:
        for _ in range(layout.first_row):
            file.readline()
        options = {
            "sep": layout.separator,
            "decimal": decimal,
            "header": None,
            "comment": "#",
            "skipinitialspace": True,
        }
        names = range(max(len(layout.rows[0]), max(wanted) + 1))
        for chunk in pd.read_csv(
            file,
            names=names,
            usecols=sorted({*wanted, *last}),
            index_col=False,
            chunksize=250_000,
            low_memory=False,
            **options,
        ):
            (time, odd_time), (value, odd_value) = (_parse(chunk[index], decimal) for index in wanted)
            for row in np.flatnonzero(odd_time | odd_value):
                cells = [str(chunk[index].iloc[row]).strip() for index in wanted]
                culprit = cells[0] if odd_time[row] else cells[1]
                # A line of words is a remark.
                # A word beside a time, or a malformed number, is a damaged sample.
                remark = odd_time[row] and not re.match(r"[-+−]?[.,]?\d", culprit)
                if not (remark or str(chunk.iloc[row, 0]).lstrip().startswith(COMMENTS)):
                    raise InputError(
                        f"cannot read {culprit[:40]!r} in data row {total + row + 1} as a number. Fix or "
                        "empty that cell, or give --decimal."
                    )
            present = (
                np.isfinite(time) & np.isfinite(value) & (chunk[last[0]].notna().to_numpy() if last else True)
            )
            skipped, total = (
                skipped + int(((np.isfinite(time) | np.isfinite(value)) & ~present).sum()),
                total + len(chunk),
            )
            if total > MAX_ROWS:
                raise LimitError(f"it has more than {MAX_ROWS:,} rows. Average or thin the trace first.")
            parts.append(np.stack([time[present], value[present]]))
    time, value = np.concatenate(parts, axis=1)
    return time, value, skipped


def read_trace(
    path: str | Path,
    *,
    time_column: str | int | None = None,
    position_column: str | int | None = None,
    force_column: str | int | None = None,
    time_unit: str | None = None,
    position_unit: str | None = None,
    force_unit: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    units: Units = ACTIN,
) -> Trace:
    """Read time against position or force. Columns are given by name, or by number from 1.

    What is left out is taken from the file if the file settles it; a unit is never guessed.
    """
    source = check_input(path, "trace", MAX_BYTES)
    with source.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    try:
        encoding = encoding or detect_encoding(head)
        lines = re.split(
            r"\r\n|\r|\n", head.decode(encoding, errors="replace").lstrip("\ufeff").replace("\0", "")
        )
        encoding = "utf-8-sig" if codecs.lookup(encoding).name == "utf-8" else encoding
    except LookupError:
        raise InputError(
            f"Unknown encoding {encoding!r}. Use a name such as utf-8, utf-16 or cp1252."
        ) from None
    try:
        if position_column is not None and force_column is not None:
            raise InputError("both --position-column and --force-column are given. Keep one.")
        layout = find_layout((lines[:-1] if len(head) == _HEAD_BYTES else lines)[:5000])
        columns = layout.columns
        by_force = force_column is not None or (
            force_unit is not None and position_unit is None and position_column is None
        )
        clock, place = (
            _find(columns, "time", time_column),
            None if by_force else _find(columns, "length", position_column),
        )
        kind = "force" if place is None else "length"
        if place is None:
            place = _find(columns, "force", force_column)
        if len(columns) == 2 and not any(column.title for column in columns):
            clock = (0 if place is None else 1 - place) if clock is None else clock
            kind, place = "force" if by_force else "length", 1 - clock if place is None else place
        if clock is None or place is None or clock == place:
            raise InputError(
                "cannot tell which columns to use. Give --time-column, and --position-column or "
                f"--force-column, from: {_listing(columns)}."
            )
        unit = force_unit if kind == "force" else position_unit
        factors = (
            _factor(columns[clock], "time", time_unit, units),
            _factor(columns[place], kind, unit, units),
        )
        sample = [cells[index] for cells in layout.rows for index in (clock, place) if index < len(cells)]
        mark = decimal_mark(sample) if decimal is None else choice("decimal mark", decimal, (".", ","))
        time, value, skipped = _read(source, encoding, layout, [clock, place], mark)
    except InputError as error:
        raise type(error)(f"{source}: {error}") from None
    except (ValueError, csv.Error) as error:  # the parser's own complaints
        raise InputError(f"{source} is not a regular table ({error}). Export it again as CSV.") from None
    # Subtracting first keeps the digits of a clock that counts from 1970.
    time -= time[0] if len(time) else 0
    time *= factors[0] or 1
    value *= factors[1] or 1
    notes = (f"{source.name}: {skipped:,} rows with a missing value were skipped.",) if skipped else ()
    scales = (factors[0] and units.scale("time"), factors[1] and units.scale(kind))
    return Trace(time, value, kind, source.name, notes, _scales=scales)
