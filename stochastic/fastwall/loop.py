"""The one loop of the fast-wall sampler (compiled). `docs/sampler.md` explains it.

Candidates for a move come at a rate that no true rate exceeds, and each is taken with the chance that gives
its true rate. That is called thinning, and is exact. How the true rates are found depends on how the wall is
treated, so each treatment supplies its own `Steps`, and a tuple of its own that they hand on as `wall`.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from stochastic.fastwall.clock import (
    LAST_DRAW,
    STEP,
    Clock,
    Move,
    candidate,
    new_clock,
    next_draw,
    paced,
    tick,
    with_due,
)
from stochastic.fastwall.job import Epoch, Job, is_due, next_stop, readout_stream, record
from stochastic.fastwall.state import FINISHED, NEED_LENGTH, OK, UNREACHED, Field, Window, inlined, merged
from stochastic.fastwall.subunits import Subunits, draw_fates, follow, record_states

WallState: TypeAlias = tuple[object, ...]
"""What one treatment keeps of the wall between steps. Only its own steps look inside."""


class Steps(NamedTuple):
    """What one treatment of the wall does within an epoch. All four are compiled."""

    begin: Callable[..., tuple[int, WallState]]
    """(field, window, wall) → status, wall. It works out afresh all that follows from the sizes."""
    pace: Callable[..., tuple[int, WallState, float]]
    """(field, window, wall) → status, wall, and the rate of candidates for each filament."""
    draw: Callable[..., int]
    """(field, window, wall, stream) → a wall position from P(L | j), or `UNREACHED`."""
    attempt: Callable[..., tuple[int, WallState, Move, bool, bool]]
    """(field, window, job, subunits, epoch, wall, move, clock, stream) → status, wall, the move, whether it
    was taken, and whether the pace must be set again. It changes the sizes if the move is taken."""


def epoch_with(steps: Steps) -> Callable[..., int]:
    """The compiled function that runs one replica through one epoch by these steps."""
    begin, pace, draw, attempt = steps

    @inlined
    def serve_outputs(
        field: Field,
        window: Window,
        job: Job,
        subunits: Subunits | None,
        epoch: Epoch,
        wall: WallState,
        clock: Clock,
        index: int,
    ) -> tuple[int, Clock, int]:
        """Record the outputs that are due. Returns a status, the clock reset, and the next output."""
        time = clock.time
        while is_due(job, epoch, index, time):
            position = draw(field, window, wall, readout_stream(job, epoch, index))
            if position == UNREACHED or position >= field.limit:
                return NEED_LENGTH, clock, index
            record(field, window.sizes, job, epoch.replica, index, position)
            record_states(subunits, window.sizes, epoch.replica, index, job.times[index])
            index += 1
        status = FINISHED if time >= epoch.end - epoch.start else OK
        return status, with_due(clock, next_stop(job, epoch, index)), index

    @merged
    def run_epoch(
        field: Field, window: Window, job: Job, subunits: Subunits | None, epoch: Epoch, wall: WallState
    ) -> int:
        status, wall = begin(field, window, wall)
        clock = new_clock()
        stream = epoch.stream
        place = LAST_DRAW
        output = epoch.output
        while status == OK:
            status, wall, rate = pace(field, window, wall)
            clock = paced(clock, rate, len(window.sizes))
            stale = False
            while status == OK and not stale:
                place = next_draw(window, place, stream)
                if subunits is not None and place == 0:
                    draw_fates(subunits, stream)
                stream = stream + STEP + STEP
                clock = tick(clock, window.draws.waits[place])
                if clock.time >= clock.due:
                    status, clock, output = serve_outputs(
                        field, window, job, subunits, epoch, wall, clock, output
                    )
                    if status != OK:
                        break

                move = candidate(field, window, clock.rate, place)
                status, wall, move, taken, stale = attempt(
                    field, window, job, subunits, epoch, wall, move, clock, stream
                )
                if subunits is not None and status == OK:
                    status = follow(subunits, move, taken, epoch.start + clock.time, place)
        return status

    return run_epoch
