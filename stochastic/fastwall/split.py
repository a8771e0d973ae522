"""The steps with a load split, where the load also speeds shrinking (compiled).

A leading filament's off rate can be enormous, so one bound for all would waste nearly every candidate.
Instead the factor on each off rate is worked out after every change near the wall. Its part up to 1 is
thinned as usual, and the excess has candidates of its own.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np

from stochastic.fastwall.clock import Clock, Move, mix, move_of, unit
from stochastic.fastwall.job import Epoch, Job
from stochastic.fastwall.loop import Steps, epoch_with
from stochastic.fastwall.narrow import draw_from_window, ratio_bound, take_step
from stochastic.fastwall.state import NEED_SIZES, OK, Field, Window, compiled, entry, inlined, merged
from stochastic.fastwall.subunits import Subunits, comes_off
from stochastic.fastwall.window import (
    EDGE,
    load_rise,
    rebuild,
    size_ceiling,
    step_factors,
    tail_chance,
    weighted_change,
)
from theory.filament.rates import SMALLEST_ROOM, growth_factor
from theory.filament.weights import SEED

_growth_factor = inlined(cast(Callable[[float, float], float], growth_factor))
_DOUBT = 10 * EDGE
"""How much of R may lie outside the window."""
_TRUSTED = 1e-7
"""The window gives an off rate if the weight just below it stays under this share."""


class Split(NamedTuple):
    """A wall whose load also speeds shrinking."""

    share: float
    """The load split θ."""
    off_factors: np.ndarray
    """For each filament, the factor by which the load speeds its shrinking."""
    spare: Window
    """Room for a neighbouring state whose wall lies outside the present window."""
    growth: float = 0.0
    """A bound on every filament's growth rate."""
    excess: float = 0.0
    """The sum of the off factors' excesses over 1."""


@inlined
def _log_sum(field: Field, window: Window, origin: int) -> float:
    """ln Z, with the load's energy counted from grid point `origin`."""
    span = window.span
    if field.rigid:
        return math.log1p(field.tail[min(span.top, len(field.tail) - 1)]) - load_rise(field, origin, span.top)
    return math.log(span.total) + span.zero - load_rise(field, origin, span.centre)


@entry
def log_sums(field: Field, window: Window, sizes: np.ndarray, out: np.ndarray) -> int:
    """ln Z(j) of each row of `sizes`."""
    for row in range(len(sizes)):
        for n in range(sizes.shape[1]):
            window.sizes[n] = sizes[row, n]
            if sizes[row, n] >= size_ceiling(field.contact):
                return NEED_SIZES
        status = rebuild(field, window)
        if status != OK:
            return status
        out[row] = _log_sum(field, window, 0)
    return OK


@compiled
def _afresh(field: Field, window: Window, spare: Window, n: int, step: int) -> tuple[int, float]:
    """A status, and Z(j + step × e_n)/Z(j) from a window of its own."""
    for m in range(len(window.sizes)):
        spare.sizes[m] = window.sizes[m] + step * (m == n)
    status = rebuild(field, spare)
    origin = window.span.top
    change = _log_sum(field, spare, origin) - _log_sum(field, window, origin)
    return status, min(max(math.exp(change), SMALLEST_ROOM), 1 / SMALLEST_ROOM)


@compiled
def _update_off_factors(field: Field, window: Window, split: Split) -> tuple[int, float]:
    """Work out every off factor. Returns a status, and the sum of their excesses over 1."""
    contact = field.contact
    span = window.span
    excess = 0.0
    for n in range(len(window.sizes)):
        size = window.sizes[n] - 1
        split.off_factors[n] = 1.0
        if size < SEED or size * contact.grid + contact.offsets[n] < (span.top if field.rigid else span.low):
            continue
        gain = 0.0
        if not field.rigid:
            guard, factors = step_factors(field, window, n, size, False)
            gain = 1 + weighted_change(field, window, factors) / span.total
            gain = gain if span.guard * guard < _TRUSTED * gain * span.total else 0.0
        if not 0 < gain < 1 / SMALLEST_ROOM:
            status, gain = _afresh(field, window, split.spare, n, -1)
            if status != OK:
                return status, 0.0
        split.off_factors[n] = _growth_factor(1 / gain, split.share) * gain
        excess += max(split.off_factors[n] - 1, 0.0)
    return OK, excess


@inlined
def _from_excess(field: Field, window: Window, split: Split, excess: float, stream: np.uint64) -> Move:
    """A shrinking move, of a filament that is picked by its share of the excess."""
    target = unit(mix(~stream)) * excess
    chosen = 0
    for n in range(len(window.sizes)):
        if split.off_factors[n] > 1 and target >= 0:
            chosen = n
            target = target - (split.off_factors[n] - 1)
    return move_of(field, window.sizes, chosen, -field.off_bound * unit(mix(mix(~stream))))


@compiled
def _grows(field: Field, window: Window, split: Split, move: Move) -> tuple[int, bool]:
    """A status, and whether the growth rate is above the move's level."""
    span = window.span
    level = move.level / field.density
    if move.tip < (span.top + 1 if field.rigid else span.low):
        return OK, level < 1
    if field.rigid:
        return OK, level < _growth_factor(
            max(tail_chance(field, span.top, move.tip), SMALLEST_ROOM), split.share
        )
    room = (
        1
        + weighted_change(field, window, step_factors(field, window, move.filament, move.size, True)[1])
        / span.total
    )
    if level >= _growth_factor(max(room, 0.0) + _DOUBT, split.share):
        return OK, False
    if level < _growth_factor(max(room - _DOUBT, SMALLEST_ROOM), split.share):
        return OK, True
    status, room = _afresh(field, window, split.spare, move.filament, 1)
    return status, level < _growth_factor(room, split.share)


@merged  # numba cannot return a window from a function that it compiles on its own
def _begin(field: Field, window: Window, wall: Split) -> tuple[int, Split]:
    return rebuild(field, window), wall


@merged
def _pace(field: Field, window: Window, wall: Split) -> tuple[int, Split, float]:
    status, excess = _update_off_factors(field, window, wall)
    growth = field.density * (1.0 if field.rigid else ratio_bound(field, window))
    rate = growth + field.off_bound * (1 + excess / len(window.sizes))
    return status, Split(wall.share, wall.off_factors, wall.spare, growth, excess), rate


@inlined
def _meant(field: Field, window: Window, wall: Split, move: Move, stream: np.uint64) -> Move:
    """The move that a candidate stands for. Levels above the bound on growth belong to the excess."""
    if move.level >= wall.growth and wall.excess > 0:
        return _from_excess(field, window, wall, wall.excess, stream)
    if move.grows:
        return move
    return move_of(field, window.sizes, move.filament, move.level / min(wall.off_factors[move.filament], 1.0))


@merged
def _attempt(
    field: Field,
    window: Window,
    job: Job,
    subunits: Subunits | None,
    epoch: Epoch,
    wall: Split,
    candidate: Move,
    clock: Clock,
    stream: np.uint64,
) -> tuple[int, Split, Move, bool, bool]:
    span = window.span
    move = _meant(field, window, wall, candidate, stream)
    if move.size >= size_ceiling(field.contact):
        return NEED_SIZES, wall, move, False, False
    status = OK
    if move.grows:
        status, taken = _grows(field, window, wall, move)
    else:
        taken = move.size >= SEED and -move.level <= field.off_bound
        taken = taken and comes_off(subunits, move, epoch.start, clock)
    if status != OK or not taken:
        return status, wall, move, False, False
    # A filament within a monomer of the wall would take it if another shrank, so it sets that one's rate.
    near_wall = move.tip >= (span.top if field.rigid else span.low) - field.contact.grid
    if field.rigid or move.tip < span.low:
        window.sizes[move.filament] = move.size + move.grows
        status = rebuild(field, window) if field.rigid and move.tip >= span.top else OK
    else:
        factors = step_factors(field, window, move.filament, move.size, move.grows)
        status = take_step(field, window, job, epoch, move, factors, clock, stream)
    return status, wall, move, True, near_wall


split_epoch = epoch_with(Steps(_begin, _pace, draw_from_window, _attempt))
