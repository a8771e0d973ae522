"""Text tables as people save them. Every line under the header becomes a sample, or is counted."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TextIO

import numpy as np

from actinbundle.storage.disk import detect_encoding
from actinbundle.traces import cells, summaries
from actinbundle.traces.columns import is_caption, parse_column
from actinbundle.traces.layout import (
    COMMENTS,
    SPACES,
    Layout,
    find_layout,
    is_comment,
    quoted_cell,
    split,
    titles_in,
)
from actinbundle.traces.spellings import unit_of
from actinbundle.traces.table import Request, Rows, Table, left_out, require_rows
from theory.core.checks import choice
from theory.core.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

HEAD_BYTES = 2**20
_HEAD_LINES = 5000
_BLOCK = 2**22
"""Characters parsed at a time."""
_DOUBLE_SPACED = 1 / 3
"""A file counts as double-spaced if this share of its lines is empty."""
_HIDDEN = "\ue000"
"""Stands for a separator inside a quoted cell."""


class Text(NamedTuple):
    """The first lines, and a way to read all of it from the start."""

    lines: list[str]
    open: Callable[[], TextIO]


def from_string(text: str) -> Text:
    text = text.lstrip("\ufeff")
    lines = re.split(r"\r\n|\r|\n", text[:HEAD_BYTES])
    return Text(
        (lines[:-1] if len(text) > HEAD_BYTES else lines)[:_HEAD_LINES],
        lambda: io.StringIO(text, newline=None),
    )


def from_file(path: Path, head: bytes, encoding: str | None) -> Text:
    try:
        name = encoding or detect_encoding(head)
        name = "utf-8-sig" if codecs.lookup(name).name == "utf-8" else name
        start = head.decode(name, errors="replace")
    except LookupError:
        raise InputError(
            f"unknown encoding {encoding!r}. Use a name such as utf-8, utf-16 or cp1252."
        ) from None
    sample = start[:4096].rstrip("\0")
    if len(re.findall(r"[\x00-\x08\x0e-\x19\x1c-\x1f]", sample)) > len(sample) / 50 or (
        name.startswith("utf-16") and not re.search(r"\d.*[\r\n]", sample)
    ):
        raise InputError(
            "it is a binary file in an unknown format. Export it as text, or as one of: Bluelake HDF5, TDMS, "
            "netCDF-4, Excel, MATLAB, numpy."
        )
    lines = from_string(start.replace("\0", "")).lines
    cut = len(head) == HEAD_BYTES and len(lines) < _HEAD_LINES
    return Text(lines[:-1] if cut else lines, lambda: path.open(encoding=name, errors="replace"))


def _blocks(text: Text, layout: Layout) -> Iterator[str]:
    """Whole lines from the first row on, with the quotes of quoted cells taken off."""
    pattern, inner = quoted_cell(layout.separator), " " if layout.separator == SPACES else layout.separator
    with text.open() as file:
        for _ in range(layout.first_row):
            file.readline()
        while block := file.read(_BLOCK) + file.readline():
            block = cells.with_errors_joined(block.replace("\0", "").lstrip("\ufeff").rstrip("\x1a"))
            if '"' in block:
                block = pattern.sub(lambda match: match[1].replace(inner, _HIDDEN) or "NaN", block)
            yield block


def _frame(block: str, layout: Layout, wanted: set[int], decimal: str, label: int | None) -> "pd.DataFrame":
    """One row for each line of `block`, blank ones too."""
    import pandas as pd

    width = len(layout.columns)
    # A first line of full width keeps pandas from judging the table by a short one.
    whole = (" " if layout.separator == SPACES else layout.separator).join("0" * width)
    options: dict[str, object] = {
        "header": None,
        "index_col": False,
        "quoting": csv.QUOTE_NONE,
        "skip_blank_lines": False,
    }
    options |= {"keep_default_na": False, "na_values": [""], "skipinitialspace": True, "low_memory": False}
    frame = pd.read_csv(
        io.StringIO(f"{whole}\n{block}"),
        sep=layout.separator,
        decimal=decimal,
        names=range(width),
        usecols=sorted(wanted),
        dtype={} if label is None else {label: str},
        **options,
    ).iloc[1:]
    for index in wanted if _HIDDEN in block else ():
        if frame[index].dtype.kind not in "fiub":
            frame[index] = cells.as_text(frame[index]).str.replace(
                _HIDDEN, " " if layout.separator == SPACES else layout.separator
            )
    return frame


class _Part(NamedTuple):
    """The samples in one block of text."""

    time: np.ndarray
    value: np.ndarray
    label: np.ndarray
    follows_heading: np.ndarray
    lines: np.ndarray


class _Body:
    """Reads the requested columns a block at a time, and counts the lines that are not samples."""

    def __init__(self, layout: Layout, request: Request) -> None:
        self.layout = layout
        self.request = request
        self.remarks = 0
        self.summaries = 0
        self.seen = 0
        self.used = [index for index in (request.time, request.value) if index is not None]
        self.decimal = (
            cells.decimal_mark([cell for index in self.used for cell in self._examples(index)])
            if request.decimal is None
            else choice("decimal mark", request.decimal, (".", ","))
        )
        times = [] if request.time is None else self._examples(request.time)
        clocks = [cell for cell in times if cells.CLOCK.fullmatch(cell)]
        self.clock = cells.Clock(max(clocks[:50], key=len)) if clocks else None
        # Between spaces a missing value shifts the later ones, which shows as an empty last number.
        self.guard = max(layout.numeric) if layout.separator == SPACES else None
        self.leading = range(min(summaries.LABEL_COLUMNS, len(layout.columns)))
        others = [index for index in (request.label, self.guard) if index is not None]
        self.wanted = {*self.leading, *self.used, *others}
        self.is_under_heading = False
        """Whether the text so far ends in a heading that no sample has followed yet."""
        self.other_unit = ""
        """How such a heading departs from the units of the first."""

    def _examples(self, index: int) -> list[str]:
        return [row[index] for row in self.layout.rows if index < len(row)]

    def _summaries(self, frame: "pd.DataFrame") -> np.ndarray:
        marks = [summaries.summary_rows(frame[index], self._examples(index)) for index in self.leading]
        return np.any(marks, axis=0)

    def _is_heading(self, line: str, number: int) -> bool:
        """Whether a line of text begins a new block: it names a track, or has titles over the columns."""
        columns = self.layout.columns
        titles = titles_in(line, self.layout.separator, len(columns))
        if len(titles) <= max(self.used) or any(titles[len(columns) :]) or any(map(cells.is_reading, titles)):
            return is_caption(line)
        pairs = [(columns[index], titles[index]) for index in self.used]
        repeats = all(first.answers_to(parse_column(title).name) for first, title in pairs)
        are_known = all(parse_column(title).is_known or unit_of(title) for _, title in pairs)
        if not (repeats or (are_known and not is_comment(line))):
            return is_caption(line)
        for first, title in pairs:
            unit = parse_column(title).known_unit or unit_of(title)
            if unit and first.known_unit and unit != first.known_unit:
                self.other_unit = f"line {number} has {title!r} where the first header has {first.title!r}"
        return True

    def _after_headings(self, block: str, remark: np.ndarray, kept: np.ndarray) -> np.ndarray:
        """Which of the `kept` rows is the first under a heading."""
        follows = np.zeros(kept.sum() + 1, bool)
        follows[0] = self.is_under_heading
        lines = block.split("\n") if remark.any() else []
        before = np.cumsum(kept) if lines else kept
        for row in [-1, *np.flatnonzero(remark)]:
            place = 0 if row < 0 else before[row]
            if row >= 0 and self._is_heading(lines[row], self.layout.first_row + self.seen + row + 1):
                follows[place] = True
            if self.other_unit and place < len(follows) - 1:
                raise InputError(f"{self.other_unit}. Put each table in a file of its own.")
        self.is_under_heading = bool(follows[-1])
        return follows[:-1]

    def _comments(self, frame: "pd.DataFrame") -> np.ndarray:
        """A line is a comment only if its first cell should be a number: "#2" may label a row."""
        if frame[0].dtype.kind in "fiub":
            return np.zeros(len(frame), bool)
        first = cells.as_text(frame[0])
        marked = first.str.startswith(COMMENTS).to_numpy(bool, copy=True)
        marked[marked] = [not cells.MISSING.fullmatch(cell) for cell in first[marked]]
        return marked

    def _not_samples(self, block: str, blank: np.ndarray) -> np.ndarray:
        """Which `blank` lines stand for no sample, where the lines themselves are the only clock.

        A row whose cell is empty is a missing sample, and so is an empty line in a single column. Only in
        a file that is double-spaced does a line with nothing in it mean nothing.
        """
        if not blank.any():
            return blank
        lines = block.split("\n")
        empty = np.zeros(len(blank), bool)
        without_cells = empty.copy()
        for row in np.flatnonzero(blank):
            found = split(lines[row], self.layout.separator)
            empty[row] = not any(found)
            without_cells[row] = empty[row] and len(found) < len(self.layout.columns) > 1
        return empty if empty.mean() >= _DOUBLE_SPACED else without_cells

    def read(self, block: str) -> _Part:
        request = self.request
        frame = _frame(block, self.layout, self.wanted, self.decimal, request.label)
        key = request.value if request.time is None else request.time
        value = cells.numbers(frame[request.value], self.decimal)
        time = (
            value
            if request.time is None
            else self.clock.read(frame[key])
            if self.clock
            else cells.numbers(frame[key], self.decimal)
        )
        odd, readable = time.odd | value.odd, np.isfinite(time.values) & np.isfinite(value.values)
        remark = self._comments(frame) & (~readable | (0 in self.layout.numeric))
        if 0 in self.layout.numeric and frame[0].dtype.kind not in "fiub":  # words, and nothing beside them
            empty = np.isnan(time.values) & np.isnan(value.values) & ~odd
            remark[empty] |= np.array([cells.is_word(cell) for cell in cells.as_text(frame[0][empty])], bool)
        summary = self._summaries(frame) & np.isfinite(value.values) & ~remark
        lines: list[str] = []
        for row in np.flatnonzero(odd & ~remark & ~summary):
            culprit = str(frame[key if time.odd[row] else request.value].iloc[row]).strip()
            # A line of words is a remark. A word beside a time, or a malformed number, is damage.
            worded = np.isnan(time.values[row]) and not re.match(r"[-+−]?[.,]?\d", culprit)
            if worded and request.time is None:  # beside other numbers it stands for a sample
                lines = lines or block.split("\n")
                worded = not any(map(cells.is_reading, split(lines[row], self.layout.separator)))
            if not worded:
                raise InputError(
                    f"cannot read {culprit[:40]!r} in line {self.layout.first_row + self.seen + row + 1} "
                    "as a number. Fix or empty that cell, or give --decimal."
                )
            remark[row] = True
        first_line = self.layout.first_row + self.seen + 1
        if self.guard is not None:
            short = frame[self.guard].isna().to_numpy()
            if request.by_line and (lost := np.flatnonzero(short & readable)).size:
                raise InputError(
                    f"line {first_line + lost[0]} is short of a number, and spaces do not show which. "
                    "Separate the columns by commas or tabs."
                )
            value.values[short] = np.nan
        blank = frame.isna().all(axis=1).to_numpy()
        if request.time is None:
            blank = self._not_samples(block, blank)
        kept = ~remark & ~blank & ~summary
        follows_heading = self._after_headings(block, remark, kept)
        self.summaries += int(summary.sum())
        self.remarks += int(remark.sum())
        self.seen += len(frame)
        label = (
            np.empty(0)
            if request.label is None
            else cells.as_text(frame[request.label]).astype("category").to_numpy()[kept]
        )
        numbers = first_line + np.flatnonzero(kept) if request.by_line else np.empty(0)
        return _Part(time.values[kept], value.values[kept], label, follows_heading, numbers)


def table(text: Text, layout: Layout) -> Table:
    def read(request: Request) -> Rows:
        body, parts = _Body(layout, request), []
        for block in _blocks(text, layout):
            parts.append(body.read(block))
            require_rows(body.seen)
        time, value, label, follows_heading, lines = map(np.concatenate, zip(*parts, strict=True))
        notes = (
            *left_out(body.remarks, "line", "of comments or text"),
            *left_out(body.summaries, "row", summaries.OF_STATISTICS),
            *left_out(layout.settings, "row", "of numbers above the header"),
        )
        return Rows(
            value,
            None if request.time is None else time,
            bool(body.clock and body.clock.in_seconds),
            None if request.label is None else label,
            notes,
            headings=np.flatnonzero(follows_heading),
            lines=lines if request.by_line else None,
        )

    return Table(layout.columns, read)


def read_text(text: Text, decimal: str | None, separator: str | None = None) -> Table:
    return table(text, find_layout(text.lines, decimal, separator))
