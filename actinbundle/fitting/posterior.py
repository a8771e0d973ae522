"""The posterior of the count or the density.

The start of growth, the stiffness and the density are summed over on grids.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from actinbundle.fitting.evidence import GRID_SPREADS, Evidence

_PUSHES = 90
_COARSE_PUSHES = 30
_COARSE_STEP = 0.04
"""In ln push. A range that holds two peaks gets more points, so that no step is longer than this."""
_LOWEST_COUNT = 0.6


class Grid(NamedTuple):
    """Points in (unknown, stiffness, density), flat. The last three fields are ln of factors."""

    value: np.ndarray
    push: np.ndarray
    log_weight: np.ndarray
    more: np.ndarray
    density: np.ndarray
    stiffer: np.ndarray


def _normal_nodes(spread: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    nodes = np.linspace(-GRID_SPREADS, GRID_SPREADS, count) if spread else np.zeros(1)
    return spread * nodes, -(nodes**2) / 2


class Posterior:
    """Priors are even in ln N_f and in ln ln ρ, so that they do not depend on the trap."""

    def __init__(self, evidence: Evidence) -> None:
        self.evidence, self.known, doubts = evidence, evidence.ladder.known, evidence.doubts
        self.counting = evidence.ladder.unknown == "filaments"
        self.ridges = {"filaments"} if self.counting and (doubts.trap or doubts.density) else set()
        self.ridges |= {"density"} if doubts.density or (doubts.trap and not self.counting) else set()
        ends = evidence.ladder.push[[evidence.rungs[0], evidence.rungs[-1]]]
        self._tabulate(
            ends[0] * (_LOWEST_COUNT if self.counting and evidence.rungs[0] == 0 else 1),
            ends[1],
            _COARSE_PUSHES,
        )
        self._tabulate(*self._likely_pushes(), _PUSHES if self.ridges else _PUSHES // 2)
        # A push stands for other values of the unknown if the trap or the density is not as stated.
        unit = math.log(self.known.density) if self.counting else self.known.filaments
        reach = GRID_SPREADS * math.hypot(doubts.trap, doubts.density / math.log(self.known.density))
        low, high = self.pushes[0] / unit / math.exp(reach), self.pushes[-1] / unit * math.exp(reach)
        self.grid = self._weigh(np.geomspace(low, high, 60 if self.ridges else 200))
        self.counts = self.whole = None
        if self.counting:
            self.counts = np.arange(max(math.floor(low), 1), max(math.ceil(high), 1) + 1)
            self.whole = self._weigh(self.counts.astype(float))

    def _tabulate(self, low: float, high: float, count: int) -> None:
        self.pushes = np.geomspace(low, high, max(count, math.ceil(math.log(high / low) / _COARSE_STEP)))
        self.forms = [
            self.evidence.forms(index, self.pushes, self.ridges)
            for index in range(len(self.evidence.records))
        ]

    def _likely_pushes(self) -> tuple[float, float]:
        place, nothing = np.arange(len(self.pushes), dtype=float), np.zeros(len(self.pushes))
        scores = self._log_likelihood(place, nothing, nothing, nothing)
        likely = np.flatnonzero(scores > scores.max() - (25 if self.ridges else 14))
        return self.pushes[max(likely[0] - 1, 0)], self.pushes[min(likely[-1] + 1, len(scores) - 1)]

    def _log_likelihood(self, place: np.ndarray, *factors: np.ndarray) -> np.ndarray:
        pairs = zip(self.forms, self.evidence.records, strict=True)
        return np.sum(
            [
                logsumexp(forms.log_likelihood(place, factors, len(record.length)), axis=-1)
                for forms, record in pairs
            ],
            axis=0,
        )

    def place(self, push: np.ndarray) -> np.ndarray:
        return np.log(push / self.pushes[0]) / math.log(self.pushes[1] / self.pushes[0])

    def _weigh(self, values: np.ndarray) -> Grid:
        """The joint posterior at these `values` of N_f, or of ln ρ."""
        doubts, log_rho = self.evidence.doubts, math.log(self.known.density)
        # The wider of the two doubts gets the fine grid, which has to resolve the trace's own precision.
        fine_trap = doubts.trap >= doubts.density / log_rho
        stiffer, trap_prior = _normal_nodes(doubts.trap, 241 if fine_trap else 13)
        denser, density_prior = _normal_nodes(doubts.density, 13 if fine_trap else 241)
        possible = denser > -0.9 * log_rho
        value, stiffer, density = np.meshgrid(
            values, stiffer, np.log1p(denser[possible] / log_rho), indexing="ij"
        )
        prior = trap_prior[:, None] + density_prior[possible] + 0 * value
        if self.counting:
            push, count = value * log_rho * np.exp(density - stiffer), stiffer - density
        else:
            push, count, density = value * self.known.filaments * np.exp(-stiffer), 0 * stiffer, stiffer
        place = self.place(push)
        inside = (place > -1e-9) & (place < len(self.pushes) - 1 + 1e-9)
        factors = (count[inside], density[inside], stiffer[inside])
        return Grid(
            value[inside],
            push[inside],
            prior[inside] + self._log_likelihood(place[inside], *factors),
            *factors,
        )
