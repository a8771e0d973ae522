"""The times of candidate events, and which event each is (compiled)."""

import math
from typing import NamedTuple

import numpy as np

from stochastic import streams
from stochastic.fastwall.state import BLOCK, Field, Window, inlined

mix = inlined(streams.mix)
unit = inlined(streams.unit)
STEP = streams.STEP
LAST_DRAW = np.uint64(BLOCK - 1)
SMALLEST_PRODUCT = 1e-200
"""Below this, the product of uniforms is folded into the clock before it can underflow."""
_EARLY = 1.001
"""The alarm rings this much early, so that rounding cannot make it late."""


class Clock(NamedTuple):
    """The time since the epoch began is base − wait × ln(product).

    Multiplying uniforms saves a logarithm for every candidate. The time itself is worked out only once
    `product` falls to `alarm`, shortly before the time `due`.
    """

    base: float
    product: float
    alarm: float
    due: float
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
    """A clock at the start of an epoch. Its alarm rings at the first candidate."""
    return Clock(0.0, 1.0, 1.0, 0.0, 0.0, 0.0)


@inlined
def elapsed(clock: Clock) -> float:
    return clock.base - clock.wait * math.log(clock.product)


@inlined
def paced(clock: Clock, rate: float, count: int) -> Clock:
    """The clock for candidates at `rate` for each of `count` filaments."""
    if rate == clock.rate and clock.product >= SMALLEST_PRODUCT:
        return clock
    base = elapsed(clock)
    alarm = _EARLY / (1 + max(clock.due - base, 0.0) * count * rate)  # above the exponential, and cheaper
    return Clock(base, 1.0, alarm, clock.due, rate, 1 / (count * rate))


@inlined
def next_draw(window: Window, place: np.uint64, stream: np.uint64) -> np.uint64:
    """The place of the next candidate's draws. `stream` is where the last one's ended."""
    if place < LAST_DRAW:
        return place + np.uint64(1)
    waits, filaments, levels = window.draws
    count = len(window.sizes)
    for i in range(BLOCK):
        waits[i] = unit(mix(stream + np.uint64(2 * i + 1) * STEP))
        # One uniform picks the filament, the direction and the level that decides acceptance.
        pick = unit(mix(stream + np.uint64(2 * i + 2) * STEP)) * count
        filaments[i] = min(int(pick), count - 1)
        levels[i] = pick - filaments[i]
    return np.uint64(0)


@inlined
def tick(clock: Clock, uniform: float) -> Clock:
    return Clock(clock.base, clock.product * uniform, clock.alarm, clock.due, clock.rate, clock.wait)


@inlined
def with_alarm(clock: Clock, due: float) -> Clock:
    alarm = _EARLY * math.exp((clock.base - due) / clock.wait)
    return Clock(clock.base, clock.product, alarm, due, clock.rate, clock.wait)


@inlined
def move_of(field: Field, sizes: np.ndarray, n: int, level: float) -> Move:
    """The move of filament n that a `level` stands for: growth from 0 up, and shrinking below."""
    size = sizes[np.uint64(n)] - 1 + (level >= 0)
    return Move(n, level >= 0, size, size * field.contact.grid + field.contact.offsets[np.uint64(n)], level)


@inlined
def candidate(field: Field, window: Window, rate: float, place: np.uint64) -> Move:
    level = window.draws.levels[place] * rate - field.off_bound
    return move_of(field, window.sizes, window.draws.filaments[place], level)
