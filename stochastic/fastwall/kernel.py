"""The fast-wall chain, sampled exactly by thinning (compiled).

Time is cut into epochs. Each has its own random stream and starts afresh from the sizes, which keeps rounding
from building up in the weights or the clock, and lets a failed epoch be run again with larger tables.

There is one kind of epoch for each way to treat the wall. The argument of a kind that is not in use is None,
so numba compiles only what a model needs.
"""

from typing import NamedTuple

import numpy as np

from stochastic.fastwall.job import Job, next_epoch
from stochastic.fastwall.narrow import narrow_epoch
from stochastic.fastwall.rigid import rigid_epoch
from stochastic.fastwall.split import Split, split_epoch
from stochastic.fastwall.state import FINISHED, NEED_SIZES, OK, STOPPED, Field, Window, entry, inlined
from stochastic.fastwall.subunits import Subunits, restore, save
from stochastic.fastwall.wide import Envelope, Ratios, place_envelope, wide_epoch
from stochastic.fastwall.window import largest_size, longest

_BENT_COST = 4
"""A window's point costs this much more where filaments are strongly bent."""


class Wide(NamedTuple):
    """When a model's wall is drawn by rejection."""

    least_spread: float
    """In grid steps, from the peak of P(L | j) down to its left tangent."""
    least_bent_spread: float
    ratios: Ratios


def wide_from(filaments: int, grid: int, ratios: Ratios) -> Wide:
    """From where a window costs more than a draw, which looks at every filament; measured.

    A peak that is sharper than a quarter monomer moves too far at each step for its tangents to last.
    """
    spread = 18 + 1.5 * filaments
    return Wide(max(spread, grid / 4), max(spread / _BENT_COST, grid / 4), ratios)


@inlined
def _is_wide(field: Field, sizes: np.ndarray, wide: Wide, envelope: Envelope, peak: int) -> bool:
    bent = peak < field.contact.far * longest(field.contact, sizes)
    return peak - envelope.left.inner >= (wide.least_bent_spread if bent else wide.least_spread)


@entry
def advance(
    field: Field,
    window: Window,
    job: Job,
    subunits: Subunits | None,
    rigid: np.ndarray | None,
    flexible: bool | None,
    wide: Wide | None,
    split: Split | None,
    epoch_length: float,
    until: float,
    stop: np.ndarray,
) -> int:
    """Run every replica up to `until`. After any other status than OK, the call can be repeated."""
    sizes = window.sizes
    for replica in range(len(job.sizes)):
        for n in range(len(sizes)):
            sizes[n] = job.sizes[replica, n]
            if sizes[n] >= largest_size(field.contact):
                return NEED_SIZES
        if job.epoch[replica] * epoch_length < until:
            restore(subunits, sizes, replica)
        while job.epoch[replica] * epoch_length < until:
            if stop[0]:
                return STOPPED
            epoch, status = next_epoch(job, replica, epoch_length, until), OK
            if rigid is not None:
                status = rigid_epoch(field, window, job, subunits, epoch, rigid)
            if wide is not None:
                status, envelope, peak = place_envelope(field, sizes)
                if status == OK and _is_wide(field, sizes, wide, envelope, peak):
                    status = wide_epoch(field, window, job, subunits, epoch, envelope, wide.ratios)
            if flexible is not None:  # noqa: SIM102  (numba leaves out only a branch with a plain condition)
                if status == OK:
                    status = narrow_epoch(field, window, job, subunits, epoch)
            if split is not None:
                status = split_epoch(field, window, job, subunits, epoch, split)
            if status != FINISHED:
                return status
            for n in range(len(sizes)):
                job.sizes[replica, n] = sizes[n]
            save(subunits, sizes, replica)
            job.epoch[replica] += 1
    return OK
