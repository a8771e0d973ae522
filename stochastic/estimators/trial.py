"""Descriptors of a bundle's sizes, for the variational method's trial functions (compiled)."""

import math

import numpy as np

from stochastic.fastwall.state import NEED_LENGTH, NEED_SIZES, OK, Field, Window, compiled, entry
from stochastic.fastwall.window import apply_step, foremost_tip, longest, rebuild, size_ceiling, step_factors
from theory.filament.weights import SEED

RESOLUTION = 512
"""How many entries a monomer has in the table that maps a tip's distance to a hat function."""
SHARPNESS = (1.5, 3.0, 6.0, 12.0, 24.0, 48.0)
"""How sharply each soft maximum picks out the foremost tip, per monomer."""
_SOFT_MAXIMA = 3
LEADING = _SOFT_MAXIMA + len(SHARPNESS)
"""Where the soft maxima begin among the descriptors, and where the hat functions do."""
_INSIDE = 1.001
"""A place in the table of hats stays this far below its end, so that it has a next entry."""


@compiled
def _describe(
    field: Field,
    window: Window,
    tail: np.ndarray,
    decay: np.ndarray,
    knots: np.ndarray,
    nearest: float,
    out: np.ndarray,
) -> int:
    """Put the descriptors of the window's present sizes in `out`."""
    contact = field.contact
    top = foremost_tip(contact, window.sizes)
    start = window.span.top if field.rigid else window.span.high
    if start >= len(tail):
        return NEED_LENGTH
    share = 1.0
    first = 0.0
    second = 0.0
    if not field.rigid:
        inside = 0.0
        weight = window.weight[window.span.low : start]
        for i in range(len(weight)):
            inside += weight[i]
            first += weight[i] * (i - len(weight))
            second += weight[i] * (i - len(weight)) ** 2
        share = 1 - inside / window.span.total
        first = first / window.span.total
        second = second / window.span.total
    first = first + share * tail[start, 0]
    second = second + share * tail[start, 1]
    mean = start + first
    for i in range(len(out)):
        out[i] = 0.0
    out[0] = mean / contact.grid
    out[1] = math.sqrt(max(second - first**2, 0.0)) / contact.grid
    for n in range(len(window.sizes)):
        tip = (window.sizes[n] - 1) * contact.grid + contact.offsets[n]
        out[2] += (tip - mean) / contact.grid / len(window.sizes)
        if top - tip < len(decay):
            for m in range(len(SHARPNESS)):
                out[_SOFT_MAXIMA + m] += decay[top - tip, m]
        at = min(max(((tip - mean) / contact.grid - nearest) * RESOLUTION, 0.0), len(knots) - _INSIDE)
        place = knots[int(at)] + (at - int(at)) * (knots[int(at) + 1] - knots[int(at)])
        out[LEADING + int(place)] += 1 - (place - int(place))
        out[LEADING + int(place) + 1] += place - int(place)
    for m in range(len(SHARPNESS)):
        out[_SOFT_MAXIMA + m] = (top - mean) / contact.grid + math.log(out[_SOFT_MAXIMA + m]) / SHARPNESS[m]
    return OK


@entry
def describe(
    field: Field,
    window: Window,
    sizes: np.ndarray,
    tail: np.ndarray,
    decay: np.ndarray,
    knots: np.ndarray,
    nearest: float,
    out: np.ndarray,
) -> int:
    """Fill `out[sample, 0]` for the sample itself, and `out[sample, n + 1]` with filament n one shorter.

    The entries are X = ⟨L | j⟩, the spread of L given j, the mean and soft maxima of the tips less X, and the
    sums over filaments of hat functions of the tip's distance to X.
    """
    contact = field.contact
    for sample in range(len(sizes)):
        for n in range(sizes.shape[1]):
            window.sizes[n] = sizes[sample, n]
            if sizes[sample, n] >= size_ceiling(contact):
                return NEED_SIZES
        status = rebuild(field, window)
        status = status or _describe(field, window, tail, decay, knots, nearest, out[sample, 0])
        for n in range(out.shape[1] - 1):
            size = window.sizes[n] - 1
            row = out[sample, n + 1]
            if status != OK:
                return status
            if size < SEED:
                for i in range(len(row)):
                    row[i] = out[sample, 0, i]
            elif field.rigid or size * contact.grid + contact.offsets[n] < window.span.low:
                top = window.span.top
                window.sizes[n] = size
                window.span.top = longest(field, window.sizes)
                status = _describe(field, window, tail, decay, knots, nearest, row)
                window.sizes[n] = size + 1
                window.span.top = top
            else:
                for back in range(2):  # one step down, and back up
                    factors = step_factors(field, window, n, size, back == 1)
                    status = apply_step(field, window, n, back == 1, factors)
                    if status == OK and not back:
                        status = _describe(field, window, tail, decay, knots, nearest, row)
                    if status != OK:
                        return status
        if status != OK:
            return status
    return OK
