"""LabVIEW measurement files (.lvm), with one time column, one for each channel, or none.

A file is a row of segments. Each has a header of its own, in which the channels may change their order, their
units and their starting time.
"""

import datetime
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from actinbundle.traces import cells
from actinbundle.traces.arrays import as_numbers
from actinbundle.traces.columns import parse_column
from actinbundle.traces.layout import split
from actinbundle.traces.segments import STEP_MAY_BE_UNSET, UNSET_STEP, Segment, in_first_unit, one_clock
from actinbundle.traces.spellings import ratio
from actinbundle.traces.table import Request, Rows, Table, left_out, require_rows
from actinbundle.traces.text import Text
from theory.core.errors import InputError

_NOT_CHANNELS = ("X_Value", "Comment", "")
_HEADER_END = "***End_of_Header***"
_FILE_HEADER_LINES = 20
Channel = tuple[str, int]
"""A title, and how many channels before it have the same one."""


class _Block(NamedTuple):
    """One segment as it is written: its header, its titles and its lines of samples."""

    header: dict[str, list[str]]
    titles: list[str]
    lines: list[str]

    def setting(self, key: str, place: int) -> str:
        values = self.header.get(key, [])
        return values[place] if place < len(values) else ""

    def number(self, key: str, place: int) -> float:
        """A numerical setting, or 0 if it is not given."""
        return float(self.setting(key, place).replace(",", ".") or 0)

    def x_place(self, place: int) -> int | None:
        """The column of a channel's X values, if it has any.

        With one X column for all, those are the first channel's. They do not fit a channel with another step.
        """
        if self.setting("X_Columns", 1) == "No":
            return None
        listed = max(at for at in range(place) if self.titles[at] == "X_Value")
        step, first_step = (self.number("Delta_X", at) for at in (place, listed + 1))
        as_many = self.number("Samples", place) == self.number("Samples", listed + 1)
        says_nothing = not (step and first_step) or (as_many and UNSET_STEP in (step, first_step))
        return listed if says_nothing or step == first_step else None

    def of_channel(self, place: int) -> "_Block":
        """The block without the lines in which a slower channel only waits for the others' samples."""
        samples = self.number("Samples", place)
        most = max(self.number("Samples", other) for other in self.places.values())
        if not 0 < samples < most:
            return self
        return self._replace(lines=[line for row, line in enumerate(self.lines) if row % most < samples])

    @property
    def places(self) -> dict[Channel, int]:
        return {
            (title, self.titles[:place].count(title)): place
            for place, title in enumerate(self.titles)
            if title not in _NOT_CHANNELS
        }

    def stamp(self, place: int) -> float | None:
        """When a channel's first sample was taken, in seconds."""
        try:
            day = datetime.date(*map(int, self.setting("Date", place).split("/")))
            hours, minutes, seconds = map(float, self.setting("Time", place).replace(",", ".").split(":"))
        except (ValueError, TypeError):
            return None
        return ((day.toordinal() % 10_000 * 24 + hours) * 60 + minutes) * 60 + seconds


def is_labview(text: Text) -> bool:
    return text.lines[0].startswith("LabVIEW Measurement")


def _outside_special_blocks(text: Text) -> Iterator[str]:
    special = False
    with text.open() as file:
        for line in file:
            special = special or line.startswith("***Start_Special***")
            if not special:
                yield line.rstrip("\n")
            special = special and not line.startswith("***End_Special***")


def _blocks(text: Text, separator: str) -> tuple[list[_Block], int]:
    """The segments that hold samples, and the number of lines of text that stand among the samples."""
    blocks: list[_Block] = []
    header: dict[str, list[str]] = {}
    pending = remarks = 0
    for line in _outside_special_blocks(text):
        key = line.partition(separator)[0]
        if key == "X_Value":
            blocks.append(_Block(dict(header), split(line, separator), []))
            pending = 0
        elif key == _HEADER_END:
            blocks += [_Block(dict(header), block.titles, []) for block in blocks[-1:]]
            pending = 0
        elif (key[:1].isalpha() or key[:1] == "*") and not cells.MISSING.fullmatch(key):
            header[key] = split(line, separator)
            pending += 1
        elif blocks and line.strip(f"{separator} \x1a"):
            blocks[-1].lines.append(line)
            remarks += pending
            pending = 0
    if not blocks:
        raise InputError(
            "it has a LabVIEW header but no line of channel names (X_Value). Check that it is whole."
        )
    require_rows(sum(len(block.lines) for block in blocks))
    return [block for block in blocks if block.lines] or blocks[:1], remarks + pending


class _Measurement:
    def __init__(self, text: Text) -> None:
        by_comma = any(line.startswith("Separator,") for line in text.lines[:_FILE_HEADER_LINES])
        self.separator = "," if by_comma else "\t"
        self.blocks, self.remarks = _blocks(text, self.separator)
        self.mark = self.blocks[0].setting("Decimal_Separator", 1) or None
        units: dict[Channel, str] = {}
        for block in self.blocks:
            for channel, place in block.places.items():
                units.setdefault(channel, block.setting("Y_Unit_Label", place))
        self.channels = list(units)
        self.columns = [parse_column(title, unit)._replace(timed=True) for (title, _), unit in units.items()]

    def _cells(self, blocks: list[_Block], places: list[int | None]) -> np.ndarray:
        """One column of each block, end to end. A place of None gives empty cells."""
        found = []
        for block, place in zip(blocks, places, strict=True):
            for line in block.lines:
                row = line.split(self.separator)
                found.append(row[place] if place is not None and place < len(row) else "")
        return np.array(found, dtype=object)

    def _channel(self, index: int, blocks: list[_Block], decimal: str | None) -> np.ndarray:
        """A channel's numbers, in the unit that it has first."""
        column = self.columns[index]
        places = [block.places.get(self.channels[index]) for block in blocks]
        values = as_numbers(column, self._cells(blocks, places), decimal)[0]
        units = [
            column.unit
            if place is None
            else parse_column(column.title, block.setting("Y_Unit_Label", place)).unit
            for block, place in zip(blocks, places, strict=True)
        ]
        starts = np.cumsum([0, *(len(block.lines) for block in blocks[:-1])]).tolist()
        return in_first_unit(column.title, values, [0, *starts], [column.unit, *units])

    def _with_clock(self, rows: Rows, index: int, blocks: list[_Block], decimal: str | None) -> Rows:
        """`rows` with the times of the channel's X values, or else of its X0 and Delta_X."""
        places = [block.places[self.channels[index]] for block in blocks]
        x_places = [block.x_place(place) for block, place in zip(blocks, places, strict=True)]
        counted = None in x_places
        listed = as_numbers(parse_column("X_Value"), self._cells(blocks, x_places), decimal)[0]
        parts = np.split(listed, np.cumsum([len(block.lines) for block in blocks[:-1]]))
        segments = []
        for block, place, part in zip(blocks, places, parts, strict=True):
            dimension = block.setting("X_Dimension", place) or "Time"
            unit = block.setting("X_Unit_Label", place) or "s"
            seconds = 1.0 if unit.casefold() in ("time", "time (s)") else ratio(unit, "s")
            step = block.number("Delta_X", place)
            if dimension.casefold() != "time":
                return rows._replace(own_clock=f"its X_Dimension is {dimension!r}, not time")
            if seconds is None:
                return rows._replace(own_clock=f"its X_Unit_Label is {unit!r}, not a known unit of time")
            if counted and not step > 0:
                return rows._replace(own_clock="it has neither X values nor a Delta_X")
            if counted:
                part = block.number("X0", place) + step * np.arange(len(part))
            segments.append(Segment(part * seconds, step * seconds, block.stamp(place)))
        time, notes = one_clock(segments, counted)
        if segments[0].step == UNSET_STEP and (np.diff(segments[0].time) == UNSET_STEP).all():
            notes += (STEP_MAY_BE_UNSET,)
        source = f"its {'Delta_X' if counted else 'X_Value'}, in {unit}"
        return Rows(rows.value, time, True, rows.label, rows.notes + notes, source, unit)

    def read(self, request: Request) -> Rows:
        channel = self.channels[request.value]
        blocks = [block.of_channel(block.places[channel]) for block in self.blocks if channel in block.places]
        decimal = self.mark or request.decimal
        notes = list(left_out(self.remarks, "line", "of comments or text"))
        if request.decimal not in (None, decimal):
            notes.append(f"The file states the decimal mark {decimal!r}, so --decimal was not used.")
        rows = Rows(self._channel(request.value, blocks, decimal), notes=tuple(notes))
        if request.label is not None:
            rows = rows._replace(label=self._channel(request.label, blocks, decimal))
        if request.time is not None:
            return rows._replace(time=self._channel(request.time, blocks, decimal))
        return self._with_clock(rows, request.value, blocks, decimal)


def read_labview(text: Text) -> Table:
    measurement = _Measurement(text)
    return Table(measurement.columns, measurement.read)
