"""MATLAB files of every version: arrays, structs, struct arrays and cells, under MATLAB's own names."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from actinbundle.traces.arrays import Entry, entries_of, from_arrays, inside
from actinbundle.traces.hdf5 import text_attribute
from actinbundle.traces.table import Table

if TYPE_CHECKING:
    import h5py

_EXPORT = (
    "It holds a MATLAB table or another object, which only MATLAB can read. There, export a table T with "
    "writetable(T, 'trace.csv'), or save its columns as plain arrays."
)
_DEEPEST = 16
"""Cells within cells are followed this far, since in version 7.3 they could refer to each other."""


class _Object:
    """Stands for a table, a timetable or any other object, whose content is MATLAB's secret."""


def _is_number(value: object) -> bool:
    return isinstance(value, int | float | np.number) or getattr(value, "size", 0) == 1


def _gathered(value: object) -> object:
    """A cell or a struct array with one sample in each element, as plain arrays. Others stay as they are."""
    if not isinstance(value, list) or len(value) < 2:
        return value
    if all(map(_is_number, value)):
        return np.array([np.ravel(item)[0] for item in value])
    if all(isinstance(item, dict) and item.keys() == value[0].keys() for item in value):
        fields = {key: _gathered([item[key] for item in value]) for key in value[0]}
        vectors = [field for field in fields.values() if isinstance(field, list)]
        if not any(np.size(item) > 1 for field in vectors for item in field):
            return fields
    return value


class _Walk:
    """Goes through a file's variables, and remembers whether it met an object."""

    def __init__(self) -> None:
        self.met_object = False

    def entries(self, name: str, value: object) -> Iterator[Entry]:
        value = _gathered(value)
        if isinstance(value, _Object):
            self.met_object = True
        elif isinstance(value, dict):
            for key, inner in value.items():
                for column, load in self.entries(key, inner):
                    yield inside(name, ".", column), load
        elif isinstance(value, list):
            for number, inner in enumerate(value, start=1):
                index = f"({number})" if isinstance(inner, dict) else f"{{{number}}}"
                for column, load in self.entries(name, inner):
                    title = name + index + column.title.removeprefix(name)
                    yield column._replace(title=title, folder=index + column.folder), load
        else:
            yield from entries_of(name, value)


def _table(variables: object) -> Table:
    walk = _Walk()
    entries = list(walk.entries("", variables))
    return from_arrays(entries, (_EXPORT,) if walk.met_object else ())


def _from_scipy(value: object) -> object:
    """A variable that scipy has read, as dictionaries, lists and arrays."""
    from scipy.io import matlab

    if isinstance(value, matlab.MatlabOpaque | matlab.MatlabObject | matlab.MatlabFunction):
        return _Object()
    if isinstance(value, matlab.mat_struct):
        value = {key: getattr(value, key) for key in value._fieldnames}
    if isinstance(value, dict):
        return {key: _from_scipy(inner) for key, inner in value.items() if not key.startswith("__")}
    if isinstance(value, np.ndarray) and value.dtype == object:
        return [_from_scipy(inner) for inner in value.ravel(order="F")]
    return value


def read_matlab(path: Path) -> Table:
    """A file of a version before 7.3."""
    from scipy.io import loadmat, matlab

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", matlab.MatReadWarning)  # every object comes under the name "None"
        variables = loadmat(path, squeeze_me=True, struct_as_record=False, appendmat=False)
    return _table(_from_scipy(variables))


def _from_hdf5(item: "h5py.HLObject", depth: int = 0) -> object:
    """A variable of version 7.3, as dictionaries, lists and datasets that are not yet read."""
    kind = text_attribute(item, "MATLAB_class")
    if "MATLAB_object_decode" in item.attrs:
        return _Object()
    if kind == "char" or "MATLAB_empty" in item.attrs or "MATLAB_sparse" in item.attrs or depth > _DEEPEST:
        return None
    if hasattr(item, "dtype"):
        if item.dtype != object:
            return item
        return [_from_hdf5(item.file[reference], depth + 1) for reference in np.ravel(item[...])]
    fields = {key: _from_hdf5(inner, depth + 1) for key, inner in item.items() if not key.startswith("#")}
    # A struct array keeps each field as a list of references that has no class of its own.
    if fields and all(
        isinstance(fields[key], list) and "MATLAB_class" not in item[key].attrs for key in fields
    ):
        return [dict(zip(fields, element, strict=True)) for element in zip(*fields.values(), strict=True)]
    return fields


def read_matlab_hdf5(file: "h5py.File") -> Table:
    """An open h5py file of version 7.3."""
    return _table(_from_hdf5(file))
