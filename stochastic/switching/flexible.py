"""The wall in front of flexible tips that switch (compiled). Its weights are kept on a window of the grid."""

import numpy as np

from stochastic.fastwall.clock import Clock, mix, move_of, unit
from stochastic.fastwall.job import Epoch, Job, readout_stream, record
from stochastic.fastwall.narrow import ratio_bound, take_step
from stochastic.fastwall.state import NEED_LENGTH, NEED_SIZES, OK, Field, Window, inlined, merged
from stochastic.fastwall.window import draw_wall, rebuild, size_ceiling, step_factors, weighted_change
from stochastic.switching.loop import Wall, advance_with


@inlined
def _room(field: Field, window: Window, n: int, least: float) -> float:
    size = window.sizes[n]
    if size * field.contact.grid + field.contact.offsets[n] < window.span.low:  # it is clear of the wall
        return 1.0
    factors = step_factors(field, window, n, size, True)
    return 1 + weighted_change(field, window, factors[1]) / window.span.total


@merged
def _resize(
    field: Field, window: Window, job: Job, epoch: Epoch, n: int, grows: bool, time: float, stream: np.uint64
) -> int:
    move = move_of(field, window.sizes, n, 1.0 if grows else -1.0)
    if move.size >= size_ceiling(field.contact):
        return NEED_SIZES
    if move.tip < window.span.low:
        window.sizes[n] = move.size + grows
        return OK
    factors = step_factors(field, window, n, move.size, grows)
    return take_step(field, window, job, epoch, move, factors, Clock(time, 0.0, 0.0, 0.0), stream)


@inlined
def _load(field: Field, window: Window, stream: np.uint64) -> float:
    wall = draw_wall(field, window, unit(mix(mix(stream))))
    return (2 * field.curvature * wall + field.slope) * field.contact.grid


@inlined
def _record(field: Field, window: Window, job: Job, epoch: Epoch, output: int) -> int:
    wall = draw_wall(field, window, unit(mix(readout_stream(job, epoch, output))))
    if wall >= field.limit:
        return NEED_LENGTH
    record(field, window.sizes, job, epoch.replica, output, wall)
    return OK


advance = advance_with(Wall(rebuild, ratio_bound, _room, _resize, _load, _record))
