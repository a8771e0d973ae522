"""The rival to any bundle: an empty trap, whose reading drifts."""

import numpy as np

from actinbundle.fitting.engine.problem import whiten
from actinbundle.fitting.engine.solution import Solution
from actinbundle.fitting.records.record import Record
from theory.model.parameters import load_of

_WANDERINGS = np.append(0, np.geomspace(0.01, 1, 9))
"""How far a drift may stray from a straight line over the record, in units of the wall's thermal width. With
more wandering than that, it would explain anything."""
_FOR_ITS_FREEDOM = 4.0
"""What a drift's free level, speed and wandering cost it in ln likelihood."""


def _drift_score(record: Record, thermal_width: float) -> float:
    """ln of the record's likelihood as a steady drift that wanders a little."""
    time = record.middle / record.end[-1]
    columns = np.column_stack([np.ones(len(time)), time, record.length])
    scores = []
    for wandering in _WANDERINGS * thermal_width:
        whitened, log_root = whiten(record.noise + wandering**2 * np.minimum.outer(time, time), columns)
        design = whitened[:, :-1]
        left = whitened[:, -1] - design @ np.linalg.lstsq(design, whitened[:, -1])[0]
        scores.append(-left @ left / 2 - log_root)
    return float(max(scores)) - _FOR_ITS_FREEDOM


def could_be_drift(found: Solution, records: list[Record]) -> bool:
    """Whether drift explains the records as well as a bundle does. A wait and then a rise is no drift.

    Against a constant force a bundle itself gives a straight line, so this is tried only in a trap.
    """
    load = load_of(found.model)
    if not load.confines or any(record.rest is not None for record in records):
        return False
    return bool(sum(_drift_score(record, load.thermal_width) for record in records) > found.best.scores)
