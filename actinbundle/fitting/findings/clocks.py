"""Where a model's changes fall on the clock of a trace."""

import numpy as np

from actinbundle.traces.trace import Trace
from theory.model.changes import time_of
from theory.model.parameters import Model
from theory.results.notes import Caution

_MOST_LISTED = 4
"""Of more changes than these, the first few and the last are listed."""
_LATE_START = 1.5
"""A clock starts late if its first sample is more than this many steps from 0."""


def _listed(times: list[float], unit: str) -> str:
    shown = [f"{round(time, 9) + 0.0:.12g}" for time in times]
    if len(shown) > _MOST_LISTED:
        shown[_MOST_LISTED - 1 : -1] = ["..."]
    return ", ".join(shown) + unit


def clock_notes(trace: Trace, model: Model, begin: float, begin_is_given: bool) -> list[str]:
    """At what time of the trace each change is taken to happen, if its first sample is at `begin`."""
    if not model.changes:
        return []
    seconds = trace._scales[0]
    unit = " s" if seconds else "/W₀"
    of_model = model.units.scale("time") if seconds else 1.0
    first = (trace._origin + trace.time[0]) * (seconds or 1)
    step = np.median(np.diff(trace.time)) * (seconds or 1)
    stated = [time_of(change) * of_model for change in model.changes]
    taken = [time - begin * of_model + first for time in stated]
    which = "change at {} is" if len(stated) == 1 else "changes at {} are"
    note = (
        f"{trace.name}: counting its first sample as {_listed([first], unit)}, the "
        f"{which.format(_listed(stated, unit))} taken to happen at {_listed(taken, unit)}."
    )
    if begin_is_given or not _LATE_START * step < first < stated[-1] + np.ptp(trace.time) * (seconds or 1):
        return [note]
    option = f"'{_listed([first], unit)}'" if seconds else _listed([first], "")
    return [Caution(f"{note} If the changes are timed by the trace's own clock, give --begin {option}.")]
