"""Cells of text as numbers or as readings of a clock."""

import re
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from theory.core.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

NUMBER = re.compile(r"[-+−]?(?:\d[\d.,]*|[.,]\d+)(?:[eE][-+]?\d+)?(?<!,)")
_PLUS_MINUS = re.compile(r"(?<=\d) *(?:±|\+/-) *(?=[.,]?\d)")
# Spreadsheets' errors in several languages, the NaN and infinity of Windows' C library, and people's marks.
MISSING = re.compile(
    r"|[-+]?(?:nan(?:\(\w*\))?|inf(?:inity)?|∞|1[.,]#(?:qnan|snan|ind|inf|io|r|j)\d*(?:e[-+]\d+)?)"
    r"|#[¡¿]?(?:n/[ad]|nv|n\.a\.|div/0|value|valeur|valor|wert|ref|bezug|num|zahl|nombre|name|nom|null)[!?]?|#{3,}"
    r"|na|n/a|n\.a\.|<na>|nat|null|none|nil|missing|-{1,3}|[–—?.]",
    re.IGNORECASE,
)
CLOCK = re.compile(
    r"(?:(?P<date>\d{1,4}[-/.](?:\d{1,2}|[A-Za-z]{3})[-/.]\d{1,4}),?[ T]+)?"
    r"(?:(?P<hours>\d+):)?(?P<minutes>\d+):(?P<seconds>\d\d?(?:[.,]\d+)?)"
    r"\s*(?P<half>[AaPp])?(?:\.?[Mm]\.?)?\s*(?:Z|UTC|[-+]\d\d:?\d\d)?"
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d.*(?<![Mm])")
_DAY = 86_400.0


class Parsed(NamedTuple):
    values: np.ndarray
    odd: np.ndarray
    """Cells that are neither a reading nor a mark for a missing one."""


def is_reading(cell: str) -> bool:
    return all(map(NUMBER.fullmatch, cell.split("±", 1))) or bool(CLOCK.fullmatch(cell))


def with_errors_joined(text: str) -> str:
    """The text with each value and its error as one word, so that "5 +/- 1" becomes "5±1"."""
    return _PLUS_MINUS.sub("±", text) if "±" in text or "+/-" in text else text


def beside_plus_minus(cells: "pd.Series") -> "tuple[pd.Series, pd.Series]":
    """What stands before a ± in each cell, and what stands after it."""
    parts = as_text(cells).map(with_errors_joined).str.partition("±")
    return parts[0], parts[2]


def is_word(cell: str) -> bool:
    return not (is_reading(cell) or MISSING.fullmatch(cell))


def as_text(cells: "pd.Series") -> "pd.Series":
    return cells.astype(object).where(cells.notna(), "").astype(str).str.strip()


def decimal_mark(cells: list[str]) -> str:
    """The decimal mark of these cells. Raises if "1,234" could be read both ways."""
    parts = (part for cell in cells for part in with_errors_joined(cell).split("±"))
    numbers = [part.lstrip("-+−") for part in parts if NUMBER.fullmatch(part)]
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


def numbers(cells: "pd.Series", decimal: str) -> Parsed:
    """A pandas Series as numbers. Only the cells that are not plain numbers get the slow, careful reading."""
    import pandas as pd

    if cells.dtype.kind in "fiu":
        return Parsed(cells.to_numpy(float, na_value=np.nan, copy=True), np.zeros(len(cells), bool))
    text, other = as_text(cells), "." if decimal == "," else ","
    plain = text if decimal == "." else text.str.replace(".", "x").str.replace(",", ".")
    values = pd.to_numeric(plain, errors="coerce").to_numpy(float, na_value=np.nan, copy=True)
    odd = np.isnan(values)
    rest = beside_plus_minus(text[odd])[0] if odd.any() else text[odd]
    rest = rest.str.replace("−", "-").str.replace(r"(?<=\d)[\s'’](?=\d{3})", "", regex=True)
    grouped = rest.str.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(?:\{other}\d{{3}})+(?:\{decimal}\d*)?")
    rest = rest.str.replace(other, "x").mask(grouped, rest.str.replace(other, "")).str.replace(decimal, ".")
    values[odd] = pd.to_numeric(rest, errors="coerce").to_numpy(float, na_value=np.nan)
    odd &= np.isnan(values)
    odd[odd] = [not MISSING.fullmatch(cell) for cell in text[odd]]
    return Parsed(values, odd)


class Clock:
    """Reads clock times and dates as seconds, in as many pieces as they come.

    A date other than year-month-day is not interpreted, since 01/02 has two meanings. It only has to change
    at midnight, when the time of day falls back.
    """

    def __init__(self, example: str) -> None:
        self.iso, self.origin = bool(_ISO.fullmatch(example)), None
        self.last: tuple[str, float] | None = None
        self.days = 0
        match = CLOCK.fullmatch(example)
        self.in_seconds = bool(match and (match["hours"] or not match["seconds"].isdecimal()))
        """Otherwise "12:30" may be hours and minutes, and counts in units of its last field."""

    def _of_day(self, cell: str) -> float:
        if not (match := CLOCK.fullmatch(cell)):
            return np.nan
        date, hours, minutes, seconds, half = match.groups("")
        time = (int(hours or 0) * 60 + int(minutes)) * 60 + float(seconds.replace(",", "."))
        day = _DAY if hours else _DAY / 60
        if half:
            time = time % (day / 2) + day / 2 * (half in "Pp")
        midnight = bool(hours or half or date) and self.last is not None and time < self.last[1] - day / 2
        if self.last and (date != self.last[0]) != bool(midnight and date):
            raise InputError(
                f"the clock jumps by a day or more at {cell[:40]!r}. Put each trace in its own file, or "
                "write dates as year-month-day."
            )
        self.days, self.last = self.days + midnight, (date, time)
        return time + self.days * day

    def read(self, cells: "pd.Series") -> Parsed:
        import pandas as pd

        text = as_text(cells)
        if self.iso:
            dates = pd.to_datetime(text.str.replace(",", "."), format="ISO8601", utc=True, errors="coerce")
            if self.origin is None and dates.notna().any():
                self.origin = dates.dropna().iloc[0]
            values = (
                (dates - (self.origin or pd.Timestamp(0, tz="UTC")))
                .dt.total_seconds()
                .to_numpy(float, copy=True)
            )
        else:
            values = np.array([self._of_day(cell) for cell in text.tolist()], dtype=float)
        odd = np.isnan(values)
        odd[odd] = [not MISSING.fullmatch(cell) for cell in text[odd]]
        return Parsed(values, odd)
