"""Spreadsheets. Each sheet is read as a text table, so that its header is found by the same rule."""

import datetime
from pathlib import Path

from actinbundle.traces.table import Table, joined, lab_library
from actinbundle.traces.text import from_string, read_text
from theory.core.errors import InputError


def _text(cell: object) -> str:
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if type(cell) is datetime.date:  # midnight
        return f"{cell} 00:00:00"
    return " ".join(str(cell).split()) if not isinstance(cell, float) else repr(cell).removesuffix(".0")


def read_excel(path: Path, decimal: str | None) -> Table:
    calamine = lab_library("python_calamine", "a spreadsheet")
    with path.open("rb") as file:
        book = calamine.CalamineWorkbook.from_filelike(file)
    tables, refusal = {}, InputError("it has no sheet with a table of numbers. Check the file.")
    for name in book.sheet_names:
        rows = book.get_sheet_by_name(name).to_python()
        try:
            tables[name] = read_text(
                from_string("\n".join("\t".join(map(_text, row)) for row in rows)), decimal, "\t"
            )
        except InputError:
            continue  # a sheet of notes
    if not tables:
        raise refusal
    return joined(tables)
