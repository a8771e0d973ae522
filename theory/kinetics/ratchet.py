"""The paper's kinetics: a Brownian ratchet (Peskin, Odell and Oster, Biophys. J. 65, 316, 1993).

A tip has one state. It gains a monomer at the rate ρ whenever the wall and its own bending leave room, and
loses one at the rate 1.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from theory import formulas
from theory.core.budget import Budget, Stated
from theory.core.types import Observable
from theory.model.parameters import Model
from theory.model.ranges import nearest_allowed


@dataclass(frozen=True)
class BrownianRatchet:
    model: Model
    name = ""
    states = ("ATP",)
    off_rates = (1.0,)
    has_equilibrium = True
    has_memory = False
    switching = None
    slowest_time = 0.0
    records: ClassVar[Mapping[str, Observable]] = {}

    def single_velocity(self, force: float) -> Stated:
        return Stated(float(formulas.ratchet_velocity(self.model, force)), Budget())

    def summed_stall(self) -> float:
        density = nearest_allowed("density", self.model.density)  # so that a washout stays finite
        return self.model.filaments * math.log(density)

    def equivalent(self) -> Model:
        return self.model

    def slowing(self) -> float:
        return 1.0
