"""An epoch of a flexible bundle whose wall wanders too widely for a window to be cheap (compiled).

Growth at ρ ⟨α_{j+1}/α_j⟩ needs no average: draw one wall position from P(L | j), and accept with the ratio
there. ln P is concave, so two tangents bound it from above, and the draw is by rejection under them. That
costs the same however wide the distribution is. A wall that lets a filament grow is also a draw for the
longer bundle, which settles whether the filament has escaped. After that, the wall hinders a long filament so
little that most candidates need no draw.
"""

import math
from typing import NamedTuple

import numpy as np

from stochastic.fastwall.clock import (
    LAST_DRAW,
    SMALLEST_PRODUCT,
    STEP,
    Clock,
    Move,
    candidate,
    elapsed,
    mix,
    new_clock,
    next_draw,
    paced,
    tick,
    unit,
    with_alarm,
)
from stochastic.fastwall.job import (
    Epoch,
    Job,
    is_due,
    is_watched,
    next_stop,
    note_escape,
    readout_stream,
    record,
)
from stochastic.fastwall.state import (
    FINISHED,
    NEED_REACH,
    NEED_SIZES,
    OK,
    Field,
    Window,
    compiled,
    inlined,
    merged,
)
from stochastic.fastwall.subunits import Subunits, comes_off, follow, record_states
from stochastic.fastwall.window import (
    bundle_log_alpha,
    largest_size,
    likeliest_wall,
    load_rise,
    log_alpha,
    longest,
)
from theory.filament.weights import SEED

_DROP = 0.5
"""The tangents touch ln P this far below its peak, which is best for a Gaussian: 76% of draws are kept."""
_FLATTEST, _FARTHEST = 0.4, 2.5
"""They are placed anew when a slope times their distance falls below the first, or when their crossing lies
the second above one of them."""
_CLIFF = 30.0
"""A steeper slope, for each grid step, counts as this."""
_UNREACHED = -1
"""A draw that needs larger tables."""


class Ratios(NamedTuple):
    """Wherever the wall can be, α_{j+1}/α_j lies between 1 − `hindrance`/L_c² and `largest`."""

    hindrance: float
    largest: float


class Tangent(NamedTuple):
    """The line through ln P at grid point `inner`, and at the next one away from the peak."""

    inner: int
    value: float
    fall: float


class Envelope(NamedTuple):
    left: Tangent
    right: Tangent


@inlined
def _log_weight(field: Field, sizes: np.ndarray, k: int) -> float:
    return bundle_log_alpha(field.contact, sizes, k) - load_rise(field, 0, k)


@compiled
def _tangent(field: Field, sizes: np.ndarray, peak: int, side: int) -> Tangent:
    floor, inner, step = _log_weight(field, sizes, peak) - _DROP, peak, 1
    while inner + side * step < field.limit and _log_weight(field, sizes, inner + side * step) > floor:
        inner, step = inner + side * step, 2 * step
    if inner + side * step >= field.limit:
        return Tangent(_UNREACHED, 0.0, 0.0)
    while step > 1:
        step //= 2
        inner += side * step * (_log_weight(field, sizes, inner + side * step) > floor)
    value = _log_weight(field, sizes, inner)
    return Tangent(inner, value, min(value - _log_weight(field, sizes, inner + side), _CLIFF))


@compiled
def place_envelope(field: Field, sizes: np.ndarray) -> tuple[int, Envelope, int]:
    """A status, the tangents, and the most probable wall position."""
    peak = likeliest_wall(field, sizes, longest(field.contact, sizes))
    envelope = Envelope(_tangent(field, sizes, peak, -1), _tangent(field, sizes, peak, 1))
    return NEED_REACH if envelope.right.inner == _UNREACHED else OK, envelope, peak


@inlined
def _crossing(envelope: Envelope) -> tuple[float, float]:
    """Where the two lines meet, and how high. Each is moved out by half a step, to cover rounding."""
    left, right = envelope
    apart = right.inner - left.inner + 1
    reach = (right.value - left.value + right.fall * apart) / (left.fall + right.fall)
    return left.inner - 0.5 + reach, left.value + left.fall * reach


@inlined
def _overshoots(envelope: Envelope) -> bool:
    return _crossing(envelope)[1] - min(envelope.left.value, envelope.right.value) > _FARTHEST


@inlined
def _blunted(envelope: Envelope) -> Envelope:
    """A bound for a flat top between steep sides, whose tangents meet so high that no draw would be kept.

    Tangents that overshoot have only just been placed, so the peak is within `_DROP` of either.
    """
    left, right = envelope
    peak, gentle = min(left.value, right.value) + _DROP, 2 / (right.inner - left.inner + 1)
    return Envelope(
        Tangent(left.inner, peak, min(left.fall, gentle)), Tangent(right.inner, peak, min(right.fall, gentle))
    )


@inlined
def _is_stale(envelope: Envelope) -> bool:
    left, right = envelope
    flat = min(left.fall, right.fall) * (right.inner - left.inner + 2) < _FLATTEST
    return flat or _overshoots(envelope)


@inlined
def _after(field: Field, tangent: Tangent, side: int, move: Move) -> Tangent:
    contact = field.contact
    if min(tangent.inner, tangent.inner + side) >= move.tip:
        return tangent
    gap, sign = tangent.inner - contact.offsets[move.filament], 1 if move.grows else -1
    inner = sign * (log_alpha(contact, move.size + 1, gap) - log_alpha(contact, move.size, gap))
    outer = sign * (log_alpha(contact, move.size + 1, gap + side) - log_alpha(contact, move.size, gap + side))
    fall = tangent.fall + inner - outer
    # Next to a cliff the sums lose their digits. A flat tangent is placed anew.
    lost = max(tangent.fall, fall, abs(inner)) >= _CLIFF
    return Tangent(tangent.inner, tangent.value + inner, 0.0 if lost else fall)


@inlined
def _below_exp(level: float, x: float) -> bool:
    """level < eˣ, which 1 + x ≤ eˣ ≤ 1/(1 − x) mostly settle without the exponential."""
    return level < 1 + x or (level * (1 - x) < 1 and level < math.exp(x))


@inlined
def _draw(field: Field, sizes: np.ndarray, envelope: Envelope, stream: np.uint64) -> int:
    if _overshoots(envelope):
        envelope = _blunted(envelope)
    (left, right), (middle, height) = envelope, _crossing(envelope)
    leftwards, stream = right.fall / (left.fall + right.fall), mix(mix(stream))
    while True:
        stream += STEP + STEP
        uniform, level = unit(mix(stream - STEP)), unit(mix(stream))
        on_left = uniform < leftwards
        depth = uniform / leftwards if on_left else (1 - uniform) / (1 - leftwards)
        wall = math.floor(middle + 0.5 + math.log(depth) / (left.fall if on_left else -right.fall))
        # Beyond the tables, the line through their last two points still bounds the weight.
        last = min(wall, field.limit - 1)
        value = _log_weight(field, sizes, last)
        if wall > last:
            value += (wall - last) * (value - _log_weight(field, sizes, last - 1))
        if _below_exp(level * depth, value - height):
            return wall if wall == last else _UNREACHED


@inlined
def _serve_outputs(
    field: Field,
    sizes: np.ndarray,
    envelope: Envelope,
    job: Job,
    subunits: Subunits | None,
    epoch: Epoch,
    clock: Clock,
    index: int,
) -> tuple[int, Clock, int]:
    time = elapsed(clock)
    while is_due(job, epoch, index, time):
        wall = _draw(field, sizes, envelope, readout_stream(job, epoch, index))
        if wall == _UNREACHED or record(field, sizes, job, epoch.replica, index, wall) != OK:
            return NEED_REACH, clock, index
        record_states(subunits, sizes, epoch.replica, index, job.times[index])
        index += 1
    status = FINISHED if time >= epoch.end - epoch.start else OK
    return status, with_alarm(clock, next_stop(job, epoch, index)), index


@inlined
def _lets_grow(field: Field, move: Move, wall: int) -> bool:
    contact, level = field.contact, move.level / field.density
    if wall >= move.tip:
        return level < 1
    gap = wall - contact.offsets[move.filament]
    change = log_alpha(contact, move.size + 1, gap) - log_alpha(contact, move.size, gap)
    return _below_exp(level, change)


@merged
def wide_epoch(
    field: Field,
    window: Window,
    job: Job,
    subunits: Subunits | None,
    epoch: Epoch,
    envelope: Envelope,
    ratios: Ratios,
) -> int:
    contact, sizes, status, largest = field.contact, window.sizes, OK, largest_size(field.contact)
    stream, index = epoch.stream, epoch.output
    clock = paced(new_clock(), field.off_bound + field.density * ratios.largest, len(sizes))
    place = LAST_DRAW
    while status == OK:
        if clock.product < SMALLEST_PRODUCT:
            clock = paced(clock, clock.rate, len(sizes))
        place, stream = next_draw(window, place, stream), stream + STEP + STEP
        clock = tick(clock, window.draws.waits[place])
        if clock.product <= clock.alarm:
            status, clock, index = _serve_outputs(field, sizes, envelope, job, subunits, epoch, clock, index)
            if status != OK:
                break
        move = candidate(field, window, clock.rate, place)
        if move.size < SEED or not (move.grows or comes_off(subunits, move, epoch.start, clock)):
            continue
        if move.size >= largest:
            return NEED_SIZES
        watched = len(contact.escape) > 0 and is_watched(job, epoch, move)
        unhindered = (field.density - move.level) * (move.size - 1) ** 2 > field.density * ratios.hindrance
        if watched or (move.grows and not unhindered):
            wall = _draw(field, sizes, envelope, stream)
            if wall == _UNREACHED:
                return NEED_REACH
            if move.grows and not _lets_grow(field, move, wall):
                continue
            if (
                watched
                and wall < move.tip
                and move.size >= contact.escape[wall - contact.offsets[move.filament]]
            ):
                status = note_escape(job, epoch, move, clock)
        sizes[move.filament] = move.size + move.grows
        status = status or follow(subunits, move, epoch.start, clock, stream)
        envelope = Envelope(_after(field, envelope.left, -1, move), _after(field, envelope.right, 1, move))
        if status == OK and _is_stale(envelope):
            status, envelope, _ = place_envelope(field, sizes)
    return status
