"""The bending that a wall grid is too coarse to see.

A filament yields to the wall by about 1/f_b. A coarser grid takes that for no bending at all, and doubling
it changes nothing, so refinement alone would report a wrong answer as converged.
"""

import math

from theory.laws.weak import buckling_force
from theory.model.parameters import Model
from theory.model.wall import grid_at_least

_RESOLVED = 2.0
"""Up to this many kT of bending a grid step, halving the step shows the error."""


def unseen_length(model: Model, grid: int, length: float) -> float:
    """How far bending moves the wall unseen (π²/4f_b for one filament), or 0 if the grid resolves it."""
    buckling = buckling_force(max(length, 1.0), model.persistence_length)
    return 3 / buckling * max(1 - _RESOLVED * grid / buckling, 0)


def unseen_share(model: Model, grid: int, length: float, force: float) -> float:
    """The relative change in a rate from bending that the grid does not resolve."""
    together = 1.0 if model.epsilon or (model.filaments > 1 and model.arrangement == "unstaggered") else 0.0
    # Staggered tips push a fast wall together only if one can bend as far as the next.
    together = together or math.exp(
        -buckling_force(max(length, 1.0), model.persistence_length) / model.filaments
    )
    # Even a lone tip feels a trap at a shifted place, and a layer that thickens as it grows.
    lone = model.stiffness + 2 / max(length, 1.0) if model.stiffness else 0.0
    return min((lone + together * force / 2) * unseen_length(model, grid, length), 1.0)


def resolving_grid(
    model: Model, grid: int, length: float, force: float, tolerance: float, finest: float
) -> int:
    """`grid`, or a finer one up to `finest` if the unseen bending would take much of the `tolerance`."""
    if model.grid or unseen_share(model, grid, length, force) < tolerance / 3:
        return grid
    needed = grid_at_least(
        model, math.ceil(buckling_force(max(length, 1.0), model.persistence_length) / _RESOLVED)
    )
    return needed if needed <= finest else grid


def resolved_residue(model: Model, grid: int, length: float) -> float:
    """The shift of L that remains once the bending is resolved. Two grids may share it by accident."""
    return (
        0.0
        if model.rigid
        else 0.04 * min(buckling_force(max(length, 1.0), model.persistence_length), grid) / grid**2
    )
