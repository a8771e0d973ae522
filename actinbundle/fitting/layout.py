"""The layout of a text table, worked out from its first lines: separator, decimal mark, header and units."""

import collections
import csv
import re
from typing import NamedTuple

from theory.errors import InputError

SPACES = r"\s+"
COMMENTS = ("#", "%", "//")
MISSING = (
    "",
    "nan",
    "na",
    "n/a",
    "#n/a",
    "#nv",
    "null",
    "none",
    "missing",
    "-",
    "--",
    "---",
    "–",
    "—",
    "?",
    ".",
)

_NUMBER = re.compile(r"[-+−]?(?:\d[\d.,]*|[.,]\d+)(?:[eE][-+]?\d+)?(?<!,)")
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
    | _spellings("length", {f"nm {_metres('nano')}": 1.0, f"um µm micron microns {_metres('micro')}": 1e3})
    | _spellings("length", {"mm": 1e6, f"m {_metres('')}": 1e9, "d": None})
    | _spellings("force", {"pn piconewton piconewtons": 1.0, "fn": 1e-3, "nn": 1e3, "n": 1e12, "kt/d": None})
)
_NAMES = {
    "time": r"(.*[\s_])?time([\s_].*)?|t|timestamp|elapsed|zeit|temps|tiempo|tempo",
    "length": r"(.*[\s_])?(position|pos|displacement|length|extension|distance)([\s_].*)?|[lxyz]",
    "force": r"(.*[\s_])?(force|load)([\s_].*)?|f|kraft",
}


class Column(NamedTuple):
    title: str
    name: str
    unit: str
    """As written, or empty."""

    def named_as(self, kind: str) -> bool:
        return bool(re.fullmatch(_NAMES[kind], self.name)) and not re.search(
            r"err|std|sigma|trap|stage", self.name
        )

    def measures(self, kind: str) -> bool:
        return self.unit.casefold() in UNITS and UNITS[self.unit.casefold()].kind == kind


class Layout(NamedTuple):
    separator: str
    first_row: int
    columns: list[Column]
    rows: list[list[str]]
    """The data rows among the first lines."""


def _column(title: str) -> Column:
    title = title.strip()
    name, unit = title, ""
    if (match := _BRACKETED.fullmatch(title)) or (
        (match := _SUFFIXED.fullmatch(title)) and match[2].casefold() in UNITS
    ):
        name, unit = match[1], match[2]
    return Column(title, " ".join(name.casefold().strip(" ,_").split()), unit)


def _cells(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    return [
        cell.strip()
        for cell in next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True), [])
    ]


def _titles(line: str, separator: str, count: int) -> list[str]:
    line = re.sub(r"^\s*(#|%|//)+ *(?=[^,;\t])", "", line)
    if separator != SPACES:
        return _cells(line, separator)
    # Titles may hold spaces themselves, so try the ways of cutting until one gives a title a column.
    for pattern in (
        r'"[^"]*"|\S+(?:\s+[(\[][^)\]]*[)\]])?',
        r"\S+(?: \S+)*",
        r"[^\s)\]][^)\]]*[)\]]?",
        r"\S+ (?:/ |in )?\S+",
    ):
        if len(titles := re.findall(pattern, line)) == count:
            return [title.strip('"') for title in titles]
    return _cells(line, separator)


def _numbers(cells: list[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)


def _is_header(line: str, separator: str) -> bool:
    titles = _titles(line, separator, 2)
    named = {kind for title in titles for kind in _NAMES if _column(title).named_as(kind)}
    return "time" in named and len(named) > 1 and not _numbers(titles)


def _separator(lines: list[str]) -> str:
    def score(separator: str) -> tuple[bool, float]:
        rows = [[cell for cell in _cells(line, separator) if cell] for line in lines[-200:]]
        rows = [cells for cells in rows if _numbers(cells) >= 2]
        share = sum(map(_numbers, rows)) / max(sum(map(len, rows)), 1)
        # Commas and spaces also occur inside cells, so a tab or a semicolon that works is the separator.
        return 4 * len(rows) > len(lines[-200:]), 2.0 if separator in "\t;|" else round(share, 1)

    return max(("\t", ";", "|", ",", SPACES), key=score)


def find_layout(lines: list[str]) -> Layout:
    filled = [(index, line) for index, line in enumerate(lines) if line.strip(' \t,;|"')]
    body = [(index, line) for index, line in filled if not line.lstrip().startswith(COMMENTS)]
    separator = _separator([line for _, line in body])
    rows = [(index, _cells(line, separator)) for index, line in body]
    numeric = [_numbers(cells) >= 2 for _, cells in rows]
    # Data begin at the first row of numbers that no text follows closely; metadata may hold numbers too.
    wordy = [
        not full and any(not _NUMBER.fullmatch(c) and c.casefold() not in MISSING for c in cells)
        for full, (_, cells) in zip(numeric, rows, strict=True)
    ]
    header = next((index for index, line in filled[:200] if _is_header(line, separator)), -1)
    if sum(full for full, (index, _) in zip(numeric, rows, strict=True) if index < header) > 10:
        header = -1
    starts = (row for row in range(len(rows)) if rows[row][0] > header and numeric[row])
    first = next((row for row in starts if not any(wordy[row : row + 5])), None)
    if first is None:
        raise InputError(
            "found no rows with two numbers. Save the trace as text, with columns of time and of position "
            "or force."
        )
    data = [cells for (_, cells), full in zip(rows[first:], numeric[first:], strict=True) if full]
    count = collections.Counter(map(len, data)).most_common(1)[0][0]
    above = [
        [_column(title) for title in _titles(line, separator, count)]
        for index, line in filled
        if index < rows[first][0]
    ]
    above = [
        columns
        for columns in above
        if len(columns) >= 2 and not _numbers([column.title for column in columns])
    ]

    def only_units(columns: list[Column]) -> bool:
        known = sum(
            (column.unit or column.title).casefold() in UNITS and not (column.unit and column.name)
            for column in columns
        )
        return known >= 2

    titled = [at for at, columns in enumerate(above) if not only_units(columns)]
    timed = [
        at for at in titled if any(column.named_as("time") or column.measures("time") for column in above[at])
    ]
    columns = [Column("", "", "")] * count
    if titled:
        at = (timed or titled)[-1]
        columns = above[at]
        if at + 1 < len(above) and only_units(above[at + 1]):
            units = [below.unit or below.title for below in above[at + 1]] + [""] * len(columns)
            columns = [
                column._replace(unit=column.unit or unit)
                for column, unit in zip(columns, units, strict=False)
            ]
    used = collections.Counter(
        max(i for i, cell in enumerate(cells) if cell) + 1 for cells in data
    ).most_common(1)[0][0]
    if separator in (",", SPACES) and timed and used > len(columns):
        raise InputError(
            f"the rows have {used} fields but the header has {len(columns)}. If commas are both separator "
            "and decimal mark, save the file with semicolons or tabs; otherwise name every column."
        )
    return Layout(separator, rows[first][0], columns + [Column("", "", "")] * (count - len(columns)), data)


def decimal_mark(cells: list[str]) -> str:
    """The decimal mark of these cells. Raises if "1,234" could be read both ways."""
    numbers = [cell.lstrip("-+−") for cell in cells if _NUMBER.fullmatch(cell)]
    if both := [cell for cell in numbers if "," in cell and "." in cell]:
        return "," if both[0].rindex(",") > both[0].rindex(".") else "."
    commas = [cell for cell in numbers if "," in cell]
    if commas and (
        any("." in cell for cell in numbers)
        or all(re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", cell) for cell in commas)
    ):
        raise InputError(
            f"in {commas[0]!r} the comma could mark decimals or thousands. Give --decimal , or --decimal ."
        )
    return "," if commas else "."
