"""The steps of a rigid bundle (compiled). It needs no weights: its longest filament alone holds the wall.

They also serve any bundle at zero load, where nothing bends.
"""

from typing import NamedTuple

import numpy as np

from stochastic.fastwall.clock import Clock, Move, mix, unit
from stochastic.fastwall.job import Epoch, Job
from stochastic.fastwall.loop import Steps, epoch_with
from stochastic.fastwall.state import NEED_LENGTH, OK, Field, Window, inlined, merged
from stochastic.fastwall.subunits import Subunits, comes_off
from stochastic.fastwall.window import draw_wall, longest, rebuild, tail_chance
from theory.filament.weights import SEED

_FAR = 2**40
"""This is beyond any distance between two tips."""


class Rigid(NamedTuple):
    """The wall of a rigid bundle."""

    most_growth: np.ndarray
    """A bound on the growth rate, by how many grid steps a tip would pass the longest. A trap lowers it."""
    top: int = 0
    """The longest filament's tip."""


@inlined
def _begin(field: Field, window: Window, wall: Rigid) -> tuple[int, Rigid]:
    status = rebuild(field, window)
    return status, Rigid(wall.most_growth, window.span.top)


@inlined
def _pace(field: Field, window: Window, wall: Rigid) -> tuple[int, Rigid, float]:
    return OK, wall, field.off_bound + field.density


@inlined
def _draw(field: Field, window: Window, wall: Rigid, stream: np.uint64) -> int:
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
    taken = (move.level < wall.most_growth[np.uint64(max(move.tip - top, 0))]) & (move.size >= SEED)
    if field.curvature > 0 and taken and move.tip > top:
        taken = move.level < field.density * tail_chance(field, top, move.tip)
    if subunits is not None:
        taken = taken and (move.grows or comes_off(subunits, move, epoch.start, clock))
    window.sizes[np.uint64(move.filament)] += taken * (2 * move.grows - 1)
    if move.tip + taken * _FAR >= top + _FAR:  # taken and at the top, in one test
        top = move.tip if move.grows else longest(field, window.sizes)
        status = NEED_LENGTH if top + field.contact.grid >= field.limit else OK
    return status, Rigid(wall.most_growth, top), move, taken, False


rigid_epoch = epoch_with(Steps(_begin, _pace, _draw, _attempt))
