"""A batch of replicas, and the recording of its outputs (compiled)."""

import math
from typing import NamedTuple

import numpy as np

from stochastic.fastwall.clock import STEP, Clock, Move, elapsed, mix, unit, with_alarm
from stochastic.fastwall.state import FINISHED, NEED_REACH, OK, Field, Window, inlined
from stochastic.fastwall.subunits import Subunits, record_states
from stochastic.fastwall.window import draw_wall, log_alpha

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
    """Leave a replica at its first escape."""
    backward: bool
    """Time the first shrinking from past z*, which is an escape seen backwards in time."""


class Epoch(NamedTuple):
    replica: int
    start: float
    end: float
    stream: np.uint64
    """Where its random numbers begin."""
    output: int
    """The index of its first output time."""


@inlined
def next_epoch(job: Job, replica: int, length: float, until: float) -> Epoch:
    start, output, beyond = job.epoch[replica] * length, 0, len(job.times)
    while output < beyond:
        middle = (output + beyond) // 2
        output, beyond = (middle + 1, beyond) if job.times[middle] < start else (output, middle)
    stream = mix(job.event_keys[replica] + np.uint64(job.epoch[replica]) * STEP)
    return Epoch(replica, start, min(start + length, until), stream, output)


@inlined
def readout_stream(job: Job, epoch: Epoch, index: int) -> np.uint64:
    """It depends on the output's time alone, so that other outputs change nothing."""
    return job.readout_keys[epoch.replica] + mix(job.time_bits[index])


@inlined
def next_stop(job: Job, epoch: Epoch, index: int) -> float:
    """The time since the epoch began of output `index`, or of the epoch's end if that comes first."""
    return (min(job.times[index], epoch.end) if index < len(job.times) else epoch.end) - epoch.start


@inlined
def is_due(job: Job, epoch: Epoch, index: int, time: float) -> bool:
    return index < len(job.times) and job.times[index] < epoch.end and job.times[index] - epoch.start <= time


@inlined
def record(field: Field, sizes: np.ndarray, job: Job, replica: int, index: int, wall: int) -> int:
    if wall >= field.limit:
        return NEED_REACH
    contact, touching, total, forward, backward = field.contact, 0, 0, 0.0, 0.0
    for n in range(len(sizes)):
        size, gap = sizes[n], wall - contact.offsets[n]
        touching += gap < (size - 1) * contact.grid
        total += size
        if gap <= (size - 1) * contact.grid:
            here = log_alpha(contact, size, gap)
            forward += here - log_alpha(contact, size, gap + 1)
            backward += here - log_alpha(contact, size, gap - 1)
    job.rises[replica, index, 0], job.rises[replica, index, 1] = forward, backward
    job.wall[replica, index], job.touching[replica, index] = wall, touching
    job.total_size[replica, index] = total
    for n in range(job.all_sizes.shape[2]):
        job.all_sizes[replica, index, n] = sizes[n]
    return OK


@inlined
def serve_outputs(
    field: Field, window: Window, job: Job, subunits: Subunits | None, epoch: Epoch, clock: Clock, index: int
) -> tuple[int, Clock, int]:
    """When the alarm rings, record what is due. Returns a status, the clock reset, and the next output."""
    time = elapsed(clock)
    while is_due(job, epoch, index, time):
        wall = draw_wall(field, window, unit(mix(readout_stream(job, epoch, index))))
        if record(field, window.sizes, job, epoch.replica, index, wall) != OK:
            return NEED_REACH, clock, index
        record_states(subunits, window.sizes, epoch.replica, index, job.times[index])
        index += 1
    status = FINISHED if time >= epoch.end - epoch.start else OK
    return status, with_alarm(clock, next_stop(job, epoch, index)), index


@inlined
def is_watched(job: Job, epoch: Epoch, move: Move) -> bool:
    """Whether this move could be the filament's first escape."""
    return move.grows != job.backward and math.isnan(job.escape_time[epoch.replica, move.filament])


@inlined
def note_escape(job: Job, epoch: Epoch, move: Move, clock: Clock) -> int:
    job.escape_time[epoch.replica, move.filament] = epoch.start + elapsed(clock)
    if job.halting:
        job.epoch[epoch.replica] = RETIRED
    return FINISHED if job.halting else OK
