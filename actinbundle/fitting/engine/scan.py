"""The first step of every fit: a scan along one unknown, which finds all of its peaks.

The values that may be sampled are the nodes of a grid, about a tenth apart.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from actinbundle.fitting.engine.problem import Effort, Problem, Sample, Strength, whiten, widening
from actinbundle.fitting.engine.unknowns import PUSHING, FreeParameters
from theory.core.errors import LimitError

_MATTERS = 6.0
"""A node is likely while its log likelihood is within this of the best."""
_WIDEST_GAP = 3
"""In nodes. No wider stretch of the possible bundles is left unsampled, so that no peak can hide in it."""
_FLAT = 1.5
"""Between two nodes whose log likelihoods differ by less, a gap is interpolated well enough."""
_LONGEST_FLAT = 16
"""In nodes. If the unknown stays likely for so far, the data set no limit on that side."""
_SCORE_NOISE = 0.15
"""The score of a gross misfit is uncertain by about this share of its χ², since the covariance is sampled."""
_LEAST_NODES = 3


class Verdict(NamedTuple):
    """How one node fares against the data."""

    score: float
    """Its log likelihood."""
    strength: Strength
    misfit: float = 0.0
    """By how much its χ² exceeds the number of data."""


def _peaks(verdicts: dict[int, Verdict]) -> set[int]:
    """The nodes that score at least as well as both of their sampled neighbours."""
    nodes = sorted(verdicts)
    scores = [-math.inf, *(verdicts[node].score for node in nodes), -math.inf]
    return {node for at, node in enumerate(nodes) if scores[at + 1] >= max(scores[at], scores[at + 2])}


def _is_enclosed(verdicts: dict[int, Verdict], inwards: list[int], beyond: Strength) -> bool:
    """Whether nothing need be tried past the first of these nodes, which run inwards to the scan's start."""
    best = max(verdicts.values(), key=lambda verdict: verdict.score)
    end = verdicts[inwards[0]]
    likely = list(itertools.takewhile(lambda node: verdicts[node].score > best.score - _MATTERS, inwards))
    if end.strength != Strength.UNKNOWN:
        return end.strength == beyond and not likely
    if likely:
        return abs(likely[0] - likely[-1]) >= _LONGEST_FLAT
    return end.score < best.score - _MATTERS - _SCORE_NOISE * max(best.misfit, 0)


def _further_out(verdicts: dict[int, Verdict], first: int, highest: int) -> int | None:
    """A node beyond those that were sampled, on the better of the sides that are still open."""
    nodes = sorted(verdicts)
    stride = max((nodes[-1] - nodes[0]) // 2, 1)
    from_above = [node for node in reversed(nodes) if node >= first]
    from_below = [node for node in nodes if node <= first]
    choices = []
    if nodes[-1] < highest and not _is_enclosed(verdicts, from_above, Strength.TOO_STRONG):
        choices.append((verdicts[nodes[-1]].score, min(nodes[-1] + stride, highest)))
    if nodes[0] > 0 and not _is_enclosed(verdicts, from_below, Strength.TOO_WEAK):
        choices.append((verdicts[nodes[0]].score, max(nodes[0] - stride, 0)))
    return max(choices)[1] if choices else None


def _in_between(verdicts: dict[int, Verdict]) -> int | None:
    """The middle of the likeliest gap that could hide a peak, or that is too steep to interpolate."""
    best = max(verdict.score for verdict in verdicts.values())
    likely = {node for node, verdict in verdicts.items() if verdict.score > best - _MATTERS}
    promising = likely | _peaks(verdicts)
    gaps = []
    for low, high in itertools.pairwise(sorted(verdicts)):
        below = verdicts[low]
        above = verdicts[high]
        ruled_out = below.strength == above.strength != Strength.POSSIBLE
        near_peak = low in promising or high in promising
        too_wide = high - low > _WIDEST_GAP and (near_peak or not ruled_out)
        beside_best = best in (below.score, above.score)
        flat = {low, high} <= likely and not beside_best and abs(below.score - above.score) < _FLAT
        too_steep = high - low > 1 and near_peak and not flat
        if too_wide or too_steep:
            gaps.append((max(below.score, above.score), (low + high) // 2))
    return max(gaps)[1] if gaps else None


def scan_nodes(first: int, highest: int, judge: Callable[[int], Verdict]) -> dict[int, Verdict]:
    """The verdicts on nodes from `first` outwards, over all that could have made the data.

    The likelihood may have several peaks: a few filaments that escape early and erratically can mimic many
    that escape late. But a stronger bundle always pushes further. So where strength can be judged, the scan
    widens until it is enclosed by a bundle that is too weak and one that is too strong. It then closes in on
    every peak.
    """
    verdicts: dict[int, Verdict] = {}
    node: int | None = first
    while node is not None:
        try:
            verdicts[node] = judge(node)
        except LimitError:
            if len(verdicts) < _LEAST_NODES or node < max(verdicts):
                raise
            highest = max(verdicts)
        node = _further_out(verdicts, first, highest)
        if node is None:
            node = _in_between(verdicts)
    return verdicts


def _verdict(problem: Problem, sample: Sample, by_strength: bool) -> Verdict:
    parts = problem.parts([sample])
    score = 0.0
    misfit = 0.0
    for part in parts:
        mean, sampled, noise = part.moments(sample)
        widened = sampled * widening(len(part.data), sample.replicas, sample.replicas, len(parts))
        whitened, log_root = whiten(widened + noise, (part.data - mean)[..., None])
        squares = (whitened[..., 0] ** 2).sum(axis=-1)
        scores = part.log_prior - log_root - squares / 2
        score += logsumexp(scores)
        misfit += squares[scores.argmax()] - len(part.data)
    return Verdict(score, problem.strength(sample) if by_strength else Strength.UNKNOWN, misfit)


class Node(NamedTuple):
    point: np.ndarray
    sample: Sample
    verdict: Verdict
    is_peak: bool


def scan(
    problem: Problem, free: FreeParameters, start: np.ndarray, effort: Effort, power: float = 1.0
) -> list[Node]:
    """The nodes that were sampled, in order, with their log likelihoods multiplied by `power`.

    The other unknowns stay as they are in `start`.
    """
    lead = free.unknowns[free.lead]
    low, high = free.ends[:, free.lead]
    steps = np.arange(0 if free.lead == free.count else low, high + lead.step, lead.step)
    points = np.tile(start, (len(steps), 1))
    points[:, free.lead] = steps
    points = np.unique(free.nearest(points), axis=0)
    samples = {}

    def judge(node: int) -> Verdict:
        samples[node] = problem.sample(free.model_at(points[node]), effort)
        verdict = _verdict(problem, samples[node], lead.key in PUSHING)
        return verdict._replace(score=power * verdict.score)

    first = int(abs(points[:, free.lead] - start[free.lead]).argmin())
    verdicts = scan_nodes(first, len(points) - 1, judge)
    peaks = _peaks(verdicts)
    return [Node(points[node], samples[node], verdicts[node], node in peaks) for node in sorted(verdicts)]
