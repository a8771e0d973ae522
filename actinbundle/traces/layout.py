"""The layout of a text table, worked out from its first lines: separator, header and units.

One rule finds the header. It is the last line of titles above the table's tenth row, where a row is a line
whose cells are numbers wherever most lines have numbers. All that stands above it is metadata.
"""

import collections
import re
from typing import NamedTuple

from actinbundle.traces.cells import MISSING, is_reading, is_word, with_errors_joined
from actinbundle.traces.columns import Column, parse_column
from actinbundle.traces.spellings import raw_unit_of, unit_of
from theory.core.errors import InputError

SPACES = r"\s+"
COMMENTS = ("#", "%", "//")
_LIST_LABEL = r"(?i:columns|cols|fields|format):"
_SETTING = re.compile(rf"\s*(?:#|%|//)+(?! *{_LIST_LABEL}) *[\w ]{{1,20}}(?::| =) +[^:=]*$")
"""A comment such as "# rate: 4 Hz", which is no line of titles however many words it has."""
_LEGEND = re.compile(
    r"\s*(?:#|%|//)+ *(?:col(?:umn|\.)? *)?(x|y|\d{1,3}) *[:=] +([^\W\d].*?)\s*", re.IGNORECASE
)
_LEAST_RUN = 10
"""Fewer rows than this above a line of titles are settings, not the start of the table."""
_BULK = 200
"""The last of the first lines, which are taken to be typical rows."""


class Layout(NamedTuple):
    separator: str
    first_row: int
    columns: list[Column]
    rows: list[list[str]]
    """The data rows among the first lines."""
    numeric: list[int]
    """The columns that hold readings."""
    settings: int = 0
    """Rows of numbers above the header."""


def quoted_cell(separator: str) -> re.Pattern[str]:
    """A whole cell in quotes, on one line. Any other quote is an ordinary character."""
    edge, pad = (r" \t", "") if separator == SPACES else (re.escape(separator), " *")
    return re.compile(rf'(?<![^{edge}\n]){pad}"((?:[^"\n]|"")*)"{pad}(?![^{edge}\n])')


def split(line: str, separator: str) -> list[str]:
    quoted: list[str] = []

    def keep(match: re.Match[str]) -> str:
        quoted.append(match[1].replace('""', '"'))
        return "\x1f"

    line = with_errors_joined(line)
    line = quoted_cell(separator).sub(keep, line[:100_000].replace("\x1f", "")) if '"' in line else line
    cells, inner = line.split() if separator == SPACES and not quoted else None, iter(quoted)
    if cells is None:
        cells = re.findall(r"[^ \t]+", line) if separator == SPACES else line.split(separator)
    return [next(inner, "").strip() if cell == "\x1f" else cell.strip() for cell in cells]


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(COMMENTS) and not MISSING.fullmatch(re.split(r"[\s,;|]", line.strip())[0])


def titles_in(line: str, separator: str, count: int) -> list[str]:
    line = re.sub(rf"^\s*(#|%|//)+ *({_LIST_LABEL} *)?(?=[^,;\t])", "", line)
    if count == 1 and separator == SPACES:
        return [line.strip().strip('"')]
    if separator != SPACES:
        return split(line, separator)
    # Titles may hold spaces themselves, so try the ways of cutting until one gives a title a column.
    for pattern in (
        r'"[^"]*"|\S+(?:\s+[(\[][^)\]]*[)\]])?',
        r"\S+(?: \S+)*",
        r"[^\s)\]][^)\]]*[)\]]?",
        r"\S+ (?:/ |in )?\S+",
    ):
        if len(titles := re.findall(pattern, line)) == count:
            return [title.strip('"') for title in titles]
    return split(line, separator)


def _separator(lines: list[str], decimal: str | None) -> str:
    def score(separator: str) -> tuple[bool, bool, float]:
        rows = [[cell for cell in split(line, separator) if cell] for line in lines]
        divided = [len(split(line, separator)) > 1 for line in lines]
        readings = [sum(map(is_reading, cells)) for cells in rows]
        share = sum(readings) / max(sum(map(len, rows)), 1)
        divides = 2 * sum(
            several and count > 0 for several, count in zip(divided, readings, strict=True)
        ) > len(lines)
        # Commas and spaces also occur inside cells, so a tab or a semicolon that works is the separator.
        return (
            4 * sum(count > 1 for count in readings) > len(lines),
            divides,
            2.0 * divides if separator in "\t;|" else round(share, 1),
        )

    quoted = any('"' in line for line in lines)
    candidates = ["\t", ";", "|", *([] if decimal == "," and not quoted else [","]), SPACES]
    best = max(candidates, key=score)
    return best if any(score(best)[:2]) else "\t"  # one column


def _is_bracketed_unit(column: Column) -> bool:
    """Whether a whole cell is a unit that needs a scale, as "(frame)" or "[V]" is."""
    return not column.name and raw_unit_of(column.unit) is not None


def _only_units(columns: list[Column]) -> bool:
    """Whether a line holds units and no names. One known unit is enough if it is in brackets, or alone."""
    bare = [column for column in columns if column.title and not (column.unit and column.name)]
    known = [column for column in bare if unit_of(column.unit or column.title) or _is_bracketed_unit(column)]
    alone = len(known) == sum(bool(column.title) for column in columns)
    return len(known) >= 2 or (bool(known) and (alone or all(column.unit for column in bare)))


def _header(block: list[list[Column]]) -> list[Column]:
    """From adjacent lines of titles: the one that names most, with the units and other names below it."""
    named = [at for at, columns in enumerate(block) if not _only_units(columns)] or [len(block) - 1]
    at = max(named, key=lambda at: (sum(column.is_known for column in block[at]), at))
    columns = list(block[at])
    for other in block[:at] + block[at + 1 :]:
        for index, column in enumerate(other[: len(columns)]):
            if _only_units(other):
                stated = column.title if column.name and not column.unit else column.unit
                titled = columns[index]
                columns[index] = parse_column(titled.title, stated or titled.unit)._replace(
                    aliases=titled.aliases
                )
            elif len(other) == len(columns):
                columns[index] = columns[index]._replace(aliases=(*columns[index].aliases, column.title))
    return columns


def shape(rows: list[list[str]]) -> tuple[int, list[int]]:
    """The usual number of cells, and the columns that hold readings, from the last of `rows`."""
    rows = [cells for cells in rows if any(map(is_reading, cells))][-_BULK:]
    if not rows:
        raise InputError("found no rows of numbers. A trace needs a column of positions or of forces.")
    count = collections.Counter(map(len, rows)).most_common(1)[0][0]
    cells = [[row[index] for row in rows if index < len(row)] for index in range(count)]
    return count, [
        index
        for index in range(count)
        if sum(map(is_reading, cells[index])) > sum(map(is_word, cells[index]))
    ]


def is_row(cells: list[str], numeric: list[int]) -> bool:
    expected = [cells[index] for index in numeric if index < len(cells)]
    return any(map(is_reading, expected)) and not any(map(is_word, expected))


def _legend(lines: list[str], count: int) -> list[Column]:
    """The columns, if comments describe each on a line of its own, as in "# column 2: Length (um)"."""
    titles = {}
    for match in filter(None, map(_LEGEND.fullmatch, lines)):
        titles[{"x": 1, "y": 2}.get(match[1].lower()) or int(match[1])] = match[2]
    return (
        [parse_column(titles[place]) for place in sorted(titles)]
        if set(titles) == set(range(1, count + 1))
        else []
    )


def _over_their_cells(columns: list[Column], rows: list[list[str]], count: int) -> list[Column]:
    """The titles, moved over the cells that they name if tabs were doubled to line the table up."""
    filled = [index for index in range(count) if any(index < len(row) and row[index] for row in rows)]
    titled = [index for index, column in enumerate(columns) if column.title]
    if len(columns) == count or set(filled) <= set(titled) or set(titled) <= set(filled):
        return columns
    if len(titled) != len(filled):
        if filled[0] == 0 and set(filled[1:]) <= set(titled):
            return columns  # only the row numbers lack a title
        raise InputError(
            f"its {len(titled)} titles do not stand over its {len(filled)} columns, as happens where tabs "
            "are doubled. Put one tab between any two cells, and give every column a title."
        )
    moved = dict(zip(filled, titled, strict=True))
    return [columns[moved[index]] if index in moved else parse_column("") for index in range(count)]


def find_layout(lines: list[str], decimal: str | None = None, separator: str | None = None) -> Layout:
    filled = [(index, line) for index, line in enumerate(lines) if line.strip(' \t,;|"')]
    body = [line for _, line in filled if not is_comment(line)]
    separator = separator or _separator([line for line in body if re.search(r"\d", line)][-_BULK:], decimal)
    count, numeric = shape([split(line, separator) for line in body[-4 * _BULK :]])
    block: list[list[Column]] = []
    rows: list[list[str]] = []
    first, settings, since_titles = 0, 0, 0
    for index, line in filled:
        cells = split(line, separator)
        if is_row(cells, numeric) and not (is_comment(line) and 0 in numeric):
            first = first if rows or block else index
            rows.append(cells)
            since_titles += 1
        elif separator == SPACES and _SETTING.match(line):
            continue
        elif len(rows) < _LEAST_RUN and not (rows and is_comment(line) and block):
            titles = titles_in(line, separator, count)
            covered = sum(index < len(titles) and is_word(titles[index]) for index in numeric)
            if covered and len(titles) == count and not titles[0] and all(titles[1:]):
                covered += 0 in numeric  # pandas and R leave the column of row numbers without a title
            columns = [parse_column(title) for title in titles]
            if (covered >= min(len(numeric), 2) or _only_units(columns)) and not any(map(is_reading, titles)):
                # Once rows have begun under a header, only a full line of titles can start another table.
                if (
                    rows
                    and block
                    and (
                        covered < len(numeric)
                        or (not any(column.is_known for column in columns) and len(rows) > 3)
                    )
                ):
                    continue
                block = [columns] if since_titles else [*block, columns]
                first, settings, rows, since_titles = index + 1, settings + len(rows), [], 0
    if not rows:
        raise InputError("found no rows of numbers under the header. Check that the file is whole.")
    fitting = [columns for columns in block if len(columns) >= count - (separator != SPACES)] or block
    columns = _header(fitting) if block else []
    if not any(column.is_known for column in columns):
        columns = _legend(lines, count) or columns
    if separator == "\t":
        columns = _over_their_cells(columns, rows, count)
    used = max(numeric) + 1
    if separator in (",", SPACES) and any(column.is_known for column in columns) and used > len(columns):
        raise InputError(
            f"the rows have {used} fields but the header has {len(columns)}. If commas mark decimals, give "
            "--decimal , or save the file with semicolons or tabs; otherwise name every column."
        )
    return Layout(
        separator, first, columns + [parse_column("")] * (count - len(columns)), rows, numeric, settings
    )
