"""The steps of a rigid bundle (compiled). It needs no weights: its longest filament alone holds the wall.

They also serve any bundle at zero load, where nothing bends.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from stochastic.fastwall.clock import Clock, Move, mix, unit
from stochastic.fastwall.job import Epoch, Job
from stochastic.fastwall.loop import Steps, epoch_with
from stochastic.fastwall.state import NEED_LENGTH, OK, Field, Window, inlined, merged
from stochastic.fastwall.subunits import Subunits, age_allows
from stochastic.fastwall.window import draw_wall, load_rise, longest, rebuild, tail_chance
from theory.filament.rates import SMALLEST_ROOM, growth_factor
from theory.filament.weights import SEED
from theory.model.parameters import Model, load_of

FAR = 2**40
"""This is beyond any distance between two tips."""
_LEVELS = 96
_LEVELS_A_ROOT = 6
"""A trap's force is rounded down to one of so many levels, which are even in its square root."""


class Rigid(NamedTuple):
    """The wall of a rigid bundle."""

    bounds: np.ndarray
    """The `growth_bounds` of the model."""
    top: int = 0
    """The longest filament's tip."""
    level: int = 0
    """The `force_level` there."""


def growth_bounds(model: Model, grid: int) -> np.ndarray:
    """Bounds on the growth rate, by the `force_level` and the grid steps by which a tip passes the longest.

    Under a constant force they are the rates themselves.
    """
    load = load_of(model)
    forces = (np.arange(_LEVELS) / _LEVELS_A_ROOT) ** 2 if load.curvature else [load.force(0.0)]
    room = np.exp(-np.outer(forces, np.arange(grid + 1) / grid))
    if model.load_split < 1:
        return model.density * growth_factor(np.maximum(room, SMALLEST_ROOM), model.load_split)
    return model.density * room


@inlined
def force_level(field: Field, bounds: np.ndarray, top: int) -> int:
    """The row of the `growth_bounds` that holds while the foremost tip is at `top`."""
    force = max(load_rise(field, top, top + 1), 0.0) * field.contact.grid
    return min(int(_LEVELS_A_ROOT * math.sqrt(force)), len(bounds) - 1)


@inlined
def may_happen(wall: Any, move: Move) -> bool:
    """Whether a move lies within the bound on its rate, and leaves the seed alone."""
    passed = max(move.tip - wall.top, 0)
    return (move.level < wall.bounds[np.uint64(wall.level), np.uint64(passed)]) & (move.size >= SEED)


@inlined
def _begin(field: Field, window: Window, wall: Rigid) -> tuple[int, Rigid]:
    status = rebuild(field, window)
    top = window.span.top
    return status, Rigid(wall.bounds, top, force_level(field, wall.bounds, top))


@inlined
def _pace(field: Field, window: Window, wall: Rigid) -> tuple[int, Rigid, float]:
    return OK, wall, field.off_bound + field.density


@inlined
def draw_beyond_top(field: Field, window: Window, wall: Any, stream: np.uint64) -> int:
    window.span.top = wall.top
    return wall.top if field.unloaded else draw_wall(field, window, unit(mix(stream)))


@merged
def _attempt(
    field: Field,
    window: Window,
    job: Job,
    subunits: Subunits | None,
    epoch: Epoch,
    wall: Rigid,
    move: Move,
    clock: Clock,
    stream: np.uint64,
) -> tuple[int, Rigid, Move, bool, bool]:
    """Whether a move is taken cannot be predicted, so the common path is arithmetic in place of branches."""
    status = OK
    top = wall.top
    level = wall.level
    taken = may_happen(wall, move)
    if field.curvature > 0 and move.tip + taken * FAR > top + FAR:  # taken and past the top, in one test
        taken = move.level < field.density * tail_chance(field, top, move.tip)
    taken &= age_allows(subunits, move, epoch.start + clock.time)
    window.sizes[np.uint64(move.filament)] += taken * (2 * move.grows - 1)
    if move.tip + taken * FAR >= top + FAR:
        top = move.tip if move.grows else longest(field, window.sizes)
        level = force_level(field, wall.bounds, top)
        status = NEED_LENGTH if top + field.contact.grid >= field.limit else OK
    return status, Rigid(wall.bounds, top, level), move, taken, False


rigid_epoch = epoch_with(Steps(_begin, _pace, draw_beyond_top, _attempt))
