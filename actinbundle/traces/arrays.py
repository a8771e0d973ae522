"""Named arrays as a table, and the readers of numpy files and DataFrames, which hold nothing else."""

import functools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from actinbundle.traces import cells, summaries
from actinbundle.traces.columns import Column, parse_column
from actinbundle.traces.table import Request, Rows, Table, left_out, require_rows
from theory.core.errors import InputError
from theory.core.quantities import measure

if TYPE_CHECKING:
    import pandas as pd

_MOST_COLUMNS = 64
"""A matrix with a longer short side is an image."""
_EXAMPLES = 1000
"""So many of the first cells show what a column holds."""
Loader = Callable[[], Any]
Entry = tuple[Column, Loader]
"""A column, and the function that reads it when it is asked for."""


def as_numbers(
    column: Column, values: "np.ndarray | pd.Series", decimal: str | None
) -> tuple[np.ndarray, bool]:
    """Floats, and whether they are seconds from a clock."""
    import pandas as pd

    require_rows(len(values))
    series = pd.Series(
        np.ma.filled(values.astype(float), np.nan) if np.ma.is_masked(values) else values
    ).infer_objects()
    if series.dtype.kind in "mM":
        return measure(column.title, series, "s").values, True
    examples = [] if series.dtype.kind in "fiu" else cells.as_text(series[:_EXAMPLES]).tolist()
    clock = next((cells.Clock(cell) for cell in examples if cells.CLOCK.fullmatch(cell)), None)
    parsed = clock.read(series) if clock else cells.numbers(series, decimal or cells.decimal_mark(examples))
    if parsed.odd.any():
        row = int(parsed.odd.argmax())
        raise InputError(
            f"cannot read {str(series.iloc[row])[:40]!r} in row {row + 1} of {column.title!r} as a number. "
            "Fix or empty it."
        )
    return parsed.values, bool(clock and clock.in_seconds)


def from_arrays(named: list[Entry], unread: tuple[str, ...] = ()) -> Table:
    """A table of these columns. `unread` says what else the file holds."""
    if not named:
        remedy = " ".join(unread) or "A trace needs one of positions or of forces."
        raise InputError(f"it holds no plain list of numbers. {remedy}")

    def read(request: Request) -> Rows:
        chosen = {index: named[index][1]() for index in request[:3] if isinstance(index, int)}
        if len({len(values) for values in chosen.values()}) > 1:
            sizes = " and ".join(
                f"{named[index][0].title!r} has {len(values):,}" for index, values in chosen.items()
            )
            raise InputError(f"the columns differ in length: {sizes}. Choose ones that belong together.")
        value = as_numbers(named[request.value][0], chosen[request.value], request.decimal)[0]
        label = None if request.label is None else np.asarray(chosen[request.label])
        if request.time is None:
            return Rows(value, label=label)
        return Rows(value, *as_numbers(named[request.time][0], chosen[request.time], request.decimal), label)

    return Table([column for column, _ in named], read, unread)


def inside(folder: str, joint: str, column: Column) -> Column:
    """A column as a member of a structure or a folder. It also answers to its short title."""
    if not folder:
        return column
    return column._replace(
        title=f"{folder}{joint}{column.title}",
        aliases=(*column.aliases, column.title, f"{folder}.{column.title}", f"{folder}/{column.title}"),
        folder=f"{folder}/{column.folder}",
    )


def entries_of(name: str, array: Any, unit: str = "") -> Iterator[Entry]:
    """A vector as one column, and a matrix or a record array as several."""
    if isinstance(array, dict):
        for key, inner in array.items():
            for column, load in entries_of(key, inner):
                yield inside(name, ".", column), load
    elif not hasattr(array, "dtype") or max(array.shape or (), default=0) < 2:
        return
    elif array.dtype.names:
        yield from entries_of(name, {key: array[key] for key in array.dtype.names})
    elif array.dtype.kind not in "fiumMU":
        return
    elif array.size == max(array.shape):
        yield parse_column(name, unit)._replace(samples=int(array.size)), lambda: np.ravel(array[...])
    elif array.ndim == 2 and (width := min(array.shape)) <= _MOST_COLUMNS:
        for index in range(width):
            part = (slice(None), index) if array.shape[1] == width else (index, slice(None))
            title = f"{name}({index + 1})" if name else ""
            column = Column(title, f"column {index + 1}" if name else "", unit, samples=max(array.shape))
            yield column, functools.partial(array.__getitem__, part)


def read_numpy(path: Path) -> Table:
    try:
        with path.open("rb") as file:
            loaded = np.load(file, allow_pickle=False)
            return from_arrays(
                list(entries_of("", loaded if isinstance(loaded, np.ndarray) else dict(loaded)))
            )
    except ValueError as error:
        if "pickle" not in str(error):
            raise
        raise InputError(
            "it holds Python objects, which could run code when read. Save plain arrays."
        ) from None


def read_frame(frame: "pd.DataFrame") -> Table:
    """A pandas DataFrame or Series. Its index counts as a column, unless it only numbers the rows."""
    frame = frame.to_frame("" if frame.name is None else frame.name) if frame.ndim == 1 else frame
    if frame.index.nlevels == 1 and frame.index.dtype.kind == "O" and not frame.index.name:
        frame = frame.rename_axis("row")  # its labels may be those of statistics
    if any(frame.index.names) or frame.index.dtype.kind in "mMf":
        frame = frame.reset_index(names=[name or "time" for name in frame.index.names], allow_duplicates=True)
    titles = [
        " ".join(map(str, title)) if isinstance(title, tuple) else title if isinstance(title, str) else ""
        for title in frame.columns
    ]
    leading = (frame.iloc[:, index] for index in range(min(summaries.LABEL_COLUMNS, len(titles))))
    marks = [summaries.summary_rows(labels, cells.as_text(labels[:_EXAMPLES]).tolist()) for labels in leading]
    summary = np.any(marks, axis=0)
    frame = frame[~summary] if summary.any() else frame
    table = from_arrays(
        [
            (parse_column(title), functools.partial(frame.iloc.__getitem__, (slice(None), index)))
            for index, title in enumerate(titles)
        ]
    )
    notes = left_out(summary.sum(), "row", summaries.OF_STATISTICS)
    return table._replace(read=lambda request: table.read(request)._replace(notes=notes))
