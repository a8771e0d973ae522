"""A wrong zero. The curve's shape hardly tells it from a late start, but where a trace begins can."""

import math

import numpy as np

from actinbundle.fitting.engine.solution import Solution
from actinbundle.fitting.findings.assumptions import effect_of
from actinbundle.fitting.records.library import Library
from actinbundle.fitting.records.record import Record
from actinbundle.fitting.records.recordings import Recordings
from theory.model.parameters import load_of
from theory.results.notes import Note

_NEAR_SEEDS = 6.0
"""A wall that has not begun to move lies within this many monomers of the seeds, and its thermal spread."""
_CLEAR = 2.5
"""An offset counts from this many standard errors."""


def _offset(library: Library, record: Record, zero_error: float) -> float:
    """How far the record begins from where a new bundle would, or 0 if that is within its errors."""
    if record.rest is None:
        level = record.length[0]
        times = record.middle[0] + np.array([0, library.reaches(library.seeds + _NEAR_SEEDS)])
        lowest, highest = np.interp(times, library.time, library.mean)
        lowest = min(lowest, library.seeds)  # a short wait would go unseen
        # Growth may have carried the wall further than its mean, but never behind the seeds.
        spread = np.interp(times[1], library.time, library.spread) if level > lowest else 0.0
        noise = math.hypot(record.noise[0, 0] ** 0.5, spread)
    else:
        load = load_of(library.model)
        level = record.rest
        lowest = library.seeds
        highest = library.seeds + _NEAR_SEEDS + (load.thermal_width if load.confines else library.spread[0])
        noise = record.rest_error
    excess = level - np.clip(level, lowest, highest)
    return float(excess) if abs(excess) > _CLEAR * math.hypot(noise, zero_error) else 0.0


def zero_warnings(problem: Recordings, found: Solution, nearest: Library) -> list[str]:
    """A warning on the trace that begins furthest from the seeds, if the start of growth was inferred."""
    records = problem.records
    offsets = [_offset(nearest, record, problem.imperfections.zero) for record in records]
    worst = int(np.abs(offsets).argmax())
    if not (offset := offsets[worst]):
        return []
    which = f"Trace {worst + 1}" if len(records) > 1 else "The trace"
    where = "further from the seeds than a new bundle would" if offset > 0 else "behind the seeds"
    late = records[worst].rest is None and offset > 0
    cause = "The fit takes it that growth began before the record. If not, the" if late else "So the"
    effect = effect_of(
        found, [np.full_like(record.length, offset) for record, offset in zip(records, offsets, strict=True)]
    )
    text = (
        f"{which} begins {{length}} {where}. {cause} zero is wrong, and that offset alone moves "
        f"{effect.on} by {effect.amount}. See --zero and --zero-error."
    )
    return [Note.of(found.model, text, length=abs(offset))]
