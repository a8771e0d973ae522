"""The wall's summed weight Z in the states one step away, which a load split needs (compiled)."""

import math
from collections.abc import Callable
from typing import cast

import numpy as np

from stochastic.fastwall.clock import Move
from stochastic.fastwall.state import NEED_SIZES, OK, Field, Window, compiled, entry, inlined
from stochastic.fastwall.window import EDGE, load_rise, rebuild, size_ceiling, step_factors, weighted_change
from theory.filament import rates
from theory.filament.rates import SMALLEST_ROOM

growth_factor = inlined(cast(Callable[[float, float], float], rates.growth_factor))
_UNCERTAINTY = 10 * EDGE
"""How much of R may lie outside the window."""
_TRUSTED = 1e-7
"""The window gives an off rate if the weight just below it stays under this share."""


@inlined
def _log_sum(field: Field, window: Window, origin: int) -> float:
    """ln Z, with the load's energy counted from grid point `origin`."""
    span = window.span
    if field.rigid:
        return math.log1p(field.tail[min(span.top, len(field.tail) - 1)]) - load_rise(field, origin, span.top)
    return math.log(span.total) + span.zero - load_rise(field, origin, span.centre)


@entry
def log_sums(field: Field, window: Window, sizes: np.ndarray, out: np.ndarray) -> int:
    """ln Z(j) of each row of `sizes`."""
    for row in range(len(sizes)):
        for n in range(sizes.shape[1]):
            window.sizes[n] = sizes[row, n]
            if sizes[row, n] >= size_ceiling(field.contact):
                return NEED_SIZES
        status = rebuild(field, window)
        if status != OK:
            return status
        out[row] = _log_sum(field, window, 0)
    return OK


@compiled
def _afresh(field: Field, window: Window, spare: Window, n: int, step: int) -> tuple[int, float]:
    """A status, and Z(j + step × e_n)/Z(j) from a window of its own."""
    for m in range(len(window.sizes)):
        spare.sizes[m] = window.sizes[m] + step * (m == n)
    status = rebuild(field, spare)
    origin = window.span.top
    change = _log_sum(field, spare, origin) - _log_sum(field, window, origin)
    return status, min(max(math.exp(change), SMALLEST_ROOM), 1 / SMALLEST_ROOM)


@inlined
def shrinking_gain(field: Field, window: Window, spare: Window, n: int) -> tuple[int, float]:
    """A status, and Z(j − e_n)/Z(j) for a flexible filament that reaches into the window."""
    span = window.span
    guard, factors = step_factors(field, window, n, window.sizes[n] - 1, False)
    gain = 1 + weighted_change(field, window, factors) / span.total
    if span.guard * guard < _TRUSTED * gain * span.total and gain < 1 / SMALLEST_ROOM:
        return OK, gain
    return _afresh(field, window, spare, n, -1)


@inlined
def grows(field: Field, window: Window, spare: Window, share: float, move: Move) -> tuple[int, bool]:
    """A status, and whether a flexible filament's growth rate is above the move's level."""
    span = window.span
    level = move.level / field.density
    if move.tip < span.low:
        return OK, level < 1
    factors = step_factors(field, window, move.filament, move.size, True)[1]
    room = 1 + weighted_change(field, window, factors) / span.total
    least = max(room - _UNCERTAINTY, SMALLEST_ROOM)
    most = max(room, 0.0) + _UNCERTAINTY
    if level < min(least, 1.0):
        return OK, True
    factor = growth_factor(least, share)
    if level < factor:
        return OK, True
    # The factor rises no faster than R, which mostly spares working it out again.
    if level * least >= factor * most or level >= growth_factor(most, share):
        return OK, False
    status, room = _afresh(field, window, spare, move.filament, 1)
    return status, level < growth_factor(room, share)
