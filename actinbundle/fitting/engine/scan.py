"""The first step of every fit: a scan along one unknown, which finds all of its peaks.

The values that may be sampled are the *rungs* of a ladder, about a tenth apart.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from actinbundle.fitting.engine.problem import Effort, Problem, Sample, Strength, whiten, widening
from actinbundle.fitting.engine.unknowns import PUSHING, Freed
from theory.core.errors import LimitError

_MATTERS = 6.0
"""A rung is likely while its log likelihood is within this of the best."""
_WIDEST_GAP = 3
"""In rungs. No wider stretch of the possible bundles is left unsampled, so that no peak can hide in it."""
_FLAT = 1.5
"""Between two rungs whose log likelihoods differ by less, a gap is interpolated well enough."""
_LONGEST_FLAT = 16
"""In rungs. If the unknown stays likely for so far, the data set no limit on that side."""
_SCORE_NOISE = 0.15
"""The score of a gross misfit is uncertain by about this share of its χ², since the covariance is sampled."""
_LEAST_RUNGS = 3


class Verdict(NamedTuple):
    """How one rung fares against the data."""

    score: float
    """Its log likelihood."""
    strength: Strength
    misfit: float = 0.0
    """By how much its χ² exceeds the number of data."""


def _peaks(verdicts: dict[int, Verdict]) -> set[int]:
    """The rungs that score at least as well as both of their sampled neighbours."""
    rungs = sorted(verdicts)
    scores = [-math.inf, *(verdicts[rung].score for rung in rungs), -math.inf]
    return {rung for at, rung in enumerate(rungs) if scores[at + 1] >= max(scores[at], scores[at + 2])}


def _is_enclosed(verdicts: dict[int, Verdict], inwards: list[int], beyond: Strength) -> bool:
    """Whether nothing need be tried past the first of these rungs, which run inwards to the scan's start."""
    best = max(verdicts.values(), key=lambda verdict: verdict.score)
    end = verdicts[inwards[0]]
    likely = list(itertools.takewhile(lambda rung: verdicts[rung].score > best.score - _MATTERS, inwards))
    if end.strength != Strength.UNKNOWN:
        return end.strength == beyond and not likely
    if likely:
        return abs(likely[0] - likely[-1]) >= _LONGEST_FLAT
    return end.score < best.score - _MATTERS - _SCORE_NOISE * max(best.misfit, 0)


def _further_out(verdicts: dict[int, Verdict], first: int, highest: int) -> int | None:
    """A rung beyond those that were sampled, on the better of the sides that are still open."""
    rungs = sorted(verdicts)
    stride = max((rungs[-1] - rungs[0]) // 2, 1)
    from_above = [rung for rung in reversed(rungs) if rung >= first]
    from_below = [rung for rung in rungs if rung <= first]
    choices = []
    if rungs[-1] < highest and not _is_enclosed(verdicts, from_above, Strength.TOO_STRONG):
        choices.append((verdicts[rungs[-1]].score, min(rungs[-1] + stride, highest)))
    if rungs[0] > 0 and not _is_enclosed(verdicts, from_below, Strength.TOO_WEAK):
        choices.append((verdicts[rungs[0]].score, max(rungs[0] - stride, 0)))
    return max(choices)[1] if choices else None


def _in_between(verdicts: dict[int, Verdict]) -> int | None:
    """The middle of the likeliest gap that could hide a peak, or that is too steep to interpolate."""
    best = max(verdict.score for verdict in verdicts.values())
    likely = {rung for rung, verdict in verdicts.items() if verdict.score > best - _MATTERS}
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


def climb(first: int, highest: int, judge: Callable[[int], Verdict]) -> dict[int, Verdict]:
    """The verdicts on rungs from `first` outwards, over all that could have made the data.

    The likelihood may have several peaks: a few filaments that escape early and erratically can mimic many
    that escape late. But a stronger bundle always pushes further. So where strength can be judged, the scan
    widens until it is enclosed by a bundle that is too weak and one that is too strong. It then closes in on
    every peak.
    """
    verdicts: dict[int, Verdict] = {}
    rung: int | None = first
    while rung is not None:
        try:
            verdicts[rung] = judge(rung)
        except LimitError:
            if len(verdicts) < _LEAST_RUNGS or rung < max(verdicts):
                raise
            highest = max(verdicts)
        rung = _further_out(verdicts, first, highest)
        if rung is None:
            rung = _in_between(verdicts)
    return verdicts


def _verdict(problem: Problem, sample: Sample, by_strength: bool) -> Verdict:
    parts = problem.parts([sample])
    score = 0.0
    misfit = 0.0
    for part in parts:
        mean, sampled = part.moments(sample)
        widened = sampled * widening(len(part.data), sample.replicas, sample.replicas, len(parts))
        whitened, log_root = whiten(widened + part.noise, (part.data - mean)[..., None])
        squares = (whitened[..., 0] ** 2).sum(axis=-1)
        scores = part.log_prior - log_root - squares / 2
        score += logsumexp(scores)
        misfit += squares[scores.argmax()] - len(part.data)
    return Verdict(score, problem.strength(sample) if by_strength else Strength.UNKNOWN, misfit)


class Rung(NamedTuple):
    place: np.ndarray
    sample: Sample
    verdict: Verdict


def scan(problem: Problem, freed: Freed, start: np.ndarray, effort: Effort, trust: float = 1.0) -> list[Rung]:
    """The rungs that were sampled, in order, with their log likelihoods multiplied by `trust`.

    The other unknowns stay as they are in `start`.
    """
    lead = freed.unknowns[freed.lead]
    low, high = freed.ends[:, freed.lead]
    steps = np.arange(0 if freed.lead == freed.count else low, high + lead.rung, lead.rung)
    places = np.tile(start, (len(steps), 1))
    places[:, freed.lead] = steps
    places = np.unique(freed.nearest(places), axis=0)
    samples = {}

    def judge(rung: int) -> Verdict:
        samples[rung] = problem.sample(freed.model_at(places[rung]), effort)
        verdict = _verdict(problem, samples[rung], lead.key in PUSHING and len(freed.names) == 1)
        return verdict._replace(score=trust * verdict.score)

    first = int(abs(places[:, freed.lead] - start[freed.lead]).argmin())
    verdicts = climb(first, len(places) - 1, judge)
    return [Rung(places[rung], samples[rung], verdicts[rung]) for rung in sorted(verdicts)]
