"""LabVIEW measurement files (.lvm), with one time column, one for each channel, or none."""

import io

import numpy as np

from actinbundle.traces.layout import Layout, is_row, shape, split
from actinbundle.traces.table import Column, Request, Rows, Table, column
from actinbundle.traces.text import Text, table
from theory.core.errors import InputError


def is_labview(text: Text) -> bool:
    return text.lines[0].startswith("LabVIEW Measurement")


def _intervals(text: Text, separator: str) -> list[list[str]]:
    """The Delta_X line of each segment."""
    with text.open() as file:
        return [split(line, separator) for line in file if line.startswith("Delta_X")]


def _samples_only(text: Text, separator: str) -> Text:
    """Later segments repeat the header, whose lines hold numbers and could pass for samples."""
    with text.open() as file:
        lines, in_data = [], False
        for line in file:
            key = line.partition(separator)[0]
            in_data = key == "X_Value" or (in_data and key not in ("Channels", "Notes"))
            lines.append(line if in_data and key != "X_Value" else "\n")
    whole = "".join(lines)
    return Text(text.lines, lambda: io.StringIO(whole))


def read_labview(text: Text) -> Table:
    separator = "," if any(line.startswith("Separator,") for line in text.lines[:20]) else "\t"
    lines = [split(line, separator) for line in text.lines]
    first = next((index for index, cells in enumerate(lines) if cells[0] == "X_Value"), None)
    if first is None:
        raise InputError(
            "it has a LabVIEW header but no line of channel names (X_Value). Check that it is whole."
        )
    header = {cells[0]: cells + [""] * len(lines[first]) for cells in lines[:first]}
    titles, blank = lines[first], [""] * len(lines[first])
    rows = [
        cells
        for cells in lines[first + 1 :]
        if cells[0][:1] not in "ABCDEFGHIJKLMNOPQRSTUVWXYZ*" or not cells[0]
    ]
    numeric, steps = shape(rows)[1], _intervals(text, separator)
    mark = header.get("Decimal_Separator", blank)[1] or None
    channels = [index for index, title in enumerate(titles) if title not in ("X_Value", "Comment", "")]
    columns: list[Column] = [
        column(titles[index], header.get("Y_Unit_Label", blank)[index])._replace(timed=True)
        for index in channels
    ]
    layout = Layout(
        separator,
        first + 1,
        [column(title) for title in titles],
        [cells for cells in rows if is_row(cells, numeric)],
        numeric,
    )
    body = table(_samples_only(text, separator) if len(steps) > 1 else text, layout)

    def read(request: Request) -> Rows:
        value = channels[request.value]
        label, decimal = None if request.label is None else channels[request.label], request.decimal or mark
        if request.time is not None:
            return body.read(Request(value, channels[request.time], label, decimal))
        if (dimension := header.get("X_Dimension", blank)[value] or "Time") != "Time":
            raise InputError(
                f"its X axis is {dimension[:40]}, not time. Give --time-column or --sample-interval."
            )
        if header.get("X_Columns", blank)[1] != "No":
            clock = max(index for index in range(value) if titles[index] == "X_Value")
            return body.read(Request(value, clock, label, decimal))._replace(in_seconds=True)
        found, intervals = (
            body.read(Request(value, None, label, decimal)),
            {"".join(own[value : value + 1]) for own in steps},
        )
        if len(intervals) != 1 or not (step := float(intervals.pop().replace(",", ".") or 0)) > 0:
            return found
        joined = (f"Its {len(steps)} segments were taken to follow each other without a gap.",) * (
            len(steps) > 1
        )
        return found._replace(
            time=step * np.arange(len(found.value)), in_seconds=True, notes=found.notes + joined
        )

    return Table(columns, read)
