"""The bundles that are sampled for a fit, and the search for those that matter.

They lie on a ladder in the *push*, N_f ln ρ in the stated trap, which the trace measures best. The unknown
(the count, or the density) moves along the ladder, and statistics between its rungs are interpolated.
"""

import bisect
import itertools
import math
from collections.abc import Callable

import numpy as np

from theory import formulas
from theory.core.errors import LimitError
from theory.hydrolysis import summed_stall
from theory.model.parameters import Model, Trap

_COUNTS = np.unique(np.round(1.115 ** np.arange(58))).astype(int)
_DENSITIES = np.exp(0.02 * 1.085 ** np.arange(66))
_MATTERS = 6.0
"""A rung matters while its log likelihood is within this of the best."""
_MOST_RUNGS = 18
_RIDGE_STEP = 1.15


class Ladder:
    def __init__(self, known: Model, unknown: str) -> None:
        self.known, self.unknown = known, unknown
        self.values = _COUNTS if unknown == "filaments" else _DENSITIES
        self.push = np.array([formulas.stall_force(self.model(rung)) for rung in range(len(self.values))])

    def model(self, rung: int) -> Model:
        return self.known.replace(grid=None, **{self.unknown: self.values[rung].item()})

    def ridge(self, rung: int, by: str) -> tuple[Model, float]:
        """A bundle with the same F_s/κ_T but more `by` ("filaments", or ln of the "density"), and ln of that
        factor. Only the speed and the fluctuations tell it from the rung's own.
        """
        model = self.model(rung)
        if by == "filaments":
            count = max(round(_RIDGE_STEP * model.filaments), model.filaments + 1)
            factor, change = count / model.filaments, {"filaments": count}
            return model.replace(load=Trap(factor * model.stiffness), **change), math.log(factor)
        denser = model.replace(density=model.density**_RIDGE_STEP, load=Trap(_RIDGE_STEP * model.stiffness))
        return denser, math.log(_RIDGE_STEP)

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

    def search(self, first: int, score: Callable[[int], float]) -> dict[int, float]:
        """Scores of rungs from `first` outwards, until the likely ones are enclosed by unlikely ones."""
        scores: dict[int, float] = {}
        rung: int | None = first
        while rung is not None and len(scores) < _MOST_RUNGS:
            try:
                scores[rung] = score(rung)
            except LimitError:  # the interval is then left open
                if len(scores) < 3:
                    raise
                break
            rung = self._next(scores)
        return scores

    def _next(self, scores: dict[int, float]) -> int | None:
        rungs, best = sorted(scores), max(scores, key=scores.__getitem__)
        likely = [rung for rung in rungs if scores[rung] > scores[best] - _MATTERS]
        stride = max((rungs[-1] - rungs[0]) // 2, 1)
        if likely[-1] == rungs[-1] < len(self.values) - 1:
            return min(rungs[-1] + stride, len(self.values) - 1)
        if likely[0] == rungs[0] > 0:
            return max(rungs[0] - stride, 0)
        gaps = [
            (max(scores[low], scores[high]), (low + high) // 2)
            for low, high in itertools.pairwise(rungs)
            if high - low > 1
            and (low in likely or high in likely)
            # Where the likelihood is flat, a wider gap is interpolated well enough.
            and (high - low > 3 or abs(scores[low] - scores[high]) > 1.5)
        ]
        return max(gaps)[1] if gaps else None
