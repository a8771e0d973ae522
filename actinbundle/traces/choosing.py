"""Which column holds the trace, and which its clock.

A column is taken unasked only if it is the one plausible candidate. Candidates come in ranks, the most
plausible first, and the first rank that is not empty must hold exactly one.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from actinbundle.traces.columns import Column
from actinbundle.traces.options import OPTION_WORDS, Options
from actinbundle.traces.spellings import raw_unit_of, unit_of
from actinbundle.traces.table import Request, Table
from theory.core.errors import InputError

_MOST_LISTED = 60
_SAME_SIGNAL = 0.9
"""A length and a force that are correlated this well are two readings of one bead in one trap."""


class Choice(NamedTuple):
    """Columns by their place in the table."""

    value: int
    kind: str
    clock: int | None = None
    clock_is_assumed: bool = False
    """Whether nothing but its place, first of two untitled columns, makes it the clock."""
    frames: int | None = None


def listing(columns: list[Column]) -> str:
    """The columns by number, title and unit, each in a form that the options take."""

    def entry(column: Column) -> str:
        unit = f" in {column.unit}" if column.unit not in column.title else ""
        return f" {column.full_title!r}{unit}" if column.full_title else ""

    listed = ", ".join(f"{index + 1}{entry(column)}" for index, column in enumerate(columns[:_MOST_LISTED]))
    return listed + " and more, which `inspect` lists" * (len(columns) > _MOST_LISTED)


def several_columns(columns: list[Column], kind: str) -> InputError:
    word = OPTION_WORDS[kind]
    return InputError(
        f"several columns could be the {word}. Give --{word}-column one of: {listing(columns)}."
    )


def _only(columns: list[Column], kind: str, ranks: Iterable[list[int]]) -> int | None:
    found = next(filter(None, ranks), [])
    if len(found) > 1:
        raise several_columns(columns, kind)
    return found[0] if found else None


def in_group_of(columns: list[Column], beside: int | None) -> list[int]:
    return [i for i, column in enumerate(columns) if beside is None or column.group == columns[beside].group]


def named_column(columns: list[Column], kind: str, wanted: str | int, beside: int | None = None) -> int:
    """The column that the user named, by its title, its name or its number."""
    places = in_group_of(columns, beside)
    ranks = (
        [i for i in places if columns[i].full_title == wanted],
        [i for i in places if columns[i].answers_to(str(wanted))],
        [i for i in places if str(wanted).strip() == str(i + 1)],
    )
    found = _only(columns, kind, ranks)
    if found is None:
        option = f"--{OPTION_WORDS[kind]}-column"
        raise InputError(f"there is no column {wanted!r}. Give {option} one of: {listing(columns)}.")
    return found


def _ranks(columns: list[Column], kind: str, places: list[int]) -> list[list[int]]:
    """The candidates whose name and unit both say `kind`, then those with the name, then with the unit."""
    possible = [i for i in places if columns[i].may_hold(kind)]
    named = [i for i in possible if columns[i].named_as(kind)]
    return [[i for i in named if columns[i].measures(kind)], named, possible]


def plausible_column(columns: list[Column], kind: str, places: list[int]) -> int | None:
    """The one of these `places` that may hold `kind`, if any. A setting counts only if nothing else does."""
    shown = [i for i in places if not columns[i].hidden] or places
    measured = [i for i in shown if not columns[i].describes_apparatus]
    return _only(columns, kind, _ranks(columns, kind, measured) + _ranks(columns, kind, shown))


def _same_signal(table: Table, first: int, second: int, decimal: str | None) -> bool | None:
    """Whether two columns rise and fall together, or None if the first never changes."""
    one, other = (table.read(Request(place, decimal=decimal)).value for place in (first, second))
    known = one[np.isfinite(one)]
    if not len(known) or not np.ptp(known):
        return None
    if len(one) != len(other):
        return False
    both = np.isfinite(one + other)
    with np.errstate(all="ignore"):
        return bool(both.sum() > 2 and abs(np.corrcoef(one[both], other[both])[0, 1]) > _SAME_SIGNAL)


def _position_or_force(table: Table, options: Options) -> tuple[int, str] | None:
    """A position is preferred to a force, unless nothing but its unit speaks for it."""
    columns = table.columns
    shown = [i for i, column in enumerate(columns) if not column.hidden] or list(range(len(columns)))
    places = [i for i in shown if not columns[i].describes_apparatus]
    forces = _ranks(columns, "force", places)
    position = None if options.wants_force else _only(columns, "length", _ranks(columns, "length", places))
    if position is not None and (columns[position].named_as("length") or not forces[-1]):
        return position, "length"
    if position is not None and options.position_unit is not None:
        return position, "length"
    force = _only(columns, "force", forces)
    if force is None:
        return None
    same = None if position is None else _same_signal(table, position, force, options.decimal)
    if position is None or same is None:
        return force, "force"
    if not same:
        raise InputError(
            f"both {columns[position].full_title!r} and {columns[force].full_title!r} could hold the trace. "
            f"Give --position-column or --force-column one of: {listing(columns)}."
        )
    return position, "length"


def _may_be_a_signal(column: Column) -> bool:
    return (
        not column.title
        or column.may_hold("length")
        or column.may_hold("force")
        or bool(raw_unit_of(column.unit))
    )


def _lone_column(columns: list[Column], options: Options) -> tuple[int, str] | None:
    """The only column that could be any signal at all, if its title does not speak against it."""
    others = [i for i, column in enumerate(columns) if not (column.may_hold("time") or column.counts_frames)]
    if options.time_column is not None:
        others = [i for i in others if i != named_column(columns, "time", options.time_column)]
    elif len(columns) == len(others) == 2 and options.sample_interval is None:
        others = [1]
    if len(others) > 1:
        others = [i for i in others if _may_be_a_signal(columns[i])]
    if len(others) != 1:
        return None
    column = columns[others[0]]
    kind = "force" if options.wants_force or column.may_hold("force") else "length"
    return (others[0], kind) if column.may_hold(kind) or not column.title or len(columns) == 1 else None


def _stage_beside_raw_signals(columns: list[Column], options: Options) -> tuple[int, str] | None:
    """A stage's position, if all else needs a scale that is not given. A stage may follow the bead."""
    stages = [i for i, column in enumerate(columns) if column.is_stage and column.measures("length")]
    if len(stages) != 1 or options.wants_force or not unit_of(str(options.position_unit or "nm")):
        return None
    return stages[0], "length"


def _values(table: Table, options: Options) -> tuple[int, str]:
    columns = table.columns
    if options.position_column is not None:
        return named_column(columns, "length", options.position_column), "length"
    if options.force_column is not None:
        return named_column(columns, "force", options.force_column), "force"
    found = _position_or_force(table, options) or _lone_column(columns, options)
    found = found or _stage_beside_raw_signals(columns, options)
    if found is None:
        raise InputError(
            "cannot tell which column holds the trace. Give --position-column or --force-column, and "
            f"--time-column, from: {listing(columns)}. {' '.join(table.unread)}".strip()
        )
    return found


def _fellows(columns: list[Column], value: int) -> list[list[int]]:
    """The columns that can share rows with `value`: those in its own folder, and then all."""
    column = columns[value]
    places = [i for i in in_group_of(columns, value) if i != value and columns[i].samples == column.samples]
    return [[i for i in places if columns[i].folder == column.folder], places]


def _clock_ranks(columns: list[Column], value: int) -> list[list[int]]:
    """A column's own clock outranks one that only a unit speaks for."""
    ranks = []
    for places in _fellows(columns, value):
        clocks = [i for i in places if not columns[i].counts_frames]
        ranks += _ranks(columns, "time", clocks)[: 2 if columns[value].timed else 3]
    return ranks


def _frame_column(columns: list[Column], value: int) -> int | None:
    """A column that numbers the frames. A tracker may write several, which all count alike."""
    found = [i for places in _fellows(columns, value) for i in places if columns[i].counts_frames]
    return min(found, key=lambda i: not columns[i].named_as("frame"), default=None)


def _rises(table: Table, place: int, decimal: str | None) -> bool:
    values = table.read(Request(place, decimal=decimal)).value
    return bool((np.diff(values[np.isfinite(values)]) > 0).all())


def choose(table: Table, options: Options) -> Choice:
    """The columns to read. Raises, with a list of them, if the file and the options do not settle it."""
    columns = table.columns
    value, kind = _values(table, options)
    if options.time_column is not None:
        clock = named_column(columns, "time", options.time_column, value)
        if clock == value:
            raise InputError(f"one column cannot be both time and trace. Choose from: {listing(columns)}.")
        return Choice(value, kind, clock)
    ranks = _clock_ranks(columns, value)
    frames = _frame_column(columns, value)
    if options.sample_interval is not None:  # a clock then only orders the rows and checks the option
        return Choice(value, kind, next((rank[0] for rank in ranks if rank), None), frames=frames)
    found = _only(columns, "time", ranks)
    if found is not None or columns[value].timed:
        return Choice(value, kind, found)
    # A name such as "Time step" is that of a duration, but with nothing better it may still be the clock.
    durations = [i for i in _fellows(columns, value)[-1] if columns[i].measures("time")]
    if len(durations) == 1 and _rises(table, durations[0], options.decimal):
        return Choice(value, kind, durations[0])
    if frames is not None:
        return Choice(value, kind, frames)
    if len(columns) == 2 and not any(column.title for column in columns):
        return Choice(value, kind, 1 - value, clock_is_assumed=True)
    raise InputError(
        f"there is no column of time. Give --sample-interval, or --time-column from: {listing(columns)}."
    )
