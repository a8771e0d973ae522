"""P(L | j) on a window of the wall grid that follows the filaments (compiled).

`weight[k]` is the wall's Boltzmann weight inside the window, and 0 elsewhere. P(L | j) is log-concave, so
checking the two ends bounds what lies outside. Beyond the longest filament the rest is summed exactly, with
`tail`. The point below the window is kept as an upper bound, because its true weight may underflow and yet
matter again once a filament shrinks.
"""

import math

import numpy as np

from stochastic.fastwall.state import (
    CHUNK,
    ENDLESS,
    LINE,
    NEED_LENGTH,
    OK,
    Field,
    Window,
    compiled,
    inlined,
    merged,
)
from theory.core import vector
from theory.filament.tables import FEWEST_TERMS, Contact
from theory.filament.weights import FORBIDDEN

EDGE = 1e-10
"""The window grows until the weight at each end, over the total, is below this."""
_KEPT = 1e-13
"""An end that has to move is put where the weight is this share of the total."""
_TRIM = 1e-17
"""An end moves in once its weight is below this share. The gap to `EDGE` keeps it from moving at every
step."""
_DRIFT = 1e30
"""The window is rebuilt when its sum has drifted from 1 by this factor."""
_HUGE = 1e100
"""It is also rebuilt when its sum with the tail passes this."""

fast_exp = inlined(vector.fast_exp)


@inlined
def load_rise(field: Field, start: int, end: int) -> float:
    """The load's energy at grid point `end`, less that at `start`."""
    return (end - start) * (field.curvature * (end + start) + field.slope)


@inlined
def log_alpha(contact: Contact, size: int, x: int) -> float:
    """ln α of a filament of this size whose seed is x grid steps from the wall."""
    contour = (size - 1) * contact.grid
    if x >= contour:
        return 0.0
    if contact.origin:
        return contact.table[0, max(x - contour + contact.origin, 0)]
    if x <= 0:
        return FORBIDDEN
    if x < contact.far * contour:
        a = contact.coefficients[size]
        basis = contact.basis
        total = a[0] + a[1] * basis[1, x] + a[2] * basis[2, x] + a[3] * basis[3, x]
        for term in range(FEWEST_TERMS, len(a)):
            total += a[term] * basis[term, x]
        return total
    return contact.table[size, x] if size < contact.table.shape[0] else FORBIDDEN


@inlined
def bundle_log_alpha(contact: Contact, sizes: np.ndarray, k: int) -> float:
    total = 0.0
    for n in range(len(sizes)):
        total += log_alpha(contact, sizes[n], k - contact.offsets[n])
    return total


@inlined
def size_ceiling(contact: Contact) -> int:
    """Sizes must stay below this. Only the coefficients of strongly bent filaments set a limit."""
    return len(contact.peak_gap) - 3 if contact.far > 0 else ENDLESS


@inlined
def foremost_tip(contact: Contact, sizes: np.ndarray) -> int:
    """The grid point of the longest filament's tip."""
    top = 0
    for n in range(len(sizes)):
        top = max(top, (sizes[n] - 1) * contact.grid + contact.offsets[n])
    return top


@inlined
def longest(field: Field, sizes: np.ndarray) -> int:
    """The grid point from which the wall feels the load alone, and before which it needs a window."""
    return max(foremost_tip(field.contact, sizes), field.nearest)


@inlined
def far_ratio(contact: Contact, size: int, x: int, sign: float, out: np.ndarray) -> None:
    """(α_{j+1}/α_j)^sign from gap x on, for a filament that is strongly bent throughout."""
    a = contact.coefficients[size]
    b = contact.coefficients[size + 1]
    c0 = sign * (b[0] - a[0])
    c1 = sign * (b[1] - a[1])
    c2 = sign * (b[2] - a[2])
    c3 = sign * (b[3] - a[3])
    first = contact.basis[1][x:]
    second = contact.basis[2][x:]
    third = contact.basis[3][x:]
    for i in range(len(out)):
        out[i] = c0 + c1 * first[i] + c2 * second[i] + c3 * third[i]
    for term in range(FEWEST_TERMS, len(a)):
        coefficient = sign * (b[term] - a[term])
        row = contact.basis[term][x:]
        for i in range(len(out)):
            out[i] += coefficient * row[i]
    for i in range(len(out)):
        out[i] = fast_exp(out[i])


@inlined
def _fill(field: Field, window: Window, start: int) -> None:
    """Put the weights of one chunk, from grid point `start`, in `scratch`."""
    contact = field.contact
    out = window.scratch[:CHUNK]
    for i in range(CHUNK):
        out[i] = -load_rise(field, window.span.centre, start + i) - window.span.zero
    for n in range(len(window.sizes)):
        size = window.sizes[n]
        x = start - contact.offsets[n]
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
def _with_tail(field: Field, weight: np.ndarray, k: int) -> float:
    """A bound on the weight at grid point k and beyond."""
    return weight[k] * (1 + field.tail[min(k, len(field.tail) - 1)])


@inlined
def _first(field: Field, window: Window) -> int:
    """Where loops over the window start."""
    return max(window.span.low & -LINE, field.contact.offsets[-1] + 1)


@inlined
def settle(field: Field, window: Window, inside: float) -> int:
    """Move both ends until they meet the tolerance. `inside` is the sum of the present weights."""
    weight = window.weight
    span = window.span
    out = window.scratch
    low = span.low
    high = span.high
    guard = window.span.guard
    clear = span.top + field.contact.grid
    last = len(field.tail) - 1
    while high <= clear and _with_tail(field, weight, high - 1) > EDGE * inside:
        if high + CHUNK > field.limit:
            span.high = high
            return NEED_LENGTH
        _fill(field, window, high)
        for i in range(CHUNK):
            weight[high + i] = out[i]
            inside += out[i]
        high += CHUNK
    while guard > EDGE * inside:
        _fill(field, window, low - CHUNK)
        for i in range(CHUNK - 1, -1, -1):
            guard = out[i]
            if i == 0 or guard < _KEPT * inside:
                break
            low -= 1
            weight[low] = guard
            inside += guard
    if weight[low] < _TRIM * inside:
        while weight[low] < _KEPT * inside:
            guard = weight[low]
            weight[low] = 0.0
            low += 1
    if high > clear + 2 * CHUNK or _with_tail(field, weight, high - 2) < _TRIM * inside:
        while high - low > 2 and (
            high > clear + CHUNK or _with_tail(field, weight, high - 2) < _KEPT * inside
        ):
            high -= 1
            inside -= weight[high]
            weight[high] = 0.0
    span.low = low
    span.high = high
    window.span.guard = max(guard, inside / _HUGE)
    window.span.total = inside + weight[high - 1] * field.tail[min(high - 1, last)]
    return OK


@inlined
def likeliest_wall(field: Field, sizes: np.ndarray, top: int) -> int:
    """The peak of P(L | j), by bisection between the seeds and `top` or the end of the tables."""
    contact = field.contact
    low = max(contact.offsets[-1] + 1, 1)
    high = min(top, field.limit - CHUNK)
    while low < high:
        k = (low + high) // 2
        here = bundle_log_alpha(contact, sizes, k)
        if here <= FORBIDDEN or bundle_log_alpha(contact, sizes, k + 1) - here > load_rise(field, k, k + 1):
            low = k + 1
        else:
            high = k
    return low


@compiled
def rebuild(field: Field, window: Window) -> int:
    """Compute the window afresh, outwards from the most probable wall position."""
    contact = field.contact
    span = window.span
    span.top = longest(field, window.sizes)
    if field.rigid:
        return OK if span.top + contact.grid < field.limit else NEED_LENGTH
    for k in range(span.low, span.high):
        window.weight[k] = 0.0
    span.low = span.high = 0
    low = likeliest_wall(field, window.sizes, span.top)
    if low >= field.limit - CHUNK:
        return NEED_LENGTH
    span.low = low
    span.high = low + 1
    span.centre = low
    window.span.zero = bundle_log_alpha(contact, window.sizes, low)
    window.span.guard = window.weight[low] = 1.0
    return settle(field, window, 1.0)


@inlined
def step_factors(field: Field, window: Window, n: int, size: int, grows: bool) -> tuple[float, np.ndarray]:
    """Factors on the guard and on the weights when filament n goes between `size` and `size` + 1."""
    contact = field.contact
    first = _first(field, window)
    x = first - 1 - contact.offsets[n]
    tip = size * contact.grid + contact.offsets[n]
    width = 1 + (min(window.span.high, tip) - first + CHUNK - 1) // CHUNK * CHUNK
    guard = window.span.low - first
    if x + width < contact.far * (size - 1) * contact.grid:
        far_ratio(contact, size, x, 1.0 if grows else -1.0, window.scratch[:width])
        return window.scratch[guard], window.scratch[1:width]
    row, column = (0, x - (size - 1) * contact.grid + contact.origin + LINE) if contact.origin else (size, x)
    factors = field.up[row] if grows else field.down[row]
    return factors[column + guard], factors[column + 1 : column + width]


@inlined
def weighted_change(field: Field, window: Window, factors: np.ndarray) -> float:
    """By how much these `step_factors` would change the sum of the weights."""
    near = window.weight[_first(field, window) :]
    change = 0.0
    for i in range(len(factors)):
        change += near[i] * factors[i] - near[i]
    return change


@merged
def apply_step(field: Field, window: Window, n: int, grows: bool, factors: tuple[float, np.ndarray]) -> int:
    """Grow or shrink filament n, given its `step_factors`."""
    contact = field.contact
    span = window.span
    inside = 0.0
    near = window.weight[_first(field, window) :]
    ratio = factors[1]
    for i in range(len(ratio)):
        near[i] *= ratio[i]
        inside += near[i]
    rest = near[len(ratio) :]
    for i in range((span.high - _first(field, window) - len(ratio) + CHUNK - 1) // CHUNK * CHUNK):
        inside += rest[i]
    window.span.guard *= factors[0]
    tip = (window.sizes[n] - 1 + grows) * contact.grid + contact.offsets[n]
    window.sizes[n] += 1 if grows else -1
    if tip >= span.top:
        span.top = tip if grows else longest(field, window.sizes)
    if 1 / _DRIFT < inside < _DRIFT:
        status = settle(field, window, inside)
        if status != OK or window.span.total < _HUGE:
            return status
    return rebuild(field, window)


@inlined
def tail_chance(field: Field, start: int, k: int) -> float:
    """The chance that a wall which feels the load alone, and is at `start` or beyond, is at `k` or beyond."""
    last = len(field.tail) - 1
    ratio = (1 + field.tail[min(k, last)]) / (1 + field.tail[min(start, last)])
    return math.exp(-load_rise(field, start, k)) * ratio


@compiled
def draw_wall(field: Field, window: Window, uniform: float) -> int:
    """The wall position at quantile `uniform` of P(L | j)."""
    start = window.span.top
    left = 1 - uniform
    if not field.rigid:
        start = window.span.high
        target = uniform * window.span.total
        for k in range(window.span.low, start):
            target -= window.weight[k]
            if target < 0:
                return k
        beyond = window.weight[start - 1] * field.tail[min(start - 1, len(field.tail) - 1)]
        if start < window.span.top or target >= beyond:
            return start - 1
        left = 1 - target / beyond
    low = start
    step = 1
    while tail_chance(field, start, low + step) >= left:
        low = low + step
        step = 2 * step
    while step > 1:
        step //= 2
        if tail_chance(field, start, low + step) >= left:
            low += step
    return low
