"""National Instruments' TDMS files. A waveform channel brings its own clock."""

from typing import Any

import numpy as np

from actinbundle.traces.arrays import from_arrays
from actinbundle.traces.table import Request, Rows, Table, column, joined
from theory.core.errors import InputError


def _group(channels: list[Any]) -> Table:
    steps = [channel.properties.get("wf_increment", 0) for channel in channels]
    columns = [
        column(channel.name, str(channel.properties.get("unit_string", "")))._replace(timed=step > 0)
        for channel, step in zip(channels, steps, strict=True)
    ]
    plain = from_arrays([(own, channel.read_data) for own, channel in zip(columns, channels, strict=True)])

    def read(request: Request) -> Rows:
        rows, step = plain.read(request), steps[request.value]
        if request.time is not None or not step > 0:
            return rows
        if (unit := channels[request.value].properties.get("wf_xunit_string") or "s") not in (
            "s",
            "sec",
            "seconds",
        ):
            raise InputError(f"its waveform steps in {unit!r}, not in seconds. Give --sample-interval.")
        return rows._replace(time=step * np.arange(len(rows.value)), in_seconds=True)

    return Table(columns, read)


def read_tdms(file: Any) -> Table:
    """`file` is an open nptdms.TdmsFile."""
    if file.file_status.incomplete_final_segment:
        raise InputError(
            "its last segment was cut short. Repair it with LabVIEW's TDMS Defragment, or nptdms."
        )
    filled = {
        group.name: [channel for channel in group.channels() if len(channel) > 1] for group in file.groups()
    }
    if not any(filled.values()):
        raise InputError("it has no channel with samples. Check the file.")
    return joined({name: _group(channels) for name, channels in filled.items() if channels})
