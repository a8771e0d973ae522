"""JPK's text export: names and units stand in comment lines, each after a label."""

import re

from actinbundle.traces.columns import parse_column
from actinbundle.traces.layout import SPACES, Layout, shape, split
from actinbundle.traces.table import Table
from actinbundle.traces.text import Text, table
from theory.core.errors import InputError

_LABELLED = re.compile(r"#\s*(columns|fancyNames|units):(.*)")


def is_jpk(text: Text) -> bool:
    return {"columns", "units"} <= {match[1] for line in text.lines if (match := _LABELLED.match(line))}


def read_jpk(text: Text) -> Table:
    labels: dict[str, list[str]] = {}
    with text.open() as file:
        for match in (_LABELLED.match(line) for line in file if line.startswith("#")):
            if match and labels.setdefault(match[1], cells := split(match[2], SPACES)) != cells:
                raise InputError(f"its segments differ in their {match[1]}. Export one segment a file.")
    data = [(index, line.split()) for index, line in enumerate(text.lines) if line.strip() and line[0] != "#"]
    rows, names = [cells for _, cells in data], labels["columns"]
    count, numeric = shape(rows)
    if not count == len(names) == len(labels["units"]):
        raise InputError(
            f"its rows have {count} numbers, but its columns are {', '.join(names)}. Export it again."
        )
    columns = [parse_column(name, unit) for name, unit in zip(names, labels["units"], strict=True)]
    if len(fancy := labels.get("fancyNames", [])) == count:
        columns = [column._replace(aliases=(alias,)) for column, alias in zip(columns, fancy, strict=True)]
    if "seriesTime" in names:  # the other clock, `time`, starts again with each segment
        renamed = {"seriesTime": "series time", "time": "segment clock"}
        columns = [column._replace(name=renamed.get(column.title, column.name)) for column in columns]
    return table(text, Layout(SPACES, data[0][0], columns, rows, numeric))
