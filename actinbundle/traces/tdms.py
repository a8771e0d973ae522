"""National Instruments' TDMS files. A waveform channel brings its own clock."""

import contextlib
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from actinbundle.traces.arrays import from_arrays
from actinbundle.traces.columns import Column, parse_column
from actinbundle.traces.segments import STEP_MAY_BE_UNSET, UNSET_STEP, Segment, in_first_unit, one_clock
from actinbundle.traces.spellings import ratio
from actinbundle.traces.table import Request, Rows, Table, joined, lab_library
from theory.core.errors import InputError

if TYPE_CHECKING:
    from nptdms import TdmsChannel
    from nptdms.tdms_segment import TdmsSegment

Properties = dict[str, Any]
History = dict[int, Properties]
"""A channel's properties, by the first sample for which they hold."""
_FOLLOWED = ("unit_string", "wf_increment", "wf_start_offset", "wf_start_time", "wf_xunit_string")
"""A later segment may give these anew."""
_APPLIED_SCALES = (
    *("Linear", "Polynomial", "Table", "Add", "Subtract", "AdvancedAPI"),
    *("RTD", "Strain", "Thermistor", "Thermocouple"),
)
"""The kinds of scale that npTDMS applies. For any other it returns the raw numbers."""
_LABVIEW_CLOCK = "Time*"


def _histories(file: BinaryIO) -> dict[str, History]:
    """The history of each channel. npTDMS keeps only a property's last value, so its reader is watched."""
    histories: dict[str, History] = {}

    class Watched(lab_library("nptdms.reader", "a TDMS file").TdmsReader):  # type: ignore[misc]
        def _update_object_metadata(self, segment: "TdmsSegment", *more: object) -> None:
            known = self.object_metadata
            self.samples_before = {name: metadata.num_values for name, metadata in known.items()}
            super()._update_object_metadata(segment, *more)

        def _update_object_properties(self, given: Any, *more: object) -> None:
            super()._update_object_properties(given, *more)
            for name in given or ():
                properties = self.object_metadata[name].properties
                followed = {key: properties[key] for key in _FOLLOWED if key in properties}
                history = histories.setdefault(name, {0: {}})
                latest = next(reversed(history))
                if followed.keys() - history[latest].keys():
                    # What is given for the first time, as when a file is closed, holds from the start.
                    for earlier in history.values():
                        earlier.update(followed | earlier)
                if followed != history[latest]:
                    history[self.samples_before.get(name, 0)] = followed

    Watched(file).read_metadata()
    return histories


def _stamp(properties: Properties) -> float | None:
    start: Any = properties.get("wf_start_time")
    if not hasattr(start, "second_fractions"):
        return None
    return start.seconds + start.second_fractions / 2**64


def _unapplied_scale(properties: Properties) -> str:
    if properties.get("NI_Scaling_Status") == "scaled":
        return ""
    for key, kind in properties.items():
        if re.fullmatch(r"NI_Scale\[\d+\]_Scale_Type", key) and kind not in _APPLIED_SCALES:
            return f"{key} = {kind!r}"
    return ""


class _Channel:
    def __init__(self, channel: "TdmsChannel", history: History) -> None:
        self.channel = channel
        self.history = {start: properties for start, properties in history.items() if start < len(channel)}
        self.units = [
            parse_column(channel.name, str(properties.get("unit_string", ""))).unit
            for properties in self.history.values()
        ]
        self.column: Column = parse_column(channel.name, str(history[0].get("unit_string", "")))._replace(
            timed=history[0].get("wf_increment", 0) > 0,
            samples=len(channel),
            unexplained=_unapplied_scale(channel.properties),
        )
        if channel.name == _LABVIEW_CLOCK and not self.column.unit:
            remark = f"{_LABVIEW_CLOCK} has no unit. It was read in seconds, as LabVIEW writes it."
            self.column = self.column._replace(unit="s", remark=remark)

    @property
    def step_may_be_unset(self) -> bool:
        return self.history[0].get("wf_increment") == UNSET_STEP

    def values(self) -> np.ndarray:
        values = self.channel.read_data()
        if len(set(self.units)) == 1:
            return values
        return in_first_unit(self.column.title, values, list(self.history), self.units)

    def with_clock(self, rows: Rows) -> Rows:
        """`rows` with the times of the waveform."""
        axis = str(self.channel.properties.get("wf_xname") or "time")
        if not parse_column(axis).may_hold("time"):
            return rows._replace(own_clock=f"its waveform runs along {axis!r} (wf_xname), not time")
        segments = []
        lengths = np.diff([*self.history, len(rows.value)])
        for properties, length in zip(self.history.values(), lengths, strict=True):
            unit = str(properties.get("wf_xunit_string") or "s")
            seconds = ratio(unit, "s")
            if seconds is None:
                return rows._replace(own_clock=f"its wf_xunit_string is {unit!r}, not a known unit of time")
            step = properties["wf_increment"] * seconds
            start = properties.get("wf_start_offset", 0.0) * seconds
            segments.append(Segment(start + step * np.arange(length), step, _stamp(properties)))
        time, notes = one_clock(segments, counted=True)
        if self.step_may_be_unset:
            notes += (STEP_MAY_BE_UNSET,)
        source = f"its waveform's step of {self.history[0]['wf_increment']:g} {unit}"
        return Rows(rows.value, time, True, rows.label, rows.notes + notes, source, unit)


def _group(channels: list[_Channel]) -> Table:
    clocks = {channel.column.samples for channel in channels if channel.column.may_hold("time")}
    for channel in channels:
        if channel.step_may_be_unset and channel.column.samples in clocks:
            channel.column = channel.column._replace(timed=False)
    plain = from_arrays([(channel.column, channel.values) for channel in channels])

    def read(request: Request) -> Rows:
        rows = plain.read(request)
        channel = channels[request.value]
        return channel.with_clock(rows) if request.time is None and channel.column.timed else rows

    return Table(plain.columns, read)


def read_tdms(path: Path, stack: contextlib.ExitStack) -> Table:
    """The file stays open in `stack`.

    npTDMS gets open files. Given a path, it would trust any .tdms_index beside it, which may be out of date.
    """
    opened = stack.enter_context(path.open("rb"))
    file = stack.enter_context(lab_library("nptdms", "a TDMS file").TdmsFile.open(opened))
    if file.file_status.incomplete_final_segment:
        raise InputError(
            "its last segment was cut short. Repair it with LabVIEW's TDMS Defragment, or nptdms."
        )
    with path.open("rb") as again:
        histories = _histories(again)
    groups = {}
    for group in file.groups():
        filled = [channel for channel in group.channels() if len(channel) > 1]
        if filled:
            groups[group.name] = _group(
                [_Channel(channel, histories.get(channel.path, {0: {}})) for channel in filled]
            )
    if not groups:
        raise InputError("it has no channel with samples. Check the file.")
    return joined(groups)
