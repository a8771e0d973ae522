"""What each route to the steady state returns, and how it learns whether growth is bounded."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from theory import reach
from theory.core.budget import Stated
from theory.core.errors import InputError, NoWellError
from theory.filament.weights import can_escape
from theory.kinetics import kinetics_of
from theory.model.parameters import Model, load_of

QUANTITIES = {
    "mean_length": ("mean length ⟨L⟩", "length"),
    "mean_force": ("mean force", "force"),
    "shrinking": ("share of shrinking tips", ""),
    "catastrophe_rate": ("catastrophe rate", "rate"),
    "catastrophe_force": ("force at a catastrophe", "force"),
    "velocity": ("velocity V", "velocity"),
}
"""Each one's label and kind of unit."""
STEADY_CYCLES = 20
"""A steady state is an average over at least this many catastrophes of each tip."""
MOST_ESCAPED = 0.1
"""Where escape is final, a steady state is that before it. There is none if more than this share of the
bundles escape within those cycles."""
_CLEAR = 4.0
"""The sign of a velocity is known once that is this many errors from 0."""


class SteadyState(NamedTuple):
    values: dict[str, Stated]
    """Those of the `QUANTITIES` that the route had to work out."""
    exceeds: Callable[[np.ndarray], np.ndarray] | None = None
    """The chance that L is at least each of some lengths, which lie midway between whole numbers. It has a
    row for each independent sample, or one row if it is exact. Unbounded growth has none."""
    notes: tuple[str, ...] = ()


def stays_straight(model: Model) -> bool:
    return model.rigid or load_of(model).is_zero


def escape_is_final(model: Model) -> bool:
    """Whether an escaped filament, which hardly feels the load, may grow for ever."""
    return (
        can_escape(model) and not stays_straight(model) and kinetics_of(model).single_velocity(0).value >= 0
    )


def escaping(model: Model) -> NoWellError:
    return NoWellError(
        "These filaments bend over and then grow along the wall for ever, so there is no steady state. Give "
        f"a stiffer load, or --persistence inf. {reach.advice(model, reach.FOLLOW)}"
    )


def falls(velocity: Stated) -> bool:
    return velocity.value < -_CLEAR * velocity.error


def steady_state(
    model: Model, on_seeds: Callable[[Model], SteadyState], far_from_seeds: Callable[[Model], SteadyState]
) -> SteadyState:
    """The answer of a route that can solve a bundle on its seeds, and one that is too long to feel them.

    Growth is unbounded if the second moves forwards. Each filament of a bundle does at least as well as one
    that bears the whole load, and at most as well as a free one, which settles most cases beforehand.
    """
    load = load_of(model)
    kinetics = kinetics_of(model)
    if load.confines or not stays_straight(model):
        return on_seeds(model)
    if kinetics.single_velocity(load.force(0.0)).value >= 0:
        return far_from_seeds(model.replace(filaments=1, grid=None) if load.is_zero else model)
    if model.filaments == 1 or kinetics.single_velocity(0).value < 0:
        return on_seeds(model)
    moving = far_from_seeds(model)
    velocity = moving.values["velocity"]
    if falls(velocity):
        return on_seeds(model)
    if not falls(velocity.times(-1)):
        raise InputError(
            "This bundle is too near the boundary between bounded and unbounded growth to tell which it has: "
            f"far from its seeds it moves at {velocity.value:.2g} ± {velocity.error:.2g} d W₀. Ask for a "
            "smaller --precision, or change the load."
        )
    return moving
