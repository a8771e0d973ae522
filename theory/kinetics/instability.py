"""Dynamic instability: catastrophe and rescue (Dogterom and Leibler, Phys. Rev. Lett. 70, 1347, 1993).

A catastrophe takes several steps (Gardner et al., Cell 147, 1092, 2011), and its mean time is linear in the
tip's speed (Janson, de Dood and Dogterom, J. Cell Biol. 161, 1029, 2003).
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, cast

from theory.core.budget import Budget, Stated
from theory.core.types import Observable
from theory.kinetics.ratchet import BrownianRatchet
from theory.model.parameters import Model, load_of
from theory.model.switching import CATASTROPHE_DEFAULTS, Switching


@dataclass(frozen=True)
class DynamicInstability:
    model: Model
    name = "catastrophes"
    states = ("growing", "shrinking")
    has_equilibrium = False
    has_memory = False
    records: ClassVar[Mapping[str, Observable]] = {
        "shrinking": Observable("shrinking tips", is_share=True),
        "catastrophes": Observable("catastrophes so far"),
    }

    @property
    def switching(self) -> Switching:
        """The model must be the whole one and no stage of it, since its first density sets the slope."""
        model = self.model
        free = cast(float, model.catastrophe_time)
        stalled = model.stalled_catastrophe_time or free
        slope = (free - stalled) / (model.density - 1) if stalled < free else 0.0
        shrink_rate = cast(float, model.shrink_rate)
        return Switching(model.catastrophe_steps, stalled, slope, shrink_rate, model.rescue_rate)

    @property
    def off_rates(self) -> tuple[float, ...]:
        return 1.0, self.switching.shrink_rate

    @property
    def slowest_time(self) -> float:
        """About how long one filament grows: freely, or until the load stalls it and for a while after."""
        density = self.model.density
        free = self.switching.growth_time(density)
        if density <= 1:
            return free
        to_stall = load_of(self.model).balance(math.log(density)) / (density - 1)
        return min(free, to_stall + self.switching.stalled_time)

    def single_velocity(self, force: float) -> Stated:
        """The gain of one cycle of growth and shrinking over its duration, far from the seed."""
        rates = self.switching
        growth_rate = self.model.density * math.exp(-force)
        growth_a_rescue = rates.resume_rate * rates.growth_time(growth_rate)
        velocity = (growth_a_rescue * (growth_rate - 1) - rates.shrink_rate) / (growth_a_rescue + 1)
        return Stated(velocity, Budget())

    def summed_stall(self) -> float:
        """That of growing tips. Catastrophes keep a bundle below it."""
        return BrownianRatchet(self.model).summed_stall()

    def equivalent(self) -> Model:
        return self.model.replace(**CATASTROPHE_DEFAULTS)

    def slowing(self) -> float:
        """Catastrophes erase the length sooner than a soft trap would let it relax."""
        return min(self.slowest_time * load_of(self.model).curvature / self.model.filaments, 1.0)
