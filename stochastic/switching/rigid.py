"""A continuous wall in front of rigid tips that switch (compiled). It also serves any bundle at zero load.

The wall's weight depends on the foremost tip alone, and has a closed form, so no length needs a table.
`span.top` holds that tip in grid steps, and `span.zero` the logarithm of the weight.
"""

import math

import numpy as np

from stochastic.fastwall.job import Epoch, Job, record
from stochastic.fastwall.state import OK, Field, Window, compiled, inlined
from stochastic.fastwall.window import foremost_tip
from stochastic.switching.loop import Wall, advance_with

_ASYMPTOTIC = 25.0
"""Beyond this, erfc would soon underflow, and four terms of its asymptotic series are good to 1e-10."""
_ROOT_OF_PI = math.sqrt(math.pi)


@inlined
def _scaled_place(field: Field, tip: int) -> float:
    """The z at which a trap's energy is z²."""
    return math.sqrt(field.curvature) * (tip + field.slope / (2 * field.curvature))


@compiled
def _log_erfc(z: float) -> float:
    if z < _ASYMPTOTIC:
        return math.log(math.erfc(z))
    small = 1 / (2 * z * z)
    series = 1 - small * (1 - 3 * small * (1 - 5 * small))
    return math.log(series / (z * _ROOT_OF_PI)) - z * z


@inlined
def _log_weight(field: Field, tip: int) -> float:
    """ln of the wall's Boltzmann factor, integrated from `tip` outwards."""
    return _log_erfc(_scaled_place(field, tip)) if field.curvature else -field.slope * tip


@inlined
def _lead(field: Field, window: Window, tip: int) -> int:
    window.span.top = tip
    window.span.zero = _log_weight(field, tip)
    return OK


@inlined
def _begin(field: Field, window: Window) -> int:
    return _lead(field, window, foremost_tip(field.contact, window.sizes))


@inlined
def _most_room(field: Field, window: Window) -> float:
    return 1.0


@inlined
def _room(field: Field, window: Window, n: int, least: float) -> float:
    """The load at the foremost tip gives a bound on R, which settles most candidates without an erfc."""
    top = window.span.top
    new_tip = window.sizes[n] * field.contact.grid + field.contact.offsets[n]
    if new_tip <= top:
        return 1.0
    work = max(2 * field.curvature * top + field.slope, 0.0) * (new_tip - top)
    if least * (1 + work * (1 + work * (1 / 2 + work * (1 / 6)))) > 1:  # the series stays below e^work
        return 0.0
    return math.exp(_log_weight(field, new_tip) - window.span.zero)


@inlined
def _resize(
    field: Field, window: Window, job: Job, epoch: Epoch, n: int, grows: bool, time: float, stream: np.uint64
) -> int:
    outer_tip = (window.sizes[n] - 1 + grows) * field.contact.grid + field.contact.offsets[n]
    window.sizes[n] += 1 if grows else -1
    if outer_tip < window.span.top:
        return OK
    return _lead(field, window, outer_tip if grows else foremost_tip(field.contact, window.sizes))


@inlined
def _load(field: Field, window: Window, stream: np.uint64) -> float:
    """The mean load is the probability density of the wall at the foremost tip."""
    if not field.curvature:
        return field.slope * field.contact.grid
    z = _scaled_place(field, window.span.top)
    scale = 2 * math.sqrt(field.curvature) * field.contact.grid / _ROOT_OF_PI
    return scale * math.exp(-z * z - window.span.zero)


@inlined
def _record(field: Field, window: Window, job: Job, epoch: Epoch, output: int) -> int:
    """The foremost tip stands for the wall, which the caller then draws."""
    record(field, window.sizes, job, epoch.replica, output, window.span.top)
    return OK


advance = advance_with(Wall(_begin, _most_room, _room, _resize, _load, _record))
