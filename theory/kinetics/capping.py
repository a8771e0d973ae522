"""Capping: a tip is blocked at one rate and freed at another. A capped tip still pushes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, cast

from theory.core.budget import Stated
from theory.core.types import Observable
from theory.kinetics.ratchet import BrownianRatchet
from theory.model.parameters import Model
from theory.model.switching import Switching


@dataclass(frozen=True)
class Capping:
    model: Model
    name = "capping"
    states = ("free", "capped")
    off_rates = (1.0, 0.0)
    has_memory = False
    records: ClassVar[Mapping[str, Observable]] = {"capped": Observable("capped tips", is_share=True)}

    @property
    def switching(self) -> Switching:
        free_time = 1 / cast(float, self.model.capping_rate)
        return Switching(1, free_time, slope=0.0, shrink_rate=0.0, resume_rate=self.model.uncapping_rate)

    @property
    def has_equilibrium(self) -> bool:
        """The two rates do not depend on the sizes, so they keep detailed balance if neither is 0."""
        return self.model.uncapping_rate > 0

    @property
    def slowest_time(self) -> float:
        return 1 / self.model.uncapping_rate if self.has_equilibrium else math.inf

    def single_velocity(self, force: float) -> Stated:
        return BrownianRatchet(self.model).single_velocity(force).times(1 / self.slowing())

    def summed_stall(self) -> float:
        return BrownianRatchet(self.model).summed_stall()

    def equivalent(self) -> Model:
        return self.model.replace(capping_rate=None, uncapping_rate=0.0)

    def slowing(self) -> float:
        """One over the share of its time for which a tip is free."""
        return 1 + self.slowest_time / self.switching.stalled_time
