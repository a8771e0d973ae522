"""One straight filament with catastrophes under a constant load, without any truncation.

Its rates do not depend on its size, so it is a quasi-birth-death process. The chances of the tip's states at
one size are then those at the size before times a fixed matrix (Neuts, Matrix-Geometric Solutions in
Stochastic Models, 1981). For one step, `derive("mean_length_switching")` gives the same in closed form.
"""

import math
from typing import NamedTuple, cast

import numpy as np

from theory.core.budget import Budget, Stated, bias
from theory.core.errors import ConvergenceError
from theory.dynamics.state import SteadyState, steady_state
from theory.kinetics import kinetics_of
from theory.model.parameters import Model, load_of
from theory.model.switching import Switching

_MOST_DOUBLINGS = 64
_NEGLIGIBLE = 1e-18
_ROUNDING = 1e-12
"""The least relative error of a result."""


class _Moves(NamedTuple):
    """The rates between the tip's states: the steps of growth, and last the shrinking state."""

    up: np.ndarray
    level: np.ndarray
    down: np.ndarray
    """With a monomer gained, with none, and with one lost. The three add up to a generator."""


def _rates(model: Model) -> tuple[Switching, float]:
    """The rates of switching, and the rate at which a growing tip gains monomers under the load."""
    growth_rate = model.density * math.exp(-load_of(model).force(0.0))
    return cast(Switching, kinetics_of(model).switching), growth_rate


def _moves(rates: Switching, growth_rate: float) -> _Moves:
    up = np.diag([growth_rate] * rates.steps + [0.0])
    down = np.diag([1.0] * rates.steps + [rates.shrink_rate])
    level = np.eye(rates.steps + 1, k=1) * rates.steps / rates.growth_time(growth_rate)
    level[-1, 0] = rates.resume_rate
    return _Moves(up, level - np.diag((up + level + down).sum(axis=1)), down)


def _first_passage(moves: _Moves) -> np.ndarray:
    """The chances of the states in which a tip first gets one shorter, by the state that it began in.

    The method is logarithmic reduction (Latouche and Ramaswami, J. Appl. Probab. 30, 650, 1993).
    """
    up = np.linalg.solve(-moves.level, moves.up)
    down = np.linalg.solve(-moves.level, moves.down)
    passage = down
    climb = up
    for _ in range(_MOST_DOUBLINGS):
        leaving = np.eye(len(up)) - up @ down - down @ up
        up = np.linalg.solve(leaving, up @ up)
        down = np.linalg.solve(leaving, down @ down)
        passage = passage + climb @ down
        climb = climb @ up
        if abs(climb).max() < _NEGLIGIBLE:
            return passage
    raise ConvergenceError("This filament is too near unbounded growth for its mean length. Change the load.")


def _with_rounding(values: dict[str, float], share: float) -> dict[str, Stated]:
    return {
        name: Stated(value, Budget(bias("rounding", share * abs(value)))) for name, value in values.items()
    }


def _on_its_seed(model: Model) -> SteadyState:
    rates, growth_rate = _rates(model)
    load = load_of(model)
    moves = _moves(rates, growth_rate)
    passage = _first_passage(moves)
    ratio = moves.up @ np.linalg.inv(-moves.level - moves.up @ passage)
    summed = np.linalg.inv(np.eye(len(ratio)) - ratio)
    # At the seed no monomer is lost, and what would begin to shrink there grows from the first step.
    at_seed = moves.level + moves.down + ratio @ moves.down
    at_seed[:, 0] += at_seed[:, -1]
    balance = at_seed[:-1, :-1]
    balance[:, 0] = summed.sum(axis=1)[:-1]  # one equation is spare, and gives way to the normalisation
    first = np.append(np.linalg.solve(balance.T, np.eye(rates.steps)[0]), 0.0)
    monomers = float((first @ ratio @ summed @ summed).sum())

    # The wall lies an exponential distance beyond the tip. A last state carries that from size to size.
    boltzmann = 0.0 if load.is_zero else math.exp(-load.force(0.0))
    carried = np.block([[ratio, np.ones((len(ratio), 1))], [np.zeros(len(ratio)), boltzmann]])
    beyond = np.append(summed.sum(axis=1), math.sqrt(boltzmann))

    def exceeds(lengths: np.ndarray) -> np.ndarray:
        powers = (np.linalg.matrix_power(carried, max(int(length), 0)) for length in lengths)
        return np.array([[np.append(first, 0.0) @ power @ beyond for power in powers]])

    values = {
        "mean_length": float(load.mean_beyond(np.array(1 + monomers))),
        "shrinking": float((first @ summed)[-1]),
        "catastrophe_rate": 1 / rates.growth_time(growth_rate),
    }
    # The chances of first passage must add up to 1. What they miss by grows with the mean length.
    miss = abs(passage.sum(axis=1) - 1).max() + np.finfo(float).eps
    return SteadyState(_with_rounding(values, _ROUNDING + len(ratio) * miss * (1 + monomers)), exceeds)


def _far_from_its_seed(model: Model) -> SteadyState:
    rates, growth_rate = _rates(model)
    values = {
        "velocity": kinetics_of(model).single_velocity(load_of(model).force(0.0)).value,
        "shrinking": 1 / (1 + rates.resume_rate * rates.growth_time(growth_rate)),
        "catastrophe_rate": 1 / rates.growth_time(growth_rate),
    }
    return SteadyState(_with_rounding(values, _ROUNDING))


def by_theory(model: Model) -> SteadyState:
    return steady_state(model, _on_its_seed, _far_from_its_seed)
