"""Tables that hold several tracks. One is chosen, or the table is refused: they are never mixed."""

from typing import NamedTuple

import numpy as np

from actinbundle.traces.table import Request, Rows, Table, left_out
from theory.core.errors import InputError
from theory.core.quantities import bare, scalar
from theory.results.notes import Caution

_LEAST_SAMPLES = 5
"""On average, in a track. A column with more values than that allows is a measurement, not a label."""
_MOST_TRIED = 12
_MOST_SEARCHED = 200_000
"""In a longer table whose times are in order, only its name marks a column of tracks. Each try is a pass."""
_CLEARLY = 4.0
"""A step or a gap is no part of a track if it is this many times as large as those within it."""
_WOVEN = 0.2
"""Tracks are woven together if the label changes at more than this share of the rows."""
_MOST_WOVEN = 4
"""Without a label, up to so many tracks are recognised by their taking turns."""


class SeveralTracksError(InputError):
    """A table holds several tracks, and none of them has been chosen."""


def track_key(label: object) -> str:
    """1, 1.0 and "1" name the same track."""
    number = bare(label)
    return str(scalar(label)).strip() if number is None else f"{number:.15g}"


def _tracks(rows: Rows) -> tuple[np.ndarray, list[str]]:
    """Each row's place in the list of tracks, and that list."""
    import pandas as pd

    codes, labels = pd.factorize(rows.label, use_na_sentinel=False)
    keys = [track_key(label) for label in labels[: len(codes) // _LEAST_SAMPLES + 1]]
    if len(keys) < len(labels):
        return codes, []
    merged, names = pd.factorize(np.array(keys, dtype=object))
    return merged[codes], list(names)


def _in_order(time: np.ndarray, codes: np.ndarray | None = None) -> bool:
    """Whether time rises throughout; or, given tracks, whether no time occurs twice in one."""
    known = np.flatnonzero(np.isfinite(time))
    if codes is None:
        return bool((np.diff(time[known]) > 0).all())
    order = known[np.argsort(codes[known], kind="stable")]
    if len(np.unique(time[known])) < len(known):  # the tracks share their times, and may be shuffled too
        order = known[np.lexsort((time[known], codes[known]))]
    return bool(((np.diff(time[order]) > 0) | (np.diff(codes[order]) > 0)).all())


def _several(told_apart: str, names: list[str], options: str) -> InputError:
    shown = ", ".join(name[:30] for name in names[:12]) + ", ..." * (len(names) > 12)
    return SeveralTracksError(
        f"it holds {len(names)} tracks, {told_apart}: {shown}. Choose one with {options}."
    )


class _Steps(NamedTuple):
    """From each complete sample to the next."""

    time: np.ndarray
    value: np.ndarray
    crosses: np.ndarray
    """Whether the two have different labels."""


def _steps(rows: Rows, codes: np.ndarray) -> _Steps:
    time = np.arange(len(codes)) if rows.time is None else rows.time
    known = np.isfinite(time) & np.isfinite(rows.value)
    return _Steps(np.diff(time[known]), np.diff(rows.value[known]), np.diff(codes[known]) != 0)


def _breaks(steps: _Steps) -> tuple[np.ndarray, np.ndarray]:
    """At each change of the label, whether the clock breaks off, and whether the value does.

    Across a pause the value may have stood still, or have gone on at up to twice its mean speed.
    """
    within = ~steps.crosses
    pause = steps.time[steps.crosses]
    if not within.any() or not steps.time[within].sum():
        return pause <= 0, pause <= 0
    gone_on = 2 * pause * steps.value[within].sum() / steps.time[within].sum()
    jump = steps.value[steps.crosses]
    unexplained = jump - np.clip(jump, np.minimum(gone_on, 0), np.maximum(gone_on, 0))
    return (
        (pause <= 0) | (pause > _CLEARLY * steps.time[within].max()),
        abs(unexplained) > _CLEARLY * abs(steps.value[within]).max(),
    )


def _are_apart(rows: Rows, codes: np.ndarray) -> bool:
    """Whether the data show separate tracks under these labels, although their times are all in order.

    Either the rows zigzag between curves that are each far smoother; or the clock and the value both break
    off where the label changes. A jump alone does not count, since a step of the load gives one too.
    """
    steps = _steps(rows, codes)
    if steps.crosses.mean() <= _WOVEN:
        return bool(np.logical_and(*_breaks(steps)).any())
    order = np.argsort(codes, kind="stable")
    unwoven = _steps(Rows(rows.value[order]), codes[order])
    smooth = np.mean(abs(unwoven.value[~unwoven.crosses]))
    return bool(np.mean(abs(steps.value[steps.crosses])) > _CLEARLY * smooth)


def _label_column(table: Table, request: Request, rows: Rows) -> int | None:
    """A column that splits the rows into tracks: by its name, or by what that does to the data."""
    group = table.columns[request.value].group
    disorder = rows.time is not None and not _in_order(rows.time)
    others = {
        i: column for i, column in enumerate(table.columns) if i not in request[:2] and column.group == group
    }
    named = [index for index, column in others.items() if column.names_tracks]
    unnamed = [
        index
        for index, column in others.items()
        if not (column.names_tracks or column.timed or column.is_known)
    ]
    is_searched = disorder or len(rows.value) <= _MOST_SEARCHED
    for index in (named + unnamed * is_searched)[:_MOST_TRIED]:
        try:
            labelled = table.read(request._replace(label=index))
        except InputError:
            continue  # a variable of another length
        codes, names = _tracks(labelled)
        if len(names) < 2:
            continue
        orders_them = disorder and labelled.time is not None and _in_order(labelled.time, codes)
        if index in named or orders_them or (not disorder and _are_apart(labelled, codes)):
            return index
    return None


def _kept(rows: Rows, kept: np.ndarray) -> Rows:
    notes = rows.notes + left_out((~kept).sum(), "row", "of other tracks")
    time = None if rows.time is None else rows.time[kept]
    return rows._replace(value=rows.value[kept], time=time, label=None, headings=None, notes=notes)


def _one_block(rows: Rows, headings: np.ndarray, track: str | float | None) -> Rows:
    """The rows under one of several headings; or all of them, if each block carries on from the last."""
    codes = np.searchsorted(headings, np.arange(len(rows.value)), side="right")
    names = [str(number + 1) for number in range(len(headings) + 1)]
    if track is not None and track_key(track) in names:
        return _kept(rows, codes == names.index(track_key(track)))
    steps = _steps(rows, codes)
    clock_breaks, value_breaks = _breaks(steps)
    if track is not None or value_breaks.any() or (steps.time[steps.crosses] < 0).any():
        raise _several("each under a heading of its own", names, "--track")
    if not clock_breaks.any():
        return rows
    note = (
        f"Its {len(names)} blocks were joined across pauses, since each carries on from the last. If they "
        "are separate tracks, choose one with --track."
    )
    return rows._replace(notes=(*rows.notes, Caution(note)))


def _with_any_zigzag(rows: Rows) -> Rows:
    """The rows, with a warning if every few of them make a far smoother curve than all do."""
    value = rows.value[:_MOST_SEARCHED]
    value = value[np.isfinite(value)]
    if len(value) < _LEAST_SAMPLES * _MOST_WOVEN or not (rows.time is None or _in_order(rows.time)):
        return rows
    roughness = [np.mean(abs(value[lag:] - value[:-lag])) for lag in range(1, _MOST_WOVEN + 1)]
    for lag, smooth in enumerate(roughness[1:], start=2):
        if roughness[0] > _CLEARLY * smooth:
            note = (
                f"Its rows zigzag between {lag} smooth curves, as if tracks took turns. See --track-column."
            )
            return rows._replace(notes=(*rows.notes, Caution(note)))
    return rows


def one_track(table: Table, request: Request, track: str | float | None) -> Rows:
    """The rows of the one track that the table holds, or of the chosen `track`."""
    rows = table.read(request)
    label = _label_column(table, request, rows) if request.label is None else request.label
    if label is None:
        if rows.headings is not None and rows.headings.any():
            return _one_block(rows, rows.headings[rows.headings > 0], track)
        if track is not None:
            raise InputError("no column tells tracks apart. Give --track-column, or leave out --track.")
        return _with_any_zigzag(rows)
    rows = rows if label == request.label else table.read(request._replace(label=label))
    codes, names = _tracks(rows)
    title = table.columns[label].title or str(label + 1)
    if not names:
        raise InputError(f"the column {title!r} differs in nearly every row. Give another --track-column.")
    if track is None and len(names) == 1:
        return rows
    if track is None or track_key(track) not in names:
        raise _several(f"told apart by the column {title!r}", names, "--track-column and --track")
    return _kept(rows, codes == names.index(track_key(track)))
