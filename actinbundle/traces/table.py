"""What every reader gives: named columns with units, whose samples are read once two have been chosen."""

import importlib
import re
import unicodedata
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import NamedTuple

import numpy as np

from theory.core.errors import InputError, LimitError

MAX_ROWS = 30_000_000
_BRACKETED = re.compile(r"(.*?)\s*[(\[{]\s*([^()\[\]{}]*?)\s*[)\]}]\s*")
_SUFFIXED = re.compile(r"(.*\S)\s*(?:\sin\s|[/_,\s])\s*(\S+)")


class Unit(NamedTuple):
    kind: str
    factor: float | None
    """To s, nm or pN; None for a reduced unit."""


def _spellings(kind: str, table: dict[str, float | None]) -> dict[str, Unit]:
    return {name: Unit(kind, factor) for names, factor in table.items() for name in names.casefold().split()}


def _metres(prefix: str) -> str:
    return " ".join(prefix + ending for ending in ("meter", "meters", "metre", "metres"))


# Letter case is ignored: no trace of this kind is in megametres or petanewtons.
UNITS = (
    _spellings("time", {"s sec secs second seconds": 1.0, "ms msec millisecond milliseconds": 1e-3})
    | _spellings(
        "time",
        {"us µs microseconds": 1e-6, "min minute minutes": 60.0, "h hr hours": 3600.0, "1/w0 1/w₀": None},
    )
    | _spellings("length", {f"nm {_metres('nano')}": 1.0, f"um µm μm micron microns {_metres('micro')}": 1e3})
    | _spellings("length", {"mm": 1e6, f"m {_metres('')}": 1e9, "d": None})
    | _spellings(
        "force",
        {"pn piconewton piconewtons": 1.0, "fn": 1e-3, "nn": 1e3, "n newton newtons": 1e12, "kt/d": None},
    )
)
_NAMES = {
    "time": r"(.*[\s_])?time([\s_].*)?|t|timestamp|date ?time|clock|frames?|elapsed|zeit|temps|tiempo|tempo",
    "length": r"(.*[\s_])?(position|pos|displacement|length|extension|distance)([\s_].*)?|[lxyz]",
    "force": r"(.*[\s_])?(force|load)([\s_].*)?|f|kraft",
}


class Column(NamedTuple):
    title: str
    name: str
    unit: str
    """As written, or empty."""
    aliases: tuple[str, ...] = ()
    group: str = ""
    """A sheet, or a group of channels. Only columns of one group share their rows."""
    timed: bool = False
    """Whether it brings its own clock."""

    @property
    def full_title(self) -> str:
        return f"{self.group}/{self.title}" if self.group else self.title

    def answers_to(self, key: str) -> bool:
        names = (self.title, self.name, *self.aliases)
        return _folded(key) in {
            _folded(name) for own in names for name in (own, f"{self.group}/{own}") if own
        }

    def named_as(self, kind: str) -> bool:
        return bool(re.fullmatch(_NAMES[kind], self.name)) and not re.search(
            r"err|std|sigma|trap|stage", self.name
        )

    def measures(self, kind: str) -> bool:
        return self.unit.casefold() in UNITS and UNITS[self.unit.casefold()].kind == kind

    @property
    def is_known(self) -> bool:
        return any(self.named_as(kind) or self.measures(kind) for kind in _NAMES)


class Request(NamedTuple):
    """Columns by their place. Without `time`, a column's own clock is wanted if it has one."""

    value: int
    time: int | None = None
    label: int | None = None
    decimal: str | None = None


class Rows(NamedTuple):
    """One entry for each sample, NaN where it is missing."""

    value: np.ndarray
    time: np.ndarray | None = None
    in_seconds: bool = False
    """Whether the file itself settles that, as a clock or a date does."""
    label: np.ndarray | None = None
    notes: tuple[str, ...] = ()


class Table(NamedTuple):
    columns: list[Column]
    read: Callable[[Request], Rows]


def _folded(text: str) -> str:
    return " ".join(text.casefold().split())


def column(title: str, unit: str = "") -> Column:
    """A column whose title may end in its unit, as in "x (nm)" or "t/ms". Failing that it has `unit`."""
    title = title.strip()
    name, own = unicodedata.normalize("NFKC", title), ""  # full-width brackets become plain ones
    if (match := _BRACKETED.fullmatch(name)) or (
        (match := _SUFFIXED.fullmatch(name)) and match[2].casefold() in UNITS
    ):
        name, own = match[1], match[2]
    # A bracket may hold something else than a unit.
    return Column(title, _folded(name.strip(" ,_")), own if own.casefold() in UNITS else unit.strip() or own)


def joined(tables: Mapping[str, Table]) -> Table:
    """Sheets or groups as one table."""
    if len(tables) == 1:
        return next(iter(tables.values()))
    places = [(table, index) for table in tables.values() for index in range(len(table.columns))]

    def read(request: Request) -> Rows:
        time, label = (None if index is None else places[index][1] for index in (request.time, request.label))
        table, value = places[request.value]
        return table.read(Request(value, time, label, request.decimal))

    return Table([own._replace(group=name) for name, table in tables.items() for own in table.columns], read)


def require_rows(count: int) -> None:
    if count > MAX_ROWS:
        raise LimitError(f"it has more than {MAX_ROWS:,} rows. Average or thin the trace first.")


def lab_library(module: str, what: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(f'reading {what} needs {module}. Install the extra: pip install ".[lab]".') from None
