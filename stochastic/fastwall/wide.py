"""The steps of a flexible bundle whose wall wanders too widely for a window to be cheap (compiled).

Growth at ρ ⟨α_{j+1}/α_j⟩ needs no average: draw one wall position from P(L | j), and accept with the ratio
there. ln P is concave, so two tangents bound it from above, and the draw is by rejection under them (Gilks
and Wild, 1992). That costs the same however wide the distribution is. A wall that lets a filament grow is
also a draw for the longer bundle, which settles whether the filament has escaped. After that, the wall
hinders a long filament so little that most candidates need no draw.
"""

import math
from typing import NamedTuple

import numpy as np

from stochastic.fastwall.clock import STEP, Clock, Move, mix, unit
from stochastic.fastwall.job import Epoch, Job, is_watched, note_escape
from stochastic.fastwall.loop import Steps, epoch_with
from stochastic.fastwall.state import (
    NEED_LENGTH,
    NEED_SIZES,
    OK,
    UNREACHED,
    Field,
    Window,
    compiled,
    inlined,
    merged,
)
from stochastic.fastwall.subunits import Subunits, age_allows
from stochastic.fastwall.window import (
    bundle_log_alpha,
    likeliest_wall,
    load_rise,
    log_alpha,
    longest,
    size_ceiling,
)
from theory.filament.weights import SEED

_DROP = 0.5
"""The tangents touch ln P this far below its peak, which is best for a Gaussian: 76% of draws are kept."""
_FLATTEST = 0.4
"""They are placed anew when a slope times their distance falls below this."""
_FARTHEST = 2.5
"""They are also placed anew when their crossing lies this far above one of them."""
_CLIFF = 30.0
"""A steeper slope, for each grid step, counts as this."""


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
    """Two lines that lie above ln P(L | j) everywhere."""

    left: Tangent
    right: Tangent


class Wide(NamedTuple):
    """A wall that is drawn by rejection."""

    envelope: Envelope
    ratios: Ratios


@inlined
def _log_weight(field: Field, sizes: np.ndarray, k: int) -> float:
    return bundle_log_alpha(field.contact, sizes, k) - load_rise(field, 0, k)


@compiled
def _tangent(field: Field, sizes: np.ndarray, peak: int, side: int) -> Tangent:
    """The tangent on one `side` of the peak, found by doubling the step and then halving it."""
    floor = _log_weight(field, sizes, peak) - _DROP
    inner = peak
    step = 1
    while inner + side * step < field.limit and _log_weight(field, sizes, inner + side * step) > floor:
        inner = inner + side * step
        step = 2 * step
    if inner + side * step >= field.limit:
        return Tangent(UNREACHED, 0.0, 0.0)
    while step > 1:
        step //= 2
        inner += side * step * (_log_weight(field, sizes, inner + side * step) > floor)
    value = _log_weight(field, sizes, inner)
    return Tangent(inner, value, min(value - _log_weight(field, sizes, inner + side), _CLIFF))


@compiled
def place_envelope(field: Field, sizes: np.ndarray) -> tuple[int, Envelope, int]:
    """A status, the tangents, and the most probable wall position."""
    peak = likeliest_wall(field, sizes, max(longest(field, sizes), field.rest))
    envelope = Envelope(_tangent(field, sizes, peak, -1), _tangent(field, sizes, peak, 1))
    return NEED_LENGTH if envelope.right.inner == UNREACHED else OK, envelope, peak


@inlined
def _crossing(envelope: Envelope) -> tuple[float, float]:
    """Where the two lines meet, and how high. Each is moved out by half a step, to cover rounding."""
    left, right = envelope
    apart = right.inner - left.inner + 1
    offset = (right.value - left.value + right.fall * apart) / (left.fall + right.fall)
    return left.inner - 0.5 + offset, left.value + left.fall * offset


@inlined
def _overshoots(envelope: Envelope) -> bool:
    return _crossing(envelope)[1] - min(envelope.left.value, envelope.right.value) > _FARTHEST


@inlined
def _blunted(envelope: Envelope) -> Envelope:
    """A bound for a flat top between steep sides, whose tangents meet so high that no draw would be kept.

    Tangents that overshoot have only just been placed, so the peak is within `_DROP` of either.
    """
    left, right = envelope
    peak = min(left.value, right.value) + _DROP
    gentle = 2 / (right.inner - left.inner + 1)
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
    """The tangent at the same place once a move has been made."""
    contact = field.contact
    if min(tangent.inner, tangent.inner + side) >= move.tip:
        return tangent
    gap = tangent.inner - contact.offsets[move.filament]
    sign = 1 if move.grows else -1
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
def _draw(field: Field, window: Window, wide: Wide, stream: np.uint64) -> int:
    """A wall position from P(L | j): one from under the envelope, kept with the chance that makes it so."""
    sizes = window.sizes
    envelope = wide.envelope
    if _overshoots(envelope):
        envelope = _blunted(envelope)
    left, right = envelope
    middle, height = _crossing(envelope)
    leftwards = right.fall / (left.fall + right.fall)
    stream = mix(mix(stream))
    while True:
        stream += STEP + STEP
        uniform = unit(mix(stream - STEP))
        level = unit(mix(stream))
        on_left = uniform < leftwards
        depth = uniform / leftwards if on_left else (1 - uniform) / (1 - leftwards)
        wall = math.floor(middle + 0.5 + math.log(depth) / (left.fall if on_left else -right.fall))
        # Beyond the tables, the line through their last two points still bounds the weight.
        last = min(wall, field.limit - 1)
        value = _log_weight(field, sizes, last)
        if wall > last:
            value += (wall - last) * (value - _log_weight(field, sizes, last - 1))
        if _below_exp(level * depth, value - height):
            return wall if wall == last else UNREACHED


@inlined
def _lets_grow(field: Field, move: Move, wall: int) -> bool:
    """Whether the growth rate with the wall at this grid point is above the move's level."""
    contact = field.contact
    level = move.level / field.density
    if wall >= move.tip:
        return level < 1
    gap = wall - contact.offsets[move.filament]
    change = log_alpha(contact, move.size + 1, gap) - log_alpha(contact, move.size, gap)
    return _below_exp(level, change)


@inlined
def _begin(field: Field, window: Window, wall: Wide) -> tuple[int, Wide]:
    """Nothing is left to do, since the envelope was placed when this treatment was chosen for the epoch."""
    return OK, wall


@inlined
def _pace(field: Field, window: Window, wall: Wide) -> tuple[int, Wide, float]:
    return OK, wall, field.off_bound + field.density * wall.ratios.largest


@merged
def _attempt(
    field: Field,
    window: Window,
    job: Job,
    subunits: Subunits | None,
    epoch: Epoch,
    wall: Wide,
    move: Move,
    clock: Clock,
    stream: np.uint64,
) -> tuple[int, Wide, Move, bool, bool]:
    contact = field.contact
    if move.size < SEED or not age_allows(subunits, move, epoch.start + clock.time):
        return OK, wall, move, False, False
    if move.size >= size_ceiling(contact):
        return NEED_SIZES, wall, move, False, False
    status = OK
    watched = len(contact.escape) > 0 and is_watched(job, epoch, move)
    unhindered = (field.density - move.level) * (move.size - 1) ** 2 > field.density * wall.ratios.hindrance
    if watched or (move.grows and not unhindered):
        position = _draw(field, window, wall, stream)
        if position == UNREACHED:
            return NEED_LENGTH, wall, move, False, False
        if move.grows and not _lets_grow(field, move, position):
            return OK, wall, move, False, False
        gap = position - contact.offsets[move.filament]
        if watched and position < move.tip and move.size >= contact.escape[gap]:
            status = note_escape(job, epoch, move, clock)
    window.sizes[move.filament] = move.size + move.grows
    envelope = Envelope(
        _after(field, wall.envelope.left, -1, move), _after(field, wall.envelope.right, 1, move)
    )
    if status == OK and _is_stale(envelope):
        status, envelope, _ = place_envelope(field, window.sizes)
    return status, Wide(envelope, wall.ratios), move, True, False


wide_epoch = epoch_with(Steps(_begin, _pace, _draw, _attempt))
