"""The grid that a sampler uses, and the bounds on α_{j+1}/α_j that its thinning rests on."""

import functools
import math

import numpy as np

from stochastic.grid_errors import escape_share
from theory import formulas
from theory.filament.layer import resolving_grid
from theory.filament.weights import log_alpha
from theory.laws import lets_escape
from theory.model.parameters import Model, free_push, law_of, load_of
from theory.model.stages import stages_of
from theory.model.wall import grid_at_least

_GRID = 32
_COARSE_GRID = 16
"""This one serves an explicit wall, whose hops cost M², and a trap so soft that filaments escape early."""
_RIGID_GRID = 256
_SOFTEST_FINE_TRAP = 1e-5
"""A rigid bundle needs no table but the load's. Only in a softer trap than this would that be too long."""
_FINEST = 512
_FINEST_EXPLICIT = 32
_WIDEST = 2500
"""Finer grids, or windows of more points, cost more than they are worth. Errors allow for that."""
_WINDOW_ENERGY = 23
"""The fast wall's window reaches this many kT up the load from the longest tip."""
_LEAST_LOAD = 0.01
_ESCAPE_PRECISION = 0.01
"""The grid should move the rate of escape by less than this share."""
_GRID_STEP = 1.1
"""Finer grids are tried in steps of this factor."""

_SIZES = np.unique(np.geomspace(2, 1e6, 300).round())[:, None]
_RATIO_GAPS = 60
_HINDRANCE_GAPS = 50
"""The bounds are found by trying these sizes, each at so many gaps."""
_BETWEEN = 1.2
"""The margin on a bound on ln(α_{j+1}/α_j), for the sizes and gaps between those that were tried."""
_UNREACHED = 35.0
"""The wall is never found where ln of its weight is this far below the largest."""

_SOFT = 4.0
"""Filaments with a larger buckling force keep the wall within a monomer or so of their tips."""
_OVERSHOOT = 1.5
_WANDERING = 3
"""The wall stays below the first times L_esc, plus the second times the trap's thermal width."""
_BENT_STIFFENING = 3
"""Escaped filaments and the trap together hold the wall this many times as stiffly as the trap alone."""
BENT_COST = 4
"""A point of the window costs this much more where filaments are strongly bent."""
_DRAW_POINTS = 18
_DRAW_POINTS_A_FILAMENT = 1.5
"""One draw by rejection costs as much as a window whose spread is so many points, as measured."""
_USELESS_RATIO = 2
"""With a larger bound on α_{j+1}/α_j, drawing by rejection wastes too many candidates."""
_LISTING_COST = 4.0
_LISTING_COST_A_FILAMENT = 2
"""With a load split, listing every off rate costs about as much as a bound of the first number, and the
second more for each filament."""


@functools.lru_cache(maxsize=64)
def sampling_grid(model: Model) -> int:
    """M for a sampler. The grid shifts L by at most half a step, which is far below its spread.

    Floppy filaments get a finer one, if that is needed to place z* for their escapes.
    """
    if model.changes:
        return max(sampling_grid(stage.model) for stage in stages_of(model))
    grids = [_usual_grid(model)]
    while not model.grid and escape_share(model, grids[-1]) > _ESCAPE_PRECISION:
        finer = grid_at_least(model, math.ceil(_GRID_STEP * grids[-1]))
        if finer > (_FINEST_EXPLICIT if model.epsilon else _FINEST):
            return min(grids, key=lambda grid: escape_share(model, grid))
        grids.append(finer)
    return grids[-1]


def _usual_grid(model: Model) -> int:
    load = load_of(model)
    if model.epsilon:
        return grid_at_least(model, _COARSE_GRID)
    if model.rigid:
        very_soft = load.confines and load.curvature <= _SOFTEST_FINE_TRAP
        return grid_at_least(model, _GRID if very_soft or load.is_zero else _RIGID_GRID)
    soft = model.density > 1 and load.confines and load.curvature < formulas.threshold_stiffness(model) / 2
    return grid_at_least(model, _COARSE_GRID if soft else _GRID)


def resolved(model: Model, precision: float, length: float | None = None) -> Model:
    """The model on a grid fine enough for rates good to `precision`, at `length` or else at L_s."""
    load = load_of(model)
    if length is None:
        length = load.balance(free_push(model))
    window = 1 + _WINDOW_ENERGY / max(load.force(length), _LEAST_LOAD)
    finest = _FINEST_EXPLICIT if model.epsilon else min(_FINEST, _WIDEST / window)
    grid = resolving_grid(model, sampling_grid(model), length, precision, finest)
    return model if grid == sampling_grid(model) else model.replace(grid=grid)


def _reached_rises(model: Model, gap: np.ndarray) -> np.ndarray:
    """ln(α_{j+1}/α_j) for `_SIZES` at increasing gaps, and 0 at those where no filament can be found.

    Other filaments only push the wall further out, so it is enough to look at one alone with the load.
    """
    weight = log_alpha(model, _SIZES, gap) - load_of(model).energy(gap)
    reached = np.maximum.accumulate(weight > weight.max(axis=1, keepdims=True) - _UNREACHED, axis=1)
    reached[:, :-1] |= reached[:, 1:]  # and as far as the next gap in
    return np.where(reached, log_alpha(model, _SIZES + 1, gap) - log_alpha(model, _SIZES, gap), 0)


def _largest_ratio(model: Model) -> float:
    """A bound on α_{j+1}/α_j over all sizes."""
    law = law_of(model)
    if not lets_escape(law):
        return 1.0
    contour = _SIZES[:, 0] - 1
    gap = np.geomspace(law.ratio_peak(contour), contour, _RATIO_GAPS, axis=1)
    return math.exp(min(_BETWEEN * _reached_rises(model, gap).max(initial=0), 1))


@functools.lru_cache(maxsize=64)
def greatest_hindrance(model: Model) -> float:
    """C such that α_{j+1}/α_j ≥ 1 − C/L_c² wherever the wall can be. It is near f_b L_c²."""
    contour = _SIZES[:, 0] - 1
    gap = np.geomspace(0.5 / sampling_grid(model), contour, _HINDRANCE_GAPS, axis=1)
    hindrance = -np.expm1(_reached_rises(model, gap).min(axis=1)) * contour**2
    return _BETWEEN * max(float(hindrance.max()), law_of(model).buckling_force(1.0))


def most_unlisted(model: Model) -> float:
    """The largest bound on the off factors of a load split under which thinning beats listing them."""
    return _LISTING_COST + _LISTING_COST_A_FILAMENT * model.filaments


def draw_cost(model: Model) -> float:
    """The spread of the wall, in grid steps, from which a window costs more than a draw by rejection."""
    return _DRAW_POINTS + _DRAW_POINTS_A_FILAMENT * model.filaments


@functools.lru_cache(maxsize=64)
def widest_ratio(model: Model, frozen: float | None = None) -> float | None:
    """A bound on α_{j+1}/α_j if the fast wall may come to wander widely and that bound is of use."""
    if model.rigid or model.epsilon or model.load_split < 1 or load_of(model).is_zero:
        return None
    load = load_of(model)
    stall = load.balance(free_push(model))
    escaped = formulas.escaped_length(model)
    length = frozen or min(stall, _OVERSHOOT * escaped) + _WANDERING * load.thermal_width
    spread = sampling_grid(model) * load.thermal_width / math.sqrt(_BENT_STIFFENING)
    window_cost = spread * (BENT_COST if stall > escaped else 1)
    if law_of(model).buckling_force(length) > _SOFT or window_cost < draw_cost(model):
        return None
    bound = _largest_ratio(model) if frozen is None else 1.0
    return bound if bound < _USELESS_RATIO else None
