"""Results on disk: as netCDF with a format version, or as a CSV table."""

import errno
import io
import re
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from actinbundle.storage.disk import atomic, check_input, check_output
from actinbundle.storage.frames import as_frame, is_csv, write_csv
from theory.core.errors import InputError, InputWarning, LimitError
from theory.results.base import Result
from theory.results.datasets import FORMAT_VERSION, model_of

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_IN_USE = re.compile(
    rf"errno = ({errno.EAGAIN}|{errno.EACCES})\b|GetLastError\(\) = 33|already open for write", re.IGNORECASE
)
"""HDF5's words for a file that another program has locked, on Unix and on Windows. It has no error type for
that."""
_NO_LOCK = "unable to lock file"
_OTHER_FORMATS = {
    *(".xlsx", ".xls", ".ods", ".txt", ".tsv", ".dat", ".json", ".toml", ".mat", ".npy", ".npz", ".pkl"),
    *(".parquet", ".html", ".png", ".pdf", ".svg", ".gif", ".jpg"),
}
"""Endings that promise something else than netCDF."""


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


def to_dataframe(result: "Result | xr.Dataset | str | Path", lab: bool = False) -> "pd.DataFrame":
    """Any result as one flat table, with units in its titles.

    It has a row for each point of the result's main curve: in a run for each replica and time, and in a sweep
    for each point. Single values are repeated in every row. Other curves, such as P(L, t), are left out.

    Parameters
    ----------
    result
        What a solver or `load` returned, or a saved file.
    lab
        Give nm, s and pN in place of reduced units.

    Returns
    -------
    pandas.DataFrame
        Its columns have the names of the result's fields. Its `attrs` hold the model and the notes.

    Examples
    --------
    >>> run = ab.simulate(ab.Model(2, 2.5, ab.Trap(0.1)), range(5), replicas=3, seed=1)
    >>> list(ab.to_dataframe(run, lab=True).columns[:4])
    ['replica', 'time [s]', 'length [nm]', 'force [pN]']
    """
    return as_frame(as_dataset(result), lab)


def save(
    result: "Result | xr.Dataset", path: str | Path, *, overwrite: bool = False, lab: bool = False
) -> None:
    """Write any result to a file, which appears whole or not at all.

    Parameters
    ----------
    result
        What a solver or `load` returned.
    path
        One that ends in .csv gets the table of `to_dataframe`. Any other gets netCDF, by custom as .nc, which
        holds the whole result in reduced units and is what `load` reads.
    overwrite
        Replace the file if it exists.
    lab
        Write a CSV file in nm, s and pN.

    Examples
    --------
    >>> ab.save(ab.equilibrium(ab.Model(4, 2.5, ab.Trap(0.1))), "state.nc")
    """
    dataset = as_dataset(result)
    target = check_output(path, overwrite)
    if is_csv(target):
        with atomic(target) as temporary:
            write_csv(as_frame(dataset, lab), temporary)
        return
    _write_netcdf(dataset, target)
    if target.suffix.lower() in _OTHER_FORMATS:
        advice = "For a spreadsheet end the name in .csv, and for a figure use --plot."
        warnings.warn(
            f"{target} holds netCDF, whatever its name suggests. {advice}", InputWarning, stacklevel=2
        )


def _write_netcdf(dataset: "xr.Dataset", target: Path) -> None:
    from xarray.backends import H5NetCDFStore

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
        if is_csv(source):
            raise InputError(
                f"{source} is no netCDF file. A CSV table holds only part of a result; `fit` and pandas read "
                "it. To load, plot or merge a result, save it as .nc."
            ) from None
        raise InputError(
            f"{source} is damaged, or is not an actinbundle result. Restore it from a copy, or compute it "
            "again."
        ) from None
