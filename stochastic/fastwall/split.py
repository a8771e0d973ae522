"""The steps of a flexible bundle with a load split, where the load also speeds shrinking (compiled).

Long filaments buckle under little force, which bounds every off rate. Candidates then come at that bound, and
only the rate that one asks about is worked out. For short or stiff filaments the bound would waste nearly
every candidate. So there the factor on each off rate is *listed* after every change near the wall. Its part
up to 1 is thinned as usual, and the excess has candidates of its own.
"""

from typing import NamedTuple

import numpy as np

from stochastic.fastwall.clock import Clock, Move, mix, move_of, unit
from stochastic.fastwall.job import Epoch, Job
from stochastic.fastwall.loop import Steps, epoch_with
from stochastic.fastwall.narrow import draw_from_window, ratio_bound, take_step
from stochastic.fastwall.neighbours import grows, growth_factor, shrinking_gain
from stochastic.fastwall.state import NEED_SIZES, OK, Field, Window, compiled, inlined, merged
from stochastic.fastwall.subunits import Subunits, age_allows
from stochastic.fastwall.window import rebuild, size_ceiling, step_factors
from theory.filament.rates import shrink_factor
from theory.filament.weights import SEED

_WIGGLE = 1.05
"""The bound falls with the gap, but for wiggles of the grid. This factor covers them, so that the bound, and
with it the path, does not depend on how far the tables reach."""


class Split(NamedTuple):
    """The wall of a flexible bundle whose load also speeds shrinking."""

    share: float
    """The load split θ."""
    most_factors: np.ndarray
    """For each whole number of monomers, a bound on every off factor while no gap is smaller."""
    most_unlisted: float
    """Above this bound it is cheaper to list the off factors."""
    off_factors: np.ndarray
    """For each filament, the factor by which the load speeds its shrinking, if they are `listed`."""
    spare: Window
    """Room for a neighbouring state whose wall lies outside the present window."""
    listed: bool = False
    growth: float = 0.0
    """A bound on every filament's growth rate."""
    excess: float = 0.0
    """The sum of the listed off factors' excesses over 1."""


def most_factors(most_down: np.ndarray, share: float) -> np.ndarray:
    """The bounds for a `Split`. Z(j − e_n)/Z(j) is a mean of α_{j−1}/α_j, so it is at most their greatest."""
    at_any_wider = np.maximum.accumulate(most_down[::-1])[::-1]
    return shrink_factor(1 / np.maximum(_WIGGLE * most_down, at_any_wider), share)


@compiled
def _list_off_factors(field: Field, window: Window, wall: Split) -> tuple[int, float]:
    """Work out every off factor. Returns a status, and the sum of their excesses over 1."""
    contact = field.contact
    excess = 0.0
    for n in range(len(window.sizes)):
        size = window.sizes[n] - 1
        wall.off_factors[n] = 1.0
        if size >= SEED and size * contact.grid + contact.offsets[n] >= window.span.low:
            status, gain = shrinking_gain(field, window, wall.spare, n)
            if status != OK:
                return status, 0.0
            wall.off_factors[n] = growth_factor(1 / gain, wall.share) * gain
            excess += max(wall.off_factors[n] - 1, 0.0)
    return OK, excess


@merged  # numba cannot return a window from a function that it compiles on its own
def _begin(field: Field, window: Window, wall: Split) -> tuple[int, Split]:
    return rebuild(field, window), wall


@merged
def _pace(field: Field, window: Window, wall: Split) -> tuple[int, Split, float]:
    count = len(window.sizes)
    # A seed lies within one monomer of 0, and a step back brings the wall at most one nearer.
    least_gap = max(window.span.low // field.contact.grid - 2, 0)
    most = wall.most_factors[min(least_gap, len(wall.most_factors) - 1)]
    listed = most > wall.most_unlisted
    status = OK
    excess = 0.0
    if listed:
        status, excess = _list_off_factors(field, window, wall)
        most = 1 + excess / count
    growth = field.density * ratio_bound(field, window)
    paced = Split(
        wall.share,
        wall.most_factors,
        wall.most_unlisted,
        wall.off_factors,
        wall.spare,
        listed,
        growth,
        excess,
    )
    return status, paced, growth + field.off_bound * most


@inlined
def _from_excess(field: Field, window: Window, wall: Split, stream: np.uint64) -> Move:
    """A shrinking move, of a filament that is picked by its share of the listed excess."""
    target = unit(mix(~stream)) * wall.excess
    chosen = 0
    for n in range(len(window.sizes)):
        if wall.off_factors[n] > 1 and target >= 0:
            chosen = n
            target = target - (wall.off_factors[n] - 1)
    return move_of(field, window.sizes, chosen, -field.off_bound * unit(mix(mix(~stream))))


@inlined
def _meant(field: Field, window: Window, wall: Split, move: Move, stream: np.uint64) -> Move:
    """The move that a candidate stands for. Levels above the bound on growth belong to shrinking."""
    beyond = move.level - wall.growth
    if not wall.listed:
        return move_of(
            field, window.sizes, move.filament, move.level if beyond < 0 else -field.off_bound - beyond
        )
    if beyond >= 0 and wall.excess > 0:
        return _from_excess(field, window, wall, stream)
    if move.grows:
        return move
    return move_of(field, window.sizes, move.filament, move.level / min(wall.off_factors[move.filament], 1.0))


@inlined
def _comes_off(field: Field, subunits: Subunits | None, move: Move, factor: float, time: float) -> bool:
    """Whether the off rate, times this factor, is above the move's level."""
    eased = Move(move.filament, move.grows, move.size, move.tip, move.level / factor)
    return -eased.level <= field.off_bound and age_allows(subunits, eased, time)


@inlined
def _shrinks(
    field: Field, window: Window, subunits: Subunits | None, wall: Split, move: Move, time: float
) -> tuple[int, bool]:
    """A status, and whether a shrinking move is taken."""
    if move.size < SEED:
        return OK, False
    unaided = _comes_off(field, subunits, move, 1.0, time)
    # The load hinders shrinking only where it helps growth, which is for strongly bent filaments.
    if wall.listed or move.tip < window.span.low or (unaided and wall.growth == field.density):
        return OK, unaided
    status, gain = shrinking_gain(field, window, wall.spare, move.filament)
    if -move.level > field.off_bound * max(gain, 1.0):  # the factor lies between 1 and the gain
        return status, False
    return status, _comes_off(field, subunits, move, growth_factor(1 / gain, wall.share) * gain, time)


@merged
def _attempt(
    field: Field,
    window: Window,
    job: Job,
    subunits: Subunits | None,
    epoch: Epoch,
    wall: Split,
    candidate: Move,
    clock: Clock,
    stream: np.uint64,
) -> tuple[int, Split, Move, bool, bool]:
    span = window.span
    move = _meant(field, window, wall, candidate, stream)
    if move.size >= size_ceiling(field.contact):
        return NEED_SIZES, wall, move, False, False
    if move.grows:
        status, taken = grows(field, window, wall.spare, wall.share, move)
    else:
        status, taken = _shrinks(field, window, subunits, wall, move, epoch.start + clock.time)
    if status != OK or not taken:
        return status, wall, move, False, False
    # A filament within a monomer of the wall would take it if another shrank, so it sets that one's rate.
    near_wall = move.tip >= span.low - field.contact.grid
    if move.tip < span.low:
        window.sizes[move.filament] = move.size + move.grows
    else:
        factors = step_factors(field, window, move.filament, move.size, move.grows)
        status = take_step(field, window, job, epoch, move, factors, clock, stream)
    return status, wall, move, True, near_wall


split_epoch = epoch_with(Steps(_begin, _pace, draw_from_window, _attempt))
