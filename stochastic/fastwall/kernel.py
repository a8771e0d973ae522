"""The fast-wall chain, sampled exactly by thinning (compiled).

Filament n shrinks at rate 1 and grows at rate ρ ⟨α_{j+1}/α_j⟩, averaged over P(L | j). Candidates come at
rate ρ × bound, and the bound exceeds 1 only while a strongly bent filament needs it to.

Time is cut into epochs. Each has its own random stream and rebuilds the window, which keeps rounding from
building up in the weights or the clock, and makes the sizes the whole state of a replica between epochs.
"""

import math
from typing import NamedTuple

import numpy as np

from stochastic import streams
from stochastic.fastwall.window import (
    BROKEN,
    NEED_REACH,
    NEED_SIZES,
    OK,
    STOPPED,
    Field,
    Window,
    apply_step,
    bundle_log_alpha,
    compiled,
    draw_wall,
    inlined,
    largest_size,
    log_alpha,
    longest,
    rebuild,
    step_factors,
    tail_chance,
)
from theory.filament.weights import SEED

_mix, _unit = inlined(streams.mix), inlined(streams.unit)
_STEP = streams.STEP
RETIRED = 2**62
"""An epoch that no run reaches."""
_SMALLEST_PRODUCT = 1e-200
"""Below this, the product of uniforms is folded into the clock before it can underflow."""
_EARLY = 1.001
"""The alarm rings this much early, so that rounding cannot make it late."""


class Job(NamedTuple):
    """A batch of replicas, and the output arrays, indexed (replica, time), that it fills."""

    sizes: np.ndarray
    escape_time: np.ndarray
    epoch: np.ndarray
    """The next epoch of each replica."""
    event_keys: np.ndarray
    readout_keys: np.ndarray
    times: np.ndarray
    time_bits: np.ndarray
    wall: np.ndarray
    rises: np.ndarray
    """Change in −Σ ln α for a hop forwards and backwards."""
    touching: np.ndarray
    total_size: np.ndarray
    all_sizes: np.ndarray
    halting: bool
    """Leave a replica at its first escape, since escaped filaments are slow to follow."""
    backward: bool
    """Time the first shrinking from past z*, which is an escape seen backwards in time."""


class Clock(NamedTuple):
    """The time since the epoch began is base − wait × ln(product).

    Multiplying uniforms saves a logarithm for every candidate. The time itself is worked out only once
    `product` falls to `alarm`, just before an output is due.
    """

    base: float
    product: float
    alarm: float
    rate: float
    """Of candidates, for each filament."""
    wait: float
    """The mean time between two candidates."""


class Move(NamedTuple):
    """A candidate event."""

    filament: int
    grows: bool
    size: int
    """The smaller of the filament's two sizes."""
    tip: int
    """Of the larger size, in grid steps."""
    level: float
    """Growth is accepted if its rate is above this."""


@inlined
def _elapsed(clock: Clock) -> float:
    return clock.base - clock.wait * math.log(clock.product)


@inlined
def _paced(clock: Clock, rate: float, count: int) -> Clock:
    """The clock for candidates at `rate` for each of `count` filaments."""
    if rate == clock.rate and clock.product >= _SMALLEST_PRODUCT:
        return clock
    return Clock(_elapsed(clock), 1.0, 1.0, rate, 1 / (count * rate))


@inlined
def _tick(clock: Clock, uniform: float) -> Clock:
    return Clock(clock.base, clock.product * uniform, clock.alarm, clock.rate, clock.wait)


@inlined
def _with_alarm(clock: Clock, due: float) -> Clock:
    alarm = _EARLY * math.exp((clock.base - due) / clock.wait)
    return Clock(clock.base, clock.product, alarm, clock.rate, clock.wait)


@compiled
def _bound(field: Field, window: Window) -> float:
    """An upper bound on α_{j+1}/α_j over the filaments and the window."""
    contact, log_bound = field.contact, 0.0
    for n in range(len(window.sizes)):
        size = window.sizes[n]
        x = max(window.span.low - contact.offsets[n], contact.peak_gap[size])
        if x < contact.far * (size - 1) * contact.grid:
            x = min(x, window.span.high - contact.offsets[n])
            log_bound = max(log_bound, log_alpha(contact, size + 1, x) - log_alpha(contact, size, x))
    return math.exp(log_bound)


@compiled
def _record(field: Field, window: Window, job: Job, replica: int, index: int) -> int:
    contact, sizes = field.contact, window.sizes
    k = draw_wall(field, window, _unit(_mix(job.readout_keys[replica] + _mix(job.time_bits[index]))))
    touching = total = 0
    for n in range(len(sizes)):
        touching += k < (sizes[n] - 1) * contact.grid + contact.offsets[n]
        total += sizes[n]
    if k >= field.limit:
        return NEED_REACH
    here = bundle_log_alpha(contact, sizes, k)
    job.rises[replica, index, 0] = here - bundle_log_alpha(contact, sizes, k + 1)
    job.rises[replica, index, 1] = here - bundle_log_alpha(contact, sizes, k - 1)
    job.wall[replica, index], job.touching[replica, index], job.total_size[replica, index] = (
        k,
        touching,
        total,
    )
    for n in range(job.all_sizes.shape[2]):
        job.all_sizes[replica, index, n] = sizes[n]
    return OK


@inlined
def _past_escape(field: Field, window: Window, n: int, state: np.uint64) -> bool:
    """Whether filament n is past z*, with the wall drawn from P(L | j) for the sizes as they are now."""
    contact, size = field.contact, window.sizes[n]
    offset = contact.offsets[n]
    if len(contact.escape) == 0 or size <= contact.escape[window.span.low - offset]:
        return False
    k = draw_wall(field, window, _unit(_mix(_mix(state))))
    return k < (size - 1) * contact.grid + offset and size > contact.escape[k - offset]


@inlined
def _candidate_rate(field: Field, window: Window) -> float:
    """For one filament: 1 for shrinking, and a bound on the rate of growth."""
    contact, span = field.contact, window.span
    # The seeds lie within a monomer of each other, so a tenth of one covers the (1 − far) of an offset.
    bent = contact.far > 0 and span.low < contact.far * span.top + 0.1 * contact.grid
    return 1 + field.density * (_bound(field, window) if bent else 1.0)


@inlined
def _candidate(field: Field, window: Window, rate: float, uniform: float) -> Move:
    """One uniform picks the filament, the direction and the level that decides acceptance."""
    count = len(window.sizes)
    n = min(int(uniform * count), count - 1)
    level = (uniform * count - n) * rate - 1
    size = window.sizes[n] - 1 + (level >= 0)
    return Move(n, level >= 0, size, size * field.contact.grid + field.contact.offsets[n], level)


@inlined
def _try_rigid(field: Field, window: Window, move: Move) -> int:
    """A rigid bundle needs no weights: only its longest filament holds the wall."""
    span = window.span
    if move.grows and move.tip > span.top:
        if move.level >= field.density * tail_chance(field, span.top, move.tip):
            return OK
        span.top = move.tip
        if move.tip + field.contact.grid >= field.limit:
            return NEED_REACH
    window.sizes[move.filament] = move.size + move.grows
    if not move.grows and move.tip == span.top:
        span.top = longest(field.contact, window.sizes)
    return OK


@inlined
def _accepts_growth(field: Field, window: Window, move: Move, factors: np.ndarray) -> bool:
    """Whether ρ ⟨α_{j+1}/α_j⟩ is above the candidate's level."""
    near, total, change = window.weight[window.span.low :], window.span.total, 0.0
    for i in range(len(factors)):
        change += near[i] * factors[i] - near[i]
    return move.level * total < field.density * (total + change)


@inlined
def _step(
    field: Field,
    window: Window,
    move: Move,
    ratio: tuple[float, np.ndarray],
    watched: bool,
    stream: np.uint64,
) -> tuple[int, bool]:
    """Take an accepted step. Returns the status, and whether the step is an escape, if that is `watched`.

    The wall at the moment of a step is a draw from P(L | j) for the larger of the two sizes.
    """
    escapes = watched and not move.grows and _past_escape(field, window, move.filament, stream)
    status = apply_step(field, window, move.filament, move.grows, ratio)
    if status == OK and not 0 < window.span.total < math.inf:
        status = BROKEN
    if status != OK:
        return status, False
    return OK, escapes or (watched and move.grows and _past_escape(field, window, move.filament, stream))


@inlined
def _record_due(
    field: Field, window: Window, job: Job, replica: int, index: int, start: float, end: float, elapsed: float
) -> int:
    """Record the outputs that are due, from `index` on. Returns the next one, or −1 for want of reach."""
    while index < len(job.times) and job.times[index] < end and job.times[index] - start <= elapsed:
        if _record(field, window, job, replica, index) != OK:
            return -1
        index += 1
    return index


@compiled
def _epoch(field: Field, window: Window, job: Job, replica: int, start: float, end: float) -> int:
    """Advance `window.sizes` from time `start` to `end`."""
    status, largest = rebuild(field, window), largest_size(field.contact)
    stream = _mix(job.event_keys[replica] + np.uint64(job.epoch[replica]) * _STEP)
    index = int(np.searchsorted(job.times, start))
    clock, changed = Clock(0.0, 1.0, 1.0, 0.0, 0.0), True
    while status == OK:
        if changed or clock.product < _SMALLEST_PRODUCT:
            clock, changed = _paced(clock, _candidate_rate(field, window), len(window.sizes)), False
        stream += _STEP
        clock = _tick(clock, _unit(_mix(stream)))
        if clock.product <= clock.alarm:
            elapsed = _elapsed(clock)
            index = _record_due(field, window, job, replica, index, start, end, elapsed)
            if index < 0 or elapsed >= end - start:
                return NEED_REACH if index < 0 else OK
            clock = _with_alarm(
                clock, (min(job.times[index], end) if index < len(job.times) else end) - start
            )

        stream += _STEP
        move = _candidate(field, window, clock.rate, _unit(_mix(stream)))
        if move.size < SEED:
            continue
        if field.rigid:
            status = _try_rigid(field, window, move)
        elif move.size >= largest:
            status = NEED_SIZES
        elif move.tip < window.span.low:  # clear of the wall
            if move.level < field.density:
                window.sizes[move.filament] = move.size + move.grows
        else:
            ratio = step_factors(field, window, move.filament, move.size, move.grows)
            if move.grows and not _accepts_growth(field, window, move, ratio[1]):
                continue
            watched = move.grows != job.backward and math.isnan(job.escape_time[replica, move.filament])
            (status, escapes), changed = _step(field, window, move, ratio, watched, stream), True
            if escapes:
                job.escape_time[replica, move.filament] = start + _elapsed(clock)
                if job.halting:
                    job.epoch[replica] = RETIRED
                    break
    return status


@compiled
def advance(
    field: Field, window: Window, job: Job, epoch_length: float, until: float, stop: np.ndarray
) -> int:
    """Run every replica up to `until`. After any other status than OK, the call can be repeated."""
    for replica in range(len(job.sizes)):
        while job.epoch[replica] * epoch_length < until:
            if stop[0]:
                return STOPPED
            start = job.epoch[replica] * epoch_length
            for n in range(len(window.sizes)):
                window.sizes[n] = job.sizes[replica, n]
                if window.sizes[n] >= largest_size(field.contact):
                    return NEED_SIZES
            status = _epoch(field, window, job, replica, start, min(start + epoch_length, until))
            if status != OK:
                return status
            for n in range(len(window.sizes)):
                job.sizes[replica, n] = window.sizes[n]
            job.epoch[replica] += 1
    return OK
