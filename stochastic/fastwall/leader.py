"""The steps of a rigid bundle with a load split (compiled).

Only the leading filament holds the wall, so the load speeds its shrinking alone. That rate can be enormous,
and what it has above the usual one gets candidates of its own.
"""

from typing import NamedTuple

import numpy as np

from stochastic.fastwall.clock import Clock, Move, mix, move_of, unit
from stochastic.fastwall.job import Epoch, Job
from stochastic.fastwall.loop import Steps, epoch_with
from stochastic.fastwall.neighbours import growth_factor
from stochastic.fastwall.rigid import FAR, draw_beyond_top, force_level, may_happen
from stochastic.fastwall.state import NEED_LENGTH, OK, Field, Window, inlined, merged
from stochastic.fastwall.subunits import Subunits, age_allows
from stochastic.fastwall.window import tail_chance
from theory.filament.rates import SMALLEST_ROOM
from theory.filament.weights import SEED


class RigidSplit(NamedTuple):
    """The wall of a rigid bundle whose load also speeds shrinking."""

    share: float
    """The load split θ."""
    bounds: np.ndarray
    """The `growth_bounds` of the model."""
    leader: int = 0
    top: int = 0
    """The leader's tip."""
    level: int = 0
    """The `force_level` there."""
    behind: int = 0
    """Where the foremost tip would be once the leader had shrunk."""
    excess: float = 0.0
    """By how much the factor on the leader's off rate exceeds 1."""


@inlined
def _begin(field: Field, window: Window, wall: RigidSplit) -> tuple[int, RigidSplit]:
    return OK, wall


@inlined
def _pace(field: Field, window: Window, wall: RigidSplit) -> tuple[int, RigidSplit, float]:
    grid = field.contact.grid
    leader = 0
    top = field.nearest
    second = field.nearest
    for n in range(len(window.sizes)):
        tip = (window.sizes[n] - 1) * grid + field.contact.offsets[n]
        leader = n if tip > top else leader
        second = max(second, min(top, tip))
        top = max(top, tip)
    behind = max(second, top - grid)
    excess = 0.0
    if behind < top and window.sizes[leader] > SEED:
        room = max(tail_chance(field, behind, top), SMALLEST_ROOM)
        excess = max(growth_factor(room, wall.share) / room - 1, 0.0)
    rate = field.density + field.off_bound * (1 + excess / len(window.sizes))
    status = NEED_LENGTH if top + grid >= field.limit else OK
    return (
        status,
        RigidSplit(
            wall.share, wall.bounds, leader, top, force_level(field, wall.bounds, top), behind, excess
        ),
        rate,
    )


@merged
def _attempt(
    field: Field,
    window: Window,
    job: Job,
    subunits: Subunits | None,
    epoch: Epoch,
    wall: RigidSplit,
    move: Move,
    clock: Clock,
    stream: np.uint64,
) -> tuple[int, RigidSplit, Move, bool, bool]:
    if move.level >= field.density and wall.excess > 0:
        move = move_of(field, window.sizes, wall.leader, -field.off_bound * unit(mix(~stream)))
    taken = may_happen(wall, move)
    if field.curvature > 0 and move.tip + taken * FAR > wall.top + FAR:  # taken and past the top, in one test
        room = max(tail_chance(field, wall.top, move.tip), SMALLEST_ROOM)
        taken = move.level < field.density * growth_factor(room, wall.share)
    taken &= age_allows(subunits, move, epoch.start + clock.time)
    window.sizes[np.uint64(move.filament)] += taken * (2 * move.grows - 1)
    return OK, wall, move, taken, move.tip + taken * FAR >= wall.behind + FAR


rigid_split_epoch = epoch_with(Steps(_begin, _pace, draw_beyond_top, _attempt))
