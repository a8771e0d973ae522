"""The loads on the wall, in reduced units. A solver asks its load, and does not work out what kind it is."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from theory.core.types import Number

_TAIL_WIDTHS = 9
"""How many thermal widths past a table's end its sums begin. The weight left out is below e⁻⁴⁰."""
_BLOCK = 4096
"""Grid points that share one zero of energy, which keeps the sums exact far from the trap's centre."""
_LARGEST_EXPONENT = 700


class Load(Protocol):
    """What the wall feels apart from the filaments. Forces count as positive towards the seeds."""

    @property
    def confines(self) -> bool:
        """Whether the load rises without bound, so that it stops any bundle somewhere."""

    @property
    def is_zero(self) -> bool:
        """Whether there is no load at all, so that nothing keeps the wall near the tips."""

    @property
    def curvature(self) -> float:
        """The second derivative of the energy: κ_T in a trap, and 0 under a constant force."""

    @property
    def rest(self) -> float:
        """Where the wall rests without filaments, if the seeds let it: L₀ in a trap, and otherwise 0."""

    @property
    def thermal_width(self) -> float:
        """The standard deviation of a wall that feels this load alone; infinite if it does not confine."""

    @property
    def keys(self) -> dict[str, float]:
        """The load under the keys of a model file."""

    def energy(self, length: Number) -> Number:
        """The load's potential energy with the wall at `length`."""

    def force(self, length: Number) -> Number:
        """The force with the wall at `length`."""

    def balance(self, push: float) -> float:
        """Where a steady `push` holds the wall: infinite if it is never stopped, and 0 if never moved."""

    def bent_balance(self, strength: float) -> float:
        """Where bent filaments hold the wall, if they push with `strength`/L²."""

    def surplus(self, push: float) -> float:
        """By how much the load exceeds `push` even at the seeds, or 0 if it does not."""

    def climb(self, energy: float) -> float:
        """How far beyond any place of balance the wall must go, at most, to gain `energy`."""

    def steps(self, grid: int) -> tuple[float, float]:
        """(a, b) such that the energy at grid point k is (a k + b) k, up to a constant."""

    def tail_sums(self, grid: int, count: int) -> np.ndarray:
        """Σ_{k' > k} of the Boltzmann factor over its value at k, for grid points k below `count`.

        Beyond the longest filament the wall feels the load alone, so this sum closes every P(L | j). Where
        it is the same for all k, the table has one entry. Far below the rest length it is held finite.
        """

    def log_beyond(self, tip: np.ndarray) -> np.ndarray:
        """ln of the Boltzmann factor's integral from `tip` outwards, up to a constant.

        This and the next three describe a continuous wall in front of rigid filaments, the foremost of which
        ends at `tip`. At zero load the wall stands for that tip.
        """

    def force_beyond(self, tip: np.ndarray) -> np.ndarray:
        """The mean force on that wall."""

    def mean_beyond(self, tip: np.ndarray) -> np.ndarray:
        """Its mean position."""

    def place_beyond(self, tip: np.ndarray, chance: np.ndarray) -> np.ndarray:
        """The position that it exceeds with this chance."""

    def __hash__(self) -> int:
        """A load never changes, so tables can be kept by it."""


@dataclass(frozen=True)
class Spring:
    """An optical trap."""

    curvature: float
    rest: float = 0.0
    confines = True
    is_zero = False

    @property
    def thermal_width(self) -> float:
        return self.curvature**-0.5

    @property
    def keys(self) -> dict[str, float]:
        return {"trap": self.curvature} | ({"rest_length": self.rest} if self.rest else {})

    def energy(self, length: Number) -> Number:
        return 0.5 * self.curvature * (length - self.rest) * (length - self.rest)

    def force(self, length: Number) -> Number:
        return self.curvature * (length - self.rest)

    def balance(self, push: float) -> float:
        return max(self.rest + push / self.curvature, 0.0)

    def bent_balance(self, strength: float) -> float:
        volume = strength / self.curvature
        length = max(self.rest, 0.0) + volume ** (1 / 3)
        # L²(L − L₀) is convex beyond its root, so Newton's method falls towards that until rounding stops it.
        while self.rest and math.isfinite(length):
            excess = length**2 * (length - self.rest) - volume
            shorter = length - excess / (length * (3 * length - 2 * self.rest))
            if shorter >= length:
                break
            length = shorter
        return length

    def surplus(self, push: float) -> float:
        return max(self.force(0.0) - push, 0.0)

    def climb(self, energy: float) -> float:
        return math.sqrt(2 * energy / self.curvature)

    def steps(self, grid: int) -> tuple[float, float]:
        return 0.5 * self.curvature * (1 / grid) * (1 / grid), 0.0 - self.curvature * self.rest / grid

    def tail_sums(self, grid: int, count: int) -> np.ndarray:
        sums = np.empty(count + math.ceil(_TAIL_WIDTHS * grid * self.thermal_width) + 1)
        step = np.arange(_BLOCK + 1)
        log_beyond = -np.inf
        for first in reversed(range(0, len(sums), _BLOCK)):
            energy = 0.5 * self.curvature * step * (step + 2.0 * (first - self.rest * grid)) / grid**2
            terms = -energy[::-1]
            terms[0] += np.logaddexp(0, log_beyond)
            log_sums = np.logaddexp.accumulate(terms)[::-1][1:] + energy[:-1]
            log_beyond = log_sums[0]
            sums[first : first + _BLOCK] = np.exp(
                np.minimum(log_sums[: len(sums) - first], _LARGEST_EXPONENT)
            )
        return sums[:count]

    def log_beyond(self, tip: np.ndarray) -> np.ndarray:
        from scipy.special import log_ndtr

        return log_ndtr((self.rest - tip) / self.thermal_width)

    def force_beyond(self, tip: np.ndarray) -> np.ndarray:
        from scipy.special import erfcx

        scale = math.sqrt(self.curvature / 2)
        return 2 * scale / math.sqrt(math.pi) / erfcx(scale * (tip - self.rest))

    def mean_beyond(self, tip: np.ndarray) -> np.ndarray:
        return self.rest + self.force_beyond(tip) / self.curvature

    def place_beyond(self, tip: np.ndarray, chance: np.ndarray) -> np.ndarray:
        from scipy.special import ndtri_exp

        return self.rest - self.thermal_width * ndtri_exp(self.log_beyond(tip) + np.log(chance))


@dataclass(frozen=True)
class Clamp:
    """A constant force."""

    level: float
    confines = False
    curvature = 0.0
    rest = 0.0
    thermal_width = math.inf

    @property
    def is_zero(self) -> bool:
        return not self.level

    @property
    def keys(self) -> dict[str, float]:
        return {"force": self.level}

    def energy(self, length: Number) -> Number:
        return self.level * length

    def force(self, length: Number) -> Number:
        return 0 * length + self.level

    def balance(self, push: float) -> float:
        return 0.0 if self.level > push else math.inf

    def bent_balance(self, strength: float) -> float:
        return math.sqrt(strength / self.level) if self.level else math.inf

    def surplus(self, push: float) -> float:
        return max(self.level - push, 0.0)

    def climb(self, energy: float) -> float:
        return energy / self.level if self.level else math.inf

    def steps(self, grid: int) -> tuple[float, float]:
        return 0.0, self.level / grid

    def tail_sums(self, grid: int, count: int) -> np.ndarray:
        return np.array([1 / math.expm1(min(self.level / grid, _LARGEST_EXPONENT))])

    def log_beyond(self, tip: np.ndarray) -> np.ndarray:
        return -self.level * tip

    def force_beyond(self, tip: np.ndarray) -> np.ndarray:
        return self.force(tip)

    def mean_beyond(self, tip: np.ndarray) -> np.ndarray:
        return tip + 1 / self.level if self.level else tip

    def place_beyond(self, tip: np.ndarray, chance: np.ndarray) -> np.ndarray:
        return tip - np.log(chance) / self.level if self.level else tip
