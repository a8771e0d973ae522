"""The slowest mode's share of a transient: τ^OT, and A in ⟨L(t)⟩ − ⟨L⟩ → −A exp(−t/τ)."""

import math
from typing import NamedTuple

import numpy as np

from mastereq.eigen import slowest_modes
from mastereq.states.chain import Chain
from mastereq.states.lattice import locate, strides
from mastereq.transient.projection import Projection
from theory.core.budget import Budget, Stated, bias
from theory.core.errors import InputError
from theory.core.refinement import FINER_SOLUTIONS
from theory.filament.layer import unseen_bending, unseen_share
from theory.model.parameters import Model

CUT = 12
"""The cut in ln weight, to which each filament adds one. It leaves τ good to about 0.1%."""
_TOLERANCE = 1e-7


class Mode(NamedTuple):
    chain: Chain
    rate: float
    shape: np.ndarray
    """The slowest eigenfunction, scaled to be its own part of L − ⟨L⟩."""


def slowest_mode(model: Model, grid: int, cut: float, memory_limit: float) -> Mode:
    chain = Chain(model, grid, cut, memory_limit)
    if len(chain.stationary) < 2:
        raise InputError("The trap pins this bundle to one state, so it has no slow mode.")
    modes = slowest_modes(chain, chain.matrix(symmetric=True), 1, _TOLERANCE)
    ground = np.sqrt(chain.stationary)
    vector = modes.vectors[0]
    return Mode(chain, float(modes.rates[0]), vector / ground * (vector @ (ground * chain.mean)))


def _amplitude(
    mode: Mode, projection: Projection, probability: np.ndarray, time: float
) -> tuple[float, float]:
    """A = −e^{t/τ} Σ p(t) × mode, which is the same at any t, and its error from states the mode lacks."""
    chain = mode.chain
    steps = strides(max(chain.lattice.radix, projection.lattice.radix), projection.sizes.shape[1])
    index = locate(chain.sizes @ steps, projection.sizes @ steps)
    if projection.model.epsilon:
        index = chain.columns.find(index[projection.columns.owner], projection.columns.wall)
    offset = projection.mean - chain.stationary @ chain.mean
    part = probability @ np.where(index >= 0, mode.shape[index], offset)
    uncertainty = (
        probability @ np.where(index >= 0, 0, np.abs(offset))
        + max(1 - probability.sum(), 0) * np.abs(offset).max()
    )
    return -part * math.exp(mode.rate * time), uncertainty * math.exp(mode.rate * time)


def slow_part(
    mode: Mode,
    projection: Projection,
    probability: np.ndarray,
    time: float,
    length_error: float,
    memory_limit: float,
) -> tuple[Stated, Stated]:
    """τ and A, from the `probability` of each state at `time`. `length_error` is that of ⟨L(t)⟩."""
    model = projection.model
    grid = projection.lattice.grid
    value, uncertainty = _amplitude(mode, projection, probability, time)
    other_grid = grid if model.grid or not model.epsilon else 2 * grid
    other = slowest_mode(model, other_grid, CUT - 2 + model.filaments, memory_limit)
    plateau = float(mode.chain.stationary @ mode.chain.mean)
    relative = Budget(
        bias("cut and grid", 2 * abs(other.rate / mode.rate - 1), fitted_to=FINER_SOLUTIONS),
        unseen_bending(unseen_share(model, grid, plateau)),
    )
    of_amplitude = relative.times(value * (1 + mode.rate * time)).plus(
        bias("states outside the mode", uncertainty), bias("the error of ⟨L(t)⟩", length_error)
    )
    return Stated(1 / mode.rate, relative.times(1 / mode.rate)), Stated(float(value), of_amplitude)
