"""Plain HDF5 files, with what netCDF and NWB state of a dataset's scale, gaps and clock."""

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from actinbundle.traces.arrays import Entry, Loader, entries_of, from_arrays, inside
from actinbundle.traces.table import Request, Rows, Table

if TYPE_CHECKING:
    import h5py

_FACTORS = ("scale_factor", "conversion")
_OFFSETS = ("add_offset", "offset")
_GAPS = ("_FillValue", "missing_value")
_SUSPECT = re.compile(r"scal|gain|factor|slope|conver|multipl|sensitiv|calib|offset|intercept", re.IGNORECASE)
"""An attribute with such a name may bear on what the numbers mean."""
_ONLY_A_DIMENSION = "This is a netCDF dimension but not a netCDF variable"


def text_attribute(item: "h5py.HLObject", *keys: str) -> str:
    """The first of these attributes that `item` has, as text."""
    for key in keys:
        for value in np.ravel(item.attrs.get(key, ())):
            return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return ""


def _numbers(item: "h5py.Dataset", key: str) -> np.ndarray:
    values = np.ravel(item.attrs.get(key, ()))
    return values if values.dtype.kind in "fiu" else np.empty(0)


def _single_numbers(item: "h5py.Dataset", keys: tuple[str, ...]) -> list[float]:
    """The values of those of the attributes that hold exactly one number."""
    return [float(values[0]) for key in keys if len(values := _numbers(item, key)) == 1]


def _unexplained(item: "h5py.Dataset") -> str:
    """The first attribute that looks like a scale or an offset, is not neutral, and is not applied."""
    for key in filter(_SUSPECT.search, item.attrs):
        values = _numbers(item, key)
        applied = key in (*_FACTORS, *_OFFSETS) and len(values) == 1
        if not applied and not np.isin(values, (0, 1)).all():
            return f"the attribute {key} = {values[0]:g}"
    return ""


def _decoded(item: "h5py.Dataset", load: Loader) -> Loader:
    """A loader of the numbers that the stored ones stand for, with NaN for those marked as missing."""

    def decode() -> np.ndarray:
        stored = load()
        if stored.dtype.kind not in "fiu":
            return stored
        gaps = [value for key in _GAPS for value in _numbers(item, key)]
        missing = np.isin(stored, gaps + [item.fillvalue] * bool(item.fillvalue))
        if text_attribute(item, "_Unsigned") == "true" and stored.dtype.kind == "i":
            stored = stored.astype(f"u{stored.dtype.itemsize}")
        for low in (*_numbers(item, "valid_min"), *_numbers(item, "valid_range")[:1]):
            missing |= stored < low
        for high in (*_numbers(item, "valid_max"), *_numbers(item, "valid_range")[1:]):
            missing |= stored > high
        factor = np.prod(_single_numbers(item, _FACTORS))
        offset = np.sum(_single_numbers(item, _OFFSETS))
        return np.where(missing, np.nan, stored.astype(float) * factor + offset)

    return load if item.dtype.names else decode


def _rate(item: "h5py.Dataset") -> float | None:
    """NWB's sampling rate in Hz, which stands on `starting_time` beside the data."""
    if item.name.endswith("/data") and "starting_time" in item.parent:
        return next(
            (float(rate) for rate in _numbers(item.parent["starting_time"], "rate") if rate > 0), None
        )
    return None


def _entries(path: str, item: "h5py.Dataset") -> Iterator[Entry]:
    folder, _, name = path.rpartition("/")
    unit = text_attribute(item, "units", "unit").partition(" since ")[0]
    for column, load in entries_of(name, item, unit):
        column = column._replace(timed=_rate(item) is not None, unexplained=_unexplained(item))
        yield inside(folder, "/", column), _decoded(item, load)


def read_hdf5(file: "h5py.File") -> Table:
    """Every vector of an open h5py file."""
    entries: list[Entry] = []
    rates: list[float | None] = []

    def visit(path: str, item: "h5py.HLObject") -> None:
        if hasattr(item, "dtype") and not text_attribute(item, "NAME").startswith(_ONLY_A_DIMENSION):
            for entry in _entries(path, item):
                entries.append(entry)
                rates.append(_rate(item))

    file.visititems(visit)
    plain = from_arrays(entries)

    def read(request: Request) -> Rows:
        rows = plain.read(request)
        rate = rates[request.value]
        if request.time is not None or rate is None:
            return rows
        time = np.arange(len(rows.value)) / rate
        return rows._replace(time=time, in_seconds=True, own_clock=f"its rate of {rate:g} Hz")

    return Table(plain.columns, read)
