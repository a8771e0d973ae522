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
    HI,
    LO,
    NEED_REACH,
    NEED_SIZES,
    OK,
    STOPPED,
    TOP,
    TOTAL,
    Field,
    Window,
    apply_step,
    bundle_log_alpha,
    compiled,
    draw_wall,
    inlined,
    log_alpha,
    longest,
    rebuild,
    step_factors,
    tail_chance,
)

_mix, _unit = inlined(streams.mix), inlined(streams.unit)
_STEP = streams.STEP
RETIRED = 2**62
"""An epoch that no run reaches."""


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


@compiled
def _bound(field: Field, window: Window) -> float:
    """An upper bound on α_{j+1}/α_j over the filaments and the window."""
    contact, log_bound = field.contact, 0.0
    for n in range(len(window.sizes)):
        size = window.sizes[n]
        x = max(window.marks[LO] - contact.offsets[n], contact.peak_gap[size])
        if x < contact.far * (size - 1) * contact.grid:
            x = min(x, window.marks[HI] - contact.offsets[n])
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
    if len(contact.escape) == 0 or size <= contact.escape[window.marks[LO] - offset]:
        return False
    k = draw_wall(field, window, _unit(_mix(_mix(state))))
    return k < (size - 1) * contact.grid + offset and size > contact.escape[k - offset]


@compiled
def _epoch(field: Field, window: Window, job: Job, replica: int, start: float, end: float) -> int:
    """Advance `window.sizes` from time `start` to `end`."""
    contact, sizes, weight, marks, sums = (
        field.contact,
        window.sizes,
        window.weight,
        window.marks,
        window.sums,
    )
    count, grid, rho = len(sizes), contact.grid, field.density
    largest = len(contact.peak_gap) - 3 if contact.far > 0 else 2**60
    status = rebuild(field, window)
    state = _mix(job.event_keys[replica] + np.uint64(job.epoch[replica]) * _STEP)
    index = int(np.searchsorted(job.times, start))
    # The time is clock − wait × ln(product). Multiplying uniforms saves a logarithm for every candidate;
    # the time itself is worked out only once `product` falls to `alarm`, just before an output is due.
    clock, product, alarm = 0.0, 1.0, 1.0
    span = wait = 0.0
    changed = True
    while status == OK:
        if changed or product < 1e-200:
            bent = contact.far > 0 and marks[LO] < contact.far * marks[TOP] + 0.1 * grid
            needed, changed = 1 + rho * (_bound(field, window) if bent else 1.0), False
            if needed != span or product < 1e-200:
                clock -= wait * math.log(product)
                span, wait, product, alarm = needed, 1 / (count * needed), 1.0, 1.0
        state += _STEP
        product *= _unit(_mix(state))
        if product <= alarm:
            now = clock - wait * math.log(product)
            while index < len(job.times) and job.times[index] < end and job.times[index] - start <= now:
                if _record(field, window, job, replica, index) != OK:
                    return NEED_REACH
                index += 1
            if now >= end - start:
                return OK
            due = (min(job.times[index], end) if index < len(job.times) else end) - start
            alarm = 1.001 * math.exp((clock - due) / wait)
        state += _STEP
        pick = _unit(_mix(state)) * count
        n = min(int(pick), count - 1)
        level = (pick - n) * span - 1  # below 0, a shrink; else ρ × a uniform up to the bound
        grows = level >= 0
        size = sizes[n] - 1 + grows  # the smaller of the two sizes
        if size < 2:
            continue
        offset = contact.offsets[n]
        tip = size * grid + offset  # of the larger size
        if field.rigid:
            if grows and tip > marks[TOP]:
                if level >= rho * tail_chance(field, marks[TOP], tip):
                    continue
                marks[TOP] = tip
                if tip + grid >= field.limit:
                    return NEED_REACH
            sizes[n] = size + grows
            if not grows and tip == marks[TOP]:
                marks[TOP] = longest(contact, sizes)
            continue
        if size >= largest:
            return NEED_SIZES
        if tip < marks[LO]:
            if level < rho:
                sizes[n] = size + grows
            continue

        ratio = step_factors(field, window, n, size, grows)
        if grows:
            near, factors, change = weight[marks[LO] :], ratio[1], 0.0
            for i in range(len(factors)):
                change += near[i] * factors[i] - near[i]
            if level * sums[TOTAL] >= rho * (sums[TOTAL] + change):
                continue
        # The wall at the moment of a step is a draw from P(L | j) for the larger of the two sizes.
        watched = grows != job.backward and math.isnan(job.escape_time[replica, n])
        escapes = watched and not grows and _past_escape(field, window, n, state)
        status, changed = apply_step(field, window, n, grows, ratio), True
        if status == OK and not 0 < sums[TOTAL] < math.inf:
            return BROKEN
        if status == OK and (escapes or (watched and grows and _past_escape(field, window, n, state))):
            job.escape_time[replica, n] = start + clock - wait * math.log(product)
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
                if field.contact.far > 0 and window.sizes[n] + 3 >= len(field.contact.peak_gap):
                    return NEED_SIZES
            status = _epoch(field, window, job, replica, start, min(start + epoch_length, until))
            if status != OK:
                return status
            for n in range(len(window.sizes)):
                job.sizes[replica, n] = window.sizes[n]
            job.epoch[replica] += 1
    return OK
