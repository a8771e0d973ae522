"""The fast-wall kernel's state and statuses, and how its steps are compiled."""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import DTypeLike

from theory.core.compiling import cached
from theory.core.linking import LINKED
from theory.core.types import Json
from theory.filament.tables import Contact

# No step allocates, so reference counting, whose atomics make threads collide, is switched off.
_OPTIONS: Json = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
    "_nrt": False,
    "no_cfunc_wrapper": True,
}
entry = cached(**_OPTIONS)
"""The decorator for what Python calls."""
_INNER = _OPTIONS | LINKED
compiled = njit(**_INNER)
inlined = njit(forceinline=True, **_INNER)
merged = njit(inline="always", **_OPTIONS)
"""The decorator for steps that numba copies into their callers. Not all would compile as functions."""

ENDLESS = 2**60
"""A size or a grid point that no run reaches."""
BLOCK = 64
"""How many candidates' random numbers are made at once."""
CHUNK = 16
"""Loops run over whole chunks, which the compiler vectorises without a remainder."""
LINE = 8
"""How many weights a cache line holds. Loops start on one, which they can since the weights are 0 below the
window."""
_LINE_BYTES = 128
"""Processors fetch cache lines in pairs, of this size in all."""
OK, FINISHED, NEED_LENGTH, NEED_SIZES, NEED_ROOM, STOPPED, BROKEN = range(7)
"""A kernel's status. After a need it is run again: with tables for a further wall or for larger sizes, or
with room for more subunits."""
UNREACHED = -1
"""Stands for a wall position that lies beyond the tables."""


class Field(NamedTuple):
    """What all replicas share."""

    contact: Contact
    up: np.ndarray
    """α_{j+1}/α_j, laid out as `contact.table`; with an origin, after LINE more columns."""
    down: np.ndarray
    most_down: np.ndarray
    """For each whole number of monomers, the greatest α_j/α_{j+1} of any size, at gaps of that many."""
    tail: np.ndarray
    curvature: float
    slope: float
    """The load's energy at grid point k is (curvature × k + slope) × k."""
    rest: int
    """The grid point at which the wall rests without filaments, or 0."""
    nearest: int
    """A grid point so far below that one that the wall never comes nearer. It counts as one more tip, which
    keeps `tail` within double precision while the filaments have yet to reach the wall."""
    unloaded: bool
    """Whether there is no load. The filaments are then free, and the wall stands for the foremost tip."""
    density: float
    off_bound: float
    """The fastest off rate without a load."""
    rigid: bool
    limit: int
    """The window must stay below this grid point."""


class Span:
    """Where a window lies, and its sums. It is held as a numpy record, which compiled code can change."""

    low: int
    high: int
    """The window holds the grid points from `low` to just below `high`."""
    top: int
    """The longest filament's tip."""
    centre: int
    zero: float
    """Weights are relative to that of grid point `centre` when Σ ln α was `zero` there."""
    total: float
    """The sum of all weights, the tail's included."""
    guard: float
    """An upper bound on the weight just below the window."""


class Draws(NamedTuple):
    """The random numbers of the next candidates. Made in blocks they vectorise, and are at hand sooner."""

    waits: np.ndarray
    filaments: np.ndarray
    levels: np.ndarray


class Window(NamedTuple):
    """One replica's sizes, and the wall's weights for them."""

    sizes: np.ndarray
    weight: np.ndarray
    scratch: np.ndarray
    span: Span
    draws: Draws


def private_zeros(count: int, kind: DTypeLike = float) -> np.ndarray:
    """An array that starts on a cache line and shares none with another.

    Two threads whose small arrays lie in one line slow each other down, which is called false sharing.
    """
    size = count * np.dtype(kind).itemsize
    memory = np.zeros(size + 2 * _LINE_BYTES, np.uint8)
    return memory[-memory.ctypes.data % _LINE_BYTES :][:size].view(kind)


def empty_window(filaments: int, points: int) -> Window:
    span = private_zeros(1, list(Span.__annotations__.items()))[0]
    draws = Draws(private_zeros(BLOCK), private_zeros(BLOCK, np.int64), private_zeros(BLOCK))
    return Window(
        private_zeros(filaments, np.int64), private_zeros(points), private_zeros(points), span, draws
    )
