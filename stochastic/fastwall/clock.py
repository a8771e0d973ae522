"""The times of candidate events, and which event each is (compiled)."""

from typing import NamedTuple

import numpy as np

from stochastic import streams
from stochastic.fastwall.state import BLOCK, Field, Window, inlined
from theory.core import vector

mix = inlined(streams.mix)
unit = inlined(streams.unit)
fast_log = inlined(vector.fast_log)
STEP = streams.STEP
LAST_DRAW = np.uint64(BLOCK - 1)


class Clock(NamedTuple):
    time: float
    """Since the epoch began."""
    due: float
    """The time of the next output, or of the epoch's end."""
    rate: float
    """The rate of candidates for each filament."""
    wait: float
    """The mean time between two candidates."""


class Move(NamedTuple):
    """A candidate event."""

    filament: int
    grows: bool
    size: int
    """The smaller of the filament's two sizes."""
    tip: int
    """The tip's position at the larger size, in grid steps."""
    level: float
    """The move is taken if its rate is above the size of this. It is negative for shrinking."""


@inlined
def new_clock() -> Clock:
    """A clock at the start of an epoch. Something is due at the first candidate."""
    return Clock(0.0, 0.0, 0.0, 0.0)


@inlined
def paced(clock: Clock, rate: float, count: int) -> Clock:
    """The clock for candidates at `rate` for each of `count` filaments."""
    return Clock(clock.time, clock.due, rate, 1 / (count * rate))


@inlined
def next_draw(window: Window, place: np.uint64, stream: np.uint64) -> np.uint64:
    """The place of the next candidate's draws. `stream` is where the last one's ended."""
    if place < LAST_DRAW:
        return place + np.uint64(1)
    waits, filaments, levels = window.draws
    count = len(window.sizes)
    for i in range(BLOCK):
        waits[i] = -fast_log(unit(mix(stream + np.uint64(2 * i + 1) * STEP)))
        # One uniform picks the filament, the direction and the level that decides acceptance.
        pick = unit(mix(stream + np.uint64(2 * i + 2) * STEP)) * count
        filaments[i] = min(int(pick), count - 1)
        levels[i] = pick - filaments[i]
    return np.uint64(0)


@inlined
def tick(clock: Clock, waits: float) -> Clock:
    """The clock after so many mean waits."""
    return Clock(clock.time + clock.wait * waits, clock.due, clock.rate, clock.wait)


@inlined
def with_due(clock: Clock, due: float) -> Clock:
    return Clock(clock.time, due, clock.rate, clock.wait)


@inlined
def move_of(field: Field, sizes: np.ndarray, n: int, level: float) -> Move:
    """The move of filament n that a `level` stands for: growth from 0 up, and shrinking below."""
    size = sizes[np.uint64(n)] - 1 + (level >= 0)
    return Move(n, level >= 0, size, size * field.contact.grid + field.contact.offsets[np.uint64(n)], level)


@inlined
def candidate(field: Field, window: Window, rate: float, place: np.uint64) -> Move:
    level = window.draws.levels[place] * rate - field.off_bound
    return move_of(field, window.sizes, window.draws.filaments[place], level)
