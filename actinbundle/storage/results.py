"""Results on disk, as netCDF with a format version."""

import errno
import io
import re
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from actinbundle.storage.disk import atomic, check_input, check_output
from theory.core.errors import InputError, LimitError
from theory.results.base import Result
from theory.results.datasets import FORMAT_VERSION, model_of

if TYPE_CHECKING:
    import xarray as xr

_IN_USE = re.compile(
    rf"errno = ({errno.EAGAIN}|{errno.EACCES})\b|GetLastError\(\) = 33|already open for write", re.IGNORECASE
)
"""HDF5's words for a file that another program has locked, on Unix and on Windows. It has no error type for
that."""
_NO_LOCK = "unable to lock file"


def as_dataset(result: "Result | xr.Dataset | str | Path") -> "xr.Dataset":
    """A result, or the file that holds one, as a Dataset."""
    if isinstance(result, str | Path):
        return load(result)
    dataset = result.to_dataset() if isinstance(result, Result) else result
    if "actinbundle_format" not in getattr(dataset, "attrs", {}):
        if hasattr(result, "to_dict") and hasattr(result, "refusal"):
            raise InputError(
                "An Inspection describes a file, and is no result of a model. Keep it with "
                "json.dump(inspection.to_dict(), file), or draw it with inspection.plot()."
            )
        raise InputError(
            f"This {type(result).__name__} is not an actinbundle result. Pass what a solver or `load` "
            "returned, with its attributes."
        )
    return dataset.compute()  # a lazily opened file may be the very one that is about to be replaced


def save(result: "Result | xr.Dataset", path: str | Path, *, overwrite: bool = False) -> None:
    """Write any result to a netCDF file, in reduced units. The file appears whole or not at all.

    Parameters
    ----------
    result
        What a solver or `load` returned.
    path
        The file, by custom ending in .nc.
    overwrite
        Replace the file if it exists.

    Examples
    --------
    >>> ab.save(ab.equilibrium(ab.Model(4, 2.5, ab.Trap(0.1))), "state.nc")
    """
    from xarray.backends import H5NetCDFStore

    dataset, target = as_dataset(result), check_output(path, overwrite)
    checked = {
        name: {"fletcher32": True}
        for name, variable in dataset.variables.items()
        if variable.ndim and variable.size and variable.dtype.kind in "fiu"
    }
    # HDF5 does not recover from a failed write, so it writes to memory and Python writes the disk.
    # `to_netcdf` would ask any open Dask client for a lock, which fails for a buffer.
    buffer = io.BytesIO()
    with H5NetCDFStore.open(buffer, mode="w", lock=False) as store:
        dataset.drop_encoding().dump_to_store(store, encoding=checked)
    with atomic(target) as temporary:
        temporary.write_bytes(buffer.getbuffer())


def _read(file: "Path | BinaryIO", name: Path) -> "xr.Dataset":
    import xarray as xr

    with xr.open_dataset(file, engine="h5netcdf", decode_times=False, decode_timedelta=False) as opened:
        version = int(opened.attrs["actinbundle_format"])
        if version > FORMAT_VERSION:
            raise LimitError(
                f"{name} has format {version}, and this actinbundle reads up to {FORMAT_VERSION}. Upgrade "
                "actinbundle."
            )
        model_of(opened), opened.attrs["result"]
        return opened.load()


def _read_locked(source: Path) -> "xr.Dataset":
    """Read under HDF5's lock; or through a plain file, on a file system that has no locks."""
    try:
        return _read(source, source)
    except OSError as error:
        if _NO_LOCK not in str(error).lower() or _IN_USE.search(str(error)):
            raise
    with source.open("rb") as file:
        return _read(file, source)


def load(path: str | Path) -> "xr.Dataset":
    """Read a saved result whole.

    Parameters
    ----------
    path
        A file from `save` or from --out, of this release or an earlier one.

    Returns
    -------
    xarray.Dataset
        The result's fields in reduced units, with its kind and its model as attributes.

    Examples
    --------
    >>> ab.save(ab.closed_forms(ab.Model(4, 2.5, ab.Trap(0.1))), "forms.nc")
    >>> ab.load("forms.nc").regime.item()
    'rigid'
    """
    source = check_input(path, "result file", float("inf"))
    try:
        return _read_locked(source)
    except (PermissionError, MemoryError, LimitError):
        raise
    except Exception as error:  # HDF5 reports damage through many types
        if _IN_USE.search(str(error)):
            raise InputError(
                f"{source} is locked by a program that has it open for writing. Close it there, or read a "
                "copy."
            ) from None
        raise InputError(
            f"{source} is damaged, or is not an actinbundle result. Restore it from a copy, or compute it "
            "again."
        ) from None
