"""The steps of a flexible bundle, with the wall's weights kept on a window (compiled).

Filament n grows at rate ρ ⟨α_{j+1}/α_j⟩, averaged over P(L | j). Candidates come at rate ρ × bound, and the
bound exceeds 1 only while a strongly bent filament needs it to.
"""

import math
from typing import NamedTuple

import numpy as np

from stochastic.fastwall.clock import Clock, Move, mix, unit
from stochastic.fastwall.job import Epoch, Job, is_watched, note_escape
from stochastic.fastwall.loop import Steps, WallState, epoch_with
from stochastic.fastwall.state import BROKEN, NEED_SIZES, OK, Field, Window, compiled, inlined, merged
from stochastic.fastwall.subunits import Subunits, age_allows
from stochastic.fastwall.window import (
    apply_step,
    draw_wall,
    log_alpha,
    rebuild,
    size_ceiling,
    step_factors,
    weighted_change,
)
from theory.filament.weights import SEED


class Narrow(NamedTuple):
    """A wall whose weights are all in the window."""

    in_window: bool = True
    """It needs nothing else, but numba cannot take an empty tuple of a named type."""


@compiled
def _largest_ratio(field: Field, window: Window) -> float:
    contact = field.contact
    log_bound = 0.0
    for n in range(len(window.sizes)):
        size = window.sizes[n]
        x = max(window.span.low - contact.offsets[n], contact.peak_gap[size])
        if x < contact.far * (size - 1) * contact.grid:
            x = min(x, window.span.high - contact.offsets[n])
            log_bound = max(log_bound, log_alpha(contact, size + 1, x) - log_alpha(contact, size, x))
    return math.exp(log_bound)


@inlined
def ratio_bound(field: Field, window: Window) -> float:
    """An upper bound on α_{j+1}/α_j over the filaments and the window."""
    contact = field.contact
    span = window.span
    # A strongly bent filament has gap < far × contour, and its seed lies within a monomer of 0.
    bent = contact.far > 0 and span.low < contact.far * span.top + (1 - contact.far) * contact.grid
    return _largest_ratio(field, window) if bent else 1.0


@inlined
def _past_escape(field: Field, window: Window, n: int, stream: np.uint64) -> bool:
    """Whether filament n is past z*, with the wall drawn from P(L | j) for the sizes as they are now."""
    contact = field.contact
    size = window.sizes[n]
    offset = contact.offsets[n]
    if len(contact.escape) == 0 or size <= contact.escape[window.span.low - offset]:
        return False
    k = draw_wall(field, window, unit(mix(mix(stream))))
    return k < (size - 1) * contact.grid + offset and size > contact.escape[k - offset]


@merged
def take_step(
    field: Field,
    window: Window,
    job: Job,
    epoch: Epoch,
    move: Move,
    factors: tuple[float, np.ndarray],
    clock: Clock,
    stream: np.uint64,
) -> int:
    """Make a move that changes the window, and note an escape.

    The wall at the moment of a step is a draw from P(L | j) for the larger of the two sizes.
    """
    watched = is_watched(job, epoch, move)
    escapes = watched and not move.grows and _past_escape(field, window, move.filament, stream)
    status = apply_step(field, window, move.filament, move.grows, factors)
    if status != OK or not 0 < window.span.total < math.inf:
        return status or BROKEN
    if escapes or (watched and move.grows and _past_escape(field, window, move.filament, stream)):
        return note_escape(job, epoch, move, clock)
    return OK


@inlined
def _begin(field: Field, window: Window, wall: Narrow) -> tuple[int, Narrow]:
    return rebuild(field, window), wall


@inlined
def draw_from_window(field: Field, window: Window, wall: WallState, stream: np.uint64) -> int:
    return draw_wall(field, window, unit(mix(stream)))


@inlined
def _pace(field: Field, window: Window, wall: Narrow) -> tuple[int, Narrow, float]:
    return OK, wall, field.off_bound + field.density * ratio_bound(field, window)


@merged
def _attempt(
    field: Field,
    window: Window,
    job: Job,
    subunits: Subunits | None,
    epoch: Epoch,
    wall: Narrow,
    move: Move,
    clock: Clock,
    stream: np.uint64,
) -> tuple[int, Narrow, Move, bool, bool]:
    span = window.span
    if move.size < SEED or not age_allows(subunits, move, epoch.start + clock.time):
        return OK, wall, move, False, False
    if move.size >= size_ceiling(field.contact):
        return NEED_SIZES, wall, move, False, False
    if move.tip < span.low:  # the filament is clear of the wall
        taken = move.level < field.density
        if taken:
            window.sizes[move.filament] = move.size + move.grows
        return OK, wall, move, taken, False
    factors = step_factors(field, window, move.filament, move.size, move.grows)
    if move.grows:
        total_after = span.total + weighted_change(field, window, factors[1])
        if move.level * span.total >= field.density * total_after:
            return OK, wall, move, False, False
    return take_step(field, window, job, epoch, move, factors, clock, stream), wall, move, True, True


narrow_epoch = epoch_with(Steps(_begin, _pace, draw_from_window, _attempt))
