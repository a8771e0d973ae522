"""What the wall's grid does to a sampled rate. A sampler cannot refine its grid, so these are worked out."""

import functools
import math

import numpy as np

from theory.core.budget import Term, bias, scatter
from theory.filament.layer import ON_FINER_GRIDS, UNSEEN_BENDING, unseen_share
from theory.filament.weights import SEED, can_escape, escape_edge, free_energy, log_alpha, mean_force
from theory.model.parameters import Model, free_push, load_of
from theory.model.stages import stages_of

_LARGEST_SIZE = 400
"""A longer filament escapes at so many sizes that the grid's errors at z* cancel."""
_OUT_OF_REACH = -25.0
"""No run sees escapes whose ln rate is below this."""
_MARGIN = 1.5
"""The margin on the error at z*, since each size's share of the escapes is only estimated."""


@functools.lru_cache(maxsize=64)
def _escapes_by_size(model: Model) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The sizes that reach z* uphill, the force of each there, and its share of those escapes.

    A filament that is past the crest of its barrier will escape wherever z* lies, so it does not count.
    """
    load = load_of(model)
    size = np.arange(SEED + 1, _LARGEST_SIZE)
    gap = 2 / np.pi * size
    is_uphill = log_alpha(model, size, gap) - log_alpha(model, size + 1, gap) > math.log(model.density)
    size = size[is_uphill]
    gap = gap[is_uphill]
    force = mean_force(model, size, gap)
    push = free_push(model)
    others = push * (1 - 1 / model.filaments) * (gap - 1)
    log_flux = others - free_energy(model, size, gap) - load.energy(gap) - np.log(force)
    bottom = float(np.clip(load.balance(push), 1, _LARGEST_SIZE))
    log_rate = np.logaddexp.reduce(log_flux, initial=-np.inf)
    if log_rate - push * (bottom - 1) + load.energy(bottom) < _OUT_OF_REACH:
        return size, force, 0 * force
    return size, force, np.exp(log_flux - log_rate)


def escape_share(model: Model, grid: int) -> float:
    """The relative error of the rate of escape, from a grid that places z* only to within a step.

    A short, floppy filament's weight rises by many k_BT for each monomer of gap. Its escapes are then those
    at the last grid point short of z*, and depend on how far short that lies.
    """
    if model.changes:
        return max(escape_share(stage.model, grid) for stage in stages_of(model))
    if not can_escape(model) or load_of(model).is_zero or not model.density:
        return 0.0
    size, force, share = _escapes_by_size(model)
    rise = force / grid
    short_by = escape_edge(size, grid, True) - escape_edge(size, grid, False) + 0.5
    sum_over_integral = np.exp(-rise * short_by) * rise / -np.expm1(-rise)
    # The sizes lie at unrelated places on the grid, so their errors add in quadrature.
    return float(np.linalg.norm(share * (sum_over_integral - 1)))


def hop_share(model: Model, grid: int, length: float) -> float:
    """The relative error of the growth rate, from an explicit wall that hops where it should diffuse.

    A monomer joins once the wall has diffused about 1/√(ερ) into the gap that admits it. On a grid that depth
    is at least half a step. This matters as far as growth waits for the wall.
    """
    if not (model.epsilon and model.density):
        return 0.0
    depth = 1 / math.sqrt(model.epsilon * model.density)
    force = abs(load_of(model).force(length))
    waiting = 1 / (1 + (depth * force) ** 2)
    return (math.hypot(depth, 0.5 / grid) - depth) * (force + 2 * model.filaments) * waiting


def of_rates(model: Model, grid: int, length: float) -> list[Term]:
    """The grid's terms in the relative error of a rate. A grid that the model itself sets has none."""
    if model.grid:
        return []
    return [
        scatter(UNSEEN_BENDING, unseen_share(model, grid, length), fitted_to=ON_FINER_GRIDS),
        scatter("the wall's hops", hop_share(model, grid, length)),
    ]


def of_escapes(model: Model, grid: int) -> list[Term]:
    """The same for the rate of escape."""
    return [] if model.grid else [bias("grid at z*", _MARGIN * escape_share(model, grid))]
