"""An epoch of a rigid bundle (compiled). It needs no weights: its longest filament alone holds the wall."""

import numpy as np

from stochastic.fastwall.clock import (
    LAST_DRAW,
    SMALLEST_PRODUCT,
    STEP,
    candidate,
    new_clock,
    next_draw,
    paced,
    tick,
)
from stochastic.fastwall.job import Epoch, Job, serve_outputs
from stochastic.fastwall.state import NEED_REACH, OK, Field, Window, merged
from stochastic.fastwall.subunits import Subunits, comes_off, follow
from stochastic.fastwall.window import longest, rebuild, tail_chance
from theory.filament.weights import SEED

_FAR = 2**40
"""Beyond any distance between two tips."""


@merged
def rigid_epoch(
    field: Field, window: Window, job: Job, subunits: Subunits | None, epoch: Epoch, most_growth: np.ndarray
) -> int:
    """`most_growth` bounds the growth rate by how far a tip would pass the longest; a trap lowers it.

    Whether a move is taken cannot be predicted, so the common path is arithmetic in place of branches.
    """
    status, sizes = rebuild(field, window), window.sizes
    clock, stream, index, top = new_clock(), epoch.stream, epoch.output, window.span.top
    clock = paced(clock, field.off_bound + field.density, len(sizes))
    place = LAST_DRAW
    while status == OK:
        if clock.product < SMALLEST_PRODUCT:
            clock = paced(clock, clock.rate, len(sizes))
        place, stream = next_draw(window, place, stream), stream + STEP + STEP
        clock = tick(clock, window.draws.waits[place])
        if clock.product <= clock.alarm:
            window.span.top = top
            status, clock, index = serve_outputs(field, window, job, subunits, epoch, clock, index)
            if status != OK:
                break
        move = candidate(field, window, clock.rate, place)
        taken = (move.level < most_growth[np.uint64(max(move.tip - top, 0))]) & (move.size >= SEED)
        if field.curvature > 0 and taken and move.tip > top:
            taken = move.level < field.density * tail_chance(field, top, move.tip)
        if subunits is not None:
            taken = taken and (move.grows or comes_off(subunits, move, epoch.start, clock))
            status = follow(subunits, move, epoch.start, clock, stream) if taken else OK
        sizes[np.uint64(move.filament)] += taken * (2 * move.grows - 1)
        if move.tip + taken * _FAR >= top + _FAR:  # taken and at the top, in one test
            top = move.tip if move.grows else longest(field.contact, sizes)
            status = NEED_REACH if top + field.contact.grid >= field.limit else status
    return status
