"""The rival to any bundle: an empty trap, whose reading drifts."""

import numpy as np

from actinbundle.fitting.record import Record

_WANDERINGS = np.append(0, np.geomspace(0.01, 1, 9))
"""How far a drift may stray from a straight line over the record, in units of the wall's thermal width. With
more wandering than that, it would explain anything."""
_FOR_ITS_FREEDOM = 4.0
"""What a drift's free level, speed and wandering cost it in ln likelihood."""
_NO_NOISE = 1e-6
"""This variance keeps the covariance of a noiseless record invertible."""


def drift_score(record: Record, thermal_width: float) -> float:
    """ln of the record's likelihood as a steady drift that wanders a little, to set beside a rung's score."""
    time = record.middle / record.end[-1]
    design = np.column_stack([np.ones(len(time)), time])
    scores = []
    for wandering in _WANDERINGS * thermal_width:
        covariance = (
            record.noise + wandering**2 * np.minimum.outer(time, time) + _NO_NOISE * np.eye(len(time))
        )
        root = np.linalg.cholesky(covariance)
        whitened, values = (np.linalg.solve(root, part) for part in (design, record.length))
        left = values - whitened @ np.linalg.lstsq(whitened, values)[0]
        scores.append(-left @ left / 2 - np.log(root.diagonal()).sum())
    return float(max(scores)) - _FOR_ITS_FREEDOM
