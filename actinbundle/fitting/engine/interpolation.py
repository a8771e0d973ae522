"""One unknown: from the nodes of a scan to a surrogate that is fine enough for the data."""

import numpy as np

from actinbundle.fitting.engine.problem import USUAL, Problem, Sample, Strength
from actinbundle.fitting.engine.scan import Node
from actinbundle.fitting.engine.solution import Solution
from actinbundle.fitting.engine.surrogate import PiecewiseLinear
from actinbundle.fitting.engine.unknowns import FreeParameters

_KEPT = 12.0
"""The region spans the nodes whose log likelihood is within this of the best, and their neighbours."""
_MOST_HALVINGS = 5
_TOLERATED_BIAS = 0.25
"""In standard deviations of the answer."""
_TOLERATED_MISS = 2.0
"""In χ² for each part."""
_ROUNDING = 1e-9


def _is_too_coarse(found: Solution, below: int) -> bool:
    """Whether the mean bends so much between a sample and the next that a straight line misleads."""
    surrogate = found.surrogate
    levels = found.free.unknowns[0].level(surrogate.points[:, 0])
    if len(levels) < 3:
        return True
    steps = np.diff(levels)
    misses = []
    for means, local in zip(surrogate.means, found.locals, strict=True):
        slopes = np.diff(means[:, local.setting], axis=0) / steps[:, None]
        curvatures = 2 * np.diff(slopes, axis=0) / (steps[1:] + steps[:-1])[:, None]
        misses.append(curvatures[max(below - 1, 0) : below + 1].mean(axis=0) * steps[below] ** 2 / 8)
    bias = abs(found.response(misses)[0]) / np.sqrt(found.local_spread[0, 0])
    return bool(bias > _TOLERATED_BIAS or found.squares(misses) > _TOLERATED_MISS)


def along_grid(problem: Problem, free: FreeParameters, nodes: list[Node], power: float = 1.0) -> Solution:
    """The solution between the likely nodes. The step at its peak is halved while it is too coarse."""
    scores = np.array([node.verdict.score for node in nodes])
    likely = np.flatnonzero(scores > scores.max() - _KEPT)
    inner = nodes[max(likely[0] - 1, 0) : likely[-1] + 2]
    used = nodes[max(likely[0] - 2, 0) : likely[-1] + 3]
    best_first = sorted(inner, key=lambda node: -node.verdict.score)
    parts = problem.parts([node.sample for node in best_first])
    span = np.array([inner[0].point[0], inner[-1].point[0]])
    if free.count is not None and span[0] == 0:  # a continuous count goes on below one filament
        span[0] = free.ends[0, 0]
    points = np.array([node.point for node in used])
    samples: list[Sample] = [node.sample for node in used]
    found = Solution(PiecewiseLinear(free, parts, points, samples, span, power))
    for _ in range(_MOST_HALVINGS):
        peak = found.particles.points[found.particles.weights.argmax(), 0]
        below = int(np.clip(np.searchsorted(points[:, 0], peak) - 1, 0, len(points) - 2))
        middle = free.nearest(points[below : below + 2].mean(axis=0))
        if abs(points - middle).min() < _ROUNDING or not _is_too_coarse(found, below):
            break
        points = np.insert(points, below + 1, middle, axis=0)
        samples = [
            *samples[: below + 1],
            problem.sample(free.model_at(middle), USUAL),
            *samples[below + 1 :],
        ]
        found = Solution(PiecewiseLinear(free, parts, points, samples, span, power))
    if nodes[-1].verdict.strength in (Strength.TOO_WEAK, Strength.POSSIBLE):
        found.surrogate.strongest = nodes[-1].sample.model
    return found
