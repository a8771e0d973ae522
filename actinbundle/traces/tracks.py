"""Tables that hold several tracks. One is chosen, or the table is refused: they are never mixed."""

import re

import numpy as np

from actinbundle.traces.table import Request, Rows, Table
from theory.core.errors import InputError
from theory.core.quantities import bare, scalar

_NAME = re.compile(
    r"(?:bead|track|trace|trajectory|traj|particle|probe|roi|run|trial)[\s_.#]*(?:id|no\.?|number|nr|index)?"
)
_LEAST_SAMPLES = 5
"""On average, in a track. A column with more values than that allows is a measurement, not a label."""
_MOST_TRIED = 12


def _key(label: object) -> str:
    """1, 1.0 and "1" name the same track."""
    number = bare(label)
    return str(scalar(label)).strip() if number is None else f"{number:.15g}"


def _tracks(rows: Rows) -> tuple[np.ndarray, list[str]]:
    """Each row's place in the list of tracks, and that list."""
    import pandas as pd

    codes, labels = pd.factorize(rows.label, use_na_sentinel=False)
    keys = [_key(label) for label in labels[: len(codes) // _LEAST_SAMPLES + 1]]
    if len(keys) < len(labels):
        return codes, []
    merged, names = pd.factorize(np.array(keys, dtype=object))
    return merged[codes], list(names)


def _in_order(time: np.ndarray, codes: np.ndarray | None = None) -> bool:
    """Whether time rises throughout, or within each track."""
    known = np.flatnonzero(np.isfinite(time))
    if codes is None:
        return bool((np.diff(time[known]) > 0).all())
    order = known[np.argsort(codes[known], kind="stable")]
    return bool(((np.diff(time[order]) > 0) | (np.diff(codes[order]) > 0)).all())


def _several(title: str, names: list[str]) -> InputError:
    shown = ", ".join(name[:30] for name in names[:12]) + ", ..." * (len(names) > 12)
    return InputError(
        f"it holds {len(names)} tracks, told apart by the column {title[:60]!r}: {shown}. Choose one with "
        "--track-column and --track."
    )


def _label_column(table: Table, request: Request, rows: Rows) -> int | None:
    """A column that splits the rows into tracks: by its name, or because it puts their times in order."""
    group, disorder = table.columns[request.value].group, rows.time is not None and not _in_order(rows.time)
    others = [
        i
        for i, own in enumerate(table.columns)
        if i not in request[:2] and own.group == group and not own.timed
    ]
    named = [index for index in others if _NAME.fullmatch(table.columns[index].name)]
    unnamed = [
        index for index in others if disorder and index not in named and not table.columns[index].is_known
    ]
    for index in (named + unnamed)[:_MOST_TRIED]:
        try:
            codes, names = _tracks(table.read(request._replace(label=index)))
        except InputError:
            continue  # a variable of another length
        if len(names) > 1 and (index in named or (rows.time is not None and _in_order(rows.time, codes))):
            return index
    return None


def one_track(table: Table, request: Request, track: str | float | None) -> Rows:
    rows = table.read(request)
    label = _label_column(table, request, rows) if request.label is None else request.label
    if label is None:
        if track is not None:
            raise InputError("no column tells tracks apart. Give --track-column, or leave out --track.")
        return rows
    rows = rows if label == request.label else table.read(request._replace(label=label))
    (codes, names), title = _tracks(rows), table.columns[label].title or str(label + 1)
    if not names:
        raise InputError(
            f"the column {title[:60]!r} differs in nearly every row. Give another --track-column."
        )
    if track is None and len(names) == 1:
        return rows
    if track is None or _key(track) not in names:
        raise _several(title, names)
    kept = codes == names.index(_key(track))
    note = f"{(~kept).sum():,} rows of other tracks were left out."
    return Rows(
        rows.value[kept],
        None if rows.time is None else rows.time[kept],
        rows.in_seconds,
        None,
        (*rows.notes, note),
    )
