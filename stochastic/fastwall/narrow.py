"""An epoch of a flexible bundle, with the wall's weights kept on a window (compiled).

Filament n grows at rate ρ ⟨α_{j+1}/α_j⟩, averaged over P(L | j). Candidates come at rate ρ × bound, and the
bound exceeds 1 only while a strongly bent filament needs it to.
"""

import math

import numpy as np

from stochastic.fastwall.clock import (
    LAST_DRAW,
    SMALLEST_PRODUCT,
    STEP,
    Clock,
    Move,
    candidate,
    mix,
    new_clock,
    next_draw,
    paced,
    tick,
    unit,
)
from stochastic.fastwall.job import Epoch, Job, is_watched, note_escape, serve_outputs
from stochastic.fastwall.state import BROKEN, NEED_SIZES, OK, Field, Window, compiled, inlined, merged
from stochastic.fastwall.subunits import Subunits, comes_off, follow
from stochastic.fastwall.window import (
    apply_step,
    draw_wall,
    largest_size,
    log_alpha,
    rebuild,
    step_factors,
    weighted_change,
)
from theory.filament.weights import SEED


@compiled
def _largest_ratio(field: Field, window: Window) -> float:
    contact, log_bound = field.contact, 0.0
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
    contact, span = field.contact, window.span
    # The seeds lie within a monomer of each other, so a tenth of one covers the (1 − far) of an offset.
    bent = contact.far > 0 and span.low < contact.far * span.top + 0.1 * contact.grid
    return _largest_ratio(field, window) if bent else 1.0


@inlined
def _past_escape(field: Field, window: Window, n: int, stream: np.uint64) -> bool:
    """Whether filament n is past z*, with the wall drawn from P(L | j) for the sizes as they are now."""
    contact, size = field.contact, window.sizes[n]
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
    """The wall at the moment of a step is a draw from P(L | j) for the larger of the two sizes."""
    watched = is_watched(job, epoch, move)
    escapes = watched and not move.grows and _past_escape(field, window, move.filament, stream)
    status = apply_step(field, window, move.filament, move.grows, factors)
    if status != OK or not 0 < window.span.total < math.inf:
        return status or BROKEN
    if escapes or (watched and move.grows and _past_escape(field, window, move.filament, stream)):
        return note_escape(job, epoch, move, clock)
    return OK


@merged
def narrow_epoch(field: Field, window: Window, job: Job, subunits: Subunits | None, epoch: Epoch) -> int:
    status, sizes, span, largest = (
        rebuild(field, window),
        window.sizes,
        window.span,
        largest_size(field.contact),
    )
    clock, stream, index, changed = new_clock(), epoch.stream, epoch.output, True
    place = LAST_DRAW
    while status == OK:
        if changed or clock.product < SMALLEST_PRODUCT:
            rate = field.off_bound + field.density * ratio_bound(field, window)
            clock, changed = paced(clock, rate, len(sizes)), False
        place, stream = next_draw(window, place, stream), stream + STEP + STEP
        clock = tick(clock, window.draws.waits[place])
        if clock.product <= clock.alarm:
            status, clock, index = serve_outputs(field, window, job, subunits, epoch, clock, index)
            if status != OK:
                break
        move = candidate(field, window, clock.rate, place)
        if move.size < SEED or not (move.grows or comes_off(subunits, move, epoch.start, clock)):
            continue
        if move.size >= largest:
            return NEED_SIZES
        if move.tip < span.low:  # clear of the wall
            if move.level >= field.density:
                continue
            sizes[move.filament] = move.size + move.grows
        else:
            factors = step_factors(field, window, move.filament, move.size, move.grows)
            if move.grows and move.level * span.total >= field.density * (
                span.total + weighted_change(field, window, factors[1])
            ):
                continue
            status, changed = take_step(field, window, job, epoch, move, factors, clock, stream), True
        status = status or follow(subunits, move, epoch.start, clock, stream)
    return status
