"""A result as one flat table, for pandas and for spreadsheets."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from actinbundle.storage.conversion import converted
from theory.core.errors import LimitError
from theory.model.keys import values_of
from theory.model.parameters import describe
from theory.model.stages import rest_in_time
from theory.results.datasets import model_of, variable_attributes

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_MOST_ROWS = 10_000_000
_CURVES = ("bin", "route", "time", "force", "length", "mode", "basis_size")
"""A result has a row for each entry of the first of these dimensions that it has."""
_SPREAD = ("bound", "count", "mode", "filament", "read")
"""A variable that also runs over one of these dimensions gets a column for each entry."""
_ASCII = str.maketrans({"₀": "0", "²": "^2", "µ": "u"})
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
"""A spreadsheet would run a cell that begins like this."""


def is_csv(path: str | Path) -> bool:
    return Path(path).suffix.lower() == ".csv"


def require_rows(count: int) -> None:
    if count > _MOST_ROWS:
        raise LimitError(
            f"That table would have {count:,} rows, over the limit of {_MOST_ROWS:,}. Save netCDF (.nc), use "
            "fewer output times, or keep only the statistics."
        )


def _row_dimensions(result: "xr.Dataset") -> list[str]:
    has_trajectories = result.attrs["result"] == "simulation" and "length" in result
    leading = ["replica"] if has_trajectories else result.attrs.get("swept", "").split()
    curves = [name for name in _CURVES if name in result.dims and name not in leading]
    return [name for name in (*leading, *curves[:1]) if name in result.dims]


def _with_displacement(result: "xr.Dataset") -> "xr.Dataset":
    """A run with L − L₀ beside L if they differ. That is what an instrument records, and what `fit` reads."""
    model = model_of(result)
    if (
        result.attrs["result"] != "simulation"
        or "length" not in result
        or not any(values_of(model, "rest_length"))
    ):
        return result
    rest = result.time.copy(data=rest_in_time(model, result.time.values.ravel()).reshape(result.time.shape))
    return result.assign(
        displacement=(result.length - rest).assign_attrs(variable_attributes("L − L₀", "length"))
    )


def _columns(
    result: "xr.Dataset", name: str, variable: "xr.Variable", rows: list[str]
) -> Iterator[tuple[str, "xr.Variable"]]:
    """The columns that one variable gives, by name. A distribution along another dimension gives none."""
    others = [str(dimension) for dimension in variable.dims if dimension not in rows]
    if not others:
        yield name, variable
    elif len(others) == 1 and others[0] in _SPREAD and name not in (*_SPREAD, "escape_time"):
        (along,) = others
        numbers = result[along].values if along in result.variables else range(1, result.sizes[along] + 1)
        for place, label in enumerate(("low", "high") if along == "bound" else numbers):
            yield f"{name}_{label}", variable.isel({along: place})


def as_frame(result: "xr.Dataset", lab: bool) -> "pd.DataFrame":
    """See `to_dataframe`."""
    import pandas as pd

    rows = _row_dimensions(result)
    sizes = {name: result.sizes[name] for name in rows}
    require_rows(math.prod(sizes.values()))
    variables = converted(_with_displacement(result), lab)
    # What labels a row comes first, then the curves, and last the values that every row repeats.
    names = sorted(
        variables,
        key=lambda name: (
            rows.index(name) if name in rows else len(rows),
            -len(set(variables[name].dims) & set(rows)),
        ),
    )
    table = {}
    for name in names:
        unit = variables[name].attrs["units"].translate(_ASCII)
        for title, column in _columns(result, name, variables[name], rows):
            table[f"{title} [{unit}]" if unit else title] = (
                column.set_dims(sizes).transpose(*rows).values.ravel()
            )
    frame = pd.DataFrame(table)
    frame.attrs = {"model": describe(model_of(result), lab=lab), "notes": result.attrs.get("notes", "")}
    return frame


def _as_text(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def write_csv(frame: "pd.DataFrame", path: Path) -> None:
    """Write the table, with its model and any notes in two more cells of its first row."""
    about = {
        name: text.replace("\n", " ") for name, text in frame.attrs.items() if text and name not in frame
    }
    frame = frame.assign(
        **{name: np.array([text] + [""] * (len(frame) - 1), object) for name, text in about.items()}
    )
    for title in frame.select_dtypes(exclude=["number", "bool"]):
        frame[title] = frame[title].map(_as_text)
    # Without a byte-order mark, Excel would misread the Greek letters.
    frame.to_csv(path, index=False, encoding="utf-8-sig")
