"""The bending that a wall grid is too coarse to see.

A filament yields to the wall by about 1/f_b. A coarser grid takes that for no bending at all, and doubling
it changes nothing, so refinement alone would report a wrong answer as converged.
"""

import math

from theory.core.budget import Term, bias
from theory.core.types import Numbers
from theory.model.parameters import Model, law_of, load_of
from theory.model.wall import grid_at_least, tips_in_step

UNSEEN_BENDING = "bending finer than the grid"
ON_FINER_GRIDS = "solutions on grids that resolve the bending"
"""The name of this term in an error, and what its coefficients were fitted to."""
_RESOLVED = 2.0
"""Up to this many kT of bending a grid step, halving the step shows the error."""
_LAYER = 3
"""Bending moves the wall by less than this over f_b. For one filament it is π²/4."""
_SHARE_OF_TOLERANCE = 1 / 3
"""Unseen bending may take this much of a tolerance before a finer grid is sought."""
_RESIDUE = 0.04
"""The coefficient of the shift that remains on a grid that resolves the bending."""


def buckling_at(model: Model, length: float) -> float:
    """f_b of a filament that just reaches a wall at `length`. No filament is shorter than its seed."""
    return law_of(model).buckling_force(max(length, 1.0))


def unseen_bending(size: Numbers) -> Term:
    """The term of an exact method's error for this cause."""
    return bias(UNSEEN_BENDING, size, fitted_to=ON_FINER_GRIDS)


def unseen_length(model: Model, grid: int, length: float) -> float:
    """How far bending moves the wall unseen, or 0 if the grid resolves it."""
    buckling = buckling_at(model, length)
    return _LAYER / buckling * max(1 - _RESOLVED * grid / buckling, 0)


def unseen_share(model: Model, grid: int, length: float) -> float:
    """The relative change in a rate from bending that the grid does not resolve.

    It is 0 for a grid that the model itself sets, since the answer is then that of this very grid.
    """
    if model.grid:
        return 0.0
    load = load_of(model)
    # Staggered tips push a fast wall together only if one can bend as far as the next.
    together = math.exp(-buckling_at(model, length) / model.filaments)
    if model.epsilon or tips_in_step(model):
        together = 1.0
    # Even a lone tip feels a trap at a shifted place, and a layer that thickens as it grows.
    lone = load.curvature + 2 / max(length, 1.0) if load.confines else 0.0
    return min((lone + together * abs(load.force(length)) / 2) * unseen_length(model, grid, length), 1.0)


def resolving_grid(model: Model, grid: int, length: float, tolerance: float, finest: float) -> int:
    """`grid`, or a finer one up to `finest` if the unseen bending would take much of the `tolerance`."""
    if unseen_share(model, grid, length) < _SHARE_OF_TOLERANCE * tolerance:
        return grid
    needed = grid_at_least(model, math.ceil(buckling_at(model, length) / _RESOLVED))
    return needed if needed <= finest else grid


def resolved_residue(model: Model, grid: int, length: float) -> float:
    """The shift of L that remains once the bending is resolved. Two grids may share it by accident."""
    return 0.0 if model.rigid else _RESIDUE * min(buckling_at(model, length), grid) / grid**2
