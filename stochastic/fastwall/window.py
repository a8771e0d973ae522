"""P(L | j) on a window of the wall grid that follows the filaments (compiled).

`weight[k]` is the wall's Boltzmann weight for LO ≤ k < HI, and 0 elsewhere. P(L | j) is log-concave, so
checking the two ends bounds what lies outside. Beyond the longest filament the rest is summed exactly, with
`tail`. The point below LO is kept as an upper bound, GUARD, because its true weight may underflow and yet
matter again once a filament shrinks.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from theory.core.compiling import cached
from theory.filament.tables import Contact
from theory.filament.weights import FORBIDDEN

# Nothing here allocates, so reference counting, whose atomics make threads collide, is switched off.
_OPTIONS: Any = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}, "_nrt": False}
compiled = cached(**_OPTIONS)
inlined = njit(forceinline=True, **_OPTIONS)

CHUNK = 16
"""Loops run over whole chunks, which the compiler vectorises without a remainder."""
EDGE = 1e-10
"""The window grows until the weight at each end, over the total, is below this."""
TRIM = 1e-17

LO, HI, TOP, CENTRE = range(4)
TOTAL, GUARD, ZERO = range(3)
OK, NEED_REACH, NEED_SIZES, STOPPED, BROKEN = range(5)


class Field(NamedTuple):
    """What all replicas share."""

    contact: Contact
    up: np.ndarray
    """α_{j+1}/α_j, laid out as `contact.table`."""
    down: np.ndarray
    tail: np.ndarray
    curvature: float
    slope: float
    """The load's energy at grid point k is (curvature × k + slope) × k."""
    density: float
    rigid: bool
    limit: int
    """The window must stay below this grid point."""


class Window(NamedTuple):
    """One replica's sizes and window. `marks` holds LO, HI, TOP (the longest filament's tip) and CENTRE."""

    sizes: np.ndarray
    weight: np.ndarray
    scratch: np.ndarray
    marks: np.ndarray
    sums: np.ndarray


@inlined
def fast_exp(x: float) -> float:
    """eˣ to 1e-12 for |x| ≤ 340, in plain arithmetic so that loops over it vectorise."""
    y = min(max(x, -340.0), 340.0) / 1024
    high = 1 / 720 + y * (1 / 5040 + y * (1 / 40320 + y * (1 / 362880 + y * (1 / 3628800 + y / 39916800))))
    value = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120 + y * high)))))
    for _ in range(10):
        value *= value
    return value


@inlined
def load_rise(field: Field, start: int, end: int) -> float:
    return (end - start) * (field.curvature * (end + start) + field.slope)


@inlined
def log_alpha(contact: Contact, size: int, x: int) -> float:
    contour = (size - 1) * contact.grid
    if x >= contour:
        return 0.0
    if contact.origin:
        return contact.table[0, max(x - contour + contact.origin, 0)]
    if x <= 0:
        return FORBIDDEN
    if x < contact.far * contour:
        a, basis = contact.coefficients[size], contact.basis
        return a[0] + a[1] * basis[1, x] + a[2] * basis[2, x] + a[3] * basis[3, x]
    return contact.table[size, x] if size < contact.table.shape[0] else FORBIDDEN


@inlined
def bundle_log_alpha(contact: Contact, sizes: np.ndarray, k: int) -> float:
    total = 0.0
    for n in range(len(sizes)):
        total += log_alpha(contact, sizes[n], k - contact.offsets[n])
    return total


@inlined
def longest(contact: Contact, sizes: np.ndarray) -> int:
    top = 0
    for n in range(len(sizes)):
        top = max(top, (sizes[n] - 1) * contact.grid + contact.offsets[n])
    return top


@inlined
def far_ratio(contact: Contact, size: int, x: int, sign: float, out: np.ndarray) -> None:
    """(α_{j+1}/α_j)^sign from gap x on, for a filament that is strongly bent throughout."""
    a, b = contact.coefficients[size], contact.coefficients[size + 1]
    c0, c1, c2, c3 = sign * (b[0] - a[0]), sign * (b[1] - a[1]), sign * (b[2] - a[2]), sign * (b[3] - a[3])
    first, second, third = contact.basis[1][x:], contact.basis[2][x:], contact.basis[3][x:]
    for i in range(len(out)):
        out[i] = fast_exp(c0 + c1 * first[i] + c2 * second[i] + c3 * third[i])


@inlined
def _fill(field: Field, window: Window, start: int) -> None:
    """Put the weights of one chunk, from grid point `start`, in `scratch`."""
    contact, out = field.contact, window.scratch[:CHUNK]
    for i in range(CHUNK):
        out[i] = -load_rise(field, window.marks[CENTRE], start + i) - window.sums[ZERO]
    for n in range(len(window.sizes)):
        size, x = window.sizes[n], start - contact.offsets[n]
        contour = (size - 1) * contact.grid
        if x >= contour:
            continue
        if not contact.origin and x > 0 and x >= contact.far * contour and size < contact.table.shape[0]:
            row = contact.table[size][x:]
            for i in range(CHUNK):
                out[i] += row[i]
        else:
            for i in range(CHUNK):
                out[i] += log_alpha(contact, size, x + i)
    for i in range(CHUNK):
        out[i] = fast_exp(out[i])


@inlined
def settle(field: Field, window: Window, inside: float) -> int:
    """Move both ends until they meet the tolerance. `inside` is the sum of the present weights."""
    weight, marks, out = window.weight, window.marks, window.scratch
    lo, hi, guard = marks[LO], marks[HI], window.sums[GUARD]
    clear, last = marks[TOP] + field.contact.grid, len(field.tail) - 1
    while hi <= clear and weight[hi - 1] * (1 + field.tail[min(hi - 1, last)]) > EDGE * inside:
        if hi + CHUNK > field.limit:
            marks[HI] = hi
            return NEED_REACH
        _fill(field, window, hi)
        for i in range(CHUNK):
            weight[hi + i] = out[i]
            inside += out[i]
        hi += CHUNK
    while guard > EDGE * inside:
        _fill(field, window, lo - CHUNK)
        for i in range(CHUNK - 1, -1, -1):
            guard = out[i]
            if i == 0 or guard < 1e3 * TRIM * inside:
                break
            lo -= 1
            weight[lo] = guard
            inside += guard
    while weight[lo] < TRIM * inside:
        guard, weight[lo] = weight[lo], 0.0
        lo += 1
    while hi - lo > 2 and (
        hi > clear + 2 * CHUNK or weight[hi - 2] * (1 + field.tail[min(hi - 2, last)]) < TRIM * inside
    ):
        hi -= 1
        inside -= weight[hi]
        weight[hi] = 0.0
    marks[LO], marks[HI] = lo, hi
    window.sums[GUARD] = max(guard, 1e-100 * inside)
    window.sums[TOTAL] = inside + weight[hi - 1] * field.tail[min(hi - 1, last)]
    return OK


@compiled
def rebuild(field: Field, window: Window) -> int:
    """Compute the window afresh, outwards from the most probable wall position."""
    contact, marks = field.contact, window.marks
    marks[TOP] = longest(contact, window.sizes)
    if field.rigid:
        return OK if marks[TOP] + contact.grid < field.limit else NEED_REACH
    for k in range(marks[LO], marks[HI]):
        window.weight[k] = 0.0
    marks[LO] = marks[HI] = 0
    low, high = max(contact.offsets[-1] + 1, 1), min(marks[TOP], field.limit - CHUNK)
    while low < high:
        k = (low + high) // 2
        here = bundle_log_alpha(contact, window.sizes, k)
        if here <= FORBIDDEN or bundle_log_alpha(contact, window.sizes, k + 1) - here > load_rise(
            field, k, k + 1
        ):
            low = k + 1
        else:
            high = k
    if low >= field.limit - CHUNK:
        return NEED_REACH
    marks[LO], marks[HI], marks[CENTRE] = low, low + 1, low
    window.sums[ZERO] = bundle_log_alpha(contact, window.sizes, low)
    window.sums[GUARD] = window.weight[low] = 1.0
    return settle(field, window, 1.0)


@inlined
def step_factors(field: Field, window: Window, n: int, size: int, grows: bool) -> tuple[float, np.ndarray]:
    """Factors on the guard and on the weights when filament n goes between `size` and `size` + 1."""
    contact, lo = field.contact, window.marks[LO]
    x, tip = lo - 1 - contact.offsets[n], size * contact.grid + contact.offsets[n]
    width = 1 + (min(window.marks[HI], tip) - lo + CHUNK - 1) // CHUNK * CHUNK
    if x + width < contact.far * (size - 1) * contact.grid:
        far_ratio(contact, size, x, 1.0 if grows else -1.0, window.scratch[:width])
        return window.scratch[0], window.scratch[1:width]
    row, column = (0, x - (size - 1) * contact.grid + contact.origin) if contact.origin else (size, x)
    factors = field.up[row] if grows else field.down[row]
    return factors[column], factors[column + 1 : column + width]


@inlined
def apply_step(field: Field, window: Window, n: int, grows: bool, factors: tuple[float, np.ndarray]) -> int:
    """Grow or shrink filament n, given its `step_factors`."""
    contact, marks, inside = field.contact, window.marks, 0.0
    near, ratio = window.weight[marks[LO] :], factors[1]
    for i in range(len(ratio)):
        near[i] *= ratio[i]
        inside += near[i]
    rest = near[len(ratio) :]
    for i in range((marks[HI] - marks[LO] - len(ratio) + CHUNK - 1) // CHUNK * CHUNK):
        inside += rest[i]
    window.sums[GUARD] *= factors[0]
    tip = (window.sizes[n] - 1 + grows) * contact.grid + contact.offsets[n]
    window.sizes[n] += 1 if grows else -1
    if tip >= marks[TOP]:
        marks[TOP] = tip if grows else longest(contact, window.sizes)
    if 1e-30 < inside < 1e30:
        status = settle(field, window, inside)
        if status != OK or window.sums[TOTAL] < 1e100:
            return status
    return rebuild(field, window)


@inlined
def tail_chance(field: Field, start: int, k: int) -> float:
    """Chance that a wall which feels the load alone, and is at `start` or beyond, is at `k` or beyond."""
    last = len(field.tail) - 1
    ratio = (1 + field.tail[min(k, last)]) / (1 + field.tail[min(start, last)])
    return math.exp(-load_rise(field, start, k)) * ratio


@compiled
def draw_wall(field: Field, window: Window, uniform: float) -> int:
    """The wall position at quantile `uniform` of P(L | j)."""
    start, left = window.marks[TOP], 1 - uniform
    if not field.rigid:
        start, target = window.marks[HI], uniform * window.sums[TOTAL]
        for k in range(window.marks[LO], start):
            target -= window.weight[k]
            if target < 0:
                return k
        beyond = window.weight[start - 1] * field.tail[min(start - 1, len(field.tail) - 1)]
        if start < window.marks[TOP] or target >= beyond:
            return start - 1
        left = 1 - target / beyond
    low, step = start, 1
    while tail_chance(field, start, low + step) >= left:
        low, step = low + step, 2 * step
    while step > 1:
        step //= 2
        if tail_chance(field, start, low + step) >= left:
            low += step
    return low
