"""One unknown: from the rungs of a scan to a stand-in that is fine enough for the data."""

import numpy as np

from actinbundle.fitting.engine.problem import USUAL, Problem, Sample, Strength
from actinbundle.fitting.engine.scan import Rung
from actinbundle.fitting.engine.solution import Solution
from actinbundle.fitting.engine.standin import Ladder
from actinbundle.fitting.engine.unknowns import Freed

_KEPT = 12.0
"""The region spans the rungs whose log likelihood is within this of the best, and their neighbours."""
_MOST_HALVINGS = 5
_TOLERATED_BIAS = 0.25
"""In standard deviations of the answer."""
_TOLERATED_MISS = 2.0
"""In χ² for each part."""
_ROUNDING = 1e-9


def _is_too_coarse(found: Solution, below: int) -> bool:
    """Whether the mean bends so much between a sample and the next that a straight line misleads."""
    ladder = found.stand_in
    nodes = found.freed.unknowns[0].level(ladder.places[:, 0])
    if len(nodes) < 3:
        return True
    steps = np.diff(nodes)
    misses = []
    for means, own in zip(ladder.means, found.locals, strict=True):
        slopes = np.diff(means[:, own.setting], axis=0) / steps[:, None]
        curvatures = 2 * np.diff(slopes, axis=0) / (steps[1:] + steps[:-1])[:, None]
        misses.append(curvatures[max(below - 1, 0) : below + 1].mean(axis=0) * steps[below] ** 2 / 8)
    bias = abs(found.response(misses)[0]) / np.sqrt(found.local_spread[0, 0])
    return bool(bias > _TOLERATED_BIAS or found.squares(misses) > _TOLERATED_MISS)


def along_ladder(problem: Problem, freed: Freed, rungs: list[Rung], trust: float = 1.0) -> Solution:
    """The solution between the likely rungs. The step at its peak is halved while it is too coarse."""
    scores = np.array([rung.verdict.score for rung in rungs])
    likely = np.flatnonzero(scores > scores.max() - _KEPT)
    inner = rungs[max(likely[0] - 1, 0) : likely[-1] + 2]
    used = rungs[max(likely[0] - 2, 0) : likely[-1] + 3]
    best_first = sorted(inner, key=lambda rung: -rung.verdict.score)
    parts = problem.parts([rung.sample for rung in best_first])
    span = np.array([inner[0].place[0], inner[-1].place[0]])
    if freed.count is not None and span[0] == 0:  # a continuous count goes on below one filament
        span[0] = freed.ends[0, 0]
    places = np.array([rung.place for rung in used])
    samples: list[Sample] = [rung.sample for rung in used]
    found = Solution(Ladder(freed, parts, places, samples, span, trust))
    for _ in range(_MOST_HALVINGS):
        peak = found.points.places[found.points.weights.argmax(), 0]
        below = int(np.clip(np.searchsorted(places[:, 0], peak) - 1, 0, len(places) - 2))
        middle = freed.nearest(places[below : below + 2].mean(axis=0))
        if abs(places - middle).min() < _ROUNDING or not _is_too_coarse(found, below):
            break
        places = np.insert(places, below + 1, middle, axis=0)
        samples = [
            *samples[: below + 1],
            problem.sample(freed.model_at(middle), USUAL),
            *samples[below + 1 :],
        ]
        found = Solution(Ladder(freed, parts, places, samples, span, trust))
    if rungs[-1].verdict.strength in (Strength.TOO_WEAK, Strength.POSSIBLE):
        found.stand_in.strongest = rungs[-1].sample.model
    return found
