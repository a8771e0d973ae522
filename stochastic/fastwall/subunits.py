"""The age of every subunit, for hydrolysis (compiled).

A subunit's fate is drawn once, when it joins: the time at which it is cleaved, and a hazard, which release
then uses up at its rate. That rate changes whenever the subunit is covered or bared, and the hazard is then
restated as if the new rate had held since cleavage. So ageing costs no events, however fast it is.

Without hydrolysis `subunits` is None, and numba compiles these functions away.
"""

import math
from typing import NamedTuple

import numpy as np

from stochastic.fastwall.clock import STEP, Move, fast_log, mix, unit
from stochastic.fastwall.state import BLOCK, NEED_ROOM, OK, compiled, inlined
from theory.filament.weights import SEED
from theory.model.hydrolysis import ADP, ADP_PI, Ageing

_CLEAVAGE = np.uint64(0xD1B54A32D192ED03)
_RELEASE = np.uint64(0x8CB92BA72F3D8DD7)
"""Arbitrary odd constants, which turn an event's stream into two more."""


class Fates(NamedTuple):
    """What becomes of each subunit, by its filament and the size at which it is that filament's tip."""

    cleaved_at: np.ndarray
    hazard: np.ndarray


class Subunits(NamedTuple):
    """All that a kernel needs for hydrolysis."""

    rates: Ageing
    off_rates: np.ndarray
    saved: Fates
    """The fates in every replica, at the start of its next epoch. An epoch that fails is run again from
    here."""
    now: Fates
    drawn: Fates
    """For each candidate of a block, the fate of the subunit that it would add at time 0."""
    lowest: np.ndarray
    """Each filament's smallest size in this epoch. Nothing below it has changed."""
    tips: np.ndarray
    """Output: the number of tips in each state, by (replica, time, state)."""
    caps: np.ndarray
    """Output: the ATP subunits in a row from the tip, summed over the filaments."""
    picture: np.ndarray
    """Output, if wanted: states at evenly spaced places from the seed to the tip."""


@inlined
def _state(subunits: Subunits, n: int, place: int, release: float, time: float) -> int:
    """The state of one subunit at `time`, if it is released at this rate."""
    at = (np.uint64(n), np.uint64(place))
    since = time - subunits.now.cleaved_at[at]
    released = subunits.now.hazard[at] <= release * since
    return (since >= 0) * (ADP_PI + released * (ADP - ADP_PI))  # ATP is 0


@inlined
def age_allows(subunits: Subunits | None, move: Move, time: float) -> bool:
    """Whether the tip's off rate is above the level of a shrinking move. Growth is always allowed."""
    if subunits is None:
        return True
    state = _state(subunits, move.filament, move.size + 1 - move.grows, subunits.rates.tip_release, time)
    return -move.level <= subunits.off_rates[np.uint64(state)]


@inlined
def draw_fates(subunits: Subunits | None, stream: np.uint64) -> None:
    """Draw a fate for each candidate of the block that begins at `stream`."""
    if subunits is None:
        return
    cleaved_at, hazard = subunits.drawn
    wait = 1 / subunits.rates.cleavage
    for i in range(BLOCK):
        address = stream + np.uint64(2 * i) * STEP
        cleaved_at[0, i] = -wait * fast_log(unit(mix(address ^ _CLEAVAGE)))
        hazard[0, i] = -fast_log(unit(mix(address ^ _RELEASE)))


@inlined
def follow(subunits: Subunits | None, move: Move, taken: bool, time: float, place: np.uint64) -> int:
    """Cover or bare the subunit beneath a move, if it was taken, and give a new one its fate.

    Whether it was cannot be predicted, so this does the same work either way. The new fate goes just above
    the former tip, where it counts only if the filament grew.
    """
    if subunits is None:
        return OK
    cleaved_at, hazard = subunits.now
    rates = subunits.rates
    n = np.uint64(move.filament)
    above = np.uint64(move.size + 2 - move.grows)
    if above >= np.uint64(cleaved_at.shape[1]):
        return NEED_ROOM
    cleaved_at[n, above] = time + subunits.drawn.cleaved_at[0, place]
    hazard[n, above] = subunits.drawn.hazard[0, place]
    beneath = (n, np.uint64(move.size))
    since = max(time - cleaved_at[beneath], 0.0)
    before = rates.tip_release if move.grows else rates.release
    after = rates.release if move.grows else rates.tip_release
    left = hazard[beneath] - before * since
    restated = left + after * since if left > 0 else -math.inf
    hazard[beneath] = restated if taken else hazard[beneath]
    subunits.lowest[n] = min(subunits.lowest[n], move.size)
    return OK


@compiled
def restore(subunits: Subunits | None, sizes: np.ndarray, replica: int) -> None:
    """Take up a replica's saved fates."""
    if subunits is None:
        return
    for n in range(len(sizes)):
        subunits.lowest[n] = sizes[n]
        for place in range(SEED, sizes[n] + 1):
            subunits.now.cleaved_at[n, place] = subunits.saved.cleaved_at[replica, n, place]
            subunits.now.hazard[n, place] = subunits.saved.hazard[replica, n, place]


@compiled
def save(subunits: Subunits | None, sizes: np.ndarray, replica: int) -> None:
    """Keep the fates that have changed in this epoch."""
    if subunits is None:
        return
    for n in range(len(sizes)):
        for place in range(subunits.lowest[n], sizes[n] + 1):
            subunits.saved.cleaved_at[replica, n, place] = subunits.now.cleaved_at[n, place]
            subunits.saved.hazard[replica, n, place] = subunits.now.hazard[n, place]
        subunits.lowest[n] = sizes[n]


@compiled
def record_states(
    subunits: Subunits | None, sizes: np.ndarray, replica: int, index: int, time: float
) -> None:
    if subunits is None:
        return
    rates = subunits.rates
    places = subunits.picture.shape[3]
    cap = 0
    for state in range(ADP + 1):
        subunits.tips[replica, index, state] = 0
    for n in range(len(sizes)):
        subunits.tips[replica, index, _state(subunits, n, sizes[n], rates.tip_release, time)] += 1
        place = sizes[n]
        while place >= SEED and subunits.now.cleaved_at[n, place] > time:
            place = place - 1
            cap = cap + 1
        for shown in range(places):
            place = (
                SEED + (2 * shown + 1) * (sizes[n] - 1) // (2 * places) if shown < places - 1 else sizes[n]
            )
            release = rates.tip_release if place == sizes[n] else rates.release
            subunits.picture[replica, index, n, shown] = _state(subunits, n, place, release, time)
    subunits.caps[replica, index] = cap
