"""What every reader gives: named columns with units, whose samples are read once some have been chosen."""

import importlib
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import NamedTuple

import numpy as np

from actinbundle.traces.columns import Column
from theory.core.checks import counted
from theory.core.errors import InputError, LimitError

MAX_ROWS = 30_000_000


class Request(NamedTuple):
    """Columns by their place. Without `time`, a column's own clock is wanted if it has one."""

    value: int
    time: int | None = None
    label: int | None = None
    decimal: str | None = None
    by_line: bool = False
    """Whether every line of a text table matters: it is then numbered, and a short one is refused."""


class Rows(NamedTuple):
    """One entry for each sample, NaN where it is missing."""

    value: np.ndarray
    time: np.ndarray | None = None
    in_seconds: bool = False
    """Whether the file itself settles that, as a clock or a date does."""
    label: np.ndarray | None = None
    notes: tuple[str, ...] = ()
    own_clock: str = ""
    """Where the times come from, if not from a column; or, if there are none, why not."""
    own_clock_unit: str = "s"
    """The unit that the file wrote those times in."""
    headings: np.ndarray | None = None
    """The samples that follow a repeated header or a caption, where another track may begin."""
    lines: np.ndarray | None = None
    """Each sample's line in a text table, if that was asked for."""


class Table(NamedTuple):
    columns: list[Column]
    read: Callable[[Request], Rows]
    unread: tuple[str, ...] = ()
    """What else the file holds, each with what to do about it."""


def joined(tables: Mapping[str, Table]) -> Table:
    """Sheets or groups as one table."""
    if len(tables) == 1:
        return next(iter(tables.values()))
    places = [(table, index) for table in tables.values() for index in range(len(table.columns))]

    def within_group(index: int | None) -> int | None:
        return None if index is None else places[index][1]

    def read(request: Request) -> Rows:
        table, value = places[request.value]
        time = within_group(request.time)
        return table.read(request._replace(value=value, time=time, label=within_group(request.label)))

    return Table(
        [column._replace(group=name) for name, table in tables.items() for column in table.columns], read
    )


def left_out(count: int, thing: str, which: str, fate: str = "left out") -> tuple[str, ...]:
    """A note such as "3 rows of other tracks were left out.", or none if the count is 0."""
    return (f"{counted(count, thing)} {which} {'was' if count == 1 else 'were'} {fate}.",) * bool(count)


def require_rows(count: int) -> None:
    if count > MAX_ROWS:
        raise LimitError(f"it has more than {MAX_ROWS:,} rows. Average or thin the trace first.")


def lab_library(module: str, what: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(f'reading {what} needs {module}. Install the extra: pip install ".[lab]".') from None
