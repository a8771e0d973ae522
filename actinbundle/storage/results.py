"""Results on disk, as netCDF with a format version."""

import io
from pathlib import Path
from typing import TYPE_CHECKING

from actinbundle.storage.disk import atomic, check_input, check_output
from theory.core.errors import InputError
from theory.results.base import Result
from theory.results.datasets import FORMAT_VERSION, model_of

if TYPE_CHECKING:
    import xarray as xr

_LOCKED = ("unable to lock file", "already open for write")
"""HDF5's words for a file in use; it has no error type for that."""


def as_dataset(result: "Result | xr.Dataset | str | Path") -> "xr.Dataset":
    """A result, or the file that holds one, as a Dataset."""
    if isinstance(result, str | Path):
        return load(result)
    dataset = result.to_dataset() if isinstance(result, Result) else result
    if "actinbundle_format" not in getattr(dataset, "attrs", {}):
        raise InputError(
            "This is not an actinbundle result. Pass what a solver or `load` returned, with its attributes."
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
    import xarray as xr

    source = check_input(path, "result file", float("inf"))
    damaged = (
        f"{source} is damaged, or is not an actinbundle result. Restore it from a copy, or compute it again."
    )
    try:
        with xr.open_dataset(source, engine="h5netcdf", decode_times=False, decode_timedelta=False) as opened:
            version = int(opened.attrs["actinbundle_format"])
            if version <= FORMAT_VERSION:
                model_of(opened), opened.attrs["result"]
                return opened.load()
    except (PermissionError, MemoryError):
        raise
    except Exception as error:  # HDF5 reports damage through many types
        if any(sign in str(error).lower() for sign in _LOCKED):
            raise InputError(
                f"{source} is locked by a program that has it open for writing. Close it there, or read a "
                "copy."
            ) from None
        raise InputError(damaged) from None
    raise InputError(
        f"{source} has format {version}, and this actinbundle reads up to {FORMAT_VERSION}. Upgrade "
        "actinbundle."
    )
