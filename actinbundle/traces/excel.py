"""Spreadsheets. Each sheet is read as a text table, so that its header is found by the same rule."""

import datetime
from pathlib import Path

from actinbundle.traces.table import Table, joined, lab_library
from actinbundle.traces.text import from_string, read_text
from theory.core.errors import InputError


def _text(cell: object, decimal: str | None) -> str:
    """A cell as text. A true number is written with the `decimal` mark, which concerns only cells of text."""
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if type(cell) is datetime.date:  # midnight
        return f"{cell} 00:00:00"
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0").replace(".", decimal or ".")
    return " ".join(str(cell).split())


def read_excel(path: Path, decimal: str | None) -> Table:
    calamine = lab_library("python_calamine", "a spreadsheet")
    with path.open("rb") as file:
        book = calamine.CalamineWorkbook.from_filelike(file)
    tables = {}
    unread = []
    for sheet in book.sheets_metadata:
        # Empty columns on the left are kept, so that column 3 is the sheet's column C.
        rows = book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
        lines = ("\t".join(_text(cell, decimal) for cell in row) for row in rows)
        try:
            table = read_text(from_string("\n".join(lines)), decimal, "\t")
        except InputError:
            unread.append(f"The sheet {sheet.name!r} holds no table of numbers.")
            continue
        if sheet.visible != calamine.SheetVisibleEnum.Visible:
            remark = f"The sheet {sheet.name!r} is hidden."
            table = table._replace(
                columns=[column._replace(hidden=True, remark=remark) for column in table.columns]
            )
        tables[sheet.name] = table
    if not tables:
        raise InputError("it has no sheet with a table of numbers. Check the file.")
    return joined(tables)._replace(unread=tuple(unread))
