"""What a filament's tip does. A solver asks its kinetics, and does not work out which kind they are."""

from collections.abc import Mapping
from typing import Protocol

from theory.core.budget import Stated
from theory.core.types import Observable
from theory.kinetics.capping import Capping
from theory.kinetics.hydrolysis import RandomHydrolysis
from theory.kinetics.instability import DynamicInstability
from theory.kinetics.ratchet import BrownianRatchet
from theory.model.parameters import Model
from theory.model.switching import Switching


class Kinetics(Protocol):
    """The chemistry of one model's tips. How the load changes their rates is in `theory.filament.rates`."""

    @property
    def name(self) -> str:
        """What they add to the paper's model, as in "with hydrolysis". It is empty if they add nothing."""

    @property
    def states(self) -> tuple[str, ...]:
        """The states that a tip can be in."""

    @property
    def off_rates(self) -> tuple[float, ...]:
        """The rate at which a free tip in each state loses monomers."""

    @property
    def has_equilibrium(self) -> bool:
        """Whether the rates are in detailed balance. The filaments' stalling forces then add up."""

    @property
    def has_memory(self) -> bool:
        """Whether buried subunits have states too, which a tip uncovers again as it shrinks."""

    @property
    def switching(self) -> Switching | None:
        """The rates at which tips stop growing and resume, if they do."""

    @property
    def slowest_time(self) -> float:
        """How long the states take to settle, apart from any motion of the wall.

        It is 0 for one state, and infinite if the tips stop for good.
        """

    @property
    def records(self) -> Mapping[str, Observable]:
        """What a run records of the states, by the names of its variables."""

    def single_velocity(self, force: float) -> Stated:
        """The exact velocity of one filament under a constant `force`, behind the fast wall."""

    def summed_stall(self) -> float:
        """N_f times one filament's stalling force. It is negative if a free filament shrinks."""

    def equivalent(self) -> Model:
        """The model with tips of a single state that stall at the same force. It serves to plan work."""

    def slowing(self) -> float:
        """One filament's friction at stall, over that in the `equivalent` model."""


def kinetics_of(model: Model) -> Kinetics:
    """The model's kinetics, as the solvers question them."""
    if model.catastrophe_time:
        return DynamicInstability(model)
    if model.capping_rate:
        return Capping(model)
    return RandomHydrolysis(model) if model.hydrolysis else BrownianRatchet(model)
