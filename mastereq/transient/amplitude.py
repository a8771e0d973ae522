"""The slowest mode's share of a transient: τ^OT, and A in ⟨L(t)⟩ − ⟨L⟩ → −A exp(−t/τ)."""

import math
from typing import NamedTuple

import numpy as np

from mastereq.modes import RARE, SLOWEST, Relaxation
from mastereq.states.chain import Chain
from mastereq.states.lattice import locate, strides
from mastereq.transient.projection import Projection
from theory.core.budget import Budget, Stated, bias
from theory.core.errors import InputError
from theory.core.refinement import FINER_SOLUTIONS
from theory.core.vector import TINY
from theory.filament.layer import unseen_bending, unseen_share
from theory.model.parameters import Model
from theory.well import find_well

_TOLERANCE = 2e-3
"""The relative error of τ that the mode's states are chosen for."""
_SHAPE_TOLERANCE = 1e-7
"""The eigensolver's tolerance for the mode's shape, whose error is the root of the rate's."""
_GRID_MARGIN = 2.5
"""At first order in the grid step, the error is twice the change on doubling the grid. This allows more."""


class Mode(NamedTuple):
    chain: Chain
    rate: float
    shape: np.ndarray
    """The slowest eigenfunction, scaled to be its own part of L − ⟨L⟩."""
    error: Budget
    """The relative error of the rate."""


def slowest_mode(model: Model, grid: int, memory_limit: float) -> Mode:
    study = Relaxation(model, find_well(model, grid, crest=True), 1, _TOLERANCE, memory_limit)
    best, truncated, smaller = study.converged()
    if best.overlap[SLOWEST] < RARE:
        raise InputError("The trap pins this bundle, so its equilibrium shows no slow mode.")
    tau = best.values[SLOWEST]
    error = truncated.budget[SLOWEST].times(1 / tau)
    if not model.grid:
        change = (
            study.truncation.on_other_grids(smaller)(2 * grid).values[SLOWEST] / smaller.values[SLOWEST] - 1
        )
        unseen = unseen_bending(unseen_share(model, grid, study.well.mean))
        error = error.plus(bias("grid", _GRID_MARGIN * abs(change), fitted_to=FINER_SOLUTIONS), unseen)
    chain = study.chain(best.extent, grid)
    (rate,), _, (vector,) = study.modes_of(chain, _SHAPE_TOLERANCE)[0]
    ground = np.sqrt(chain.stationary)
    shape = vector / np.maximum(ground, TINY) * (vector @ (ground * chain.mean))
    return Mode(chain, float(rate), shape, error)


def _amplitude(
    mode: Mode, projection: Projection, probability: np.ndarray, time: float
) -> tuple[float, float]:
    """A = −e^{t/τ} Σ p(t) × mode, which is the same at any t, and its error from states the mode lacks."""
    chain = mode.chain
    steps = strides(max(chain.space.lattice.radix, projection.lattice.radix), projection.sizes.shape[1])
    index = locate(chain.space.sizes @ steps, projection.sizes @ steps)
    if projection.model.epsilon:
        index = chain.space.columns.find(index[projection.columns.owner], projection.columns.wall)
    offset = projection.mean - chain.stationary @ chain.mean
    part = probability @ np.where(index >= 0, mode.shape[index], offset)
    uncertainty = (
        probability @ np.where(index >= 0, 0, np.abs(offset))
        + max(1 - probability.sum(), 0) * np.abs(offset).max()
    )
    return -part * math.exp(mode.rate * time), uncertainty * math.exp(mode.rate * time)


def slow_part(
    mode: Mode, projection: Projection, probability: np.ndarray, time: float, length_error: float
) -> tuple[Stated, Stated]:
    """τ and A, from the `probability` of each state at `time`. `length_error` is that of ⟨L(t)⟩."""
    value, uncertainty = _amplitude(mode, projection, probability, time)
    of_amplitude = mode.error.times(value * (1 + mode.rate * time)).plus(
        bias("states outside the mode", uncertainty), bias("the error of ⟨L(t)⟩", length_error)
    )
    return Stated(1 / mode.rate, mode.error.times(1 / mode.rate)), Stated(float(value), of_amplitude)
