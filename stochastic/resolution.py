"""The grid that a sampler uses, what that grid misses, and what a run on it costs."""

import functools
import math

import numpy as np

from theory import formulas
from theory.filament.layer import resolving_grid
from theory.filament.weights import can_escape, log_alpha
from theory.hydrolysis import summed_stall
from theory.laws.weak import buckling_force
from theory.model.parameters import Model, law_of
from theory.model.wall import grid_at_least, load_energy, load_force

_SOFT = 4.0
"""Filaments with a larger buckling force keep the wall within a monomer or so of their tips."""
_UNREACHED = 35.0
"""In ln weight."""
_WINDOW_ENERGY = 30.0
_FEW_BLOWS = 100
_FINEST, _FINEST_EXPLICIT, _WIDEST = 512, 32, 2500
"""Finer grids, or windows of more points, cost more than they are worth. Errors allow for it."""


def sampling_grid(model: Model) -> int:
    """M for a sampler. The grid shifts L by at most half a step, which is far below its spread."""
    if model.epsilon:
        return grid_at_least(model, 16)
    if model.rigid:
        return grid_at_least(model, 256 if model.stiffness > 1e-5 or model.force else 32)
    soft = model.density > 1 and 0 < model.stiffness < formulas.threshold_stiffness(model) / 2
    return grid_at_least(model, 16 if soft else 32)


def _window(load: float) -> float:
    """The width of the fast wall's window in monomers. It reaches 23 kT up the load from the longest tip."""
    return 1 + 23 / max(load, 0.01)


def resolved(model: Model, precision: float, length: float | None = None) -> Model:
    """The model on a grid fine enough for rates good to `precision`, at `length` or else at L_s."""
    if length is None:
        length = model.filaments * max(math.log(model.density), 0) / model.stiffness
    load = load_force(model, length)
    finest = _FINEST_EXPLICIT if model.epsilon else min(_FINEST, _WIDEST / _window(load))
    grid = resolving_grid(model, sampling_grid(model), length, load, precision, finest)
    return model if grid == sampling_grid(model) else model.replace(grid=grid)


def unseen_pushes(model: Model, grid: int, length: np.ndarray, samples: int) -> np.ndarray:
    """The least standard error of a mean force.

    Stiff filaments push in rare, large blows. A sample with few of them, or none, has too little scatter.
    """
    load = load_force(model, length)
    blow = np.minimum(grid, buckling_force(np.maximum(length, 1.0), model.persistence_length))
    return np.where(
        samples * load < _FEW_BLOWS * blow, np.sqrt(np.maximum(blow - load, 0) * load / samples), 0
    )


_SIZES = np.unique(np.geomspace(2, 1e6, 300).round())[:, None]
_BETWEEN = 1.2
"""The margin on a bound on ln(α_{j+1}/α_j), for the sizes and gaps between those that were tried."""


def _reached_rises(model: Model, gap: np.ndarray) -> np.ndarray:
    """ln(α_{j+1}/α_j) for `_SIZES` at increasing gaps, and 0 at those where no filament can be found.

    Other filaments only push the wall further out, so it is enough to look at one alone with the load.
    """
    weight = log_alpha(model, _SIZES, gap) - load_energy(model, gap)
    reached = np.maximum.accumulate(weight > weight.max(axis=1, keepdims=True) - _UNREACHED, axis=1)
    reached[:, :-1] |= reached[:, 1:]  # and as far as the next gap in
    return np.where(reached, log_alpha(model, _SIZES + 1, gap) - log_alpha(model, _SIZES, gap), 0)


def _largest_ratio(model: Model) -> float:
    """A bound on α_{j+1}/α_j over all sizes."""
    contour = _SIZES[:, 0] - 1
    gap = np.geomspace(law_of(model).ratio_peak(contour), contour, 60, axis=1)
    return math.exp(min(_BETWEEN * _reached_rises(model, gap).max(initial=0), 1))


@functools.lru_cache(maxsize=64)
def greatest_hindrance(model: Model) -> float:
    """C such that α_{j+1}/α_j ≥ 1 − C/L_c² wherever the wall can be. It is near f_b L_c²."""
    contour = _SIZES[:, 0] - 1
    gap = np.geomspace(0.5 / sampling_grid(model), contour, 50, axis=1)
    hindrance = -np.expm1(_reached_rises(model, gap).min(axis=1)) * contour**2
    return _BETWEEN * max(float(hindrance.max()), buckling_force(1.0, model.persistence_length))


@functools.lru_cache(maxsize=64)
def widest_ratio(model: Model, frozen: float | None = None) -> float | None:
    """A bound on α_{j+1}/α_j if the fast wall may come to wander widely and that bound is of use."""
    if model.rigid or model.epsilon or model.load_split < 1:
        return None
    length, points = frozen or math.inf, math.inf
    if model.stiffness:
        push, escaped = model.filaments * max(math.log(model.density), 0), formulas.escaped_length(model)
        length = frozen or min(push / model.stiffness, 1.5 * escaped) + 3 / math.sqrt(model.stiffness)
        bent = push / model.stiffness > escaped
        points = sampling_grid(model) / math.sqrt(3 * model.stiffness) * (4 if bent else 1)
    if buckling_force(length, model.persistence_length) > _SOFT or points < 18 + 1.5 * model.filaments:
        return None
    bound = _largest_ratio(model) if can_escape(model) and frozen is None else 1.0
    return bound if bound < 2 else None


def _flexible_nanoseconds(model: Model, frozen: float | None) -> float:
    """For one candidate, at the length where the bundle spends most of a long run."""
    push, count = max(summed_stall(model), 0), model.filaments
    length = frozen or math.sqrt(
        count * formulas.ESCAPED_PUSH * model.persistence_length / (model.force or 1)
    )
    if model.stiffness:
        length = push / model.stiffness + model.stiffness**-0.5
    elif not frozen and model.force > push:
        length = 2 + count / (model.force - push)
    escaped = (
        not frozen
        and can_escape(model)
        and buckling_force(length, model.persistence_length) < 3 * push / count
    )
    if escaped and model.stiffness:
        length = formulas.escaped_length(model)
    # The window reaches up a monomer from the longest tip, and down until bending has cost some 30 kT.
    yielding = _WINDOW_ENERGY / buckling_force(max(length, 1.0), model.persistence_length)
    depth = min(yielding, math.sqrt(2 * yielding / count) * 2 + yielding / count, length)
    points = sampling_grid(model) * (1 + depth) + 32
    if model.load_split < 1:
        return (
            3000 + 9 * points * (1 + count / 3)
            if escaped
            else (300 + 0.4 * points + 300 * (model.load_split < 0.25)) * (1 + min(count, 64) / 24)
        )
    windowed = 30 + (1.5 if escaped else 0.22) * points
    moving = 200 / count  # the leader's steps move the whole window
    return moving + (min(windowed, 110 + 6 * count) if widest_ratio(model, frozen) else windowed)


def core_seconds(model: Model, frozen: float | None = None) -> float:
    """The cost of one replica for one unit of time, from measured costs of a candidate event.

    It sizes default runs and refuses ones that would take days. `make bench` tests it to a factor of three.
    """
    candidates = model.filaments * (max(model.ageing.off_rates) + model.density)
    if model.epsilon:
        return 2 * sampling_grid(model) ** 2 / model.epsilon * 1e-8 + candidates * 2e-6
    if model.rigid:
        each = 18.0 if model.load_split == 1 else 180 + 2 * model.filaments
    else:
        each = _flexible_nanoseconds(model, frozen)
    return 1e-9 * candidates * (each + 15 * bool(model.hydrolysis))
