"""The bundles that are sampled for a fit, and the search for those that matter.

They lie on a ladder in the *push*, N_f ln ρ in the stated trap, which the trace measures best. The unknown
(the count, or the density) moves along the ladder, and statistics between its rungs are interpolated.
"""

import bisect
import enum
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from theory import formulas
from theory.core.errors import LimitError
from theory.hydrolysis import summed_stall
from theory.model.parameters import Model, Trap

_COUNTS = np.unique(np.round(1.115 ** np.arange(58))).astype(int)
_DENSITIES = np.exp(0.02 * 1.085 ** np.arange(66))
_MATTERS = 6.0
"""A rung matters while its log likelihood is within this of the best."""
_WIDEST_GAP = 3
"""In rungs. No wider stretch of the possible bundles is left unsampled, so that no peak can hide in it."""
_FLAT = 1.5
"""Between two rungs whose log likelihoods differ by less, a gap is interpolated well enough."""
_LEAST_RUNGS = 3
_RIDGE_STEP = 1.15


class Strength(enum.Enum):
    """How far a bundle pushes the wall, against how far it went in the records."""

    TOO_WEAK = enum.auto()
    POSSIBLE = enum.auto()
    TOO_STRONG = enum.auto()


class Verdict(NamedTuple):
    """How one rung fares against the records."""

    score: float
    """Its log likelihood."""
    strength: Strength


def _peaks(verdicts: dict[int, Verdict]) -> set[int]:
    """The rungs that score at least as well as both of their sampled neighbours."""
    rungs = sorted(verdicts)
    scores = [-math.inf, *(verdicts[rung].score for rung in rungs), -math.inf]
    return {rung for at, rung in enumerate(rungs) if scores[at + 1] >= max(scores[at], scores[at + 2])}


def _next_rung(verdicts: dict[int, Verdict], highest: int) -> int | None:
    """The rung to sample next, or None once the search is complete. None above `highest` can be sampled.

    The likelihood may have several peaks: a few filaments that escape early and erratically can mimic many
    that escape late. But a stronger bundle always pushes further. So the search first widens until it is
    enclosed by a bundle that is too weak and one that is too strong, and then closes in on every peak.
    """
    rungs = sorted(verdicts)
    best = max(verdict.score for verdict in verdicts.values())
    likely = {rung for rung in rungs if verdicts[rung].score > best - _MATTERS}
    stride = max((rungs[-1] - rungs[0]) // 2, 1)
    if rungs[-1] < highest and (rungs[-1] in likely or verdicts[rungs[-1]].strength != Strength.TOO_STRONG):
        return min(rungs[-1] + stride, highest)
    if rungs[0] > 0 and (rungs[0] in likely or verdicts[rungs[0]].strength != Strength.TOO_WEAK):
        return max(rungs[0] - stride, 0)
    promising = likely | _peaks(verdicts)
    gaps = []
    for low, high in itertools.pairwise(rungs):
        below = verdicts[low]
        above = verdicts[high]
        ruled_out = below.strength == above.strength != Strength.POSSIBLE
        near_peak = low in promising or high in promising
        too_wide = high - low > _WIDEST_GAP and (near_peak or not ruled_out)
        on_flat_top = best not in (below.score, above.score) and {low, high} <= likely
        too_steep = (
            high - low > 1 and near_peak and not (on_flat_top and abs(below.score - above.score) < _FLAT)
        )
        if too_wide or too_steep:
            gaps.append((max(below.score, above.score), (low + high) // 2))
    return max(gaps)[1] if gaps else None


class Ladder:
    def __init__(self, known: Model, unknown: str) -> None:
        self.known, self.unknown = known, unknown
        self.values = _COUNTS if unknown == "filaments" else _DENSITIES
        self.push = np.array([formulas.stall_force(self.model(rung)) for rung in range(len(self.values))])

    def model(self, rung: int) -> Model:
        return self.known.replace(grid=None, **{self.unknown: self.values[rung].item()})

    def ridge(self, rung: int, by: str, downwards: bool = False) -> tuple[Model, float]:
        """A bundle with the same F_s/κ_T but more `by`, or `downwards` less; and ln of that factor.

        `by` is "filaments", or "density" for ln ρ. Only the speed and the fluctuations tell such a bundle
        from the rung's own.
        """
        model = self.model(rung)
        factor = 1 / _RIDGE_STEP if downwards else _RIDGE_STEP
        if by == "density":
            denser = model.replace(
                density=model.density**factor, load=Trap(factor * model.stiffness, model.rest_length)
            )
            return denser, math.log(factor)
        change = max(abs(round(factor * model.filaments) - model.filaments), 1)
        count = model.filaments + (-change if downwards and model.filaments > 1 else change)
        factor = count / model.filaments
        return model.replace(
            filaments=count, load=Trap(factor * model.stiffness, model.rest_length)
        ), math.log(factor)

    def nearest(self, push: float) -> int:
        """The rung that stalls near this force. With hydrolysis N_f ln ρ only labels the rungs."""
        if push > self.push[-1]:
            raise LimitError(
                f"The force reaches {push:.3g} kT/d, beyond the bundles that are sampled. Check the "
                "units of the trace and the trap, or use --method curve."
            )
        if self.known.hydrolysis:
            rungs = range(len(self.values) - 1)
            return bisect.bisect(rungs, push, key=lambda rung: summed_stall(self.model(rung)))
        return int(np.abs(np.log(self.push / push)).argmin())

    def search(self, first: int, judge: Callable[[int], Verdict]) -> dict[int, Verdict]:
        """The verdicts on rungs from `first` outwards, over all bundles that could have made the records."""
        verdicts: dict[int, Verdict] = {}
        highest = len(self.values) - 1
        rung: int | None = first
        while rung is not None:
            try:
                verdicts[rung] = judge(rung)
            except LimitError:
                if len(verdicts) < _LEAST_RUNGS or rung < max(verdicts):
                    raise
                highest = max(verdicts)
            rung = _next_rung(verdicts, highest)
        return verdicts
