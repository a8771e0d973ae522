"""LUMICKS Bluelake files and pylake slices. Every channel brings its own clock."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from actinbundle.traces import table
from actinbundle.traces.columns import Column, parse_column
from actinbundle.traces.table import Request, Rows, Table, lab_library
from theory.core.errors import InputError

if TYPE_CHECKING:
    import h5py
    from lumicks.pylake.channel import Slice

_UNITS = {"Force HF": "pN", "Force LF": "pN", "Distance": "µm", "Bead position": "µm", "Trap position": "µm"}
"""Bluelake stores no unit with a channel. These are the ones that pylake gives the groups."""


def _channel(path: str, label: str = "") -> Column:
    group, _, name = path.rpartition("/")
    column = parse_column(name, parse_column(label).unit or _UNITS.get(group, ""))
    return column._replace(title=path, aliases=(name,), timed=True)


def _table(columns: list[Column], load: Callable[[int], "Slice"]) -> Table:
    def read(request: Request) -> Rows:
        if request.time is not None or request.label is not None:
            raise InputError(
                "each Bluelake channel is one track with its own clock. Choose only the channel."
            )
        channel, notes = load(request.value), []
        if (factor := math.ceil(len(channel) / table.MAX_ROWS)) > 1:
            notes.append(f"Its {len(channel):,} samples were averaged {factor} at a time.")
            channel = channel.downsampled_by(factor)
        stamps = np.asarray(channel.timestamps)
        return Rows(
            value=np.array(channel.data, dtype=float),
            time=(stamps - stamps[:1]) * 1e-9,
            in_seconds=True,
            notes=tuple(notes),
            own_clock="the channel's time stamps",
        )

    return Table(columns, read)


def read_bluelake(file: "h5py.File") -> Table:
    recording = lab_library("lumicks.pylake", "a Bluelake file").File.from_h5py(file)
    paths = [(group, name) for group in _UNITS if group in file for name in file[group]]
    if not paths:
        raise InputError("it has no force, distance or position channel. Export one from Bluelake.")
    return _table(
        [_channel("/".join(path)) for path in paths],
        lambda index: recording[paths[index][0]][paths[index][1]],
    )


def read_slice(channel: "Slice") -> Table:
    return _table([_channel(channel.labels.get("title", ""), channel.labels.get("y", ""))], lambda _: channel)
