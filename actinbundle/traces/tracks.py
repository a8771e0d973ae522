"""Tables that hold several tracks. One is chosen, or the table is refused: they are never mixed."""

import numpy as np

from actinbundle.traces.columns import Column
from actinbundle.traces.table import Request, Rows, Table
from theory.core.errors import InputError
from theory.core.quantities import bare, scalar

_TRACK_WORDS = {
    *("bead", "track", "trace", "trajectory", "traj", "particle", "probe", "roi", "run", "trial", "id"),
    *("filament", "bundle", "object", "spot", "molecule", "cell", "experiment", "replica", "replicate"),
}
_NUMBERING_WORDS = {"of", "the", "no", "n", "number", "num", "nr", "index", "name", "label"}
"""A column names tracks if its name has one of the words above, and otherwise only these."""
_LEAST_SAMPLES = 5
"""On average, in a track. A column with more values than that allows is a measurement, not a label."""
_MOST_TRIED = 12


class SeveralTracksError(InputError):
    """A table holds several tracks, and none of them has been chosen."""


def _names_tracks(own: Column) -> bool:
    """Whether a column is called something like "TRACK_ID", "TrackID" or "ID of track"."""
    words = {word.removesuffix("id") or word for word in own.words} - _NUMBERING_WORDS
    return bool(words) and words <= _TRACK_WORDS and own.known_unit is None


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
    """Whether time rises throughout; or, given tracks, whether no time occurs twice in one."""
    known = np.flatnonzero(np.isfinite(time))
    if codes is None:
        return bool((np.diff(time[known]) > 0).all())
    order = known[np.argsort(codes[known], kind="stable")]
    if len(np.unique(time[known])) < len(known):  # the tracks share their times, and may be shuffled too
        order = known[np.lexsort((time[known], codes[known]))]
    return bool(((np.diff(time[order]) > 0) | (np.diff(codes[order]) > 0)).all())


def _several(title: str, names: list[str]) -> InputError:
    shown = ", ".join(name[:30] for name in names[:12]) + ", ..." * (len(names) > 12)
    return SeveralTracksError(
        f"it holds {len(names)} tracks, told apart by the column {title!r}: {shown}. Choose one with "
        "--track-column and --track."
    )


def _label_column(table: Table, request: Request, rows: Rows) -> int | None:
    """A column that splits the rows into tracks: by its name, or because it puts their times in order."""
    group, disorder = table.columns[request.value].group, rows.time is not None and not _in_order(rows.time)
    others = [
        i
        for i, own in enumerate(table.columns)
        if i not in request[:2] and own.group == group and (_names_tracks(own) or not own.timed)
    ]
    named = [index for index in others if _names_tracks(table.columns[index])]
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
        raise InputError(f"the column {title!r} differs in nearly every row. Give another --track-column.")
    if track is None and len(names) == 1:
        return rows
    if track is None or _key(track) not in names:
        raise _several(title, names)
    kept = codes == names.index(_key(track))
    note = f"{(~kept).sum():,} rows of other tracks were left out."
    return rows._replace(
        value=rows.value[kept],
        time=None if rows.time is None else rows.time[kept],
        label=None,
        notes=(*rows.notes, note),
    )
