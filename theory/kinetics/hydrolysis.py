"""Random hydrolysis: each subunit turns from ATP to ADP-Pi and on to ADP, whatever its neighbours do."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from theory.core.budget import Stated
from theory.core.types import Observable
from theory.filament.rates import shrink_factor
from theory.kinetics import lifetime
from theory.model.hydrolysis import STATES
from theory.model.parameters import Model
from theory.model.ranges import nearest_allowed


@dataclass(frozen=True)
class RandomHydrolysis:
    model: Model
    name = "hydrolysis"
    states = STATES
    has_equilibrium = False
    has_memory = True
    switching = None
    records: ClassVar[Mapping[str, Observable]] = {
        "atp_tips": Observable("ATP tips", is_share=True),
        "adp_pi_tips": Observable("ADP-Pi tips", is_share=True),
        "adp_tips": Observable("ADP tips", is_share=True),
        "cap_length": Observable("ATP cap", "length"),
    }

    @property
    def off_rates(self) -> tuple[float, ...]:
        return self.model.ageing.off_rates

    @property
    def slowest_time(self) -> float:
        return self.model.ageing.time

    def single_velocity(self, force: float) -> Stated:
        return lifetime.single_velocity(self.model, force)

    def summed_stall(self) -> float:
        return self.model.filaments * lifetime.single_stall(self.model).force

    def equivalent(self) -> Model:
        density = nearest_allowed("density", math.exp(lifetime.single_stall(self.model).force))
        return self.model.replace(hydrolysis=None, density=density)

    def slowing(self) -> float:
        friction = lifetime.single_stall(self.model).friction
        return friction * shrink_factor(1 / self.equivalent().density, self.model.load_split)
