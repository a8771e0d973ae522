"""A batch of replicas, and the recording of its outputs (compiled)."""

import math
from typing import NamedTuple

import numpy as np

from stochastic.fastwall.clock import STEP, Clock, Move, mix
from stochastic.fastwall.state import FINISHED, OK, Field, inlined
from stochastic.fastwall.window import log_alpha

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
    """The change in −Σ ln α for a hop forwards and backwards."""
    touching: np.ndarray
    total_size: np.ndarray
    all_sizes: np.ndarray
    since: float
    """When the present rates began to hold. An epoch that spans that time starts there."""
    halting: bool
    """Leave a replica at its first escape."""
    backward: bool
    """Time the first shrinking from past z*, which is an escape seen backwards in time."""


class Epoch(NamedTuple):
    """One stretch of one replica's time."""

    replica: int
    start: float
    end: float
    stream: np.uint64
    """Where its random numbers begin."""
    output: int
    """The index of its first output time."""


@inlined
def next_epoch(job: Job, replica: int, length: float, until: float) -> Epoch:
    """The epoch that a replica has come to, cut off at `until`."""
    start = max(job.epoch[replica] * length, job.since)
    end = min((job.epoch[replica] + 1) * length, until)
    output = 0
    beyond = len(job.times)
    while output < beyond:  # bisect for the first output that is not before the start
        middle = (output + beyond) // 2
        if job.times[middle] < start:
            output = middle + 1
        else:
            beyond = middle
    stream = mix(job.event_keys[replica] + np.uint64(job.epoch[replica]) * STEP)
    return Epoch(replica, start, end, stream, output)


@inlined
def readout_stream(job: Job, epoch: Epoch, index: int) -> np.uint64:
    """The random stream of one output. It depends on its time alone, so other outputs change nothing."""
    return job.readout_keys[epoch.replica] + mix(job.time_bits[index])


@inlined
def next_stop(job: Job, epoch: Epoch, index: int) -> float:
    """The time since the epoch began of output `index`, or of the epoch's end if that comes first."""
    return (min(job.times[index], epoch.end) if index < len(job.times) else epoch.end) - epoch.start


@inlined
def is_due(job: Job, epoch: Epoch, index: int, time: float) -> bool:
    return index < len(job.times) and job.times[index] < epoch.end and job.times[index] - epoch.start <= time


@inlined
def record(field: Field, sizes: np.ndarray, job: Job, replica: int, index: int, wall: int) -> None:
    """Fill in one output of one replica, with the wall at grid point `wall`."""
    contact = field.contact
    touching = 0
    total = 0
    forward = 0.0
    backward = 0.0
    for n in range(len(sizes)):
        size = sizes[n]
        gap = wall - contact.offsets[n]
        touching += gap < (size - 1) * contact.grid
        total += size
        if gap <= (size - 1) * contact.grid:
            here = log_alpha(contact, size, gap)
            forward += here - log_alpha(contact, size, gap + 1)
            backward += here - log_alpha(contact, size, gap - 1)
    job.rises[replica, index, 0] = forward
    job.rises[replica, index, 1] = backward
    job.wall[replica, index] = wall
    job.touching[replica, index] = touching
    job.total_size[replica, index] = total
    for n in range(job.all_sizes.shape[2]):
        job.all_sizes[replica, index, n] = sizes[n]


@inlined
def is_watched(job: Job, epoch: Epoch, move: Move) -> bool:
    """Whether this move could be the filament's first escape."""
    return move.grows != job.backward and math.isnan(job.escape_time[epoch.replica, move.filament])


@inlined
def note_escape(job: Job, epoch: Epoch, move: Move, clock: Clock) -> int:
    """Record that this move is an escape. Returns FINISHED if the replica stops there."""
    job.escape_time[epoch.replica, move.filament] = epoch.start + clock.time
    if job.halting:
        job.epoch[epoch.replica] = RETIRED
    return FINISHED if job.halting else OK
