"""Which reader takes a source. A file is known by its first bytes, not by its name."""

import contextlib
import zipfile
from pathlib import Path
from typing import Any, TypeAlias

from actinbundle.storage.disk import check_input, user_path
from actinbundle.traces import arrays, bluelake, excel, hdf5, jpk, labview, matlab, tdms, text
from actinbundle.traces.runs import with_one_trace
from actinbundle.traces.table import Table
from theory.core.errors import InputError

Source: TypeAlias = Any
"""A path, an open text file, a pandas DataFrame or Series, or a pylake slice. They share no type."""
MAX_BYTES = 1e9
_MAX_INDEXED_BYTES = 1e11
"""Of HDF5 and TDMS files, from which only the chosen channels are read."""
_HDF5 = b"\x89HDF\r\n\x1a\n"


def _text(source: text.Text, decimal: str | None) -> Table:
    if labview.is_labview(source):
        return labview.read_labview(source)
    return jpk.read_jpk(source) if jpk.is_jpk(source) else with_one_trace(text.read_text(source, decimal))


def _zipped(path: Path, decimal: str | None) -> Table:
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
        if sum(member.file_size for member in archive.infolist()) > 2 * MAX_BYTES:
            raise InputError("it unpacks to more than 2 GB, which is over the limit. Cut it down.")
    if names and all(name.endswith(".npy") for name in names):
        return arrays.read_numpy(path)
    if any(name.startswith("xl/") or name == "content.xml" for name in names):
        return with_one_trace(excel.read_excel(path, decimal))
    raise InputError("it is a zip archive, not a table. Unpack it, or export the trace as text.")


def _file(path: Path, stack: contextlib.ExitStack, decimal: str | None, encoding: str | None) -> Table:
    with path.open("rb") as file:
        head = file.read(text.HEAD_BYTES)
    if _HDF5 in (head[:8], head[512:520]):
        import h5py

        # Through a plain file, HDF5's locks cannot clash with a program that has it open.
        opened = stack.enter_context(h5py.File(stack.enter_context(path.open("rb")), "r"))
        if "Bluelake version" in opened.attrs:
            return bluelake.read_bluelake(opened)
        by_matlab = head.startswith(b"MATLAB") or any(
            "MATLAB_class" in item.attrs for item in opened.values() if item
        )
        return matlab.read_matlab_hdf5(opened) if by_matlab else hdf5.read_hdf5(opened)
    if head.startswith(b"TDSm"):
        return tdms.read_tdms(path, stack)
    check_input(path, "trace", MAX_BYTES)
    if head.startswith(b"PK\x03\x04"):
        return _zipped(path, decimal)
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        return with_one_trace(excel.read_excel(path, decimal))
    if head.startswith(b"\x93NUMPY"):
        return arrays.read_numpy(path)
    if head.startswith(b"MATLAB 5") or (path.suffix.lower() == ".mat" and b"\0" in head[:4]):
        return matlab.read_matlab(path)
    return _text(text.from_file(path, head, encoding), decimal)


def is_source(source: Source) -> bool:
    return isinstance(source, str | Path) or any(
        hasattr(source, mark) for mark in ("read", "iloc", "timestamps")
    )


def name_of(source: Source) -> str:
    """A name for messages. Raises if `source` is nothing that a trace can be read from."""
    if isinstance(source, str | Path):
        return str(check_input(source, "trace", _MAX_INDEXED_BYTES))
    if hasattr(source, "read"):
        return str(getattr(source, "name", "the open file"))
    if is_source(source):
        return f"the {type(source).__name__}"
    raise InputError(
        "Give each trace as a path, an open text file, a DataFrame, a pylake slice or a Trace(time, value)."
    )


def open_table(
    source: Source, stack: contextlib.ExitStack, decimal: str | None, encoding: str | None
) -> Table:
    """The table in `source`. Files that it reads from later stay open in `stack`."""
    if isinstance(source, str | Path):
        return _file(user_path(source), stack, decimal, encoding)
    if hasattr(source, "iloc"):
        return with_one_trace(arrays.read_frame(source))
    if hasattr(source, "timestamps"):
        return bluelake.read_slice(source)
    content = source.read(int(MAX_BYTES) + 1)
    if not isinstance(content, str) or len(content) > MAX_BYTES:
        raise InputError("an open file must be text, and under 1 GB. Give its path instead.")
    return _text(text.from_string(content), decimal)
